// Package gomod tests granary with the real go.
package gomod

import (
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/granary/granary/cmd/internal/e2e"
	"github.com/granary/granary/index"
)

// goWith returns a shell whose go has no modules yet, and takes its proxy from config
// alone. It shares the build cache.
func goWith(t *testing.T, config string) e2e.Shell {
	t.Helper()
	if !strings.HasPrefix(config, "GOPROXY=http://127.0.0.1:") && !strings.Contains(config, "@127.0.0.1:") {
		t.Fatalf("this would not keep go on loopback:\n%s", config)
	}
	home := e2e.Files(t, map[string]string{"env": config + "\n"})
	return e2e.Shell{}.With("GOENV="+filepath.Join(home, "env"), "GOMODCACHE="+filepath.Join(home, "mod"),
		"NETRC="+filepath.Join(home, "netrc"), "GOPROXY=", "GONOSUMDB=", "GOPRIVATE=", "GONOPROXY=",
		"GOVCS=*:off", "GOWORK=off", "GOTOOLCHAIN=local", "GOFLAGS=-modcacherw -buildvcs=false",
		// Were GONOSUMDB not to work, go would fail here and ask nobody.
		"GOSUMDB=no-checksum-database")
}

func setUp(t *testing.T, s *e2e.Service, args ...string) e2e.Shell {
	t.Helper()
	return goWith(t, s.Granary(t, append([]string{"setup", "go", "--modules", "example.com"}, args...)...))
}

func module(t *testing.T, path, rest string, files map[string]string) string {
	t.Helper()
	files["go.mod"] = "module " + path + "\n\ngo 1.21\n" + rest
	return e2e.Files(t, files)
}

func app(t *testing.T, imported string) string {
	t.Helper()
	return module(t, "app", "", map[string]string{"main.go": "package main\nimport lib \"" + imported + "\"\nfunc main() { print(lib.N) }"})
}

func TestPublishThenRunFromTheServiceAndFromNginx(t *testing.T) {
	t.Parallel()
	s := e2e.Start(t, e2e.Options{})
	base := module(t, "example.com/MyOrg/base", "", map[string]string{"a.go": "package base\nconst N = 40"})
	s.Granary(t, "publish", "--version", "v0.1.0-M3", base)
	dependent := module(t, "example.com/acme/json/v2", "require example.com/MyOrg/base v0.1.0-M3", map[string]string{
		"deep/er/a.go": "package er\nimport \"example.com/MyOrg/base\"\nconst N = base.N + 2", "testdata/vendor/x/x.go": "package x",
	})
	s.Granary(t, "publish", "--version", "v2.0.0", dependent)
	root := e2e.Dir(t)
	nginx := e2e.Nginx(t, root)
	s.Generate(t, nginx, root)
	s.Generate(t, nginx+"/some/path", filepath.Join(root, "some", "path"))
	for _, host := range []string{s.URL, nginx, nginx + "/some/path"} {
		dir := app(t, "example.com/acme/json/v2/deep/er")
		sh := setUp(t, s, "--registry", host).In(dir)
		sh.Run(t, "go", "mod", "tidy") // asks for every prefix of the import path
		sh.Run(t, "go", "mod", "verify")
		if got := sh.Try(t, "go", "run", "."); got.String() != "42" {
			t.Errorf("from %s the program printed %q", host, got)
		}
		if got := s.In(dir).Run(t, "granary", "check", "go.sum", "--strict", "--registry", host); !strings.HasSuffix(got, ": 2 ok") {
			t.Errorf("check against %s said %s", host, got)
		}
		for path, want := range map[string]int{
			"example.com/%21my%21org/base/@v/v0.1.0-%21m3.zip": http.StatusOK, "example.com/!my!org/base/@v/v0.1.0-!m3.info": http.StatusOK,
			"example.com/myorg/base/@v/list":        http.StatusNotFound,
			"example.com/acme/@v/list":              http.StatusNotFound,
			"example.com/@latest":                   http.StatusNotFound,
			"example.com/acme/json/v2/@v/main.info": http.StatusNotFound, "sumdb/example.com/supported": http.StatusNotFound,
		} {
			if reply := e2e.HTTP(t, "GET", host+"/main/go/"+path, "", ""); reply.Status != want {
				t.Errorf("%s/main/go/%s gives %s", host, path, reply)
			}
		}
		if host == s.URL {
			e2e.Must(t, s.Stop()) // the tree must not lean on the service
		}
	}
}

func TestYankRevokeAndCheck(t *testing.T) {
	t.Parallel()
	const name, pseudo = "example.com/lib", "v1.1.1-0.20260102030405-abcdefabcdef"
	s := e2e.Start(t, e2e.Options{})
	for _, version := range []string{"v1.0.0", "v1.1.0", pseudo} {
		s.Granary(t, "publish", "--version", version, module(t, name, "// "+version, map[string]string{"a.go": "package lib\nconst N = 1"}))
	}
	listed := func(want string) {
		t.Helper()
		if got := setUp(t, s).Run(t, "go", "list", "-m", "-versions", "-f", "{{.Version}} of {{.Versions}}", name+"@latest"); got != want {
			t.Errorf("go sees %s, want %s", got, want)
		}
	}
	listed("v1.1.0 of [v1.0.0 v1.1.0]")
	setUp(t, s).Run(t, "go", "mod", "download", name+"@"+pseudo)
	dir := app(t, name)
	setUp(t, s).In(dir).Run(t, "go", "mod", "tidy")
	sums, err := os.ReadFile(filepath.Join(dir, "go.sum"))
	e2e.Must(t, err)
	for want, forged := range map[string]string{
		"v1.1.0.zip: the lockfile has": strings.Replace(string(sums), "v1.1.0 h1:", "v1.1.0 h1:x", 1),
		"v1.1.0.mod: the lockfile has": strings.Replace(string(sums), "go.mod h1:", "go.mod h1:x", 1),
		"has none of the packages":     strings.ReplaceAll(string(sums), name, "example.com/other"),
	} {
		s.In(e2e.Files(t, map[string]string{"go.sum": forged})).Fails(t, want, "granary", "check", "go.sum")
	}

	s.Granary(t, "yank", name, "v1.1.0", "--reason", "slow", "--yes")
	listed("v1.0.0 of [v1.0.0]")
	setUp(t, s).In(dir).Run(t, "go", "mod", "download")
	if got := s.In(dir).Run(t, "granary", "check", "go.sum"); !strings.HasPrefix(got, "yanked  example.com/lib  v1.1.0  slow") {
		t.Errorf("check said %s", got)
	}
	saved := t.TempDir()
	s.Granary(t, "download", name, "v1.1.0", "--file", "*", "--out", saved)
	files := e2e.Digests(t, saved)
	if len(files) != 2 {
		t.Fatalf("downloaded %v", files)
	}

	s.Granary(t, "revoke", name, "v1.1.0", "--yes")
	setUp(t, s).In(dir).Fails(t, "v1.1.0", "go", "mod", "download")
	s.In(dir).Fails(t, "revoked", "granary", "check", "go.sum")
	stem := "go/" + name + "/@v/v1.1.0"
	for _, path := range []string{
		stem + ".zip", stem + ".mod", stem + ".info", index.BlobPath(files["v1.1.0.zip"]), index.BlobPath(files["v1.1.0.mod"]),
	} {
		if reply := e2e.HTTP(t, "GET", s.URL+"/main/"+path, "", ""); reply.Status != http.StatusNotFound && reply.Status != http.StatusGone {
			t.Errorf("%s gives %d", path, reply.Status)
		}
	}
	s.Granary(t, "yank", name, "v1.0.0", "--yes")
	listed(pseudo + " of []")
	e2e.Must(t, s.Stop())
	for path, digest := range e2e.Digests(t, s.Data) {
		if digest == files["v1.1.0.zip"] || digest == files["v1.1.0.mod"] {
			t.Errorf("a revoked file is still at %s", path)
		}
	}
}

func TestImportTakesWhatIsCommittedAndAZipIsNeverRebuilt(t *testing.T) {
	t.Parallel()
	const name = "example.com/lib"
	s := e2e.Start(t, e2e.Options{})
	dir := module(t, name, "", map[string]string{
		"generated.go": "package lib\nconst N = 7",
		".gitignore":   "generated.go",
		"tool/go.mod":  "module example.com/lib/tool",
	})
	e2e.Must(t, os.Symlink("generated.go", filepath.Join(dir, "link.go")))
	git := s.In(dir).With("GIT_CONFIG_GLOBAL=" + os.DevNull)
	for _, args := range []string{"init -q", "add -f .", "-c user.name=x -c user.email=x@example.com commit -qm one", "tag v1.0.0"} {
		git.Run(t, "git", strings.Fields(args)...)
	}
	s.Granary(t, "import", dir)
	sh := setUp(t, s).In(app(t, name))
	sh.Run(t, "go", "mod", "tidy")
	if got := sh.Try(t, "go", "run", "."); got.String() != "7" {
		t.Errorf("the program printed %q", got)
	}

	// A zip from go's cache goes into another registry byte for byte.
	cached := e2e.JSON[struct{ Zip string }](t, sh.Run(t, "go", "mod", "download", "-json", name)).Zip
	other := e2e.Start(t, e2e.Options{})
	other.Granary(t, "publish", cached)
	want, err := os.ReadFile(cached)
	e2e.Must(t, err)
	if e2e.HTTP(t, "GET", other.URL+"/main/go/"+name+"/@v/v1.0.0.zip", "", "").Body != string(want) {
		t.Error("the zip was changed")
	}
	other.Fails(t, "already exists with different content", "granary", "publish", dir, "--version", "v1.0.0")
}

func TestPrivateIndexOverHTTPS(t *testing.T) {
	t.Parallel()
	const name = "main.acme.private"
	s := e2e.Start(t, e2e.Options{})
	s.Granary(t, "publish", "--private", "--version", "v1.0.0", module(t, "example.com/secret", "", map[string]string{}))
	front, trust := e2e.TLSFront(t, s.Address)
	config := s.With(trust).Run(t, "granary", "setup", "go", "--registry", front.URL, "--index", name)
	goWith(t, config).With(trust).Run(t, "go", "mod", "download", "example.com/secret@latest")
	wrongToken := strings.Replace(config, s.Token, "wrong", 1)
	goWith(t, wrongToken).With(trust).Fails(t, "the token is unknown", "go", "mod", "download", "example.com/secret@latest")
	if output := s.Try(t, "granary", "setup", "go", "--index", name); !strings.Contains(output.Stderr, "over HTTPS only") {
		t.Errorf("over HTTP, setup said %s", output)
	}
}
