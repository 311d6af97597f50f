package sequencer_test

import (
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"log/slog"
	"maps"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/granary/granary/index"
	"github.com/granary/granary/index/blob"
	"github.com/granary/granary/index/format"
	"github.com/granary/granary/index/repo"
	"github.com/granary/granary/index/site"
	"github.com/granary/granary/publisher/internal/auth/audit"
	"github.com/granary/granary/publisher/internal/storage/catalog"
	"github.com/granary/granary/publisher/internal/storage/db"
	"github.com/granary/granary/publisher/internal/storage/layout"
	"github.com/granary/granary/publisher/internal/storage/local"
	"github.com/granary/granary/publisher/internal/storage/sequencer"
)

const baseURL = "https://packages.example.com"

var errInjected = errors.New("injected")

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// faults fails one step of the write path.
type faults struct {
	mu      sync.Mutex
	at      int  // the step that fails, from 1; 0 for none
	stored  bool // it takes effect all the same
	lasting bool // so does every later step fail, as if the process had died
	steps   int
	failed  string
}

func (f *faults) arm(at int, stored, lasting bool) {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.at, f.stored, f.lasting, f.steps, f.failed = at, stored, lasting, 0, ""
}

func (f *faults) failedStep() string {
	f.mu.Lock()
	defer f.mu.Unlock()
	return f.failed
}

func (f *faults) step(name string, do func() error) error {
	f.mu.Lock()
	f.steps++
	number := f.steps
	if fixed := map[string]int{"blobs": 1, "pack": 2}[name]; fixed > 0 && number <= 2 {
		number = fixed // they run side by side, so either may come first
	}
	this, dead, stored := number == f.at, f.failed != "" && f.lasting, f.stored
	if this {
		f.failed = name
	}
	f.mu.Unlock()
	switch {
	case this && stored:
		return errors.Join(do(), errInjected)
	case this || dead:
		return errInjected
	}
	return do()
}

type faultyBackend struct {
	sequencer.Backend
	*faults
}

func (b faultyBackend) Blobs() blob.Store { return faultyBlobs{b.Backend.Blobs(), b.faults} }

func (b faultyBackend) Tree(settings *index.Settings) site.Tree {
	return faultyTree{b.Backend.Tree(settings), b.faults}
}

func (b faultyBackend) Ledger(ctx context.Context, name string) (sequencer.Ledger, error) {
	ledger, err := b.Backend.Ledger(ctx, name)
	return faultyLedger{ledger, b.faults}, err
}

func (b faultyBackend) NoteCleanStop(ctx context.Context, stamps map[string]string) error {
	return b.step("clean stop", func() error { return b.Backend.NoteCleanStop(ctx, stamps) })
}

type faultyBlobs struct {
	blob.Store
	*faults
}

func (b faultyBlobs) Put(ctx context.Context, files ...*blob.Staged) error {
	return b.step("blobs", func() error { return b.Store.Put(ctx, files...) })
}

func (b faultyBlobs) Remove(ctx context.Context, digest index.Digest) error {
	return b.step("blob removal", func() error { return b.Store.Remove(ctx, digest) })
}

type faultyLedger struct {
	sequencer.Ledger
	*faults
}

func (l faultyLedger) Store(ctx context.Context, draft *repo.Draft) error {
	return l.step("pack", func() error { return l.Ledger.Store(ctx, draft) })
}

func (l faultyLedger) Swap(ctx context.Context, from, to string) error {
	return l.step("swap", func() error { return l.Ledger.Swap(ctx, from, to) })
}

type faultyTree struct {
	site.Tree
	*faults
}

func (f faultyTree) Write(ctx context.Context, serial int64, files ...format.File) error {
	for _, file := range files {
		name := "file"
		if file.Path == index.HeadPath {
			name = "head"
		}
		if err := f.step(name, func() error { return f.Tree.Write(ctx, serial, file) }); err != nil {
			return err
		}
	}
	return nil
}

func (f faultyTree) Remove(ctx context.Context, serial int64, paths ...string) error {
	return f.step("file removal", func() error { return f.Tree.Remove(ctx, serial, paths...) })
}

// registry is a hub on a folder, with faults and a clock in the test's hands.
type registry struct {
	*sequencer.Hub
	t        *testing.T
	folder   layout.Folder
	database *db.DB
	faults   faults
	shift    atomic.Int64 // of the clock
}

func newRegistry(t *testing.T) *registry {
	r := &registry{t: t, folder: layout.Folder(t.TempDir())}
	must(t, r.folder.Prepare())
	var err error
	r.database, err = db.OpenSQLite(t.Context(), r.folder.Database())
	must(t, err)
	r.start()
	t.Cleanup(func() {
		_ = r.Close(context.Background())
		_ = r.database.Close()
	})
	return r
}

func (r *registry) open() (*sequencer.Hub, error) {
	backend, err := local.Open(r.folder)
	must(r.t, err)
	must(r.t, r.folder.Prepare())
	rows := r.database.Around(func(write func() error) error { return r.faults.step("catalog", write) })
	return sequencer.Open(r.t.Context(), sequencer.Options{
		Backend: faultyBackend{noDiskSync{backend, r.folder}, &r.faults},
		Catalog: catalog.Catalog{DB: rows},
		BaseURL: baseURL,
		Log:     slog.New(slog.DiscardHandler),
		Now:     r.now,
		Idle:    true,
	})
}

func (r *registry) now() time.Time { return time.Now().Add(time.Duration(r.shift.Load())) }

// noDiskSync notes a clean stop without waiting for everything on the disk.
type noDiskSync struct {
	sequencer.Backend
	folder layout.Folder
}

func (n noDiskSync) NoteCleanStop(_ context.Context, stamps map[string]string) error {
	return site.CleanStop(n.folder.CleanStop()).Note(stamps)
}

func (r *registry) start() {
	r.t.Helper()
	hub, err := r.open()
	must(r.t, err)
	r.Hub = hub
}

func (r *registry) main() *sequencer.Index { return r.Get(index.Main) }

// failNextWrite first writes what trails the last commit, which would else shift the count of steps.
func (r *registry) failNextWrite(at int, stored, lasting bool) {
	must(r.t, r.main().Site().Flush(r.t.Context(), r.main().Tip()))
	r.faults.arm(at, stored, lasting)
}

func digestOf(version string) index.Digest { return index.Sum([]byte("content of " + version)) }

func (r *registry) publishOp(version string) (index.Op, *blob.Staged) {
	staged, err := blob.Stage(r.folder.Temp(), strings.NewReader("content of "+version), 1<<20)
	must(r.t, err)
	file := index.File{Name: "json-" + version + ".tar.gz", Size: staged.Size, SHA256: staged.Digest}
	op := index.Op{Kind: index.Publish, Format: "generic", Name: "acme/json", Version: version, By: "ada", Owner: "acme"}
	op.Release = &index.Release{Version: version, Files: []index.File{file}}
	return op, staged
}

// publish adds a release and, in the same write, revokes others.
func (r *registry) publish(version string, revoked ...string) error {
	op, staged := r.publishOp(version)
	defer staged.Discard()
	write := sequencer.Write{Ops: []index.Op{op}, Blobs: []*blob.Staged{staged}}
	for _, old := range revoked {
		revoke := index.Op{Kind: index.Revoke, Format: op.Format, Name: op.Name, Version: old, By: op.By, Owner: op.Owner, Reason: "a test"}
		write.Ops = append(write.Ops, revoke)
	}
	_, err := r.main().Submit(r.t.Context(), write)
	return err
}

func (r *registry) states() map[string]index.ReleaseState {
	record, err := r.main().Tip().Record(index.ID{Format: "generic", Key: "acme/json"})
	must(r.t, err)
	states := map[string]index.ReleaseState{}
	for _, release := range record.Releases {
		states[release.Version] = release.State
	}
	return states
}

func (r *registry) audited(kind string) (targets []string) {
	rows, err := audit.Filter{Type: kind}.Oldest(r.t.Context(), r.database, 0, 1000)
	must(r.t, err)
	for _, row := range rows {
		targets = append(targets, row.Target)
	}
	return targets
}

func digests(t *testing.T, root string) map[string]index.Digest {
	found := map[string]index.Digest{}
	must(t, fs.WalkDir(os.DirFS(root), ".", func(path string, entry fs.DirEntry, err error) error {
		if err != nil || entry.IsDir() {
			return err
		}
		data, err := os.ReadFile(filepath.Join(root, path))
		found[path] = index.Sum(data)
		return err
	}))
	return found
}

// check returns how the history, the audit log, the blobs or the tree are wrong.
func (r *registry) check() error {
	ctx, x := r.t.Context(), r.main()
	tip, err := x.Repo().Tip()
	must(r.t, err)
	if tip.Commit != x.Tip().Commit {
		return errors.New("the tip is not the ref")
	}
	verified, err := x.Repo().Verify(ctx, tip, repo.Verification{Trust: r.Keys().Chain()[0]})
	if err != nil {
		return err
	}
	var rows, distinct int
	const count = `SELECT COUNT(*), COUNT(DISTINCT commit_id || type || target) FROM audit WHERE commit_id <> ''`
	_, err = db.One(ctx, r.database, count).Scan(&rows, &distinct)
	if err != nil || rows != verified.Operations || distinct != rows {
		return errors.Join(fmt.Errorf("%d operations have %d audit rows, %d distinct", verified.Operations, rows, distinct), err)
	}
	must(r.t, r.RemoveDroppedBlobs(ctx))
	for version, state := range r.states() {
		if err := blob.Copy(ctx, io.Discard, r.folder.Blobs(), digestOf(version)); (err == nil) != (state != index.Revoked) {
			return errors.Join(fmt.Errorf("the blob of %s, which is %s", version, state), err)
		}
	}
	fresh := r.t.TempDir()
	_, err = site.Generate(ctx, tip, r.folder.Blobs(), baseURL, fresh, site.Options{})
	must(r.t, err)
	must(r.t, x.Site().Flush(ctx, tip))
	want, live := digests(r.t, filepath.Join(fresh, index.Main)), digests(r.t, r.folder.Path("site", index.Main))
	maps.DeleteFunc(live, func(path string, _ index.Digest) bool {
		return want[path] == "" && strings.HasPrefix(path, "v1/objects/")
	})
	if !maps.Equal(want, live) {
		return fmt.Errorf("the live tree is %v, and a fresh one %v", live, want)
	}
	return nil
}
