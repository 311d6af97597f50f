// Package delivery tests mirrors, hooks, deploys and the settings in docs/deploy.
package delivery

import (
	"fmt"
	"maps"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/granary/granary/cmd/internal/e2e"
	"github.com/granary/granary/cmd/internal/e2e/sample"
	"github.com/granary/granary/index"
)

func publish(t testing.TB, s *e2e.Service, packages ...sample.Package) {
	t.Helper()
	args := []string{"publish", "--identity", "acme"}
	for _, p := range packages {
		args = append(args, p.Save(t))
	}
	s.Granary(t, args...)
}

func generic(version string) sample.Package { return sample.Generic("acme/json", version, "") }

// publishEveryFormat has a name or version for each trap of static hosts.
func publishEveryFormat(t testing.TB, s *e2e.Service) {
	t.Helper()
	publish(t, s, generic("1.0.0"), sample.Npm("@acme/left", "1.0.0", nil), sample.Npm("@acme/_under", "1.0.0", nil),
		sample.Crate("hal", "1.0.0+1.3"),
		sample.Wheel("acme-py", "1.0", sample.Files{"acme_py.py": ""}), sample.Module("example.com/acme/mod", "v1.0.0"))
}

// publishPrivate returns the name of the index that takes it.
func publishPrivate(t testing.TB, s *e2e.Service, version string, flags ...string) string {
	t.Helper()
	s.Granary(t, append([]string{"publish", "--private", sample.Generic("acme/secret", version, "").Save(t)}, flags...)...)
	return index.PrivateName(index.Main, "acme")
}

// installAll has every real client install what publishEveryFormat made, from one host alone.
func installAll(t *testing.T, s *e2e.Service, host string) {
	t.Helper()
	exists := func(t *testing.T, path ...string) {
		t.Helper()
		_, err := os.Stat(filepath.Join(path...))
		e2e.Must(t, err)
	}
	t.Run("granary", func(t *testing.T) {
		dir := e2e.Files(t, map[string]string{"granary.toml": "[dependencies]\n'acme/json' = '^1.0.0'\n"})
		e2e.Shell{Dir: dir}.Run(t, "granary", "install", "--registry", host, "--trust", s.Trust)
		exists(t, dir, "granary_packages", "acme", "json")
	})
	t.Run("npm", func(t *testing.T) {
		dir := e2e.Files(t, map[string]string{"package.json": "{}"})
		e2e.NodeShell(t, host+"/main/npm/", "").In(dir).Run(t, "npm", "install", "@acme/left")
		exists(t, dir, "node_modules", "@acme", "left", "package.json")
	})
	t.Run("pip", func(t *testing.T) {
		dir := t.TempDir()
		e2e.PythonShell(t, host+"/main/pypi/simple/").Run(t, "pip", "install", "--no-compile", "--target", dir, "acme-py")
		exists(t, dir, "acme_py.py")
	})
	t.Run("cargo", func(t *testing.T) {
		// Its default registry is an empty folder, so that nothing leaves the machine.
		home := e2e.Files(t, map[string]string{"config.toml": fmt.Sprintf("[registries.granary]\nindex = 'sparse+%s/main/cargo/'\n"+
			"[source.crates-io]\nreplace-with = 'none'\n[source.none]\ndirectory = '%s'\n[net]\nretry = 0\n", host, t.TempDir())})
		dir := e2e.Files(t, map[string]string{
			"src/lib.rs": "",
			"Cargo.toml": "[package]\nname = 'app'\nversion = '1.0.0'\nedition = '2021'\n" +
				"[dependencies]\nhal = { version = '1', registry = 'granary' }\n",
		})
		e2e.Shell{Dir: dir}.With("CARGO_HOME="+home, "RUSTUP_AUTO_INSTALL=0").Run(t, "cargo", "fetch")
		if fetched, _ := filepath.Glob(filepath.Join(home, "registry", "cache", "*", "hal-1.0.0+1.3.crate")); len(fetched) != 1 {
			t.Error("cargo fetched no crate")
		}
	})
	t.Run("go", func(t *testing.T) {
		cache := t.TempDir()
		e2e.Shell{}.With("GOENV=off", "GOMODCACHE="+cache, "GOPROXY="+host+"/main/go", "GOSUMDB=off",
			"GOPRIVATE=", "GONOPROXY=", "GOVCS=*:off", "GOTOOLCHAIN=local", "GOFLAGS=-modcacherw").
			Run(t, "go", "mod", "download", "example.com/acme/mod@latest")
		exists(t, cache, "example.com", "acme", "mod@v1.0.0", "go.mod")
	})
}

// generated returns a fresh tree of a service.
func generated(t testing.TB, s *e2e.Service, baseURL string) string {
	t.Helper()
	out := t.TempDir()
	s.Generate(t, baseURL, out)
	return out
}

// wantTree fails unless a folder holds a service's tree, and besides it only some files,
// replaced objects, and what a deploy notes.
func wantTree(t testing.TB, s *e2e.Service, baseURL, folder string, besides ...string) {
	t.Helper()
	got, want := e2e.Digests(t, folder), e2e.Digests(t, generated(t, s, baseURL))
	for _, path := range besides {
		if want[path] = got[path]; got[path] == "" {
			t.Errorf("%s is missing", path)
		}
	}
	maps.DeleteFunc(got, func(path string, _ index.Digest) bool {
		return want[path] == "" && strings.Contains(path, "/v1/objects/") || path == ".granary-deploy.json" ||
			strings.HasPrefix(path, ".git/") || strings.HasPrefix(path, ".sgwtmp/")
	})
	for path := range maps.Keys(want) {
		if got[path] != want[path] {
			t.Errorf("%s is missing from %s, or differs", path, folder)
		}
		delete(got, path)
	}
	if len(got) > 0 {
		t.Errorf("%s should not hold %v", folder, got)
	}
}

// awaitHead waits until read gives the service's present head of main.
func awaitHead(t testing.TB, s *e2e.Service, read func() string) {
	t.Helper()
	want := e2e.HTTP(t, http.MethodGet, s.URL+"/main/v1/head.json", "", "").Body
	e2e.Eventually(t, "waiting for the head", func() error {
		if got := read(); strings.TrimSpace(got) != strings.TrimSpace(want) {
			return fmt.Errorf("it is %.80q", got)
		}
		return nil
	})
}

func headAt(host string) func() string {
	return func() string {
		reply, _ := e2e.Send(http.MethodGet, host+"/main/v1/head.json", "", "") // it may not be up yet
		return reply.Body
	}
}

func headIn(folder string) func() string {
	return func() string {
		data, _ := os.ReadFile(filepath.Join(folder, "main", "v1", "head.json")) // it may not be there yet
		return string(data)
	}
}

func awaitStatus(t testing.TB, url, token string, want int) {
	t.Helper()
	e2e.Eventually(t, "asking for "+url, func() error {
		if reply, err := e2e.Send(http.MethodGet, url, token, ""); err != nil || reply.Status != want {
			return fmt.Errorf("got %s, %v; want %d", reply, err, want) //nolint:errorlint // err may be nil
		}
		return nil
	})
}
