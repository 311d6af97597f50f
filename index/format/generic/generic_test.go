package generic

import (
	"archive/tar"
	"bytes"
	"compress/gzip"
	"fmt"
	"io"
	"io/fs"
	"strings"
	"testing"
	"testing/fstest"
	"time"

	"golang.org/x/text/encoding/unicode"

	"github.com/granary/granary/index"
	"github.com/granary/granary/index/format"
)

const sample = `name = "acme/json"
version = "1.2.0"
summary = "Ask ann@example.com"
compiler = "~0.6"
private = true

[dependencies]
"acme/core" = "^7.0.0"

[tool.mylang]
main = { file = "src/main" }
`

func upload(archive []byte) format.Upload {
	return format.Upload{Name: "x.granary.tar.gz", Content: bytes.NewReader(archive), Size: int64(len(archive))}
}

func pack(t *testing.T, project fstest.MapFS) []byte {
	var archive bytes.Buffer
	if packed, err := (Format{}).Pack(project, "", &archive); err != nil || packed.FileName != "acme-json-1.2.0.granary.tar.gz" {
		t.Fatal(packed, err)
	}
	return archive.Bytes()
}

func TestPack(t *testing.T) {
	project := fstest.MapFS{
		"granary.toml": {Data: []byte(sample)}, ".gitignore": {Data: []byte("# built\r\n/build/\r\n*.log\r\n*.toml\r\n")},
		"bin/run": {Mode: 0o700}, "src/.gitignore": {Data: []byte("!keep.log\n")}, "src/keep.log": {}, "src/build/é.txt": {},
		"a.log": {}, "build/x": {}, ".git/config": {}, "granary.lock": {}, "examples/granary_packages/a/b/c": {},
	}
	archive := pack(t, project)
	var listing []string
	err := Format{}.Walk(upload(archive), func(entry format.Entry, _ io.Reader) error {
		listing = append(listing, fmt.Sprintf("%s %o", entry.Path, entry.Mode))
		return nil
	})
	if got := strings.Join(listing, ", "); err != nil ||
		got != ".gitignore 644, bin/run 755, granary.toml 644, src/.gitignore 644, src/build/é.txt 644, src/keep.log 644" {
		t.Error(got, err)
	}
	for _, file := range project {
		file.ModTime, file.Mode = time.Now(), file.Mode|0o066
	}
	if !bytes.Equal(archive, pack(t, project)) {
		t.Error("times or permissions changed the archive")
	}
}

func TestRead(t *testing.T) {
	wide, _ := unicode.UTF16(unicode.BigEndian, unicode.UseBOM).NewEncoder().String(sample)
	for _, manifest := range []string{sample, wide, "\ufeff" + strings.ReplaceAll(sample, "\n", "\r\n")} {
		pkg, err := format.Inspect(Format{}, upload(pack(t, fstest.MapFS{"granary.toml": {Data: []byte(manifest)}})))
		if err != nil {
			t.Fatal(err)
		}
		r := pkg.Release
		got := fmt.Sprint(pkg.Name, pkg.Private, r.Summary, r.Compiler, r.Dependencies, r.Files[0].Content.Valid(), string(r.Manifest))
		want := fmt.Sprint("acme/json", true, "Ask", ">=0.6.0 <0.7.0", []index.Dependency{{Name: "acme/core", Range: ">=7.0.0 <8.0.0"}}, true,
			`{"compiler":"~0.6","dependencies":{"acme/core":"^7.0.0"},"name":"acme/json","private":true,"summary":"Ask","version":"1.2.0"}`)
		if got != want {
			t.Errorf("got  %s\nwant %s", got, want)
		}
	}
}

func TestManifestRefusals(t *testing.T) {
	for _, c := range [][3]string{
		{"acme/json", "json", "field name"}, {"acme/json", "../json", "field name"}, {"acme/json", "acme/json.", "field name"},
		{`"1.2.0"`, `"1.2"`, "field version"}, {`version = "1.2.0"`, "", "needs a name and a version"},
		{"~0.6", ">0.6", "field compiler"}, {"^7.0.0", "*", "field dependencies.acme/core"}, {"acme/core", "Acme/JSON", "itself"},
		{"summary", "synopsis", `line 3: unknown key "synopsis"`},
		{`"acme/core"`, "\"ACME/core\" = \"^1\"\n\"acme/core\"", "count as one name"},
	} {
		_, err := Format{}.describe("granary.toml", []byte(strings.Replace(sample, c[0], c[1], 1)))
		if index.CodeOf(err) != index.Invalid || !strings.Contains(err.Error(), c[2]) {
			t.Errorf("%s: got %v, want %q", c[1], err, c[2])
		}
	}
}

func TestUnsafeArchives(t *testing.T) {
	for want, headers := range map[string][]tar.Header{
		"points outside":  {{Name: "../x"}},
		"is a link":       {{Name: "x", Typeflag: tar.TypeSymlink, Linkname: ".."}},
		"or a device":     {{Name: "x", Typeflag: tar.TypeLink, Linkname: "y"}},
		"git repository":  {{Name: "a/.GIT./config"}},
		"on every system": {{Name: "file:stream"}},
		"ignore case":     {{Name: "README"}, {Name: "readme"}},
		"clashes":         {{Name: "a"}, {Name: "a/b"}},
		"no granary.toml": {{Name: "top/granary.toml"}},
	} {
		var archive bytes.Buffer
		compressor := gzip.NewWriter(&archive)
		writer := tar.NewWriter(compressor)
		for _, header := range headers {
			_ = writer.WriteHeader(&header)
		}
		_, _ = writer.Close(), compressor.Close()
		if _, err := format.Inspect(Format{}, upload(archive.Bytes())); index.CodeOf(err) != index.Invalid ||
			!strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

func FuzzManifest(f *testing.F) {
	f.Add([]byte(sample))
	f.Fuzz(func(t *testing.T, data []byte) {
		pkg, err := Format{}.describe("granary.toml", data)
		if err != nil && index.CodeOf(err) == "" || err == nil && !fs.ValidPath(pkg.Name) {
			t.Fatal(pkg, err)
		}
	})
}
