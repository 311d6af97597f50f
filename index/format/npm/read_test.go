package npm

import (
	"crypto/sha512"
	"encoding/base64"
	"encoding/json"
	"fmt"
	"reflect"
	"strings"
	"testing"

	"github.com/granary/granary/index"
	"github.com/granary/granary/index/format"
	"github.com/granary/granary/index/internal/archivetest"
)

func inspect(t testing.TB, claims Claims, pairs ...string) (*format.Package, error) {
	upload := archivetest.Upload("upload.tgz", archivetest.TarGz(t, pairs...))
	upload.Claims = encode(claims)
	return format.Inspect(Format{}, upload)
}

// demo reads demo 1.0.0 with more fields, and with empty files beside its package.json.
func demo(t testing.TB, fields string, files ...string) *format.Package {
	t.Helper()
	pairs := []string{"package/package.json", `{"name":"demo","version":"1.0.0",` + fields + `}`}
	for _, file := range files {
		pairs = append(pairs, "package/"+file, "")
	}
	pkg, err := inspect(t, Claims{}, pairs...)
	if err != nil {
		t.Fatal(err)
	}
	return pkg
}

func TestEveryShapeOfAFieldIsRead(t *testing.T) {
	for _, c := range []struct {
		fields, key, want string
		files             []string
	}{
		{fields: `"bin":"./bin/demo.js"`, key: "bin", want: `{"demo":"bin/demo.js"}`},
		{fields: `"bin":["bin/a"]`, key: "bin", want: `{"a":"bin/a"}`},
		{fields: `"bin":{"../../ls":"../../x","n":1}`, key: "bin", want: `{"ls":"x"}`},
		{fields: `"bin":null`, key: "bin"},
		{fields: `"directories":{"bin":"./tools/"}`, files: []string{"tools/a", "tools/.b", "toolshed/c"}, key: "bin", want: `{"a":"tools/a"}`},
		{fields: `"repository":"acme/demo"`, key: "repository", want: `"acme/demo"`},
		{fields: `"repository":{"url":"git@example.com:acme/demo"}`, key: "repository", want: `{"url":"git@example.com:acme/demo"}`},
		{fields: `"bundledDependencies":true,"dependencies":{"b":"1","a":"2"}`, key: "bundleDependencies", want: `["a","b"]`},
		{fields: `"bundleDependencies":["@s/a"]`, key: "bundleDependencies", want: `["@s/a"]`},
		{fields: `"bundleDependencies":false`, key: "bundleDependencies"},
		{fields: `"dependencies":[]`, key: "dependencies", want: `{}`},
		{fields: `"dependencies":["a@1","b >=2","c"]`, key: "dependencies", want: `{"a":"1","b":">=2","c":""}`},
		{fields: `"dependencies":{"a":"npm:b@^1","c":{}}`, key: "dependencies", want: `{"a":"npm:b@^1"}`},
		{fields: `"engines":["node >=0.4"]`, key: "engines", want: `["node >=0.4"]`},
		{fields: `"exports":{"types":"./a@2x.d.ts","default":"./a.js"}`, key: "exports", want: `{"types":"./a@2x.d.ts","default":"./a.js"}`},
		{fields: `"scripts":{"postinstall":"node x"}`, key: "hasInstallScript", want: "true"},
		{fields: `"scripts":{"test":"node x"}`, key: "hasInstallScript"},
		{fields: `"scripts":[]`, files: []string{"binding.gyp"}, key: "scripts", want: `{"install":"node-gyp rebuild"}`},
		{fields: `"gypfile":false`, files: []string{"binding.gyp"}, key: "hasInstallScript"},
		{fields: `"x":1`, files: []string{"npm-shrinkwrap.json"}, key: "_hasShrinkwrap", want: "true"},
		{fields: `"dist":{"tarball":"https://example.com/other.tgz"}`, key: "dist"},
		{fields: `"Name":"other"`, key: "name", want: `"demo"`},
	} {
		stored, _ := decode[manifest](demo(t, c.fields, c.files...).Release.Manifest)
		if got := string(stored[c.key]); got != c.want {
			t.Errorf("%s: %s is %s, want %s", c.fields, c.key, got, c.want)
		}
	}
}

func TestLicense(t *testing.T) {
	for fields, want := range map[string]string{
		`"license":"MIT"`: "MIT",
		`"license":{"type":"MIT","url":"https://example.com"}`: "MIT",
		`"licenses":[{"type":"MIT"},"ISC"]`:                    "MIT OR ISC",
		`"license":false`:                                      "",
	} {
		if got := demo(t, fields).Release.License; got != want {
			t.Errorf("%s: got %q, want %q", fields, got, want)
		}
	}
}

func TestDependenciesHaveKinds(t *testing.T) {
	got := demo(t,
		`"dependencies":{"a":"1","o":"1"},"optionalDependencies":{"o":"2"},`+
			`"peerDependencies":{"p":"*"},"devDependencies":{"d":"3"}`).Release.Dependencies
	want := []index.Dependency{
		{Name: "a", Range: "1"}, {Name: "o", Range: "2", Kind: "optional"},
		{Name: "p", Range: "*", Kind: "peer"}, {Name: "d", Range: "3", Kind: "dev"},
	}
	if !reflect.DeepEqual(got, want) {
		t.Errorf("got %v", got)
	}
}

func TestGitGetsNoAddressOrReadme(t *testing.T) {
	stored := string(encode(demo(t, `"author":"Ann <ann@example.com> (https://example.org)","readme":"secret","_npmUser":{"name":"secret"},
		"description":"Ask ann\u0040example.com", "contributors":[{ "email" : "secret at example", "name":"Bo"},{"name":"Cy","mail":"secret"}],
		"bugs":{"email":"secret"},"publishConfig":{"_authToken":"secret"},"custom":{"deep":["mailto:ann@example.com"]}`).Release))
	for _, gone := range []string{"secret", "example.com"} {
		if strings.Contains(stored, gone) {
			t.Errorf("%s is in %s", gone, stored)
		}
	}
	for _, kept := range []string{`"Ann (https://example.org)"`, `[{"name":"Bo"},{"name":"Cy"}]`} {
		if !strings.Contains(stored, kept) {
			t.Errorf("%s is not in %s", kept, stored)
		}
	}
}

func TestNameAndVersion(t *testing.T) {
	manifest := func(name, version string) string { return fmt.Sprintf(`{"name":%q,"version":%q}`, name, version) }
	for want, pairs := range map[string][]string{
		"@types/node 1.0.0 node-1.0.0.tgz":  {"node v1.0/package.json", manifest("@types/node", "1.0.0")},
		"bom 1.0.0+b2 bom-1.0.0.tgz":        {"package/package.json", "\ufeff" + manifest("bom", "1.0.0+b2") + "\r\n"},
		"old 1.2.0-rc.1 old-1.2.0-rc.1.tgz": {"package/package.json", manifest("old", "v1.02.0rc.01")},
		"latin 1.0.0 latin-1.0.0.tgz":       {"package/package.json", "{\"name\":\"latin\",\"version\":\"1.0.0\",\"author\":\"J\xf6rg\"}"},
		"last 2.0.0 last-2.0.0.tgz": {
			"package/package.json", manifest("first", "1.0.0"), "other/package.json", manifest("last", "2.0.0"),
			"package/node_modules/x/package.json", manifest("x", "3.0.0"),
		},
	} {
		pkg, err := inspect(t, Claims{}, pairs...)
		if err != nil {
			t.Errorf("%s: %v", want, err)
		} else if got := pkg.Name + " " + pkg.Release.Version + " " + pkg.Release.Files[0].Name; got != want {
			t.Errorf("got %s, want %s", got, want)
		}
	}
}

func TestRefusals(t *testing.T) {
	for content, want := range map[string]string{
		"{\n\"name\":\"a\",\n}":        "line 3",
		"{\"name\":\"\x95\\\"}":        "save the file as UTF-8",
		`[]`:                           "one object",
		`null`:                         "one object",
		`{"name":"a","version":1}`:     "both as strings",
		`{"name":"a","version":"1.0"}`: "semantic version",
		`{"name":"JSONStream","version":"1.0.0"}`:    `write "jsonstream"`,
		`{"name":"../a","version":"1.0.0"}`:          "@scope/name",
		`{"name":"@a/..","version":"1.0.0"}`:         "@scope/name",
		`{"name":"-a","version":"1.0.0"}`:            "do not start",
		`{"name":"@a/index.html","version":"1.0.0"}`: "reserved",
	} {
		_, err := inspect(t, Claims{}, "package/package.json", content)
		if index.CodeOf(err) != index.Invalid || !strings.Contains(err.Error(), want) || !strings.Contains(err.Error(), "upload.tgz") {
			t.Errorf("%s: got %v, want %q", content, err, want)
		}
	}
	if _, err := inspect(t, Claims{}, "package/lib/package.json", "{}"); err == nil || !strings.Contains(err.Error(), "no package.json") {
		t.Errorf("no manifest: got %v", err)
	}
	if err := (Format{}).CheckName("JSONStream"); err != nil {
		t.Errorf("a cache must be able to hold old names: %v", err)
	}
}

func TestPrivate(t *testing.T) {
	const restricted = `"publishConfig":{"access":"restricted"}`
	for _, c := range []struct {
		fields, access string
		want           bool
	}{
		{`"private":false`, "", false}, {`"private":false`, "restricted", true}, {`"private":true`, "public", true},
		{restricted, "", true}, {restricted, "public", false},
	} {
		pkg, err := inspect(t, Claims{Access: c.access}, "package/package.json", `{"name":"@a/b","version":"1.0.0",`+c.fields+`}`)
		if err != nil || pkg.Private != c.want {
			t.Errorf("%+v: got %+v, %v", c, pkg, err)
		}
	}
}

func TestProvenanceMustBeAboutTheTarball(t *testing.T) {
	pairs := []string{"package/package.json", `{"name":"demo","version":"1.0.0+abc123"}`}
	bundle := func(tarball []byte) string {
		statement := fmt.Appendf(nil,
			`{"predicateType":"https://slsa.dev/provenance/v0.2","subject":[{"digest":{"sha512":"%x"}}]}`, sha512.Sum512(tarball))
		return `{"dsseEnvelope":{"payload":"` + base64.StdEncoding.EncodeToString(statement) + `"}}`
	}
	pkg, err := inspect(t, Claims{Provenance: bundle(archivetest.TarGz(t, pairs...))}, pairs...)
	if err != nil {
		t.Fatal(err)
	}
	pkg.Release.State = index.Live
	record := recordOf(&pkg.Release)
	attestations := render(t, record).Versions["1.0.0"].Dist.Attestations
	if served := (Format{}).Artifacts(record, &pkg.Release)[1]; attestations.URL != site.URL+"/npm/"+served.Path ||
		served.Blob != index.Sum(pkg.Derived[0].Data) {
		t.Errorf("linked %s, served %v", attestations.URL, served)
	}
	if got := attestations.Provenance.PredicateType; got != "https://slsa.dev/provenance/v0.2" {
		t.Errorf("predicate %s", got)
	}
	for _, wrong := range []string{bundle(nil), "{}", "not JSON"} {
		if _, err := inspect(t, Claims{Provenance: wrong}, pairs...); index.CodeOf(err) != index.Invalid {
			t.Errorf("%s: got %v", wrong, err)
		}
	}
}

func TestSatisfies(t *testing.T) {
	for versionRange, want := range map[string]bool{
		"^1.2.0": true, "~1.1": false, "1.x || 3": true, "1.0.0 - 1.2.2": false, ">=1 <2": true, "*": true, "": true,
	} {
		if got, err := (Format{}).Satisfies("1.2.3+b", versionRange); err != nil || got != want {
			t.Errorf("%q: got %v, %v", versionRange, got, err)
		}
	}
	if _, err := (Format{}).Satisfies("1.2.3", "next"); index.CodeOf(err) != index.Invalid {
		t.Errorf("a tag is no range: got %v", err)
	}
}

// Whatever is accepted must give a packument that is JSON and holds no markup.
func FuzzRead(f *testing.F) {
	f.Add(`{"name":"demo","version":"v1.0.0","bin":"x","dependencies":"a, b@1","author":{"email":"a@example.com"},"x":"<b>"}`, "{}")
	f.Add(`{"name":"@a/b","version":"1.0.0","y":[{"mail":"\"","a\"email":"{\"email\":"}]}`, "")
	f.Fuzz(func(t *testing.T, content, provenance string) {
		pkg, err := inspect(t, Claims{Provenance: provenance}, "package/package.json", content)
		if err != nil {
			return
		}
		if !json.Valid(pkg.Release.Manifest) {
			t.Fatalf("stored %s", pkg.Release.Manifest)
		}
		render(t, recordOf(&pkg.Release))
	})
}

func BenchmarkRead(b *testing.B) {
	upload := archivetest.Upload("demo.tgz", archivetest.TarGz(b, "package/index.js", strings.Repeat("x", 8<<10), "package/package.json",
		`{"name":"demo","version":"1.0.0","author":"Ann <ann@example.com>","license":"MIT","bin":"index.js","dependencies":{"a":"^1","b":"^2"}}`))
	b.ReportAllocs()
	for b.Loop() {
		if _, err := format.Inspect(Format{}, upload); err != nil {
			b.Fatal(err)
		}
	}
}
