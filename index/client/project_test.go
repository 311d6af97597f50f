package client

import (
	"errors"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/granary/granary/index"
	"github.com/granary/granary/index/format/generic"
	"github.com/granary/granary/signer"
)

func TestResolveChoosesTheNewestThatFit(t *testing.T) {
	i := newMain(t)
	i.now = time.Now().Add(-48 * time.Hour)
	i.publish("acme/a", "1.0.0", needs(`"Acme/B" = "^1"`))
	i.publish("acme/b", "1.0.0")
	i.now = time.Now()
	i.publish("acme/a", "1.1.0", needs(`"acme/b" = "^1"`))
	i.publish("acme/a", "1.2.0", needs(`"acme/gone" = "^1"`))
	i.publish("acme/a", "1.3.0", `compiler = "^2"`)
	i.publish("acme/a", "1.4.0")
	i.edit(index.Yank, "generic", "acme/a", "1.4.0", "")
	i.publish("acme/a", "1.5.0-beta.1")
	project := newProject(t, "granary.toml", "compiler = '^1'\n"+needs(`"acme/a" = "^1"`))
	equal(t, versions(i.open().Resolve(t.Context(), project)), "acme/a 1.1.0, acme/b 1.0.0")
	equal(t, len(must(os.ReadDir(project.Dir))), 1)

	i.taken()
	must(i.open().Resolve(t.Context(), project))
	equal(t, strings.Join(i.taken(), " "), "/main/v1/head.json")
	must(i.open(func(o *Options) { o.Offline = true }).Resolve(t.Context(), project))
	equal(t, len(i.taken()), 0)

	equal(t, versions(i.open(func(o *Options) { o.MinAge = time.Hour }).Resolve(t.Context(), project)), "acme/a 1.0.0, acme/b 1.0.0")
	project.Compiler = "2.1.0"
	equal(t, versions(i.open().Resolve(t.Context(), project)), "acme/a 1.3.0")
	equal(t, must(i.open().Solve(t.Context(), map[string]string{"acme/a": "^1.5.0-alpha"}, ""))[0].Version, "1.5.0-beta.1")
}

func TestConflictInSentences(t *testing.T) {
	i := newMain(t)
	i.publish("acme/core", "1.0.0")
	i.publish("acme/core", "2.0.0")
	i.publish("acme/json", "1.0.0", needs(`"acme/core" = "^1"`))
	i.publish("acme/json", "1.1.0", needs(`"acme/core" = "^1"`))
	i.publish("acme/json", "1.2.0", needs(`"acme/core" = "^2"`))
	i.edit(index.Yank, "generic", "acme/json", "1.2.0", "loses data")
	_, err := i.open().Solve(t.Context(), map[string]string{"acme/json": "^1", "acme/core": "^2"}, "")
	wantError(t, err, index.Conflict, "asks of acme/core and acme/json", "acme/json 1.0.0 to 1.1.0 needs acme/core >=1.0.0 <2.0.0",
		"acme/json 1.2.0 is yanked (loses data)", "the project needs acme/core >=2.0.0 <3.0.0", "there is no solution.")
	t.Log(err)
	_, err = i.open().Solve(t.Context(), map[string]string{"acme/json": "^2"}, "")
	equal(t, err.Error(), "the project needs acme/json >=2.0.0 <3.0.0 (no version fits; the index has 1.0.0 to 1.2.0)")
	_, err = i.open().Solve(t.Context(), map[string]string{"acme/jsno": "^2"}, "")
	wantError(t, err, index.Conflict, "no such package")
}

func TestLockLifeCycle(t *testing.T) {
	i, ctx := newMain(t), t.Context()
	i.publish("acme/b", "1.0.0")
	i.publish("acme/a", "1.0.0", needs(`"acme/b" = "^1"`))
	project := newProject(t, "granary.toml", needs(`"acme/a" = "^1"`))
	locked := Project{Dir: project.Dir, Locked: true}
	newMachine := func(o *Options) { o.Home = t.TempDir() }
	_, err := i.open().Install(ctx, locked)
	wantError(t, err, index.Conflict, "there is no", "--locked")
	equal(t, versions(i.open().Install(ctx, project)), "acme/a 1.0.0, acme/b 1.0.0")

	i.publish("acme/b", "1.1.0")
	i.publish("acme/a", "1.1.0", needs(`"acme/b" = "^1"`))
	i.edit(index.Yank, "generic", "acme/a", "1.0.0", "slow")
	i.taken()
	equal(t, versions(i.open(newMachine).Install(ctx, locked)), "acme/a 1.0.0, acme/b 1.0.0")
	requests := strings.Join(i.taken(), " ")
	equal(t, strings.Count(requests, "/blobs/"), strings.Count(requests, "/v1/"))
	equal(t, versions(i.open().Resolve(ctx, project)), "acme/a 1.0.0, acme/b 1.0.0")
	i.wantWarning("acme/a 1.0.0 is yanked (slow)")

	updated := must(i.open().Update(ctx, project, "acme/b"))
	equal(t, versions(updated, nil), "acme/a 1.0.0, acme/b 1.1.0")
	equal(t, updated.Changes[0], Change{"acme/b", "1.0.0", "1.1.0"})
	_, err = i.open().Update(ctx, project, "acme/c")
	wantError(t, err, index.NotFound, "does not use acme/c")

	i.edit(index.Revoke, "generic", "acme/a", "1.0.0", "malware")
	i.set(i.path(index.BlobPath(updated.Packages[0].SHA256)), nil)
	_, err = i.open(newMachine).Install(ctx, project)
	wantError(t, err, index.Gone, "revoked (malware)", "granary update acme/a")
	equal(t, versions(i.open().Update(ctx, project)), "acme/a 1.1.0, acme/b 1.1.0")

	write(t, project, "granary.toml", needs(`"acme/b" = "^1"`))
	_, err = i.open().Install(ctx, locked)
	wantError(t, err, index.Conflict, "--locked")
	equal(t, versions(i.open().Install(ctx, project)), "acme/b 1.1.0")
	equal(t, read(project, "granary_packages/acme/a/granary.toml"), "")
	write(t, project, "granary.toml", needs(`"acme/b" = "1.0.0"`))
	_, err = i.open().Install(ctx, locked)
	wantError(t, err, index.Conflict, "does not meet")
}

func TestLockBindsDigests(t *testing.T) {
	i := newMain(t)
	other := i.create(index.Settings{Name: "other"})
	for _, each := range []*testIndex{i, other} {
		each.publish("acme/a", "1.0.0")
		each.publish("acme/b", "1.0.0")
	}
	project := newProject(t, "granary.toml", needs(`"acme/a" = "^1"`))
	must(i.open().Install(t.Context(), project))
	_, err := i.open(inIndex("other")).Add(t.Context(), project, "acme/b")
	wantError(t, err, index.Untrusted, "granary update acme/a")
	equal(t, read(project, "granary.toml"), needs(`"acme/a" = "^1"`))
	must(i.open(inIndex("other")).Update(t.Context(), project, "acme/a"))
	equal(t, read(project, "granary_packages/acme/a/src/lib.txt"), "acme/a 1.0.0 from other")
}

func TestBadLocks(t *testing.T) {
	i := newMain(t)
	i.publish("acme/a", "1.0.0")
	project := newProject(t, "granary.toml", needs(`"acme/a" = "^1"`))
	must(i.open().Install(t.Context(), project))
	good := read(project, lockFile)
	install := func(old, with string) error {
		write(t, project, lockFile, strings.ReplaceAll(good, old, with))
		_, err := i.open().Install(t.Context(), Project{Dir: project.Dir, Locked: true})
		return err
	}
	equal(t, install("\n", "\r\n"), nil)
	equal(t, install(`"format"`, `"later": {}, "format"`), nil)
	equal(t, errors.Is(install(`"lockfile": 1`, `"lockfile": 2`), signer.ErrNewerFormat), true)
	wantError(t, install(`"acme/a"`, `"../../a"`), index.Invalid, "damaged")
	wantError(t, install(`"main"`, `"../x"`), index.Invalid, "damaged")
	wantError(t, install(`"sha256": "`, `"sha256": "../`), index.Invalid, "damaged")
	wantError(t, install("\n  \"format", "\n=======\n  \"format"), index.Invalid, "merge conflict")
}

func FuzzLock(f *testing.F) {
	const upToDigest = `{"lockfile":1,"format":"generic","packages":[{"name":"a/b","version":"1.0.0","index":"main","sha256":"`
	f.Add([]byte(upToDigest + string(index.Sum(nil)) + `"}]}`))
	f.Fuzz(func(t *testing.T, data []byte) {
		l, err := parseLock(lockFile, data, generic.Format{})
		if err != nil {
			return
		}
		for _, pkg := range l.Packages {
			if !filepath.IsLocal(pkg.Name) || !filepath.IsLocal(pkg.Index) {
				t.Fatalf("%+v leaves its folder", pkg)
			}
		}
	})
}

func TestInstallRepairsAndStaysInside(t *testing.T) {
	i := newMain(t)
	i.publish("acme/a", "1.0.0")
	project := newProject(t, "granary.toml", needs(`"acme/a" = "^1"`))
	const lib = "granary_packages/acme/a/src/lib.txt"
	install := func() {
		t.Helper()
		must(i.open().Install(t.Context(), project))
		equal(t, read(project, lib), "acme/a 1.0.0 from main")
	}
	install()
	before := must(os.Stat(filepath.Join(project.Dir, lib)))
	install()
	equal(t, os.SameFile(before, must(os.Stat(filepath.Join(project.Dir, lib)))), true)
	write(t, project, lib, "acme/a 1.0.0 from evil")
	install()
	write(t, project, lib+".extra", "x")
	write(t, project, "granary_packages/.gitignore", "*")
	install()
	equal(t, read(project, lib+".extra")+read(project, "granary_packages/.gitignore"), "*")

	outside := newProject(t, "a/precious", "kept")
	for _, link := range []string{"granary_packages/acme/a", "granary_packages/acme", "granary_packages"} {
		link = filepath.Join(project.Dir, link)
		equal(t, os.RemoveAll(link), nil)
		if err := os.Symlink(outside.Dir, link); err != nil {
			t.Skip("links cannot be made here")
		}
		_, err := i.open().Install(t.Context(), project)
		equal(t, err != nil, filepath.Base(link) == "granary_packages")
		equal(t, read(outside, "a/precious"), "kept")
		equal(t, len(must(os.ReadDir(outside.Dir))), 1)
	}
}

func TestAddToGeneric(t *testing.T) {
	i := newMain(t)
	i.publish("acme/a", "1.2.0")
	i.publish("acme/a", "2.0.0")
	i.publish("acme/b", "0.3.1")
	project := newProject(t, "granary.toml", "# mine\r\n")
	equal(t, versions(i.open().Add(t.Context(), project, "generic:acme/b", "acme/a@~1.2")), "acme/a 1.2.0, acme/b 0.3.1")
	equal(t, read(project, "granary.toml"), "# mine\r\n\r\n[dependencies]\r\n\"acme/a\" = \"~1.2\"\r\n\"acme/b\" = \"^0.3.1\"\r\n")
	equal(t, versions(i.open().Add(t.Context(), project, "ACME/a")), "acme/a 2.0.0, acme/b 0.3.1")
	_, err := i.open().Add(t.Context(), project, "npm:left-pad")
	wantError(t, err, index.Invalid, "takes generic packages")
}
