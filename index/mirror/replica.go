package mirror

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"strings"
	"sync/atomic"
	"time"

	"github.com/granary/granary/index"
	"github.com/granary/granary/index/disk"
	"github.com/granary/granary/index/repo"
	"github.com/granary/granary/index/site"
)

const (
	repackAtPacks = 32
	// listingsTrail is how long the lists of all packages wait for further updates.
	listingsTrail = 1100 * time.Millisecond
)

// served is what readers get of an index.
type served struct {
	tip  *repo.Snapshot
	site *site.Site
}

// replica is one index. All but served and repo belongs to the goroutine that syncs.
type replica struct {
	mirror *Mirror
	name   string
	repo   *repo.Repo
	served atomic.Pointer[served] // nil until the first commit is applied

	verified       *repo.Snapshot // the newest commit that held, applied or not
	refusal        *refusal       // why the source's newest commit is not taken
	failed         bool           // the last round ended in another error
	needsRebuild   bool           // the tree may be damaged anywhere
	unswept        bool
	unflushedSince time.Time // since when something waits for a flush
	updated        time.Time
}

func (r *replica) serial() int64 {
	if r == nil || r.served.Load() == nil {
		return 0
	}
	return r.served.Load().tip.Head.Serial
}

func (r *replica) failing() bool { return r.failed }

// unfinished reports whether the store may hold files that the tree is yet to get.
func (r *replica) unfinished() bool {
	s := r.served.Load()
	return r.needsRebuild || s == nil && r.refusal == nil || r.verified != nil && (s == nil || s.tip != r.verified)
}

// openReplica opens or starts an index. Its tree is checked unless stamp vouches for it.
func (m *Mirror) openReplica(ctx context.Context, name, stamp string) (*replica, error) {
	opened, err := repo.Init(m.folder.repo(name))
	if err != nil {
		return nil, err
	}
	r := &replica{mirror: m, name: name, repo: opened, unswept: true}
	if err := prepare(ctx, opened); err != nil {
		return nil, errors.Join(err, opened.Close())
	}
	m.put(name, r)
	tip, err := opened.Tip()
	if index.CodeOf(err) == index.NotFound {
		return r, nil
	} else if err != nil {
		return nil, err
	}
	r.verified = tip
	r.needsRebuild = stamp != site.Stamp(m.options.BaseURL, tip)
	r.served.Store(&served{tip, r.siteFor(tip)})
	if err := r.repair(ctx); err != nil { // a round fetches what the store lost
		m.options.Log.Warn("the tree could not be repaired yet", "index", name, "error", err)
	}
	return r, ctx.Err()
}

func (r *replica) siteFor(tip *repo.Snapshot) *site.Site {
	if s := r.served.Load(); s != nil {
		return s.site
	}
	return site.New(r.mirror.folder.tree(r.name, tip.Settings().Private), r.mirror.options.BaseURL)
}

func (r *replica) repair(ctx context.Context) error {
	if !r.needsRebuild {
		return nil
	}
	if err := r.mirror.beginWriting(); err != nil {
		return err
	}
	s := r.served.Load()
	_, err := s.site.Rebuild(ctx, s.tip, site.Options{Prune: r.mirror.options.Prune})
	s.site.Forget()
	r.needsRebuild = err != nil
	r.mirror.mayHaveUnusedBlobs = true
	r.touch()
	return err
}

func (r *replica) touch() {
	r.updated = time.Now()
	r.unswept = true
	if r.unflushedSince.IsZero() {
		r.unflushedSince = r.updated
	}
}

// syncIndex catches an index up, unless the head on offer shows that there is nothing new.
func (m *Mirror) syncIndex(ctx context.Context, name string, head index.Digest) (err error) {
	r := m.replica(name)
	if r == nil {
		r, err = m.openReplica(ctx, name, "")
		if err != nil {
			return err
		}
	}
	if s := r.served.Load(); s != nil && !r.needsRebuild && s.tip.Head.Digest() == head {
		r.refusal, r.failed = nil, false
		return nil
	}
	if r.refusal != nil && head != "" && r.refusal.head == head && time.Since(r.refusal.checked) < time.Minute {
		return r.refusal
	}
	err = r.catchUp(ctx)
	if errors.Is(err, errReplaced) {
		err = m.retire(ctx, r)
		if err == nil {
			return m.syncIndex(ctx, name, head)
		}
	}
	r.refusal, _ = errors.AsType[*refusal](err)
	r.failed = err != nil && r.refusal == nil
	if r.refusal != nil {
		r.refusal.head = head
		r.refusal.checked = time.Now()
	}
	return err
}

// catchUp applies the source's newest commit. A file may be missing because the source's
// tree trails its repository, or because it was revoked since, so it looks again.
func (r *replica) catchUp(ctx context.Context) error {
	for pause := 100 * time.Millisecond; ; pause *= 3 {
		tip, err := r.fetchVerified(ctx)
		if err != nil {
			return err
		}
		err = r.apply(ctx, tip)
		if errors.Is(err, errMissingBlobs) {
			select {
			case <-time.After(pause):
				err = r.apply(ctx, tip)
			case <-ctx.Done():
				return ctx.Err()
			}
		}
		if !errors.Is(err, errMissingBlobs) || pause > time.Second/2 {
			return err
		}
	}
}

func (r *replica) fetchVerified(ctx context.Context) (*repo.Snapshot, error) {
	m := r.mirror
	s := r.served.Load()
	location := strings.ReplaceAll(m.source.git, indexVariable, r.name)
	// The service looks at a token only for a private index, so a revoked one stops no other.
	commit, err := fetch(ctx, r.repo, location, m.source.service.Token, m.options.Shallow && s == nil && r.verified == nil)
	if err != nil {
		return nil, err
	}
	switch {
	case s != nil && commit == s.tip.Commit:
		return s.tip, nil
	case r.verified != nil && commit == r.verified.Commit:
		return r.verified, nil
	case r.refusal != nil && commit == r.refusal.commit:
		return nil, r.refusal
	}
	tip, err := r.verify(ctx, commit)
	if err == nil {
		r.verified = tip
	}
	return tip, err
}

// apply makes a verified commit the one that readers get.
func (r *replica) apply(ctx context.Context, tip *repo.Snapshot) error {
	m := r.mirror
	from := r.repo.Empty(nil)
	if s := r.served.Load(); s != nil {
		from = s.tip
		if from == tip && !r.needsRebuild {
			return nil
		}
	}
	if err := m.beginWriting(); err != nil {
		return err
	}
	var delta *repo.Delta
	var err error
	if from.Commit != "" && !r.needsRebuild {
		delta, err = repo.Diff(from, tip)
		if err != nil {
			return err
		}
	}
	files, err := compareFiles(ctx, delta, tip)
	if err != nil {
		return err
	}
	fetched, err := m.fetchBlobs(ctx, tip.Settings(), files.gained)
	if err != nil {
		m.mayHaveUnusedBlobs = true
		return err
	}
	if err := r.moveBranch(tip); err != nil {
		return err
	}
	tree := r.siteFor(tip)
	if delta != nil {
		err = r.update(ctx, tree, delta)
	}
	if delta == nil || err != nil {
		m.mayHaveUnusedBlobs = m.mayHaveUnusedBlobs || from.Commit != ""
		_, err = tree.Rebuild(ctx, tip, site.Options{Prune: m.options.Prune})
	}
	if from.Commit != "" && from.Head.Settings != tip.Head.Settings {
		tree.Forget()
		m.mayHaveUnusedBlobs = true // its lists may keep other files out
	}
	r.needsRebuild = err != nil
	if err == nil || from.Commit != "" {
		r.served.Store(&served{tip, tree})
	}
	r.touch()
	if err != nil {
		return err
	}
	m.options.Log.Info("applied", "index", r.name, "serial", tip.Head.Serial, "files", fetched)
	err = m.removeIfUnused(files.lost)
	m.mayHaveUnusedBlobs = m.mayHaveUnusedBlobs || err != nil
	return err
}

func (r *replica) moveBranch(tip *repo.Snapshot) error {
	if err := r.repo.Settle(); err != nil { // git syncs a pack, but not its name
		return err
	}
	current, err := r.repo.Ref()
	if err != nil || current == tip.Commit {
		return err
	}
	return r.repo.Swap(current, tip.Commit)
}

func (r *replica) update(ctx context.Context, tree *site.Site, delta *repo.Delta) (err error) {
	var replaced []index.Digest
	if r.mirror.options.Prune {
		_, replaced, err = tree.Objects(ctx, delta)
		if err != nil {
			return err
		}
	}
	if err := tree.Update(ctx, delta, nil); err != nil {
		return err
	}
	for _, digest := range replaced {
		err = errors.Join(err, tree.Tree().Remove(ctx, delta.To.Head.Serial, index.ObjectPath(digest)))
	}
	return err
}

func (r *replica) tidy(ctx context.Context, sweep bool) (err error) {
	s := r.served.Load()
	if s == nil || r.needsRebuild {
		return nil
	}
	if !r.unflushedSince.IsZero() && (time.Since(r.updated) > listingsTrail || time.Since(r.unflushedSince) > 3*listingsTrail) {
		err = s.site.Flush(ctx, s.tip)
		if err == nil {
			r.unflushedSince = time.Time{}
		}
	}
	if sweep && r.unswept {
		_, waiting, failed := s.site.Sweep(ctx)
		r.unswept = waiting > 0 || failed != nil
		err = errors.Join(err, failed)
	}
	if r.repo.Packs() >= repackAtPacks {
		err = errors.Join(err, r.repo.Repack(ctx, false))
	}
	return err
}

// retire takes an index out of the mirror. Its files go; its history stays, under retired/.
func (m *Mirror) retire(ctx context.Context, r *replica) error {
	if err := m.beginWriting(); err != nil {
		return err
	}
	s := r.served.Load()
	m.put(r.name, nil)
	m.mayHaveUnusedBlobs = true
	err := r.repo.Close()
	err = errors.Join(err, m.writeListing(ctx))
	if s != nil {
		err = errors.Join(err, disk.WriteFile(m.folder.lastHead(r.name), s.tip.Head.Bytes(), 0o600))
	}
	for _, private := range []bool{false, true} {
		err = errors.Join(err, os.RemoveAll(m.folder.tree(r.name, private).Root))
	}
	err = errors.Join(err, disk.MkdirAll(m.folder.path("retired"), 0o700))
	if err != nil {
		return err
	}
	if s == nil {
		return os.RemoveAll(r.repo.Dir())
	}
	kept := m.folder.path("retired", fmt.Sprintf("%s-%d-%.12s.git", r.name, s.tip.Head.Serial, s.tip.Commit))
	if err := os.RemoveAll(kept); err != nil {
		return err
	}
	return disk.Rename(r.repo.Dir(), kept)
}

// lastHead returns the newest head verified of an index that was retired, or nil.
func (r *replica) lastHead() (*index.Head, error) {
	data, err := os.ReadFile(r.mirror.folder.lastHead(r.name))
	if errors.Is(err, fs.ErrNotExist) {
		return nil, nil
	} else if err != nil {
		return nil, err
	}
	return index.ParseHead(data)
}
