// Package compat holds granary to what earlier releases stored, and to what their binaries still do.
//
// Each archive in testdata was made by one release, with throwaway keys, and never changes.
// A release that adds to what is stored adds one:
//
//	go test ./cmd/internal/e2e/compat -run Make -make NAME
//
// With -first-release, that release's binary makes it, as it did format-1-cache-and-vote.
package compat

import (
	"bytes"
	"flag"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/granary/granary/cmd/internal/e2e"
	"github.com/granary/granary/cmd/internal/e2e/compat/firstrelease"
	"github.com/granary/granary/cmd/internal/e2e/sample"
)

var (
	makeArchive    = flag.String("make", "", "write testdata/NAME.tar.gz with this version")
	byFirstRelease = flag.Bool("first-release", false, "have the first release's binary fill the folder")
)

// oldestArchive alone has no cache and no open vote.
const oldestArchive = "format-1.tar.gz"

const policy = `[[approval]]
packages = ["generic:acme/voted"]
actions = ["publish"]
method = "quorum"
needed = 1
voters = ["voter"]

[[approval]]
packages = ["generic:acme/undecided"]
actions = ["publish"]
method = "simple-majority"
voters = ["voter", "early"]
duration = "366d"
`

var everyFormat = map[string]sample.Package{
	"gren:acme/json":      sample.Gren("acme/json", "1.0.0"),
	"generic:acme/json":   sample.Generic("acme/json", "1.0.0", ""),
	"npm:@acme/json":      sample.Npm("@acme/json", "1.0.0", nil),
	"pypi:acme-json":      sample.Wheel("acme-json", "1.0.0", nil),
	"cargo:acme-json":     sample.Crate("acme-json", "1.0.0"),
	"go:example.com/json": sample.Module("example.com/json", "v1.0.0"),
}

// publishAndVote opens the question on a release, and gives it one +1.
func publishAndVote(t *testing.T, s *service, voter, name, version string) {
	answer := s.Granary(t, "publish", "--json", e2e.Project(t, name, version, ""))
	_, link, _ := strings.Cut(answer, "/ui/questions/")
	id, _, _ := strings.Cut(link, `"`)
	s.As(voter).Run(t, s.binary, "vote", id, "+1")
}

func publishEveryFormat(t *testing.T, s *service) {
	for _, archive := range everyFormat {
		dir := e2e.Files(t, map[string]string{archive.FileName: string(archive.Data)})
		s.Granary(t, "publish", "--identity", "acme", filepath.Join(dir, archive.FileName))
	}
}

// store fills a folder with one of everything that granary keeps.
func store(t *testing.T, binary string) string {
	s := start(t, binary, policy)
	top := filepath.Dir(s.Data)
	s.Shell = s.In(top)
	publishEveryFormat(t, s)
	s.Granary(t, "publish", "--atomic", e2e.Project(t, "acme/json", "1.1.0", ""), e2e.Project(t, "acme/json", "1.2.0", ""))
	s.Granary(t, "yank", "generic:acme/json", "1.1.0", "--reason", "Too slow", "--yes")
	s.Granary(t, "revoke", "generic:acme/json", "1.2.0", "--reason", "Leaked a key", "--yes")
	s.Granary(t, "trust", "rotate", "--data", s.Data)
	s.Granary(t, "publish", e2e.Project(t, "acme/secret", "1.0.0", "private = true"))
	s.Granary(t, "index", "create", "nightly", "--volatile", "--base", "main", "--deny", "cargo:*")
	publishAndVote(t, s, s.User(t, "voter", "acme=publisher"), "acme/voted", "1.0.0")
	publishAndVote(t, s, s.User(t, "early", "acme=publisher"), "acme/undecided", "1.0.0")
	fillCache(t, s)
	s.Granary(t, "key", "generate")
	e2e.Must(t, os.WriteFile(filepath.Join(top, "admin.pub"), []byte(s.Granary(t, "key", "public")), 0o644))
	s.Granary(t, "key", "set", "signed", "--add", "admin=admin.pub")
	s.Granary(t, "publish", "--sign", e2e.Project(t, "signed/core", "1.0.0", ""))
	transaction := s.Granary(t, "transaction", "open", "--name", "waiting")
	s.Granary(t, "transaction", "add", transaction, e2e.Project(t, "acme/waiting", "1.0.0", ""))
	s.Granary(t, "token", "create", "--scope", "read", "--label", "from-before", "--ttl", "1y")

	e2e.Must(t, os.CopyFS(filepath.Join(top, "project"), os.DirFS(e2e.Files(t, map[string]string{"granary.toml": ""}))))
	s.In(filepath.Join(top, "project")).Run(t, binary, "add", "acme/json", "signed/core")
	s.As("").Run(t, binary, "mirror", s.URL, "--data", "mirror", "--once")
	s.Granary(t, "backup", "--data", s.Data, "--out", "backup.tar")
	e2e.Must(t, s.Stop())
	e2e.Must(t, os.RemoveAll(filepath.Join(top, "project", "granary_packages")))
	return top
}

// checkNoLocalPath keeps the folders of the machine that made an archive out of it.
func checkNoLocalPath(t *testing.T, top string) {
	for path := range e2e.Digests(t, top) {
		data, err := os.ReadFile(filepath.Join(top, path))
		e2e.Must(t, err)
		for _, local := range []string{filepath.Dir(top), e2e.Root()} {
			if bytes.Contains(data, []byte(local)) {
				t.Fatalf("%s names %s", path, local)
			}
		}
	}
}

func TestMake(t *testing.T) {
	t.Parallel()
	binary := e2e.Binary(t)
	if *byFirstRelease {
		binary = firstrelease.Binary(t)
	}
	top := store(t, binary)
	checkNoLocalPath(t, top)
	if *makeArchive == "" {
		openAndExtend(t, top, readCache, finishVote) // so that what the next archive will hold is known to be sound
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
			if filepath.Base(file) == oldestArchive {
				openAndExtend(t, top)
			} else {
				openAndExtend(t, top, readCache, finishVote)
			}
		})
	}
}

// openAndExtend serves a stored folder with today's binary. more checks what only some folders hold.
func openAndExtend(t *testing.T, top string, more ...func(*testing.T, *service)) {
	s := serviceIn(t, e2e.Binary(t), top)
	s.Shell = s.In(top)
	cutOffUpstreams(t, s)
	s.Granary(t, "verify", "--repo", filepath.Join(s.Data, "indexes", "main.git"))
	s.Granary(t, "restore", "backup.tar", "--data", "restored")
	s.Serve(t)
	// Its tokens may have expired by now, but not its passwords.
	s.initialize(t)
	voter := s.logIn(t, "voter")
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
	publishAndVote(t, s, voter, "acme/voted", "2.0.0")
	for _, check := range more {
		check(t, s)
	}
	s.As("").Run(t, "granary", "mirror", s.URL, "--data", "mirror", "--once")
	for name, want := range map[string]string{"signed/core": "1.1.0", "acme/waiting": "1.0.0", "acme/voted": "2.0.0"} {
		if got := s.Granary(t, "latest", name, "--registry", filepath.Join("mirror", "site")); got != want {
			t.Errorf("on the mirror, the latest %s is %s", name, got)
		}
	}
	e2e.Must(t, s.Stop())
	s.Granary(t, "verify", "--data", s.Data)
}
