// Package compat holds granary to what earlier releases stored.
//
// Each archive in testdata was made by one release, with throwaway keys, and never changes.
// A release that adds to what is stored adds one:
//
//	go test ./cmd/internal/e2e/compat -run Make -make NAME
package compat

import (
	"errors"
	"flag"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/granary/granary/cmd/internal/e2e"
	"github.com/granary/granary/cmd/internal/e2e/sample"
)

var makeArchive = flag.String("make", "", "write testdata/NAME.tar.gz with this version")

const policy = `[[approval]]
packages = ["generic:acme/voted"]
actions = ["publish"]
method = "quorum"
needed = 1
voters = ["voter"]
`

var everyFormat = map[string]sample.Package{
	"gren:acme/json":      sample.Gren("acme/json", "1.0.0"),
	"generic:acme/json":   sample.Generic("acme/json", "1.0.0", ""),
	"npm:@acme/json":      sample.Npm("@acme/json", "1.0.0", nil),
	"pypi:acme-json":      sample.Wheel("acme-json", "1.0.0", nil),
	"cargo:acme-json":     sample.Crate("acme-json", "1.0.0"),
	"go:example.com/json": sample.Module("example.com/json", "v1.0.0"),
}

func voteThrough(t *testing.T, s *e2e.Service, voter, version string) {
	_, link, _ := strings.Cut(s.Granary(t, "publish", "--json", e2e.Project(t, "acme/voted", version, "")), "/ui/questions/")
	id, _, _ := strings.Cut(link, `"`)
	s.As(voter).Run(t, "granary", "vote", id, "+1")
}

// store fills a folder with one of everything that granary keeps.
func store(t *testing.T) string {
	s := e2e.Start(t, e2e.Options{Alone: true, Policy: policy, Identities: []string{"acme", "signed"}})
	top := filepath.Dir(s.Data)
	s.Shell = s.In(top)
	for _, archive := range everyFormat {
		s.Granary(t, "publish", "--identity", "acme", filepath.Join(e2e.Files(t, map[string]string{archive.FileName: string(archive.Data)}), archive.FileName))
	}
	s.Granary(t, "publish", "--atomic", e2e.Project(t, "acme/json", "1.1.0", ""), e2e.Project(t, "acme/json", "1.2.0", ""))
	s.Granary(t, "yank", "generic:acme/json", "1.1.0", "--reason", "Too slow", "--yes")
	s.Granary(t, "revoke", "generic:acme/json", "1.2.0", "--reason", "Leaked a key", "--yes")
	s.Granary(t, "trust", "rotate", "--data", s.Data)
	s.Granary(t, "publish", e2e.Project(t, "acme/secret", "1.0.0", "private = true"))
	s.Granary(t, "index", "create", "nightly", "--volatile", "--base", "main", "--deny", "cargo:*")
	voteThrough(t, s, s.User(t, "voter", "acme=publisher"), "1.0.0")
	s.Granary(t, "key", "generate")
	e2e.Must(t, os.WriteFile(filepath.Join(top, "admin.pub"), []byte(s.Granary(t, "key", "public")), 0o644))
	s.Granary(t, "key", "set", "signed", "--add", "admin=admin.pub")
	s.Granary(t, "publish", "--sign", e2e.Project(t, "signed/core", "1.0.0", ""))
	s.Granary(t, "transaction", "add", s.Granary(t, "transaction", "open", "--name", "waiting"), e2e.Project(t, "acme/waiting", "1.0.0", ""))
	s.AccessToken(t, "--scope", "read", "--label", "from-before", "--ttl", "1y")

	e2e.Must(t, os.CopyFS(filepath.Join(top, "project"), os.DirFS(e2e.Files(t, map[string]string{"granary.toml": ""}))))
	s.In(filepath.Join(top, "project")).Run(t, "granary", "add", "acme/json", "signed/core")
	s.As("").Run(t, "granary", "mirror", s.URL, "--data", "mirror", "--once")
	s.Granary(t, "backup", "--data", s.Data, "--out", "backup.tar")
	e2e.Must(t, errors.Join(s.Stop(), os.RemoveAll(filepath.Join(top, "project", "granary_packages"))))
	return top
}

func TestMake(t *testing.T) {
	t.Parallel()
	top := store(t)
	if *makeArchive == "" {
		openAndExtend(t, top) // so that what the next archive will hold is known to be sound
		return
	}
	file, err := filepath.Abs(filepath.Join("testdata", *makeArchive+".tar.gz"))
	e2e.Must(t, err)
	e2e.Shell{Dir: top}.Run(t, "tar", "--owner=0", "--group=0", "--numeric-owner", "--sort=name", "-czf", file, ".")
}

func TestWhatEachReleaseStoredOpensVerifiesAndExtends(t *testing.T) {
	t.Parallel()
	files, _ := filepath.Glob(filepath.Join(e2e.Root(), "cmd", "internal", "e2e", "compat", "testdata", "*.tar.gz"))
	if len(files) == 0 {
		t.Fatal("testdata has no archive")
	}
	for _, file := range files {
		t.Run(filepath.Base(file), func(t *testing.T) {
			top := t.TempDir()
			e2e.Shell{Dir: top}.Run(t, "tar", "-xzf", file)
			openAndExtend(t, top)
		})
	}
}

func openAndExtend(t *testing.T, top string) {
	s := &e2e.Service{Address: e2e.FreeAddress(t), Data: filepath.Join(top, "data"), PolicyFile: filepath.Join(top, "policy.toml")}
	s.URL, s.Trust = "http://"+s.Address, filepath.Join(s.Data, "keys", "root-1.json")
	s.Shell = e2e.Shell{Dir: top}.With("GRANARY_REGISTRY="+s.URL, "GRANARY_TRUST="+s.Trust, "GRANARY_HOME="+filepath.Join(top, "home"))
	s.Granary(t, "verify", "--repo", filepath.Join(s.Data, "indexes", "main.git"))
	s.Granary(t, "restore", "backup.tar", "--data", "restored")
	s.Serve(t)
	// Its tokens may have expired by now, but not its passwords.
	s.Token = e2e.JSON[struct{ Token string }](t, s.Granary(t, "init", "--data", s.Data, "--admin-email", e2e.AdminEmail, "--json")).Token
	s.Shell = s.As(s.Token)
	voter := e2e.JSON[struct{ Token string }](t, s.API(t, "", "POST", "/login/password", `{"user":"voter","password":"`+e2e.Password+`"}`)).Token
	for _, name := range []string{"main", "nightly", "main.acme.private"} {
		e2e.Eventually(t, "a fresh head", func() error { return s.Try(t, "granary", "refresh", "--index", name).Err })
	}

	for name, archive := range everyFormat {
		dir := t.TempDir()
		s.In(dir).Run(t, "granary", "download", name, archive.Version)
		if files, _ := os.ReadDir(dir); len(files) != 1 {
			t.Errorf("%s gives %v", name, files)
		}
	}
	for command, want := range map[string]string{
		"latest generic:acme/json":                     "1.0.0",
		"latest acme/secret --index main.acme.private": "1.0.0",
		"latest acme/voted --index nightly":            "1.0.0",
		"member list acme":                             "voter",
		"token list --all":                             "from-before",
		"audit list --type package.revoke --json":      "Leaked a key",
		"install project --locked --json":              "signed/core",
	} {
		if got := s.Granary(t, strings.Fields(command)...); !strings.Contains(got, want) {
			t.Errorf("%s prints %s", command, got)
		}
	}
	s.Fails(t, "was revoked", "granary", "publish", e2e.Project(t, "acme/json", "1.2.0", ""))
	s.Fails(t, "--sign", "granary", "publish", e2e.Project(t, "signed/core", "1.1.0", ""))
	s.Fails(t, "acme-json", "granary", "latest", "cargo:acme-json", "--index", "nightly")

	s.Granary(t, "publish", "--sign", e2e.Project(t, "signed/core", "1.1.0", ""))
	s.Granary(t, "transaction", "close", s.Granary(t, "transaction", "open", "--name", "waiting"))
	voteThrough(t, s, voter, "2.0.0")
	s.As("").Run(t, "granary", "mirror", s.URL, "--data", "mirror", "--once")
	for name, want := range map[string]string{"signed/core": "1.1.0", "acme/waiting": "1.0.0", "acme/voted": "2.0.0"} {
		if got := s.Granary(t, "latest", name, "--registry", filepath.Join("mirror", "site")); got != want {
			t.Errorf("on the mirror, the latest %s is %s", name, got)
		}
	}
	e2e.Must(t, s.Stop())
	s.Granary(t, "verify", "--data", s.Data)
}
