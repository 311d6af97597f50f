package core

import (
	"os"
	"path/filepath"
	"testing"

	"github.com/granary/granary/cmd/internal/e2e"
	"github.com/granary/granary/cmd/internal/logins"
	"github.com/granary/granary/index/client"
)

const onCore = "[dependencies]\n'acme/core' = '^1'"

func TestPublish(t *testing.T) {
	s := e2e.Start(t, e2e.Options{Policy: strictPolicy})
	core, json := e2e.Project(t, "acme/core", "1.0.0", ""), e2e.Project(t, "acme/json", "1.0.0", onCore)
	head := headOf(t, s)
	s.Fails(t, "acme/core", "granary", "publish", json)
	equal(t, s.Granary(t, "publish", core, "--dry-run"), "Would publish acme/core 1.0.0 to main")
	s.With("GRANARY_TOKEN=").Fails(t, "token", "granary", "publish", core)
	s.Fails(t, "npm pack", "granary", "publish", e2e.Files(t, map[string]string{"package.json": "{}"}))
	equal(t, headOf(t, s), head)

	mixed := s.Try(t, "granary", "publish", json, core, e2e.Project(t, "acme/bad", "1.0", ""), "--json")
	mentions(t, mixed.Stderr, "granary.toml, field version", "1 of 3 not published")
	results := e2e.JSON[struct {
		Releases []struct {
			Changed bool
			Error   *client.Problem
		}
	}](t, mixed.Stdout).Releases
	equal(t, mixed.Err != nil && results[0].Changed && results[1].Changed && results[2].Error.Code == "invalid", true)

	home := t.TempDir()
	e2e.Must(t, logins.Under(home).Save(logins.Login{Registry: s.URL, Token: s.Token}))
	equal(t, s.With("GRANARY_TOKEN=", "GRANARY_HOME="+home).In(core).Run(t, "granary", "publish"), "acme/core 1.0.0 is already in main")
	s.Fails(t, "different content", "granary", "publish", e2e.Project(t, "acme/core", "1.0.0", "summary = 'other'"))

	module := e2e.Files(t, map[string]string{"go.mod": "module example.com/acme/lib\n", "lib.go": "package lib\n"})
	s.Fails(t, "--version", "granary", "publish", module)
	s.Granary(t, "publish", module, "--version", "v1.2.0", "--identity", "acme")
	equal(t, s.Granary(t, "latest", "example.com/acme/lib"), "v1.2.0")
}

func TestAReleasesLife(t *testing.T) {
	s := e2e.Start(t, e2e.Options{Alone: true, Identities: []string{"acme", "heirs"}})
	s.Granary(t, "publish", e2e.Project(t, "acme/core", "1.10.0", "compiler = '^2'"), e2e.Project(t, "acme/core", "1.2.0", "compiler = '^1'"),
		e2e.Project(t, "acme/json", "1.0.0", onCore))
	equal(t, s.Granary(t, "latest", "acme/core"), "1.10.0")
	equal(t, s.Granary(t, "latest", "generic:acme/core", "--compiler", "1.5.0"), "1.2.0")
	equal(t, s.Granary(t, "previous", "acme/core", "1.10.0"), "1.2.0")
	s.Fails(t, "no release before", "granary", "previous", "acme/core", "1.2.0")
	s.Fails(t, "--min-age", "granary", "latest", "acme/core", "--min-age", "7d")

	project := e2e.Files(t, map[string]string{"granary.toml": ""})
	user := s.In(project).With("GRANARY_TOKEN=", "GRANARY_TRUST=", "GRANARY_HOME="+t.TempDir())
	mentions(t, user.Try(t, "granary", "add", "acme/json").String(), "pinned its trust root", "+ acme/core  1.10.0", "2 packages installed")
	equal(t, content(t, project, "granary_packages/acme/core/src/main.txt"), "acme/core 1.10.0\n")

	s.Granary(t, "yank", "acme/core", "1.10.0", "--reason", "slow")
	equal(t, s.Granary(t, "latest", "acme/core"), "1.2.0")
	user.With("GRANARY_HOME="+t.TempDir()).Run(t, "granary", "install", "--locked")
	s.Granary(t, "deprecate", "acme/json", "1.0.0", "--reason", "use yaml")
	mentions(t, user.Try(t, "granary", "resolve").Stderr, "1.10.0 is yanked (slow)", "deprecated (use yaml)")
	s.Granary(t, "deprecate", "acme/json", "1.0.0", "--clear")
	s.Granary(t, "unyank", "acme/core", "1.10.0")
	equal(t, user.Try(t, "granary", "resolve").Stderr, "")

	s.Fails(t, "--yes", "granary", "revoke", "acme/core", "1.10.0")
	s.Fails(t, "either a version or --all", "granary", "revoke", "acme/core", "--yes")
	s.Granary(t, "revoke", "acme/core", "1.10.0", "--reason", "leak", "--yes")
	user.With("GRANARY_HOME="+t.TempDir()).Fails(t, "revoked (leak)", "granary", "install")
	mentions(t, user.Run(t, "granary", "update", "acme/core"), "1.10.0 -> 1.2.0")

	record := func() string {
		return e2e.HTTP(t, "GET", s.URL+"/main/v1/packages/generic/acme/json.json", "", "").Body
	}
	s.Granary(t, "tag", "acme/json", "1.0.0", "stable", "old")
	s.Granary(t, "tag", "acme/json", "--remove", "old")
	s.Granary(t, "transfer", "acme/json", "--to", "heirs", "--yes")
	mentions(t, record(), `"owner":"heirs"`, `"tags":{"stable":"1.0.0"}`)
	s.Fails(t, "not volatile", "granary", "delete", "acme/json", "--all", "--yes")
	head := headOf(t, s)
	mentions(t, s.Granary(t, "refresh"), "Signed head")
	equal(t, headOf(t, s) != head, true)
	s.Granary(t, "revoke", "acme/json", "--all", "--yes")
	s.Fails(t, "no live release", "granary", "latest", "acme/json")

	e2e.Must(t, s.Stop())
	e2e.Must(t, os.RemoveAll(filepath.Join(project, "granary_packages")))
	user.Run(t, "granary", "install", "--offline", "--locked")
	equal(t, user.Run(t, "granary", "latest", "acme/core", "--offline"), "1.2.0")
	equal(t, user.Run(t, "granary", "latest", "acme/core", "--registry", filepath.Join(s.Data, "site")), "1.2.0")
	user.Fails(t, "cannot reach", "granary", "latest", "acme/core")
}
