package catalog_test

import (
	"context"
	"errors"
	"fmt"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"testing"

	"github.com/granary/granary/index"
	"github.com/granary/granary/index/blob"
	"github.com/granary/granary/index/repo"
	"github.com/granary/granary/publisher/internal/auth/audit"
	"github.com/granary/granary/publisher/internal/auth/memberdb"
	"github.com/granary/granary/publisher/internal/storage/catalog"
	"github.com/granary/granary/publisher/internal/storage/db"
	"github.com/granary/granary/publisher/internal/storage/sequencer"
	"github.com/granary/granary/publisher/internal/storage/storagetest"
)

// history makes real commits to one index. live is the catalog that its writer keeps.
type history struct {
	*sequencer.Index
	t       *testing.T
	storage *storagetest.Storage
	live    catalog.Catalog
}

func newHistory(t *testing.T) history {
	t.Parallel()
	storage := storagetest.Open(t)
	return history{storage.Hub.Get(index.Main), t, storage, catalog.Catalog{DB: storage.DB}}
}

func (h history) must(err error) {
	h.t.Helper()
	if err != nil {
		h.t.Fatal(err)
	}
}

func (h history) equal(what string, got, want any) {
	h.t.Helper()
	if !reflect.DeepEqual(got, want) {
		h.t.Errorf("%s:\n got %+v\nwant %+v", what, got, want)
	}
}

// create makes another index in the same registry.
func (h history) create(settings index.Settings) history {
	h.t.Helper()
	x, err := h.storage.Hub.Create(h.t.Context(), "ada", &settings)
	h.must(err)
	h.Index = x
	return h
}

// publish adds a release whose one file holds content, which is also its summary.
func (h history) publish(name, version, content string, dependencies ...index.Dependency) {
	h.t.Helper()
	staged, err := blob.Stage(h.storage.Folder.Temp(), strings.NewReader(content), 1<<20)
	h.must(err)
	defer staged.Discard()
	file := index.File{Name: filepath.Base(name) + "-" + version + ".tar.gz", Size: staged.Size, SHA256: staged.Digest}
	op := index.Op{Kind: index.Publish, Format: "generic", Name: name, Version: version, By: "ada", Owner: "acme"}
	op.Release = &index.Release{Version: version, Summary: content, Dependencies: dependencies, Files: []index.File{file}}
	_, err = h.Submit(h.t.Context(), sequencer.Write{Ops: []index.Op{op}, Blobs: []*blob.Staged{staged}})
	h.must(err)
}

// change makes one commit, with an operation on each of some versions.
func (h history) change(kind index.Kind, name string, versions ...string) {
	h.t.Helper()
	var write sequencer.Write
	for _, version := range versions {
		op := index.Op{Kind: kind, Format: "generic", Name: name, Version: version, By: "bob", Owner: "acme", Reason: "a test"}
		write.Ops = append(write.Ops, op)
	}
	_, err := h.Submit(h.t.Context(), write)
	h.must(err)
}

// emptyCatalog is in a database of its own, which no writer touches.
func (h history) emptyCatalog() catalog.Catalog {
	h.t.Helper()
	database, err := db.OpenSQLite(h.t.Context(), filepath.Join(h.t.TempDir(), "registry.db"))
	h.must(err)
	h.t.Cleanup(func() { h.must(database.Close()) })
	return catalog.Catalog{DB: database}
}

func (h history) catchUp(c catalog.Catalog) {
	h.t.Helper()
	h.must(c.CatchUp(h.t.Context(), h.Repo(), h.Tip()))
}

func (h history) column(c catalog.Catalog, query string) []string {
	h.t.Helper()
	values, err := db.Column[string](h.t.Context(), c.DB, query)
	h.must(err)
	return values
}

// derived is all that a catalog has made of commits.
type derived struct {
	Audit                                     []audit.Row
	Cursors, Packages, Dependencies, BlobUses []string
}

func (h history) read(c catalog.Catalog) derived {
	h.t.Helper()
	rows, err := audit.After(h.t.Context(), c.DB, 0, 1000)
	h.must(err)
	return derived{
		Audit:        rows,
		Cursors:      h.column(c, `SELECT concat_ws(' ', index_name, serial, commit_id) FROM index_cursors ORDER BY 1`),
		Packages:     h.column(c, `SELECT concat_ws('|', index_name, name, owner, version, summary) FROM packages ORDER BY 1`),
		Dependencies: h.column(c, `SELECT concat_ws(' ', index_name, key, needs) FROM dependencies ORDER BY 1`),
		BlobUses:     h.column(c, `SELECT concat_ws(' ', index_name, package, digest) FROM blob_uses ORDER BY 1`),
	}
}

func (h history) used(c catalog.Catalog, content string) bool {
	h.t.Helper()
	used, err := c.Used(h.t.Context(), index.Sum([]byte(content)))
	h.must(err)
	return used
}

func (h history) dropped(c catalog.Catalog) []index.Digest {
	h.t.Helper()
	digests, err := c.Dropped(h.t.Context())
	h.must(err)
	return digests
}

func TestEachOperationHasOneAuditRowInCommitOrder(t *testing.T) {
	h := newHistory(t)
	h.publish("acme/json", "1.0.0", "one")
	h.publish("acme/json", "1.0.0", "one") // changes nothing
	h.publish("acme/json", "1.1.0", "two")
	h.change(index.Yank, "acme/json", "1.0.0", "1.1.0")
	yanked := h.Tip()
	h.create(index.Settings{Name: "secret", Private: true}).publish("acme/json", "2.0.0", "three")

	rows := h.read(h.live).Audit
	var lines []string
	for _, row := range rows {
		lines = append(lines, fmt.Sprintf("%s@%d private=%t %s %s %s", row.Index, row.Serial, row.Private, row.Actor, row.Type, row.Target))
	}
	h.equal("the audit log", lines, []string{
		"main@1 private=false granary index.create main",
		"main@2 private=false ada package.publish generic:acme/json 1.0.0",
		"main@3 private=false ada package.publish generic:acme/json 1.1.0",
		"main@4 private=false bob package.yank generic:acme/json 1.0.0",
		"main@4 private=false bob package.yank generic:acme/json 1.1.0",
		"secret@1 private=true ada index.create secret",
		"secret@2 private=true ada package.publish generic:acme/json 2.0.0",
	})
	if t.Failed() {
		return
	}
	publish, yank := rows[1], rows[3]
	if len(publish.Before) > 0 || !strings.Contains(string(publish.After), string(index.Sum([]byte("one")))) {
		t.Errorf("a publish went from %s to %s", publish.Before, publish.After)
	}
	h.equal("after a yank", string(yank.After), `{"owner":"acme","state":"yanked","reason":"a test"}`)
	if yank.Commit != yanked.Commit || !yank.Time.Equal(yanked.Head.Time) || yank.Identity != "acme" {
		t.Errorf("the row %+v is not of commit %s", yank, yanked.Commit)
	}
}

func TestAPackageIsListedByTheReleaseThatStandsForIt(t *testing.T) {
	h := newHistory(t)
	expect := func(when, line string, dependencies ...string) {
		t.Helper()
		got := h.read(h.live)
		if !slices.Equal(got.Packages, []string{line}) || !slices.Equal(got.Dependencies, dependencies) {
			t.Errorf("%s: %q, which needs %q", when, got.Packages, got.Dependencies)
		}
	}
	h.publish("acme/json", "1.0.0", "one", index.Dependency{Name: "acme/text"}, index.Dependency{Name: "acme/test", Kind: "dev"})
	expect("at first", "main|acme/json|acme|1.0.0|one", "main acme/json acme/text")
	h.publish("acme/json", "2.0.0", "two", index.Dependency{Name: "acme/bytes"})
	expect("with a later release", "main|acme/json|acme|2.0.0|two", "main acme/json acme/bytes")
	h.change(index.Yank, "acme/json", "2.0.0")
	expect("with that yanked", "main|acme/json|acme|1.0.0|one", "main acme/json acme/text")
	h.change(index.Revoke, "acme/json", "1.0.0")
	expect("with only a yanked one left", "main|acme/json|acme|2.0.0|two", "main acme/json acme/bytes")
	h.change(index.Revoke, "acme/json", "2.0.0")
	expect("with none left", "main|acme/json|acme||")
}

func TestAPackageDeletedFromAVolatileIndexLeavesNoRows(t *testing.T) {
	h := newHistory(t).create(index.Settings{Name: "nightly", Volatile: true})
	h.publish("acme/json", "1.0.0", "one", index.Dependency{Name: "acme/text"})
	before := h.read(h.live)
	h.change(index.Delete, "acme/json", "")
	after := h.read(h.live)
	h.equal("rows before", []int{len(before.Packages), len(before.Dependencies), len(before.BlobUses)}, []int{1, 1, 1})
	h.equal("rows after", slices.Concat(after.Packages, after.Dependencies, after.BlobUses), []string(nil))
}

func TestALostDatabaseIsFilledAgainFromGit(t *testing.T) {
	h := newHistory(t)
	for i := range 70 { // more than one transaction takes
		h.publish(fmt.Sprint("acme/p", i%3), fmt.Sprintf("1.%d.0", i), fmt.Sprint(i), index.Dependency{Name: fmt.Sprint("acme/d", i)})
	}
	h.change(index.Revoke, "acme/p0", "1.69.0")
	again := h.emptyCatalog()
	h.catchUp(again)
	h.equal("the new catalog", h.read(again), h.read(h.live))
	h.equal("its audit rows", len(h.read(again).Audit), 72)

	reserved, err := memberdb.IdentityExists(t.Context(), again.DB, "acme")
	h.must(err)
	if !reserved {
		t.Error("anyone may claim the owner's name")
	}
}

func TestCatchingUpLosesAndDoublesNothing(t *testing.T) {
	for name, stored := range map[string]bool{"a write that is lost": false, "a write that is stored but reported lost": true} {
		t.Run(name, func(t *testing.T) {
			h := newHistory(t)
			trailing := h.emptyCatalog()
			h.publish("acme/json", "1.0.0", "one")
			h.catchUp(trailing)
			h.publish("acme/json", "1.1.0", "two")
			h.change(index.Revoke, "acme/json", "1.0.0")

			errLost := errors.New("lost")
			failing := catalog.Catalog{DB: trailing.DB.Around(func(write func() error) error {
				if stored {
					h.must(write())
				}
				return errLost
			})}
			if err := failing.CatchUp(t.Context(), h.Repo(), h.Tip()); !errors.Is(err, errLost) {
				t.Fatalf("catching up gives %v", err)
			}
			for range 2 {
				h.catchUp(trailing)
				h.equal("the catalog", h.read(trailing), h.read(h.live))
			}
		})
	}
}

func TestACommitIsTakenOnlyAtTheCursor(t *testing.T) {
	h := newHistory(t)
	trailing := h.emptyCatalog()
	h.catchUp(trailing)
	h.publish("acme/json", "1.0.0", "one")
	from := h.Tip()
	h.publish("acme/json", "1.1.0", "two")
	last, err := repo.Diff(from, h.Tip())
	h.must(err)

	for name, c := range map[string]catalog.Catalog{"that has it": h.live, "that lacks the one before": trailing} {
		before := h.read(c)
		if err := c.Apply(t.Context(), last); err == nil {
			t.Errorf("a catalog %s takes a commit", name)
		}
		h.equal("a catalog "+name, h.read(c), before)
	}
}

func TestACatalogAheadOfItsRepositoryIsRefused(t *testing.T) {
	h := newHistory(t)
	earlier := h.Tip()
	h.publish("acme/json", "1.0.0", "one")
	before := h.read(h.live)
	stranger := storagetest.Open(t).Hub.Get(index.Main)
	for name, catchUp := range map[string]func(ctx context.Context) error{
		"an earlier commit": func(ctx context.Context) error { return h.live.CatchUp(ctx, h.Repo(), earlier) },
		"another history":   func(ctx context.Context) error { return h.live.CatchUp(ctx, stranger.Repo(), stranger.Tip()) },
	} {
		if err := catchUp(t.Context()); index.CodeOf(err) != index.Untrusted {
			t.Errorf("%s gives %v", name, err)
		}
	}
	h.equal("the catalog", h.read(h.live), before)
}

func TestABlobIsUsedUntilItsLastReleaseIsRevoked(t *testing.T) {
	h := newHistory(t)
	other := h.create(index.Settings{Name: "other"})
	const content = "shared"
	digest := index.Sum([]byte(content))
	h.publish("acme/json", "1.0.0", content)
	h.publish("acme/json", "1.0.1", content)
	h.publish("acme/yaml", "1.0.0", content)
	other.publish("acme/json", "1.0.0", content)

	c := h.emptyCatalog() // the writer would empty the list of dropped blobs before the test sees it
	for _, step := range []struct {
		in            history
		kind          index.Kind
		name, version string
		usersInMain   []string
		used, dropped bool
	}{
		{h, index.Yank, "acme/yaml", "1.0.0", []string{"generic:acme/json", "generic:acme/yaml"}, true, false},
		{h, index.Revoke, "acme/json", "1.0.1", []string{"generic:acme/json", "generic:acme/yaml"}, true, false},
		{h, index.Revoke, "acme/json", "1.0.0", []string{"generic:acme/yaml"}, true, true},
		{h, index.Revoke, "acme/yaml", "1.0.0", []string{}, true, true},
		{other, index.Revoke, "acme/json", "1.0.0", []string{}, false, true},
	} {
		step.in.change(step.kind, step.name, step.version)
		h.catchUp(c)
		other.catchUp(c)
		after := fmt.Sprintf(" after the %s of %s %s in %s", step.kind, step.name, step.version, step.in.Name)

		users, err := c.Users(t.Context(), index.Main, digest)
		h.must(err)
		slices.Sort(users)
		h.equal("users"+after, users, step.usersInMain)
		named, err := c.Named(index.Main)(t.Context(), []index.Digest{digest})
		h.must(err)
		h.equal("named"+after, named[digest], len(step.usersInMain) > 0)
		h.equal("used"+after, h.used(c, content), step.used)
		h.equal("dropped"+after, slices.Contains(h.dropped(c), digest), step.dropped)

		h.must(c.Handled(t.Context(), []index.Digest{digest}))
		h.equal("dropped once handled"+after, h.dropped(c), []index.Digest{})
	}
}

func TestForgettingAnIndexKeepsItsAuditRowsAndTheOtherIndexes(t *testing.T) {
	h := newHistory(t)
	h.publish("acme/json", "1.0.0", "shared", index.Dependency{Name: "acme/text"})
	c := h.emptyCatalog()
	h.catchUp(c)
	want := h.read(c)

	doomed := h.create(index.Settings{Name: "doomed"})
	doomed.publish("acme/json", "1.0.0", "shared", index.Dependency{Name: "acme/text"})
	doomed.publish("acme/yaml", "1.0.0", "its own")
	doomed.catchUp(c)
	want.Audit = h.read(c).Audit
	h.equal("audit rows", len(want.Audit), 5)

	h.must(c.DB.Write(t.Context(), func(tx db.Querier) error { return catalog.Forget(t.Context(), tx, "doomed") }))
	h.equal("the catalog", h.read(c), want)
	h.equal("blobs in use", []bool{h.used(c, "shared"), h.used(c, "its own")}, []bool{true, false})
	if dropped := h.dropped(c); !slices.Contains(dropped, index.Sum([]byte("its own"))) {
		t.Errorf("the dropped blobs are %v", dropped)
	}
}

func TestAnIndexMadeAgainStartsWithNoRows(t *testing.T) {
	h := newHistory(t)
	h.create(index.Settings{Name: "team"}).publish("acme/json", "1.0.0", "old")
	h.must(h.storage.Hub.Delete(t.Context(), "bob", "team"))
	names, err := h.live.CursorNames(t.Context())
	h.must(err)
	h.equal("indexes with a cursor", names, []string{index.Main})

	again := h.create(index.Settings{Name: "team"})
	again.publish("acme/yaml", "1.0.0", "new")
	got := h.read(h.live)
	h.equal("packages", got.Packages, []string{"team|acme/yaml|acme|1.0.0|new"})
	var types []string
	for _, row := range got.Audit[1:] {
		types = append(types, row.Type)
	}
	h.equal("the audit log", types, []string{"index.create", "package.publish", "index.delete", "index.create", "package.publish"})
	serial, err := h.live.CursorSerial(t.Context(), "team")
	h.must(err)
	h.equal("the cursor's serial", serial, again.Tip().Head.Serial)
}
