package client

import (
	"bytes"
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/granary/granary/index"
	"github.com/granary/granary/signer"
)

func (r *registry) latest(name string, adjust ...func(*Options)) (string, error) {
	latest, err := r.open(adjust...).Latest(r.t.Context(), name, "")
	return latest.Version, err
}

func (r *registry) wantLatest(name, want string, adjust ...func(*Options)) {
	r.t.Helper()
	if got, err := r.latest(name, adjust...); got != want {
		r.t.Fatalf("latest %s = %q, %v; want %s", name, got, err, want)
	}
}

func inIndex(name string) func(*Options) { return func(o *Options) { o.Index = name } }

func trusting(root *signer.Root) func(*Options) { return func(o *Options) { o.Trust = root.Bytes() } }

func TestRejectsWhatAHostChanges(t *testing.T) {
	recordPath := func(i *testIndex) string {
		return i.path(index.ObjectPath(index.Sum(must(i.record("acme/a").Marshal()))))
	}
	blobPath := func(i *testIndex) string {
		return i.path(index.BlobPath(i.record("acme/a").Releases[0].Files[0].SHA256))
	}
	nodePath := func(i *testIndex) string { return i.path(index.ObjectPath(i.head.Trie)) }
	replace := func(i *testIndex, path, old, with string) {
		i.set(path, bytes.Replace(i.get(path), []byte(old), []byte(with), 1))
	}
	for name, c := range map[string]struct {
		alter func(i *testIndex)
		want  string
	}{
		"changed blob":    {func(i *testIndex) { i.get(blobPath(i))[20] ^= 1 }, "that were published"},
		"longer blob":     {func(i *testIndex) { i.set(blobPath(i), append(i.get(blobPath(i)), 0)) }, "that were published"},
		"withheld blob":   {func(i *testIndex) { i.set(blobPath(i), nil) }, "withheld"},
		"changed record":  {func(i *testIndex) { replace(i, recordPath(i), `"live"`, `"yanked"`) }, "not what the signed head names"},
		"withheld record": {func(i *testIndex) { i.set(recordPath(i), nil) }, "is missing"},
		"changed node":    {func(i *testIndex) { replace(i, nodePath(i), "acme/a", "acme/b") }, "not what the signed head names"},
		"emptied node":    {func(i *testIndex) { i.set(nodePath(i), []byte("{}")) }, "not what the signed head names"},
		"withheld node":   {func(i *testIndex) { i.set(nodePath(i), nil) }, "is missing"},
		"endless node":    {func(i *testIndex) { i.set(nodePath(i), make([]byte, maxNodeBytes+1)) }, "larger than the limit"},
		"changed settings": {func(i *testIndex) {
			replace(i, i.path(index.ObjectPath(i.head.Settings)), "main", "mine")
		}, "not what the signed head names"},
		"changed head": {func(i *testIndex) {
			envelope := must(signer.ParseEnvelope(i.head.Bytes()))
			envelope.Payload = bytes.Replace(envelope.Payload, []byte(`"serial":2`), []byte(`"serial":3`), 1)
			i.set(i.path(index.HeadPath), envelope.Marshal())
		}, "not signed by the trusted keys"},
		"head by another key": {func(i *testIndex) {
			i.set(i.path(index.HeadPath), must(i.head.Sign(must(signer.GenerateKey()))).Bytes())
		}, "not signed by the trusted keys"},
		"page in place of the head": {func(i *testIndex) { i.set(i.path(index.HeadPath), []byte("<html>")) }, "head.json"},
		"expired head": {func(i *testIndex) {
			i.sign(func(head *index.Head) { head.Expires = time.Now().Add(-time.Minute) })
		}, "the head of main expired"},
		"another index's head": {func(i *testIndex) {
			i.set(i.path(index.HeadPath), i.create(index.Settings{Name: "other"}).head.Bytes())
		}, `head of index "other"`},
		"record under another name": {func(i *testIndex) {
			i.publish("acme/b", "1.0.0")
			i.commitEntries(map[string]index.Digest{"generic:acme/a": index.Sum(must(i.record("acme/b").Marshal()))})
		}, "under another name"},
	} {
		t.Run(name, func(t *testing.T) {
			i := newMain(t)
			i.publish("acme/a", "1.0.0")
			c.alter(i)
			project := newProject(t, "granary.toml", needs(`"acme/a" = "^1.0.0"`))
			_, err := i.open(trusting(i.keys.Chain()[0])).Install(t.Context(), project)
			wantError(t, err, index.Untrusted, c.want)
			equal(t, len(must(os.ReadDir(project.Dir))), 1)
		})
	}
}

func TestAbsenceIsProven(t *testing.T) {
	i := newMain(t)
	_, err := i.latest("acme/a")
	wantError(t, err, index.NotFound, "no package acme/a")
	_, err = i.latest("acme/a", inIndex("missing"))
	wantError(t, err, index.Unavailable, "no index missing")
}

func TestExpiry(t *testing.T) {
	allow := func(o *Options) { o.AllowExpired = true }
	i := newMain(t)
	i.publish("acme/a", "1.0.0")
	i.sign(func(head *index.Head) { head.Expires = time.Now().Add(-time.Minute) })
	i.wantLatest("acme/a", "1.0.0", allow)
	i.wantWarning("the head of main expired")
	_, err := i.latest("acme/a", func(o *Options) { o.Offline = true })
	wantError(t, err, index.Untrusted, "expired")

	r := newRegistry(t)
	r.keys = must(signer.Create(t.Context(), memoryVault{}, time.Now().AddDate(-2, 0, 0)))
	i = r.create(index.Settings{Name: "main"})
	i.publish("acme/a", "1.0.0")
	_, err = i.latest("acme/a")
	wantError(t, err, index.Untrusted, "trust root 1 expired")
	i.rotate()
	i.commit()
	i.wantLatest("acme/a", "1.0.0") // an expired root still vouches for the next
}

func TestNeverGoesBack(t *testing.T) {
	i := newMain(t)
	i.publish("acme/a", "1.0.0")
	i.publish("acme/b", "1.0.0")
	old := i.head.Bytes()
	i.publish("acme/a", "2.0.0")
	i.publish("acme/b", "2.0.0")
	i.wantLatest("acme/a", "2.0.0")

	i.set(i.path(index.HeadPath), old)
	i.wantLatest("acme/a", "2.0.0")
	i.wantWarning("older than head 5")
	i.wantLatest("acme/a", "2.0.0", func(o *Options) { o.Registry = strings.Replace(o.Registry, "127.0.0.1", "localhost", 1) })

	i.set(i.path(index.ObjectPath(index.Sum(must(i.record("acme/b").Marshal())))), nil)
	_, err := i.latest("acme/b")
	wantError(t, err, index.Untrusted, "is behind")
}

func TestForks(t *testing.T) {
	for _, ahead := range []int{1, 2} {
		i := newMain(t)
		base := i.head
		i.publish("acme/a", "1.0.0")
		i.wantLatest("acme/a", "1.0.0")
		i.head = base
		for range ahead {
			i.commit()
		}
		_, err := i.latest("acme/a")
		wantError(t, err, index.Untrusted, "forked")
	}
}

func TestPinCoversTheRegistry(t *testing.T) {
	i := newMain(t)
	i.publish("acme/a", "1.0.0")
	first := i.keys.Chain()[0]
	i.wantLatest("acme/a", "1.0.0")
	i.wantWarning(first.Fingerprint())
	i.wantLatest("acme/a", "1.0.0")
	equal(t, len(i.warnings), 0)

	i.keys = must(signer.Create(t.Context(), memoryVault{}, time.Now()))
	other := i.create(index.Settings{Name: "other"})
	other.publish("acme/a", "6.6.6")
	_, err := i.latest("acme/a", inIndex("other"))
	wantError(t, err, index.Untrusted, "--trust", "pins")
	i.rotate()
	other.commit()
	_, err = i.latest("acme/a", inIndex("other"))
	wantError(t, err, index.Untrusted, "does not follow")
	_, err = i.latest("acme/a", inIndex("other"), trusting(first), func(o *Options) { o.Home = t.TempDir() })
	wantError(t, err, index.Untrusted, "trust file")

	i.wantLatest("acme/a", "6.6.6", inIndex("other"), trusting(i.keys.Chain()[0]))
	i.wantLatest("acme/a", "6.6.6", inIndex("other")) // the trust file became the pin
}

func TestRotation(t *testing.T) {
	i := newMain(t)
	lagging, unseen := i.create(index.Settings{Name: "lagging"}), i.create(index.Settings{Name: "unseen"})
	for _, each := range []*testIndex{i, lagging, unseen} {
		each.publish("acme/a", "1.0.0")
	}
	honest, stolen := i.head, i.keys
	i.sign(func(head *index.Head) { head.Serial = 1 << 60 })
	i.wantLatest("acme/a", "1.0.0")
	i.wantLatest("acme/a", "1.0.0", inIndex("lagging"))

	i.rotate()
	i.rotate()
	i.head = honest
	i.publish("acme/a", "2.0.0")
	i.wantLatest("acme/a", "2.0.0") // the huge serial locks nobody out
	i.wantLatest("acme/a", "2.0.0", trusting(i.keys.Chain()[1]), func(o *Options) { o.Home = t.TempDir() })

	i.keys = stolen
	for _, each := range []*testIndex{i, lagging} {
		each.publish("acme/a", "6.6.6")
	}
	i.wantLatest("acme/a", "2.0.0")
	i.wantWarning("which root 3 has replaced")
	i.wantLatest("acme/a", "1.0.0", inIndex("lagging"))
	_, err := i.latest("acme/a", inIndex("unseen"))
	wantError(t, err, index.Untrusted, "which root 3 has replaced")
}

func TestRenewalRetiresNoKey(t *testing.T) {
	i := newMain(t)
	i.create(index.Settings{Name: "lagging"}).publish("acme/a", "1.0.0")
	i.keys = must(i.keys.Rotate(t.Context(), signer.Rotation{}, time.Now()))
	i.publish("acme/a", "2.0.0")
	i.wantLatest("acme/a", "2.0.0")
	i.wantLatest("acme/a", "1.0.0", inIndex("lagging"))
}

func TestNewerFormat(t *testing.T) {
	i := newMain(t)
	i.sign(func(head *index.Head) { head.Format++ })
	if _, err := i.latest("acme/a"); !errors.Is(err, signer.ErrNewerFormat) {
		t.Fatal(err)
	}
}

func TestCacheIsCheckedAndShared(t *testing.T) {
	i := newMain(t)
	i.publish("acme/a", "1.0.0")
	install := func() {
		project := newProject(t, "granary.toml", needs(`"acme/a" = "1.0.0"`))
		_, err := i.open().Install(t.Context(), project)
		if err != nil || read(project, "granary_packages/acme/a/src/lib.txt") != "acme/a 1.0.0 from main" {
			t.Errorf("not installed: %v", err)
		}
	}
	var racing sync.WaitGroup
	for range 8 {
		racing.Go(install)
	}
	racing.Wait()
	equal(t, filepath.WalkDir(filepath.Join(i.home, "cache"), func(path string, entry fs.DirEntry, err error) error {
		if err != nil || entry.IsDir() {
			return err
		}
		return os.WriteFile(path, []byte("rotten"), 0o600)
	}), nil)
	_, err := i.latest("acme/a", func(o *Options) { o.Offline = true })
	wantError(t, err, index.Unavailable, "without --offline")
	install()
}

func TestReaderOutlivesReplacedNodes(t *testing.T) {
	i := newMain(t)
	i.publish("acme/a", "1.0.0")
	reader := i.open()
	old := must(reader.Head(t.Context()))
	i.publish("acme/a", "2.0.0")
	i.set(i.path(index.ObjectPath(old.Trie)), nil)
	equal(t, must(reader.Latest(t.Context(), "acme/a", "")).Version, "2.0.0")
}

func TestFolder(t *testing.T) {
	i := newMain(t)
	i.publish("acme/a", "1.0.0")
	tree := Project{Dir: t.TempDir()}
	for path, data := range i.files {
		write(t, tree, path, string(data))
	}
	for _, location := range []string{tree.Dir, "file:///" + strings.TrimPrefix(filepath.ToSlash(tree.Dir), "/")} {
		reader := i.open(func(o *Options) { o.Registry, o.Offline = location, true })
		equal(t, versions(reader.Install(t.Context(), newProject(t, "granary.toml", needs(`"acme/a" = "^1"`)))), "acme/a 1.0.0")
	}
	for _, location := range []string{"", "packages.example.com", "ftp://example.com", "https://me:secret@example.com"} {
		_, err := Open(Options{Registry: location})
		wantError(t, err, index.Invalid)
		equal(t, strings.Contains(err.Error(), "secret"), false)
	}
}
