// Package setup tests that npm, pip, uv and twine work with nothing but what
// `granary setup` prints, and that `granary check` reads the lockfiles they write.
package setup

import (
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/granary/granary/cmd/internal/e2e"
	"github.com/granary/granary/cmd/internal/e2e/sample"
	"github.com/granary/granary/index/setup"
)

// A private index needs the URL and the token to be right for every request.
const private = "main.acme.private"

func start(t *testing.T) *e2e.Service {
	t.Helper()
	s := e2e.Start(t, e2e.Options{})
	s.Granary(t, "publish", "--private", e2e.Project(t, "acme/first", "1.0.0", ""))
	return s
}

// configured returns a shell in a new project, with each tool's file saved where setup says.
func configured(t *testing.T, granary e2e.Shell, project map[string]string, tools ...string) e2e.Shell {
	t.Helper()
	files := map[string]string{}
	for _, tool := range tools {
		config := e2e.JSON[setup.Config](t, granary.Run(t, "granary", "setup", tool, "--index", private, "--json"))
		if name, inHome := strings.CutPrefix(config.File, "~/"); inHome {
			files[name] = config.Content
		} else {
			project[name] = config.Content
		}
	}
	home := e2e.Files(t, files)
	// A tool that missed its file would go to a public registry. It ends here instead.
	deadEnd := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		t.Errorf("a tool asked for %s", r.Host)
		w.WriteHeader(http.StatusForbidden)
	}))
	t.Cleanup(deadEnd.Close)
	return e2e.Shell{}.In(e2e.Files(t, project)).With(
		"HOME="+home, "XDG_CONFIG_HOME="+filepath.Join(home, ".config"), "XDG_CACHE_HOME="+filepath.Join(home, ".cache"),
		"HTTPS_PROXY="+deadEnd.URL, "NO_PROXY=127.0.0.1",
		"npm_config_audit=false", "npm_config_update_notifier=false", "PIP_DISABLE_PIP_VERSION_CHECK=1", "PIP_NO_INPUT=1",
		"UV_PYTHON_DOWNLOADS=never", "TWINE_NON_INTERACTIVE=1", "PYTHON_KEYRING_BACKEND=keyring.backends.null.Keyring")
}

// checks passes a lockfile as it is, and fails it with one digest changed.
func checks(t *testing.T, s *e2e.Service, path, digestPrefix, want string) {
	t.Helper()
	if got := s.Granary(t, "check", path, "--index", private, "--strict"); !strings.HasSuffix(got, want) {
		t.Errorf("check said %s, want %s", got, want)
	}
	content, err := os.ReadFile(path)
	e2e.Must(t, err)
	forged := strings.Replace(string(content), digestPrefix, digestPrefix+"0000", 1)
	s.In(e2e.Files(t, map[string]string{"forged": forged})).Fails(t, "1 changed", "granary", "check", "forged", "--index", private)
}

func TestNpm(t *testing.T) {
	t.Parallel()
	s := start(t)
	configured(t, s.Shell, map[string]string{"package.json": `{"name":"@acme/lib","version":"1.0.0"}`}, "npm").Run(t, "npm", "publish")
	project := map[string]string{"package.json": `{"dependencies":{"@acme/lib":"1","alias":"npm:@acme/lib@1"}}`}
	app := configured(t, s.With("GRANARY_TOKEN=", "GRANARY_HOME="+t.TempDir()), project, "npm").With("GRANARY_TOKEN=" + s.Token)
	app.Run(t, "npm", "install", "--lockfile-version", "2") // has the old form and the new
	checks(t, s, filepath.Join(app.Dir, "package-lock.json"), "sha512-", ": 1 ok")
}

func TestPython(t *testing.T) {
	t.Parallel()
	s := start(t)
	const alias = "granary-main-acme-private"
	project := map[string]string{
		"pyproject.toml": "[project]\nname = 'app'\nversion = '1'\nrequires-python = '>=3.8'\ndependencies = ['Acme.Lib']",
	}
	app := configured(t, s.Shell, project, "pip", "uv", "twine").With("UV_PYTHON=" + e2e.Need(t, "python3"))
	wheel := sample.Wheel("acme-lib", "1.0+cpu", nil)
	app.Run(t, "twine", "upload", "--repository", alias, wheel.Save(t))
	app.With("UV_PUBLISH_TOKEN="+s.Token).Run(t, "uv", "publish", "--index", alias, sample.Sdist(wheel).Save(t))
	app.Run(t, "pip", "download", "acme-lib")
	app.Run(t, "uv", "lock")
	checks(t, s, filepath.Join(app.Dir, "uv.lock"), "sha256:", ": 1 ok")
}
