package gren

import (
	"bytes"
	"compress/gzip"
	"io"
	"io/fs"
	"strings"
	"testing"
	"testing/fstest"

	"golang.org/x/text/encoding/unicode"

	"github.com/granary/granary/index"
	"github.com/granary/granary/index/format"
)

const sample = `{
    "name": "Acme/json-tools",
    "type": "package",
    "platform": "common",
    "authors": ["Ann <ann@example.com>"],
    "summary": "Read & write JSON",
    "license": "MIT",
    "version": "1.2.0",
    "exposed-modules": {"Write": ["Json.Write"], "Read": ["Json"]},
    "gren-version": "0.6.0 <= v < 0.7.0",
    "dependencies": {"gren-lang/core": "7.0.0 <= v < 8.0.0"}
}
`

// sampleBundle is the JSON in the compiler's order and escapes, with the other field kept.
const sampleBundle = `{"outline":{"type":"package","platform":"common","name":"Acme/json-tools",` +
	`"summary":"Read & write JSON","license":"MIT","version":"1.2.0",` +
	`"exposed-modules":{"Read":["Json"],"Write":["Json.Write"]},` +
	`"gren-version":"0.6.0 <= v < 0.7.0","dependencies":{"gren-lang/core":"7.0.0 <= v < 8.0.0"},` +
	`"authors":["Ann <ann@example.com>"]},"sources":{"Json":"a <| \"é` + "\u2028" + `\\u2028\"\n","Json.Write":"b"}}`

func project(manifest string) fstest.MapFS {
	return fstest.MapFS{
		"gren.json": {Data: []byte(manifest)}, "Readme.md": {}, "src/notes.txt": {}, "src/._Json.gren": {}, "src/Json/Helper.js": {},
		"src/Json.gren": {Data: []byte("a <| \"é\u2028\\u2028\"\n")}, "src/Json/Write.gren": {Data: []byte("b")},
	}
}

func upload(archive []byte) format.Upload {
	return format.Upload{Name: "x.pkg.gz", Content: bytes.NewReader(archive), Size: int64(len(archive))}
}

func gzipped(text string) []byte {
	var archive bytes.Buffer
	compressor, _ := gzip.NewWriterLevel(&archive, gzip.BestSpeed)
	_, _ = io.WriteString(compressor, text)
	_ = compressor.Close()
	return archive.Bytes()
}

func TestPackMakesTheCompilersBundle(t *testing.T) {
	wide, _ := unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String(sample)
	for _, manifest := range []string{
		sample, wide, "\ufeff" + strings.ReplaceAll(sample, "\n", "\r\n"), strings.ReplaceAll(sample, "<", `\u003c`),
	} {
		var archive bytes.Buffer
		packed, err := Format{}.Pack(project(manifest), "v1.2.0", &archive)
		if err != nil || packed != (format.Packed{FileName: "Acme_json_tools__1_2_0.pkg.gz", Readme: "Readme.md"}) {
			t.Fatal(packed, err)
		}
		pkg, err := format.Inspect(Format{}, upload(archive.Bytes()))
		if err != nil || pkg.Release.Files[0].Content != index.Sum([]byte(sampleBundle)) {
			t.Fatal("the JSON differs", err)
		}
	}
}

func TestRead(t *testing.T) {
	pkg, err := format.Inspect(Format{}, upload(gzipped(sampleBundle)))
	if err != nil {
		t.Fatal(err)
	}
	r := pkg.Release
	if pkg.Name != "Acme/json-tools" || r.Compiler != ">=0.6.0 <0.7.0" || r.Platform != "common" ||
		r.Dependencies[0] != (index.Dependency{Name: "gren-lang/core", Range: ">=7.0.0 <8.0.0"}) {
		t.Errorf("%+v", pkg)
	}
	if stored := string(r.Manifest); !strings.Contains(stored, `"authors":["Ann"]`) || !strings.Contains(stored, "7.0.0 <= v < 8.0.0") {
		t.Error(stored)
	}
	var paths []string
	err = Format{}.Walk(upload(gzipped(sampleBundle)), func(entry format.Entry, _ io.Reader) error {
		paths = append(paths, entry.Path)
		return nil
	})
	if got := strings.Join(paths, " "); err != nil || got != "gren.json src/Json.gren src/Json/Write.gren" {
		t.Error(got, err)
	}
}

func TestRefusals(t *testing.T) {
	for _, c := range [][3]string{
		{`"package"`, `"application"`, "field type"},
		{"Acme/json-tools", "acme/Json", "field name"},
		{"Acme/json-tools", "ac--me/json", "field name"},
		{`"name"`, `"Name"`, `"name" is missing`},
		{`"1.2.0"`, `"1.2.0-beta"`, "field version"},
		{`"1.2.0"`, `"1.65536.0"`, "field version"},
		{`"1.2.0"`, `1.2`, `"version" has the wrong shape`},
		{`"platform":"common",`, ``, `"platform" is missing`},
		{`"common"`, `"deno"`, "field platform"},
		{"Read & write JSON", strings.Repeat("é", 40), "80 bytes"},
		{`"MIT"`, `"mit"`, "write MIT"},
		{`"MIT"`, `"CC-BY-NC-4.0"`, "OSI-approved"},
		{`["Json"]`, `["Json.Read"]`, "add src/Json/Read.gren"},
		{"0.6.0 <= v < 0.7.0", "0.7.0 <= v < 0.7.0", "field gren-version"},
		{"7.0.0 <= v < 8.0.0", "local:../core", "dependencies.gren-lang/core: a local dependency"},
		{"gren-lang/core", "acme/json-tools", "cannot depend on itself"},
		{`"Json.Write":"b"`, `"Json.Write":"","Gren.Kernel.X":""`, "kernel code"},
		{`"Json.Write":"b"`, `"Json.Write":"","../../x":""`, "not a module name"},
		{`"sources"`, `"Sources"`, "not a Gren bundle"},
		{`"b"`, `"` + strings.Repeat("b", maxBundleBytes) + `"`, "limit"},
		{`"authors":[`, `"authors":[` + strings.Repeat("[", 100) + strings.Repeat("]", 100) + ",", "nested"},
	} {
		_, err := format.Inspect(Format{}, upload(gzipped(strings.Replace(sampleBundle, c[0], c[1], 1))))
		if index.CodeOf(err) == "" || !strings.Contains(err.Error(), c[2]) {
			t.Errorf("%.40s: got %v, want %q", c[1], err, c[2])
		}
	}
	if _, err := (Format{}).Pack(project(sample), "1.3.0", io.Discard); err == nil || !strings.Contains(err.Error(), "not 1.3.0") {
		t.Error(err)
	}
	linked := project(sample)
	linked["src/Secret.gren"] = &fstest.MapFile{Mode: fs.ModeSymlink, Data: []byte("../gren.json")}
	if _, err := (Format{}).Pack(linked, "", io.Discard); err == nil || !strings.Contains(err.Error(), "link") {
		t.Error(err)
	}
}

func TestWhatIsAllowed(t *testing.T) {
	early := strings.NewReplacer(`"platform":"common",`, "", "0.6.0 <= v < 0.7.0", "0.1.0 <= v < 0.2.0")
	kernel := strings.NewReplacer("Acme/", "gren-lang/", `"Json.Write":"b"`, `"Json.Write":"","Gren.Kernel.X":""`)
	for _, change := range []*strings.Replacer{early, kernel} {
		if _, err := format.Inspect(Format{}, upload(gzipped(change.Replace(sampleBundle)))); err != nil {
			t.Error(err)
		}
	}
}

func TestNamesThatShareAFile(t *testing.T) {
	f := Format{}
	if key := f.Key("gren-lang/core"); key != f.Key("gren/lang-core") || key != f.Key("Gren-Lang/core") || key == f.Key("gren-lang/core2") {
		t.Error("keys do not follow the compiler's file names")
	}
}

func FuzzBundle(f *testing.F) {
	f.Add(sampleBundle)
	f.Add(`{"outline":null,"sources":{}}`)
	f.Fuzz(func(t *testing.T, text string) {
		err := Format{}.Walk(upload(gzipped(text)), func(entry format.Entry, _ io.Reader) error {
			if !fs.ValidPath(entry.Path) {
				t.Errorf("the path %q got through", entry.Path)
			}
			return nil
		})
		if err != nil && index.CodeOf(err) == "" {
			t.Errorf("not a refusal: %v", err)
		}
	})
}
