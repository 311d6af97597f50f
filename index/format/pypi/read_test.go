package pypi

import (
	"bytes"
	"encoding/base64"
	"encoding/json"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	pep440 "github.com/aquasecurity/go-pep440-version"

	"github.com/granary/granary/index"
	"github.com/granary/granary/index/format"
	"github.com/granary/granary/index/internal/archivetest"
)

const (
	demoWheel    = "demo-1.0-py3-none-any.whl"
	demoMetadata = "Metadata-Version: 2.1\nName: demo\nVersion: 1.0\n"
)

// build makes the kind of archive that fileName calls for.
func build(t testing.TB, fileName, metadata string) format.Upload {
	switch {
	case strings.HasSuffix(fileName, wheelSuffix):
		return archivetest.Upload(fileName,
			archivetest.Zip(t, "demo/_vendor/x-1.dist-info/METADATA", "Name: x", "d-1.dist-info/METADATA", metadata, "d-1.dist-info/WHEEL", ""))
	case strings.HasSuffix(fileName, zipSuffix):
		return archivetest.Upload(fileName, archivetest.Zip(t, "top/PKG-INFO", metadata))
	default:
		return archivetest.Upload(fileName, archivetest.TarGz(t, "top/PKG-INFO", metadata, "top/x.egg-info/PKG-INFO", "Name: x"))
	}
}

func read(t testing.TB, fileName, metadata string) *format.Package {
	t.Helper()
	pkg, err := format.Inspect(Format{}, build(t, fileName, metadata))
	if err != nil {
		t.Fatal(err)
	}
	pkg.Release.State = index.Live
	return pkg
}

func TestNamesAndVersionsAreNormalised(t *testing.T) {
	for _, c := range [][4]string{
		{"zope.interface-4.0.tar.gz", "zope.interface", "4.0", "zope-interface 4.0"},
		{"Zope_Interface-4.0.0-1b-cp311-abi3-linux_x86_64.any.whl", "zope.interface", "4.0", "zope-interface 4.0"},
		{"timeout-decorator-1.0-RC1.zip", "timeout-decorator", "1.0-RC1", "timeout-decorator 1.0rc1"},
		{"a-2-2.tar.gz", "a-2", "2", "a-2 2"},
		{"a-1.0_1-py2.py3-none-any.whl", "a", "1.0-1", "a 1.0.post1"},
		{"a-1.0_cpu-py3-none-any.whl", "a", "1.0+cpu", "a 1.0+cpu"},
		{"a-1!2.0+cu.12-py3-none-any.whl", "a", "1!2.0+CU-12", "a 1!2.0+cu.12"},
	} {
		pkg := read(t, c[0], "Name: "+c[1]+"\nVersion: "+c[2]+"\n")
		if got := pkg.Name + " " + pkg.Release.Version; got != c[3] || pkg.Release.Files[0].Name != c[0] ||
			(Format{}).CheckName(pkg.Name) != nil {
			t.Errorf("%s: got %s in %s", c[0], got, pkg.Release.Files[0].Name)
		}
	}
}

func TestWheelMetadata(t *testing.T) {
	source := "\ufeff" + strings.ReplaceAll(demoMetadata+`Summary: Two
  lines
Home-page: UNKNOWN
Author-email: Ann <ann@example.com>
Maintainer: bo@example.com
License: Whoever gets this text
        
        may use it.
Classifier: License :: OSI Approved :: MIT License
Requires-Python: >=3.9, <3.14
Requires-Dist: Zope.Interface (>=5, <6)
Requires-Dist: socks[fast]~=1.0; extra == "proxy"
Requires-Dist: tomli ; python_version < "3.11"
Requires-Dist: local @ https://example.com/a;b.whl
Requires-Dist: ???

Name: the README
`, "\n", "\r\n")
	pkg := read(t, demoWheel, source)
	release, file := pkg.Release, pkg.Release.Files[0]
	if release.Summary != "Two lines" || release.License != "MIT License" || file.Requires != ">=3.9, <3.14" || len(pkg.Warnings) != 1 {
		t.Errorf("got %+v", pkg)
	}
	want := []index.Dependency{
		{Name: "zope-interface", Range: ">=5,<6"}, {Name: "socks", Range: "~=1.0", Kind: "optional"},
		{Name: "tomli", Kind: "conditional"}, {Name: "local"},
	}
	if !slices.Equal(file.Dependencies, want) {
		t.Errorf("dependencies: %v", file.Dependencies)
	}
	if want := `{"name":"demo","author":"Ann","classifier":["License :: OSI Approved :: MIT License"]}`; string(release.Manifest) != want {
		t.Errorf("manifest: %s", release.Manifest)
	}
	if d := pkg.Derived[0]; d.Name != demoWheel+".metadata" || string(d.Data) != source {
		t.Errorf("derived: %+v", d)
	}
	if text, _ := Description([]byte(source)); text != "Name: the README\n" {
		t.Errorf("description: %q", text)
	}
}

func TestOldSourceDistribution(t *testing.T) {
	const source = demoMetadata +
		"Summary: By J\xf6rg\nDescription: Title\n        \n          code\nClassifier: Private :: Do Not Upload\nloose text\nVersion: 2\n"
	if pkg := read(t, "demo-1.0.tar.gz", source); pkg.Release.Summary != "By Jörg" || !pkg.Private || len(pkg.Derived) != 0 {
		t.Errorf("got %+v", pkg)
	}
	if text, _ := Description([]byte(strings.Split(source, "loose")[0])); text != "Title\n\n  code" {
		t.Errorf("description: %q", text)
	}
}

func TestRefusals(t *testing.T) {
	wheel := func(pairs ...string) format.Upload {
		return archivetest.Upload(demoWheel, archivetest.Zip(t, pairs...))
	}
	sound := archivetest.Zip(t, "a.py", "original", "d.dist-info/METADATA", demoMetadata, "d.dist-info/WHEEL", "")
	for _, c := range []struct {
		upload format.Upload
		want   string
	}{
		{build(t, "other-1.0-py3-none-any.whl", demoMetadata), "holds demo 1.0"},
		{build(t, "demo-1.1.tar.gz", demoMetadata), "holds demo 1.0"},
		{build(t, "demo-1.0.whl", demoMetadata), "do not rename"},
		{build(t, "../demo-1.0.tar.gz", demoMetadata), "not named like"},
		{build(t, "demo-1.0.egg", demoMetadata), "not named like"},
		{build(t, demoWheel, "Name: demo\n"), "one Version"},
		{build(t, demoWheel, demoMetadata+"Name: other\n"), "one Name"},
		{build(t, demoWheel, "Name: demo\nVersion: one\n"), "PEP 440"},
		{build(t, demoWheel, "Name: démo\nVersion: 1\n"), "ASCII"},
		{wheel("d.dist-info/METADATA", demoMetadata), "METADATA and WHEEL"},
		{wheel("d.dist-info/METADATA", demoMetadata, "e.dist-info/WHEEL", ""), "two .dist-info"},
		{wheel("d.dist-info/METADATA", demoMetadata, "d.dist-info/METADATA", demoMetadata), "twice"},
		{archivetest.Upload(demoWheel, bytes.Replace(sound, []byte("original"), []byte("tampered"), 1)), "damaged"},
		{archivetest.Upload("demo-1.0.tar.gz", archivetest.TarGz(t, "package/package.json", "{}")), "no PKG-INFO"},
	} {
		_, err := format.Inspect(Format{}, c.upload)
		if index.CodeOf(err) != index.Invalid || !strings.Contains(err.Error(), c.want) || !strings.Contains(err.Error(), c.upload.Name) {
			t.Errorf("%s: got %v, want %q", c.upload.Name, err, c.want)
		}
	}
}

func TestAttestationsMustBeAboutTheFile(t *testing.T) {
	upload := build(t, demoWheel, demoMetadata)
	about := func(digest index.Digest) []byte {
		statement := base64.StdEncoding.EncodeToString(fmt.Appendf(nil, `{"subject":[{"digest":{"sha256":%q}}]}`, digest))
		return fmt.Appendf(nil, `[{"version":1,"envelope":{"statement":%q}}]`, statement)
	}
	upload.Claims = about(upload.SHA256)
	pkg, err := format.Inspect(Format{}, upload)
	if err != nil {
		t.Fatal(err)
	}
	if data := pkg.Derived[1].Data; !bytes.Contains(data, upload.Claims) {
		t.Errorf("stored %s", data)
	}
	wantIn(t, render(t, &pkg.Release), `data-provenance="https://example.com/main/pypi/files/demo/`+demoWheel+`.provenance"`)
	for _, upload.Claims = range [][]byte{about(index.Sum(nil)), []byte(`[{}]`), []byte(`{}`)} {
		if _, err := format.Inspect(Format{}, upload); index.CodeOf(err) != index.Invalid {
			t.Errorf("%s: got %v", upload.Claims, err)
		}
	}
}

func TestVersionOrder(t *testing.T) {
	ascending := strings.Fields(
		`not-a-version 0 0.0.1 1.0.dev1 1.0a1.dev1 1.0a1 1.0a1.post1 1.0a10 1.0b2 1.0rc1 1.0 1.0+a 1.0+a.0 1.0+a.1 1.0+b 1.0+2 1.0+10 1.0+10.0
		1.0.post0 1.0.post1.dev1 1.0.post1 1.0.1 1.10 2026.1 1!0.1`)
	for i, a := range ascending {
		for _, b := range ascending[i+1:] {
			if (Format{}).Compare(a, b) >= 0 || (Format{}).Compare(b, a) <= 0 {
				t.Errorf("%s must sort before %s", a, b)
			}
		}
	}
	for a, b := range map[string]string{
		"1.0": "1.0.0", "0": "0.0", "1.0-RC1": "1rc1", "1.0+a-b": "1.0+a.b", "1+01": "1+1", "v1-1": "1.post1",
	} {
		if (Format{}).Compare(a, b) != 0 {
			t.Errorf("%s and %s are one version", a, b)
		}
	}
}

func TestSatisfies(t *testing.T) {
	for versionRange, want := range map[string]bool{
		"": true, ">=1.2, <2": true, "~=1.2": true, "~=1.1.0": false, "==1.2.*": true, "!=1.2.3": false, "<1.2.3": false,
	} {
		if got, err := (Format{}).Satisfies("1.2.3", versionRange); err != nil || got != want {
			t.Errorf("%q: got %v, %v", versionRange, got, err)
		}
	}
	if got, _ := (Format{}).Satisfies("1.5rc1", ">=1,<2"); !got {
		t.Error("a prerelease inside a range satisfies it")
	}
	for _, wrong := range []string{"^1.2", ">=1 || <0"} {
		if _, err := (Format{}).Satisfies("1.2.3", wrong); index.CodeOf(err) != index.Invalid {
			t.Errorf("%q: got %v", wrong, err)
		}
	}
}

// Whatever is accepted must suit an index, and add exactly one link to a page.
func FuzzRead(f *testing.F) {
	f.Add(demoWheel, demoMetadata+"Requires-Python: \"><a href=x>\nRequires-Dist: a[b] (>1); extra=='c'\n", "[]")
	f.Add("demo-1.0.tar.gz", demoMetadata+"License: a\n b\n\nbody", "")
	f.Fuzz(func(t *testing.T, fileName, metadata, claims string) {
		upload := build(t, fileName, metadata)
		upload.Claims = []byte(claims)
		pkg, err := format.Inspect(Format{}, upload)
		if err != nil {
			return
		}
		if (Format{}).CheckName(pkg.Name) != nil || (Format{}).CheckVersion(pkg.Release.Version) != nil || !json.Valid(pkg.Release.Manifest) {
			t.Fatalf("accepted %+v", pkg)
		}
		if page := render(t, &pkg.Release); strings.Count(page, "<a ") != 1 {
			t.Fatal(page)
		}
	})
}

// The short cut for plain versions must order them as the library does.
func FuzzCompare(f *testing.F) {
	f.Add("1.0", "1.0.0.0.0.0.1")
	f.Add("01.10", "1.9.")
	f.Add("0", "9223372036854775807")
	f.Fuzz(func(t *testing.T, a, b string) {
		if got, want := (Format{}).Compare(a, b), format.CompareParsed(a, b, parseVersion, pep440.Version.Compare); got != want {
			t.Fatalf("%q and %q: got %d, want %d", a, b, got, want)
		}
	})
}

func BenchmarkRead(b *testing.B) {
	upload := build(b, demoWheel, demoMetadata+"Requires-Dist: a>=1\n\n"+strings.Repeat("x", 8<<10))
	b.ReportAllocs()
	for b.Loop() {
		if _, err := format.Inspect(Format{}, upload); err != nil {
			b.Fatal(err)
		}
	}
}

func BenchmarkPageOf5000Versions(b *testing.B) {
	release := &read(b, demoWheel, demoMetadata+"Requires-Python: >=3.9\n").Release
	release.Files[0].Time = time.Now()
	record := &index.Record{Name: "demo", Releases: slices.Repeat([]*index.Release{release}, 5000)}
	for b.Loop() {
		if _, err := (Format{}).Documents(record, format.Site{}); err != nil {
			b.Fatal(err)
		}
	}
}

func BenchmarkCompare(b *testing.B) {
	for b.Loop() {
		Format{}.Compare("1.20.3", "1.20.4")
	}
}
