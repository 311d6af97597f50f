package service

import (
	"maps"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/granary/granary/cmd/internal/e2e"
	"github.com/granary/granary/index"
	"github.com/granary/granary/index/client"
)

func publish(t *testing.T, s *e2e.Service, name, version, extra string) {
	t.Helper()
	s.Granary(t, "publish", e2e.Project(t, name, version, extra))
}

func record(t *testing.T, s *e2e.Service, name string) index.Record {
	t.Helper()
	return e2e.JSON[index.Record](t, e2e.HTTP(t, "GET", s.URL+"/main/v1/packages/generic/"+name+".json", "", "").Body)
}

func TestStockGitClonesFetchesAndVerifiesEveryCommit(t *testing.T) {
	t.Parallel()
	s := e2e.Start(t, e2e.Options{Alone: true})
	publish(t, s, "acme/json", "1.0.0", "")
	dir := t.TempDir()
	home, err := os.MkdirTemp("", "gpg") // short, for the agent's socket
	e2e.Must(t, err)
	defer os.RemoveAll(home)
	e2e.Must(t, os.WriteFile(filepath.Join(home, "gpg.conf"), []byte("no-autostart\n"), 0o600))
	sh := s.In(dir).With("GNUPGHOME=" + home)
	sh.Run(t, "git", "clone", "-q", s.URL+"/main.git", "full")
	publish(t, s, "acme/json", "1.1.0", "")
	s.Granary(t, "yank", "acme/json", "1.0.0", "--reason", "broken\nOperation: {}", "--yes")
	sh.Run(t, "git", "-c", "protocol.version=0", "clone", "-q", "--depth", "1", s.URL+"/main.git", "shallow")
	full := sh.In(filepath.Join(dir, "full"))
	full.Run(t, "git", "pull", "-q")
	full.Run(t, "git", "fsck", "--strict")
	want := "Yank acme/json 1.0.0\nPublish acme/json 1.1.0\nPublish acme/json 1.0.0\nCreate the index"
	if got := full.Run(t, "git", "log", "--format=%s"); got != want {
		t.Errorf("the log is\n%s", got)
	}
	sh.Run(t, "gpg", "--import", filepath.Join(s.Data, "keys", "commit-keys.asc"))
	full.Run(t, "git", append([]string{"verify-commit"}, strings.Fields(full.Run(t, "git", "rev-list", "HEAD"))...)...)
	for location, want := range map[string]string{"full": "4 commits", s.URL + "/main.git": "4 commits", "shallow": "1 commits"} {
		if got := sh.Run(t, "granary", "verify", "--repo", location); !strings.Contains(got, want) {
			t.Errorf("verify --repo %s said %s", location, got)
		}
	}
	full.Run(t, "git", "-c", "user.name=x", "-c", "user.email=x@example.com", "commit", "-q", "--amend", "--no-edit")
	sh.Fails(t, "not signed by the commit key", "granary", "verify", "--repo", "full")
	if output := full.Try(t, "git", "push", "-f"); output.Err == nil {
		t.Error("a push was accepted")
	}

	// A clone of depth 1 and the blobs on the web are enough to make the same tree.
	out := t.TempDir()
	sh.Run(t, "granary", "generate", "--repo", "shallow", "--blobs", s.URL+"/main/v1/blobs", "--base-url", s.URL, "--out", out)
	e2e.Must(t, s.Stop())
	e2e.SameTree(t, filepath.Join(s.Data, "site"), out)
}

func TestTheTreeIsServedWithTypesETagsRangesAndCacheHeaders(t *testing.T) {
	t.Parallel()
	s := e2e.Start(t, e2e.Options{})
	publish(t, s, "acme/json", "1.0.0", "")
	file := record(t, s, "acme/json").Releases[0].Files[0]
	for path, want := range map[string][2]string{
		"/indexes.json":                            {"application/json", "no-cache"},
		"/main/v1/head.json":                       {"application/json", "no-cache"},
		"/main/v1/keys/1.json":                     {"application/json", "public, max-age=31536000, immutable"},
		"/main/v1/packages/generic/acme/json.json": {"application/json", "no-cache"},
		"/main/feed.atom":                          {"application/atom+xml", "no-cache"},
		"/main/" + index.BlobPath(file.SHA256):     {"application/octet-stream", "public, max-age=31536000, immutable"},
	} {
		whole := e2e.HTTP(t, "GET", s.URL+path, "", "")
		if got := [2]string{whole.Header.Get("Content-Type"), whole.Header.Get("Cache-Control")}; whole.Status != 200 || got != want {
			t.Errorf("%s: %d %q", path, whole.Status, got)
		}
		if again := e2e.HTTP(t, "GET", s.URL+path, "", "", "If-None-Match", whole.Header.Get("ETag")); again.Status != http.StatusNotModified {
			t.Errorf("%s with its ETag: %s", path, again)
		}
		part := e2e.HTTP(t, "GET", s.URL+path, "", "", "Range", "bytes=2-5")
		if part.Status != http.StatusPartialContent || part.Body != whole.Body[2:6] {
			t.Errorf("%s in part: %s", path, part)
		}
	}
	old := e2e.HTTP(t, "GET", s.URL+"/main/v1/head.json", "", "")
	s.Granary(t, "refresh")
	fresh := e2e.HTTP(t, "GET", s.URL+"/main/v1/head.json", "", "", "If-None-Match", old.Header.Get("ETag"))
	if fresh.Status != 200 || fresh.Body == old.Body {
		t.Errorf("after a refresh the head is %s", fresh)
	}
	for _, path := range []string{
		"/main/v1", "/main/v1/objects/", "/main/../keys/root-1.json",
		"/main/%2e%2e/%2e%2e/registry.db", "/main/v1/head.json/x", "/main/v1/%00",
	} {
		if reply := e2e.HTTP(t, "GET", s.URL+path, "", ""); reply.Status != http.StatusNotFound {
			t.Errorf("%s: %s", path, reply)
		}
	}
}

func TestLatestAndPreviousGoByVersionOrderAndCompiler(t *testing.T) {
	t.Parallel()
	s := e2e.Start(t, e2e.Options{})
	publish(t, s, "acme/json", "2.0.0", `compiler = ">=0.7.0 <0.8.0"`)
	publish(t, s, "acme/json", "1.10.0", `compiler = ">=0.6.0 <0.7.0"`)
	publish(t, s, "acme/json", "1.9.0", `compiler = ">=0.6.0 <0.7.0"`)
	for query, want := range map[string]string{
		"latest?package=acme/json":                        "2.0.0",
		"latest?package=generic:acme/json&compiler=0.6.3": "1.10.0",
		"latest?package=acme/json&compiler=0.5.0":         "",
		"previous?package=acme/json&version=2.0.0":        "1.10.0",
		"previous?package=acme/json&version=1.9.0":        "",
	} {
		reply := e2e.HTTP(t, "GET", s.URL+"/api/v1/indexes/main/"+query, "", "")
		if got := e2e.JSON[client.Version](t, reply.Body).Version; got != want || (want == "") != (reply.Status == http.StatusNotFound) {
			t.Errorf("%s: %s", query, reply)
		}
	}
}

func TestRevokingDeletesTheContentAndKeepsTheVersionTaken(t *testing.T) {
	t.Parallel()
	s := e2e.Start(t, e2e.Options{Alone: true})
	project := e2e.Project(t, "acme/json", "1.0.0", "")
	s.Granary(t, "publish", project)
	before := s.Run(t, "git", "--git-dir", filepath.Join(s.Data, "indexes", "main.git"), "rev-parse", "--short", "main")
	digest := record(t, s, "acme/json").Releases[0].Files[0].SHA256
	s.Granary(t, "revoke", "acme/json", "1.0.0", "--reason", "leaked a key", "--yes")
	for path, found := range e2e.Digests(t, s.Data) {
		if found == digest {
			t.Errorf("the revoked file is still at %s", path)
		}
	}
	if release := record(t, s, "acme/json").Releases[0]; release.State != index.Revoked || release.Reason != "leaked a key" {
		t.Errorf("the tombstone is %+v", release)
	}
	s.Fails(t, "was revoked", "granary", "publish", project)
	old := s.Try(t, "granary", "generate", "--data", s.Data, "--base-url", s.URL, "--out", t.TempDir(), "--at", before)
	if old.Err != nil || !strings.Contains(old.Stderr, "left out") || !strings.Contains(old.Stderr, string(digest)) {
		t.Errorf("generate --at: %v %s", old.Err, old)
	}
	s.Granary(t, "verify", "--data", s.Data)
}

func TestARefusedWriteChangesNothing(t *testing.T) {
	t.Parallel()
	s := e2e.Start(t, e2e.Options{Policy: "[publish]\nmissing_dependency = \"refuse\"\n[limits]\nfiles = 5\n"})
	publish(t, s, "acme/json", "1.0.0", "")
	state := func() map[string]index.Digest {
		digests := e2e.Digests(t, s.Data)
		maps.DeleteFunc(digests, func(path string, _ index.Digest) bool {
			return strings.HasPrefix(path, "registry.db") || strings.Contains(path, "site/main/v1/.tmp-")
		})
		return digests
	}
	before := state()
	crowded := e2e.Project(t, "acme/big", "1.0.0", "")
	for _, name := range strings.Fields("a b c d") {
		e2e.Must(t, os.WriteFile(filepath.Join(crowded, name), nil, 0o644))
	}
	for want, project := range map[string]string{
		"already exists with different content": e2e.Project(t, "acme/json", "1.0.0", `summary = "other"`),
		"identity other":                        e2e.Project(t, "other/json", "1.0.0", ""),
		"depends on acme/core":                  e2e.Project(t, "acme/app", "1.0.0", "[dependencies]\n\"acme/core\" = \"^1.0.0\""),
		"limit of 5 files":                      crowded,
	} {
		s.Fails(t, want, "granary", "publish", project)
	}
	s.With("GRANARY_TOKEN=").Fails(t, "token", "granary", "publish", e2e.Project(t, "acme/new", "1.0.0", ""))
	s.With("GRANARY_TOKEN="+s.Token+"x").Fails(t, "token", "granary", "yank", "acme/json", "1.0.0", "--yes")
	publish(t, s, "acme/json", "1.0.0", "") // the same bytes again
	if after := state(); !maps.Equal(before, after) {
		t.Errorf("the data folder went from %v to %v", before, after)
	}
}

func TestTheDataFolderIsLockedClosedAndRepaired(t *testing.T) {
	t.Parallel()
	s := e2e.Start(t, e2e.Options{Alone: true})
	publish(t, s, "acme/json", "1.0.0", "")
	s.Fails(t, "in use by another granary", "granary", "serve", "--data", s.Data, "--listen", e2e.FreeAddress(t))
	secrets, err := filepath.Glob(filepath.Join(s.Data, "keys", "*"))
	e2e.Must(t, err)
	for _, path := range append(secrets, filepath.Join(s.Data, "keys"), filepath.Join(s.Data, "registry.db"), filepath.Join(s.Data, "blobs")) {
		if info, err := os.Stat(path); err != nil || info.Mode().Perm()&0o077 != 0 {
			t.Errorf("%s is open to others: %v", path, err)
		}
	}
	s.Kill()
	tree := filepath.Join(s.Data, "site", "main")
	e2e.Must(t, os.WriteFile(filepath.Join(tree, "v1", "packages", "generic", "acme", "json.json"), nil, 0o644))
	e2e.Must(t, os.WriteFile(filepath.Join(tree, "stray"), nil, 0o644))
	s.Fails(t, "1 missing or wrong files and 1 too many", "granary", "verify", "--data", s.Data)
	s.Serve(t)
	s.Granary(t, "verify", "--data", s.Data)

	e2e.Must(t, s.Stop())
	s.Serve(t)
	if strings.Contains(s.Log(), "checked the static tree") {
		t.Error("the tree was checked after a clean stop")
	}
	digest := record(t, s, "acme/json").Releases[0].Files[0].SHA256
	e2e.Must(t, s.Stop())
	e2e.Must(t, os.RemoveAll(filepath.Join(s.Data, "site")))
	s.Serve(t)
	s.Granary(t, "verify", "--data", s.Data)
	e2e.Must(t, os.WriteFile(filepath.Join(s.Data, "blobs", digest.Path()), []byte("rotten"), 0o644))
	s.Fails(t, "is damaged", "granary", "verify", "--data", s.Data)
}
