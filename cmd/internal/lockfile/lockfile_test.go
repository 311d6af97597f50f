package lockfile

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/granary/granary/index"
	"github.com/granary/granary/index/format"
	"github.com/granary/granary/index/format/gomod"
)

var samples = map[string]string{
	"package-lock.json": "npm [{@acme/a 1.0.0 https://example.com/a.tgz [{ sha512 aa} " +
		"{ sha1 bb}]} {b 2.0.0  [{ sha512 cc}]} {c 3.0.0 git+https://example.com/c.git#abc []}]",
	"npm-shrinkwrap.json": "npm [{@acme/b 2.0.0  [{ sha512 bb}]} {a 1.0.0  [{ sha1 aa}]}]",
	"Cargo.lock": "cargo [{a 1.0.0+z sparse+https://example.com/main/cargo/ " +
		"[{ sha256 aa}]} {b 2.0.0 registry+https://example.com/index [{ sha256 bb}]}]",
	"uv.lock": "pypi [{a 1.0+cpu https://example.com/main/pypi/simple/ " +
		"[{a-1.0+cpu-py3-none-any.whl sha256 bb} {a-1.0+cpu.tar.gz sha256 aa}]}]",
	"go.sum": "go [{example.com/a v1.0.0  [{v1.0.0.zip h1 h1:aa=} {v1.0.0.mod h1 h1:bb=}]} {example.com/b v0.1.0  [{v0.1.0.mod h1 h1:cc=}]}]",
}

func sample(t testing.TB, name string) string {
	t.Helper()
	data, err := os.ReadFile(filepath.Join("testdata", name))
	if err != nil {
		t.Fatal(err)
	}
	return string(data)
}

func TestParse(t *testing.T) {
	for name, want := range samples {
		clean := sample(t, name)
		for savedAs, content := range map[string]string{
			name: clean, "copy from Windows.txt": "\ufeff" + strings.ReplaceAll(clean, "\n", "\r\n"),
		} {
			file, err := Parse(savedAs, []byte(content))
			if err != nil {
				t.Fatalf("%s: %v", name, err)
			}
			if got := fmt.Sprint(file.Format, " ", file.Pins); got != want {
				t.Errorf("%s as %s:\ngot  %s\nwant %s", name, savedAs, got, want)
			}
		}
	}
}

func TestRefusals(t *testing.T) {
	for _, c := range [][3]string{
		{"yarn.lock", "# yarn lockfile v1", "not a lockfile that granary reads"},
		{"go.sum", "a v1.0.0 h1:a\n<<<<<<< HEAD\n", "line 2: this is an unfinished merge"},
		{"go.sum", "\na v1.0.0\n", "line 2: expected MODULE"},
		{"package-lock.json", "{\n\"a\":,}", "line 2"},
		{"package-lock.json", `{"lockfileVersion":4}`, "lockfileVersion from 1 to 3"},
		{"package-lock.json", `{"lockfileVersion":3,"packages":[]}`, `"packages" has the unexpected value`},
		{"Cargo.lock", "", "has no [[package]]"},
		{"Cargo.lock", "[[package]]\nsource = \"git+x\"", "without a name"},
		{"Cargo.lock", sample(t, "Cargo.lock") + "[[package]]\nchecksum = \"a\"\nChecksum = \"b\"", "not in lower case"},
		{"uv.lock", "version = 2", "version = 1"},
		{"uv.lock", "version = 1\n[[package]\n", "uv.lock, line"},
	} {
		if _, err := Parse(c[0], []byte(c[1])); index.CodeOf(err) != index.Invalid || !strings.Contains(err.Error(), c[2]) {
			t.Errorf("%s: want %q, got %v", c[0], c[2], err)
		}
	}
}

func TestJudge(t *testing.T) {
	files := []index.File{{Name: "a.zip", SHA256: "aa", Hashes: map[string]string{"sha512": "bb"}}}
	record := &index.Record{Releases: []*index.Release{
		{Version: "v1.0.0", State: index.Live, Files: files}, {Version: "v1.1.0", State: index.Yanked, Files: files},
		{Version: "v1.2.0", State: index.Revoked, Files: files},
	}}
	digest := func(file, algorithm, value string) format.PinnedDigest {
		return format.PinnedDigest{File: file, Algorithm: algorithm, Value: value}
	}
	pin := func(version string, digests ...format.PinnedDigest) format.Pin {
		return format.Pin{Version: version, Digests: digests}
	}
	good, bad, stranger := digest("", "sha256", "aa"), digest("a.zip", "sha512", "cc"), digest("b.zip", "sha256", "aa")
	for _, c := range []struct {
		record       *index.Record
		pin          format.Pin
		want, cached Status
	}{
		{record, pin("v1.0.0", good, digest("a.zip", "sha512", "bb")), OK, OK},
		{record, pin("v1.0.0", good, bad), Changed, Changed},
		{record, pin("v1.0.0", good, digest("", "sha384", "dd")), Unchecked, Unchecked},
		{record, format.Pin{Version: "v1.0.0"}, Unchecked, Unchecked},
		{record, pin("v1.0.0", stranger, good), Unlisted, Unchecked},
		{record, pin("v1.1.0", good), Yanked, Yanked},
		{record, pin("v1.1.0", bad), Changed, Changed},
		{record, pin("v1.1.0", stranger), Unlisted, Yanked},
		{record, format.Pin{Version: "v1.2.0"}, Revoked, Revoked},
		{record, pin("v9.0.0", good), Unlisted, Absent},
		{nil, format.Pin{Version: "v1.0.0", Source: "sparse+https://example.com/main/cargo/"}, Unlisted, Absent},
		{nil, format.Pin{Version: "v1.0.0", Source: "https://example.com/main-2/npm/a.tgz"}, Absent, Absent},
	} {
		for partial, want := range map[bool]Status{false: c.want, true: c.cached} {
			evidence := Evidence{Rules: gomod.Format{}, Record: c.record, Partial: partial, URL: "https://example.com/main"}
			if got := evidence.Judge(c.pin); got.Status != want {
				t.Errorf("%+v (partial: %v): got %+v, want %s", c.pin, partial, got, want)
			}
		}
	}
}

func FuzzParse(f *testing.F) {
	for name := range samples {
		f.Add(name, sample(f, name))
	}
	f.Fuzz(func(t *testing.T, name, content string) {
		if _, err := Parse(name, []byte(content)); err != nil && index.CodeOf(err) == "" {
			t.Fatalf("not a refusal: %v", err)
		}
	})
}
