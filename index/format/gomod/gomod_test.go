package gomod

import (
	"archive/zip"
	"bytes"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"testing/fstest"
	"time"

	"golang.org/x/mod/module"
	"golang.org/x/mod/sumdb/dirhash"
	modzip "golang.org/x/mod/zip"

	"github.com/granary/granary/index"
	"github.com/granary/granary/index/format"
)

const (
	top   = "example.com/Acme/m@v1.0.0/"
	goMod = "module example.com/Acme/m\n"
)

// zipOf takes names and contents in turn. The content "->" makes a link.
func zipOf(entries ...string) []byte {
	var out bytes.Buffer
	archive := zip.NewWriter(&out)
	for i := 0; i < len(entries); i += 2 {
		header := &zip.FileHeader{Name: entries[i]}
		if entries[i+1] == "->" {
			header.SetMode(fs.ModeSymlink)
		}
		if file, err := archive.CreateHeader(header); err == nil {
			_, _ = io.WriteString(file, entries[i+1])
		}
	}
	_ = archive.Close()
	return out.Bytes()
}

func upload(data []byte) format.Upload {
	return format.Upload{Name: "sent.zip", Content: bytes.NewReader(data), Size: int64(len(data)), SHA256: index.Sum(data)}
}

func read(data []byte) (*format.Package, error) { return format.Inspect(Format{}, upload(data)) }

// asGoSeesIt checks a zip with go's own code, and returns its hash.
func asGoSeesIt(t *testing.T, pkg *format.Package, data []byte) string {
	t.Helper()
	name := filepath.Join(t.TempDir(), "m.zip")
	if err := os.WriteFile(name, data, 0o600); err != nil {
		t.Fatal(err)
	}
	if _, err := modzip.CheckZip(module.Version{Path: pkg.Name, Version: pkg.Release.Version}, name); err != nil {
		t.Fatalf("accepted a zip that go refuses: %v", err)
	}
	hash, err := dirhash.HashZip(name, dirhash.Hash1)
	if err != nil {
		t.Fatal(err)
	}
	return hash
}

func TestRead(t *testing.T) {
	source := "// Deprecated: ask <a@example.com>\r\n" + goMod +
		"go 1.21rc1\nrequire example.com/a v1.2.0\nrequire example.com/b v0.1.0 // indirect\nretract [v0.1.0, v0.2.0]\n"
	// Older versions of go packed some files that newer ones leave out as vendored.
	data := zipOf(top+"a.go", "// Copyright.\npackage m", top+"go.mod", source, top+"m.go",
		"// Package m adds. More.\npackage m", top+"x/vendor/y/z.go", "")
	pkg, err := read(data)
	if err != nil {
		t.Fatal(err)
	}
	r := pkg.Release
	got := fmt.Sprintf("%s|%s|%s|%s|%v|%s|%s", pkg.Name, r.Version, r.Summary,
		r.Compiler, r.Dependencies, r.Files[0].Name, r.FileFor(index.Metadata).Name)
	if want := "example.com/Acme/m|v1.0.0|Package m adds.|>=1.21|" +
		"[{example.com/a >=v1.2.0 } {example.com/b >=v0.1.0 indirect}]|v1.0.0.zip|v1.0.0.mod"; got != want {
		t.Errorf("got  %s\nwant %s", got, want)
	}
	if stored := string(r.Manifest); !strings.Contains(stored, `"deprecated":"ask"`) || !strings.Contains(stored, "v0.2.0") {
		t.Errorf("the manifest is %s", stored)
	}
	if string(pkg.Derived[0].Data) != source || r.Files[0].Hashes[SumHash] != asGoSeesIt(t, pkg, data) {
		t.Errorf("go.mod or the hash differs: %q, %v", pkg.Derived[0].Data, r.Files[0].Hashes)
	}
}

func TestModuleWithoutGoMod(t *testing.T) {
	one, err := read(zipOf("example.com/old@v2.0.0+incompatible/a.go", "a", "example.com/old@v2.0.0+incompatible/b.go", "b"))
	if err != nil || string(one.Derived[0].Data) != "module example.com/old\n" {
		t.Fatalf("%+v, %v", one, err)
	}
	other, _ := read(zipOf("example.com/old@v2.0.0+incompatible/b.go", "b", "example.com/old@v2.0.0+incompatible/a.go", "a"))
	if a, b := one.Release.Files[0], other.Release.Files[0]; a.SHA256 == b.SHA256 || a.Content != b.Content || !a.Content.Valid() {
		t.Errorf("the same files in another order must have the same content: %+v, %+v", a, b)
	}
}

func TestRefusals(t *testing.T) {
	for want, entries := range map[string][]string{
		"not a Go module zip":       {"go.mod", goMod},
		"is outside":                {top + "a", "", "example.com/other@v1.0.0/a", ""},
		"is a folder":               {top + "go.mod", goMod, top + "sub/", ""},
		"is a link":                 {top + "a", "->"},
		"another module":            {top + "sub/go.mod", goMod},
		"name that go refuses":      {top + "a/../b", ""},
		`collides with "a"`:         {top + "a", "", top + "a", ""},
		`collides with "Dir/"`:      {top + "Dir/a", "", top + "dir/b", ""},
		`collides with "file"`:      {top + "file", "", top + "file/b", ""},
		"declares the module":       {top + "go.mod", "module example.com/acme/m"},
		"names no module":           {top + "go.mod", ""},
		"go.mod:2":                  {top + "go.mod", goMod + "require x"},
		"without a byte-order mark": {top + "go.mod", "\ufeff" + goMod},
		"missing dot":               {"local@v1.0.0/a", ""},
		"not a Go module version":   {"example.com/m@v1.0/a", ""},
		"ends in its major version": {"example.com/m@v2.0.0/a", ""},
		"cannot be +incompatible":   {"example.com/m@v1.0.0+incompatible/a", ""},
		"only for a module without": {"example.com/m@v2.0.0+incompatible/go.mod", "module example.com/m"},
	} {
		if _, err := read(zipOf(entries...)); index.CodeOf(err) != index.Invalid || !strings.Contains(err.Error(), want) {
			t.Errorf("want %q, got %v", want, err)
		}
	}
	damaged := bytes.Replace(zipOf(top+"a.txt", "content"), []byte("content"), []byte("changed"), 1)
	if _, err := read(damaged); index.CodeOf(err) != index.Invalid {
		t.Errorf("a damaged entry: %v", err)
	}
}

type gitTree struct{ fstest.MapFS }

func (gitTree) Committed() {}

func TestPack(t *testing.T) {
	project := fstest.MapFS{
		"go.mod": {Data: []byte(goMod)}, ".gitignore": {Data: []byte(".env\r\n")}, "link": {Mode: fs.ModeSymlink, Data: []byte("m.go")},
	}
	for _, name := range []string{"m.go", "sub/s.go", ".env", ".git/HEAD", "nested/go.mod", "nested/n.go", "vendor/x/x.go"} {
		project[name] = &fstest.MapFile{}
	}
	for want, source := range map[string]fs.FS{
		".gitignore go.mod m.go sub/s.go": project, ".env .gitignore go.mod m.go sub/s.go": gitTree{project},
	} {
		var archive bytes.Buffer
		if _, err := (Format{}).Pack(source, "1.0.0", &archive); err != nil {
			t.Fatal(err)
		}
		var names []string
		err := Format{}.Walk(upload(archive.Bytes()), func(entry format.Entry, _ io.Reader) error {
			names = append(names, entry.Path)
			return nil
		})
		if got := strings.Join(names, " "); got != want || err != nil {
			t.Errorf("packed %s, want %s (%v)", got, want, err)
		}
		if pkg, err := read(archive.Bytes()); err != nil || pkg.Release.Version != "v1.0.0" {
			t.Errorf("reading it back: %+v, %v", pkg, err)
		}
	}
	for version, want := range map[string]string{"": "--version", "v2.0.0": "/v2", "latest": "not a Go module version"} {
		if _, err := (Format{}).Pack(project, version, io.Discard); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("version %q: %v", version, err)
		}
	}
}

func TestDocuments(t *testing.T) {
	const pseudo = "v1.2.1-0.20260102030405-abcdefabcdef"
	record := &index.Record{Name: "example.com/Acme/m"}
	for _, version := range []string{"v1.0.0", "v1.1.0", "v1.2.0-M3", pseudo} {
		record.Releases = append(record.Releases, &index.Release{
			Version: version, State: index.Live, Files: []index.File{{Time: time.Unix(0, 0)}},
		})
	}
	for i, want := range []string{
		"v1.0.0 v1.1.0 v1.2.0-M3 " + `{"Version":"v1.1.0","Time":"1970-01-01T00:00:00Z"} `,
		"v1.1.0 v1.2.0-M3 " + `{"Version":"v1.1.0","Time":"1970-01-01T00:00:00Z"} `,
		"v1.2.0-M3 " + `{"Version":"v1.2.0-M3","Time":"1970-01-01T00:00:00Z"} `,
		`{"Version":"` + pseudo + `","Time":"2026-01-02T03:04:05Z"} `,
		"",
	} {
		files, _ := Format{}.Documents(record, format.Site{})
		got := ""
		for _, file := range files {
			got += strings.ReplaceAll(string(file.Data), "\n", " ")
		}
		if got != want || files[0].Path != "example.com/!acme/m/@v/list" {
			t.Errorf("with %d withdrawn, %s holds %q, want %q", i, files[0].Path, got, want)
		}
		record.Releases[i%4].State = []index.ReleaseState{index.Revoked, index.Yanked}[i%2]
	}
}

func TestPaths(t *testing.T) {
	f, record := Format{}, &index.Record{Name: "example.com/Acme/m"}
	release := &index.Release{Version: "v0.1.0-M3", Files: []index.File{{}, {Role: index.Metadata}, {Role: index.Readme}}}
	var got []string
	for _, file := range f.Artifacts(record, release) {
		got = append(got, strings.TrimPrefix(file.Path, "example.com/!acme/m/@v/"))
		if route := f.Route(file.Path); route.Package != record.Name || !route.Artifact || route.ContentType == "" {
			t.Errorf("%s routes to %+v", file.Path, route)
		}
	}
	if want := "[v0.1.0-!m3.zip v0.1.0-!m3.mod v0.1.0-!m3.info]"; fmt.Sprint(got) != want {
		t.Errorf("got %v, want %s", got, want)
	}
	for _, changing := range []string{"example.com/m/@latest", "example.com/m/@v/list", "example.com/m/@v/main.info"} {
		if route := f.Route(changing); route.Package != "example.com/m" || route.Artifact || route.ContentType == "" {
			t.Errorf("%s routes to %+v", changing, route)
		}
	}
	for _, absent := range []string{
		"", "example.com/m", "example.com/Acme/@v/list", "example.com/m/@v/main.zip",
		"example.com/m/@v/v1.0.0.txt", "sumdb/example.com/supported", "example.com/../@latest",
	} {
		if route := f.Route(absent); route != (format.Route{}) {
			t.Errorf("%q routes to %+v", absent, route)
		}
	}
}

func TestSatisfies(t *testing.T) {
	for versionRange, want := range map[string]bool{
		"v1.2.3": true, "1.2.4": false, "v1.2": true, "v1": true, "v1.3": false, "*": true, "<v1.2.3": false, "<= v1.2.3": true,
		">=v1.0.0 <v1.2.0": false, ">1.2.3-rc.1, !=1.2.4": true, "<v1.0.0 || >=1.2": true,
	} {
		if got, err := (Format{}).Satisfies("v1.2.3", versionRange); got != want || err != nil {
			t.Errorf("v1.2.3 in %q: %v, %v", versionRange, got, err)
		}
	}
	for _, malformed := range []string{"", "^1.2", "v1.2.3 ||", ">=", "1.2.3.4"} {
		if _, err := (Format{}).Satisfies("v1.2.3", malformed); index.CodeOf(err) != index.Invalid {
			t.Errorf("%q: %v", malformed, err)
		}
	}
}

func FuzzRead(f *testing.F) {
	f.Add(goMod+"go 1.21\nretract v0.1.0", "a/b.go", "A/c.go")
	f.Add(goMod, "doc.go", "vendor/a/b")
	f.Fuzz(func(t *testing.T, manifest, one, other string) {
		data := zipOf(top+"go.mod", manifest, top+one, manifest, top+other, "")
		if pkg, err := read(data); err == nil {
			if pkg.Release.Files[0].Hashes[SumHash] != asGoSeesIt(t, pkg, data) {
				t.Fatal("go computes another hash")
			}
		} else if index.CodeOf(err) == "" {
			t.Fatalf("not a refusal: %v", err)
		}
	})
}

func FuzzRouteAndRange(f *testing.F) {
	f.Add("example.com/!a/@v/v1.0.0.zip")
	f.Add(">=v1.2 <2 || *")
	f.Fuzz(func(t *testing.T, input string) {
		_, _ = Format{}.Satisfies("v1.2.3", input)
		if (Format{}).Route(input).ContentType != "" && strings.Contains(input, "../") {
			t.Fatalf("%q has a route", input)
		}
	})
}

func BenchmarkDocuments5000Versions(b *testing.B) {
	record := &index.Record{Name: "example.com/m"}
	for i := range 5000 {
		record.Releases = append(record.Releases, &index.Release{Version: fmt.Sprintf("v1.0.%d", i), State: index.Live})
	}
	for b.Loop() {
		if _, err := (Format{}).Documents(record, format.Site{}); err != nil {
			b.Fatal(err)
		}
	}
}
