package cargo

import (
	"archive/tar"
	"bytes"
	"compress/gzip"
	"encoding/json"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/granary/granary/index"
	"github.com/granary/granary/index/format"
)

const header = "[package]\nname = \"demo\"\nversion = \"1.0.0\"\n"

// tarball takes names and contents in turn. The content "->" makes a link.
func tarball(t testing.TB, entries ...string) []byte {
	t.Helper()
	var out bytes.Buffer
	compressor, _ := gzip.NewWriterLevel(&out, gzip.NoCompression)
	archive := tar.NewWriter(compressor)
	for i := 0; i < len(entries); i += 2 {
		entry, content := &tar.Header{Name: entries[i], Size: int64(len(entries[i+1])), Mode: 0o644}, entries[i+1]
		if content == "->" {
			entry.Typeflag, entry.Linkname, entry.Size, content = tar.TypeSymlink, "elsewhere", 0, ""
		}
		if err := archive.WriteHeader(entry); err != nil {
			t.Fatal(err)
		}
		_, _ = archive.Write([]byte(content))
	}
	_, _ = archive.Close(), compressor.Close()
	return out.Bytes()
}

func read(data []byte, claims string) (*format.Package, error) {
	return format.Inspect(Format{}, format.Upload{
		Name: "sent.crate", Content: bytes.NewReader(data), Size: int64(len(data)), SHA256: index.Sum(data), Claims: []byte(claims),
	})
}

func mustRead(t testing.TB, manifest, claims string) *format.Package {
	t.Helper()
	pkg, err := read(tarball(t, "demo-1.0.0/Cargo.toml", manifest), claims)
	if err != nil {
		t.Fatal(err)
	}
	return pkg
}

func lines(t testing.TB, name string, releases ...*index.Release) string {
	t.Helper()
	files, err := Format{}.Documents(&index.Record{Name: name, Releases: releases}, format.Site{})
	if err != nil || len(files) != 1 {
		t.Fatalf("Documents: %v, %v", files, err)
	}
	return string(files[0].Data)
}

func TestIndexLine(t *testing.T) {
	const plain = `"features":[],"optional":false,"default_features":true,"target":null`
	claim := func(deps string) string { return `{"name":"demo","vers":"1.0.0","deps":[` + deps + `]}` }
	for name, c := range map[string]struct{ toml, claims, want string }{
		"nothing is empty, never null": {"", "", `"deps":[],"features":{}`},
		"a renamed dependency keeps its alias": {"[dependencies.hal-0-2]\nversion = \"0.2\"\npackage = \"hal\"", "",
			`"deps":[{"name":"hal-0-2","req":"^0.2",` + plain + `,"kind":"normal","package":"hal"}],"features":{}`},
		"a target, and old spellings": {"[target.'cfg(unix)'.build_dependencies]\n" +
			"cc = { version = \">= 1.0, < 2\", default_features = false, optional = true, features = [\"x\"] }", "",
			`"deps":[{"name":"cc","req":">=1.0, <2","features":["x"],` +
				`"optional":true,"default_features":false,"target":"cfg(unix)","kind":"build"}],"features":{}`},
		"a dev-dependency by path is dropped": {"[dev-dependencies]\na = { path = \"../a\" }\nb = \"1.x\"", "",
			`"deps":[{"name":"b","req":"1.*",` + plain + `,"kind":"dev"}],"features":{}`},
		"links, compiler and features": {"links = \"z\"\nrust-version = \"1.70\"\n" +
			"keywords = [\"deps\"]\n[features]\ndefault = []\ndeps = [\"dep:a\"]", "",
			`"deps":[],"features":{"default":[],"deps":["dep:a"]},"links":"z","rust_version":"1.70"`},
		"a table that cargo ignores": {"[Dependencies]\na = \"1\"", "", `"deps":[],"features":{}`},
		"claims give the default registry's URL": {"[dependencies]\na = \"1\"",
			claim(`{"name":"a","kind":"normal","registry":"https://example.com/index"}`),
			`"deps":[{"name":"a","req":"^1",` + plain + `,"kind":"normal","registry":"https://example.com/index"}],"features":{}`},
		"claims say which URL is this index": {"[dependencies]\n" +
			"b = { package = \"a\", version = \"1\", registry-index = \"sparse+https://example.com/main/cargo/\" }",
			claim(`{"name":"a","explicit_name_in_toml":"b"}`),
			`"deps":[{"name":"b","req":"^1",` + plain + `,"kind":"normal","package":"a"}],"features":{}`},
		"claims add and override nothing": {"[dependencies]\na = { version = \"1\", registry-index = \"https://example.com/one\" }",
			claim(`{"name":"a","version_req":"2","registry":"https://example.com/two"},{"name":"extra"}`),
			`"deps":[{"name":"a","req":"^1",` + plain + `,"kind":"normal","registry":"https://example.com/one"}],"features":{}`},
	} {
		t.Run(name, func(t *testing.T) {
			release := mustRead(t, header+c.toml, c.claims).Release
			release.Files[0].Time = time.Date(2026, 1, 1, 2, 0, 0, 5e8, time.FixedZone("", 7200))
			want := fmt.Sprintf(`{"name":"demo","vers":"1.0.0",%s,"cksum":"%s","yanked":false,"pubtime":"2026-01-01T00:00:00Z"}`+"\n",
				c.want, release.Files[0].SHA256)
			if got := lines(t, "demo", &release); got != want {
				t.Errorf("got  %swant %s", got, want)
			}
		})
	}
}

func TestReleaseHoldsNoAddresses(t *testing.T) {
	pkg := mustRead(t, "\ufeff"+header+`authors = ["A <a@example.com>"]
description = "Parses\n things <a@example.com>"
homepage = "mailto:a@example.com"
license = "MIT"
rust-version = "1.70"
publish = false
[dependencies]
a = { version = "1", optional = true, package = "real" }
b = { version = "2", registry-index = "https://example.com/index" }`, "")
	r := pkg.Release
	if stored, _ := json.Marshal(r); bytes.Contains(stored, []byte("@")) {
		t.Errorf("an address is bound for git: %s", stored)
	}
	got := fmt.Sprintf("%s|%s|%s|%s|%v|%v", r.Summary, r.License, r.Compiler, r.Files[0].Name, r.Dependencies, pkg.Private)
	if want := "Parses things|MIT|>=1.70|demo-1.0.0.crate|[{real ^1 optional} {b ^2 external}]|true"; got != want {
		t.Errorf("got %s, want %s", got, want)
	}
}

func TestRefusals(t *testing.T) {
	const at = "demo-1.0.0/Cargo.toml"
	named := func(name string) []string {
		return []string{name + "-1.0.0/Cargo.toml", strings.Replace(header, "demo", name, 1)}
	}
	for want, entries := range map[string][]string{
		"has no NAME-VERSION/Cargo.toml": {"demo-1.0.0/cargo.toml", header},
		"two different files":            {at, header, "demo-1.0.0/CARGO.toml", header + "#"},
		"outside the one folder":         {at, header, "other-1.0.0/src/lib.rs", ""},
		"is a link":                      {at, header, "demo-1.0.0/src", "->"},
		`under "demo-1.0.0"`:             {"demo-2.0.0/Cargo.toml", header},
		"device on Windows":              named("Nul"),
		"starting with a letter":         named("1st"),
		"not a semantic version":         {at, strings.Replace(header, "1.0.0", "1.0", 1)},
		"line 4":                         {at, header + "oops\n"},
		"[package] is missing":           {at, "[workspace]"},
		"package.license has the wrong":  {at, header + "license.workspace = true"},
		"package.rust-version":           {at, header + `rust-version = "new"`},
		"dependencies.a has no version":  {at, header + "[dependencies]\na = { git = \"https://example.com/a\" }"},
		"not a Cargo version req":        {at, header + "[dependencies]\na = \"1 || 2\""},
		`from the registry "ours"`:       {at, header + "[dependencies]\na = { version = \"1\", registry = \"ours\" }"},
		"holds credentials":              {at, header + "[dependencies]\na = { version = \"1\", registry-index = \"https://u:p@example.com/\" }"},
		"line 4: tables and arrays nest": {at, header + "a = " + strings.Repeat("[", 100_000)},
		"line 5: tables and arrays nest": {at, header + "b = \"\"\"[[\"\"\"\" # \"\n" + strings.Repeat(`"a".`, 100_000)},
	} {
		if _, err := read(tarball(t, entries...), ""); index.CodeOf(err) != index.Invalid || !strings.Contains(err.Error(), want) {
			t.Errorf("want %q, got %v", want, err)
		}
	}
	if _, err := read(tarball(t, at, header), `{"name":"other","vers":"1.0.0"}`); err == nil || !strings.Contains(err.Error(), "was sent as") {
		t.Errorf("claims of another crate: %v", err)
	}
}

func TestStatesAndForeignLines(t *testing.T) {
	release := func(version string, state index.ReleaseState, digest index.Digest, manifest string) *index.Release {
		return &index.Release{Version: version, State: state, Files: []index.File{{SHA256: digest}}, Manifest: []byte(manifest)}
	}
	got := lines(t, "Demo",
		release("1.0.0", index.Revoked, "aa", ""),
		release("1.1.0+b", index.Yanked, "bb", ""),
		release("1.2.0", index.Live, "", ""),
		release("1.3.0", index.Live, "cc",
			`{"name":"Demo","deps":[],"features":{"a":null},"features2":{"b":["dep:x"]},"cksum":"cc","yanked":true,"rust_version":""}`))
	want := `{"name":"Demo","vers":"1.1.0+b","deps":[],"features":{},"cksum":"bb","yanked":true}
{"name":"Demo","vers":"1.3.0","deps":[],"features":{"a":[],"b":["dep:x"]},"cksum":"cc","yanked":false}
`
	if got != want {
		t.Errorf("got\n%swant\n%s", got, want)
	}
}

func TestPaths(t *testing.T) {
	f := Format{}
	release := &index.Release{Version: "1.0.0+1.3", Files: []index.File{{SHA256: "aa"}}}
	for name, want := range map[string]string{"a": "1/a", "Ab": "2/ab", "abc": "3/a/abc", "A-b_C": "a-/b_/a-b_c", "crates": "cr/at/crates"} {
		record := &index.Record{Name: name, Releases: []*index.Release{release}}
		documents, _ := f.Documents(record, format.Site{})
		if route := f.Route(want); documents[0].Path != want || f.Key(route.Package) != f.Key(name) || route.Artifact || route.ContentType == "" {
			t.Errorf("%s is at %s, and %s routes to %+v", name, documents[0].Path, want, route)
		}
		artifact := f.Artifacts(record, release)[0].Path
		if route := f.Route(artifact); artifact != "crates/"+name+"/"+name+"-1.0.0+1.3.crate" || route.Package != name || !route.Artifact {
			t.Errorf("%s routes to %+v", artifact, route)
		}
	}
	for _, absent := range []string{
		"", "1/", "1/ab", "AB/cd/ABcd", "crates/a/b-1.0.0.crate", "crates/a/a-1.crate", "crates/../..-1.0.0.crate", "api/v1/crates",
	} {
		if route := f.Route(absent); route != (format.Route{}) {
			t.Errorf("%q routes to %+v", absent, route)
		}
	}
	want := `{"dl":"https://example.com/x/cargo/crates/{crate}/{crate}-{version}.crate",` +
		`"api":"https://example.com/x/cargo","auth-required":true}` + "\n"
	if got := f.Configuration(format.Site{URL: "https://example.com/x", Private: true})[0]; string(got.Data) != want {
		t.Errorf("config.json is %s", got.Data)
	}
}

func TestVersions(t *testing.T) {
	f := Format{}
	if f.Compare("1.0.0-RC1", "1.0.0-rc1") != 0 || f.Compare("1.0.0+a", "1.0.0") != 0 || f.Compare("1.9.0", "1.10.0") >= 0 ||
		f.Compare("X", "x") == 0 {
		t.Error("versions are told apart wrongly")
	}
	for _, c := range []struct {
		version, requirement string
		want                 bool
	}{
		{"1.9.0", "1.2.3", true}, {"2.0.0", "1.2.3", false}, {"0.3.0", "0.2", false}, {"1.2.4", "=1.2.3", false}, {"1.2.3+b", "=1.2.3", true},
		{"1.5.0", ">= 1.2, < 2", true}, {"1.3.0", "~1.2", false}, {"1.2.9", "1.2.x", true}, {"2.0.0-rc.1", "*", false}, {"1.85", ">=1.70", true},
	} {
		if got, err := f.Satisfies(c.version, c.requirement); got != c.want || err != nil {
			t.Errorf("%s in %s: %v, %v", c.version, c.requirement, got, err)
		}
	}
	if _, err := f.Satisfies("1.0.0", "newest"); index.CodeOf(err) != index.Invalid {
		t.Errorf("a malformed requirement: %v", err)
	}
}

func FuzzRead(f *testing.F) {
	f.Add(header+"[dependencies]\na = \"1\"\n[features]\nx = []", `{"name":"demo","vers":"1.0.0","deps":[{"name":"a"}]}`)
	f.Add(header+"[target.'cfg(unix)'.dev-dependencies.a]\nversion = \"~1.2\"", "")
	f.Fuzz(func(t *testing.T, manifest, claims string) {
		pkg, err := read(tarball(t, "demo-1.0.0/Cargo.toml", manifest), claims)
		if err != nil {
			if index.CodeOf(err) == "" {
				t.Fatalf("not a refusal: %v", err)
			}
			return
		}
		if line := lines(t, pkg.Name, &pkg.Release); !json.Valid([]byte(line)) || strings.Count(line, "\n") != 1 {
			t.Fatalf("not one line of JSON: %s", line)
		}
	})
}

func FuzzRouteAndRange(f *testing.F) {
	f.Add("crates/a/a-1.0.0.crate")
	f.Add(">=1.2, <2.x")
	f.Fuzz(func(t *testing.T, input string) {
		_, _ = Format{}.Satisfies("1.2.3", input)
		if (Format{}).Route(input).ContentType != "" && strings.Contains(input, "../") {
			t.Fatalf("%q has a route", input)
		}
	})
}

func BenchmarkDocuments5000Versions(b *testing.B) {
	manifest := header + "[dependencies]\n"
	for i := range 10 {
		manifest += fmt.Sprintf("dep%d = \"1.2\"\n", i)
	}
	record, model := &index.Record{Name: "demo"}, mustRead(b, manifest, "").Release
	for i := range 5000 {
		release := model
		release.Version = fmt.Sprintf("1.0.%d", i)
		record.Releases = append(record.Releases, &release)
	}
	for b.Loop() {
		if _, err := (Format{}).Documents(record, format.Site{}); err != nil {
			b.Fatal(err)
		}
	}
}
