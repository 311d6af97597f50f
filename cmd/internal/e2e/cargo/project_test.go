// Package cargo tests granary with the real cargo.
package cargo

import (
	"cmp"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/granary/granary/cmd/internal/e2e"
)

// cargoWith returns a shell whose cargo has an empty cache and the given configuration.
// Its default registry is an empty folder, so that nothing leaves the machine.
func cargoWith(t *testing.T, config string) e2e.Shell {
	t.Helper()
	config += fmt.Sprintf("\n[source.crates-io]\nreplace-with = 'none'\n[source.none]\ndirectory = '%s'\n"+
		"[net]\nretry = 0\n[profile.dev]\ndebug = false\nincremental = false\n", t.TempDir())
	home := e2e.Files(t, map[string]string{"config.toml": config})
	return e2e.Shell{}.With("CARGO_HOME="+home, "CARGO_TERM_COLOR=never", "CARGO_TARGET_DIR="+t.TempDir(), "RUSTUP_AUTO_INSTALL=0")
}

// publisher returns a cargo that is set up, as `granary setup` says, to publish.
func publisher(t *testing.T, s *e2e.Service, args ...string) e2e.Shell {
	t.Helper()
	return cargoWith(t, s.Granary(t, append([]string{"setup", "cargo"}, args...)...))
}

// reader returns a cargo without a token, set up for a host.
func reader(t *testing.T, s *e2e.Service, host string) e2e.Shell {
	t.Helper()
	return cargoWith(t, s.With("GRANARY_TOKEN=").Run(t, "granary", "setup", "cargo", "--registry", host))
}

// crate is a project. rest is more of Cargo.toml.
type crate struct{ name, version, rest, lib, main string }

func (c crate) dir(t *testing.T) string {
	t.Helper()
	manifest := fmt.Sprintf("[package]\nname = %q\nversion = %q\nedition = '2021'\n%s\n", c.name, cmp.Or(c.version, "1.0.0"), c.rest)
	files := map[string]string{"Cargo.toml": manifest}
	if c.main != "" {
		files["src/main.rs"] = c.main
	} else {
		files["src/lib.rs"] = c.lib
	}
	return e2e.Files(t, files)
}

var publishing = []string{"publish", "--registry", "granary", "--no-verify", "--allow-dirty"}

func (c crate) publish(t *testing.T, cargo e2e.Shell) {
	t.Helper()
	cargo.In(c.dir(t)).Run(t, "cargo", publishing...)
}

// pack returns the path of the crate's archive.
func (c crate) pack(t *testing.T, cargo e2e.Shell) string {
	t.Helper()
	target := t.TempDir()
	cargo.In(c.dir(t)).Run(t, "cargo", "package", "--no-verify", "--allow-dirty", "--exclude-lockfile", "--target-dir", target)
	return filepath.Join(target, "package", c.name+"-"+cmp.Or(c.version, "1.0.0")+".crate")
}

func read(t *testing.T, path ...string) string {
	t.Helper()
	data, err := os.ReadFile(filepath.Join(path...))
	e2e.Must(t, err)
	return string(data)
}

func contains(text, want string) error {
	if !strings.Contains(text, want) {
		return fmt.Errorf("want %q in %q", want, text)
	}
	return nil
}
