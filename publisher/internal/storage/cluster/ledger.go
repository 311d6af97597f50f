package cluster

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"sync"
	"sync/atomic"

	"github.com/granary/granary/index"
	"github.com/granary/granary/index/repo"
	"github.com/granary/granary/index/site"
	"github.com/granary/granary/publisher/internal/storage/db"
	"github.com/granary/granary/publisher/internal/storage/sequencer"
)

// ledger is the [sequencer.Ledger] of an index that other instances write too.
type ledger struct {
	backend *Backend
	name    string
	repo    *repo.Repo

	fetching sync.Mutex
	cached   int64 // the serial of the local ref, all of whose history is here

	following   sync.Mutex
	treeVersion atomic.Int64 // of the shared tree, as far as this instance shows it

	sweeping sync.Mutex
	sweeper  *site.Site

	compacting atomic.Bool

	// The writer owns these.
	listed    string // the commit that the lists of all packages showed at the last CatchUp
	writing   int64  // the highest serial whose tree it may have written since Lock
	stored    *repo.Snapshot
	blobsHold *db.Lease
	compacted int64 // the serial at which it last compacted the bucket
}

// Ledger implements [sequencer.Backend]. It fills the cache before any lock is taken.
func (b *Backend) Ledger(ctx context.Context, name string) (sequencer.Ledger, error) {
	return b.openLedger(ctx, name)
}

// OpenRepo fills the cache of an index, and opens it. It takes no lock.
func (b *Backend) OpenRepo(ctx context.Context, name string) (*repo.Repo, error) {
	l, err := b.openLedger(ctx, name)
	if err != nil {
		return nil, err
	}
	return l.repo, nil
}

func (b *Backend) cacheOf(name string) string { return filepath.Join(b.cache, name+".git") }

func (b *Backend) openLedger(ctx context.Context, name string) (*ledger, error) {
	p, err := b.progress(ctx, name)
	if err != nil {
		return nil, err
	}
	l := &ledger{backend: b, name: name}
	if err := l.openCache(ctx, p); err == nil {
		return l, nil
	}
	// The cache is damaged, or holds another history.
	if err := os.RemoveAll(b.cacheOf(name)); err != nil {
		return nil, err
	}
	return l, l.openCache(ctx, p)
}

func (l *ledger) openCache(ctx context.Context, p progress) error {
	r, err := repo.Init(l.backend.cacheOf(l.name))
	if err != nil {
		return err
	}
	l.repo = r
	if err := l.fillCache(ctx, p); err != nil {
		return errors.Join(err, r.Close())
	}
	return nil
}

func (l *ledger) fillCache(ctx context.Context, p progress) error {
	l.cached = 0
	ref, err := l.repo.Ref()
	if err != nil {
		return err
	}
	if ref != "" {
		tip, err := l.repo.At(ref)
		if err != nil {
			return err
		}
		l.cached = tip.Head.Serial
		if ref != p.commit && l.cached >= p.serial {
			return repo.ErrNotAncestor
		}
	}
	if err := l.repo.Settle(); err != nil || p.commit == ref {
		return err
	}
	if p.commit == "" {
		return repo.ErrNotAncestor
	}
	return l.fetch(ctx, p.commit, p.serial)
}

func (l *ledger) Repo() *repo.Repo { return l.repo }

func (l *ledger) Lock(ctx context.Context) (func() bool, error) {
	lease, err := l.backend.db.Acquire(ctx, "index "+l.name)
	if err != nil {
		return nil, err
	}
	l.writing = 0
	return func() bool {
		lost := lease.Release()
		return lost != nil && l.overtaken(ctx)
	}, nil
}

// overtaken reports, once the lock is found lost, whether another writer may have got ahead.
func (l *ledger) overtaken(ctx context.Context) bool {
	if l.writing == 0 {
		return false
	}
	copied, err := l.backend.copiedRef(ctx, l.name)
	return err != nil || copied.rank() > refCopy{Serial: l.writing}.rank()
}

// CatchUp always asks, since another instance may have committed. It also brings the ref and its
// copy together. The copy is ahead only if the database has lost commits, in a failover or a
// restore; going on without them would fork the history.
func (l *ledger) CatchUp(ctx context.Context, _ *repo.Snapshot) (sequencer.Newest, error) {
	copied, err := l.backend.copiedRef(ctx, l.name)
	if err != nil {
		return sequencer.Newest{}, err
	}
	p, err := l.backend.progress(ctx, l.name)
	if err != nil {
		return sequencer.Newest{}, err
	}
	switch {
	case copied.Serial > p.serial || copied.Serial == p.serial && copied.Commit == "" && p.commit != "":
		err = l.backend.adoptRef(ctx, l.name, copied, p.commit)
		if err == nil {
			p, err = l.backend.progress(ctx, l.name)
		}
	case copied.Serial < p.serial && p.commit != "":
		err = l.backend.copyRef(ctx, l.name, refCopy{Commit: p.commit, Serial: p.serial, Since: p.since})
	}
	if err == nil && p.commit != "" {
		err = l.fetch(ctx, p.commit, p.serial)
	}
	l.listed = p.listed
	l.writing = p.serial
	return sequencer.Newest{Commit: p.commit, Unfinished: p.finished != p.commit, Damaged: p.damaged}, err
}

func (l *ledger) KeepBlobs(ctx context.Context) (func(), error) {
	lease, err := l.backend.db.AcquireShared(ctx, blobsLock)
	l.blobsHold = lease
	return func() { _ = lease.Release() }, err // Swap has checked it
}

func (l *ledger) Store(ctx context.Context, draft *repo.Draft) error {
	var errCache error
	var both sync.WaitGroup
	both.Go(func() { errCache = l.repo.Store(draft.Pack) })
	err := l.upload(ctx, draft)
	both.Wait()
	l.stored = draft.Delta.To
	return errors.Join(err, errCache)
}

func (l *ledger) Swap(ctx context.Context, from, to string) error {
	if l.stored == nil || l.stored.Commit != to {
		return fmt.Errorf("commit %s was not stored", to)
	}
	head := l.stored.Head
	err := l.backend.db.Write(ctx, func(tx db.Querier) error {
		// Whoever removes blobs waits for this transaction, and then sees the new ref.
		if err := l.blobsHold.Held(); err != nil {
			return err
		}
		return changeOne(ctx, tx, `INSERT INTO refs (index_name, commit_id, serial, since) VALUES (?, ?, ?, ?)
			ON CONFLICT (index_name) DO UPDATE SET commit_id = excluded.commit_id, serial = excluded.serial, since = excluded.since, last_head = ''
			WHERE refs.commit_id = ? AND refs.serial = excluded.serial - 1`, l.name, to, head.Serial, head.Since, from)
	})
	if err != nil {
		return err
	}
	l.writing = head.Serial
	if err := l.backend.copyRef(ctx, l.name, copyOfTip(l.stored)); err != nil {
		return err
	}
	l.fetching.Lock()
	defer l.fetching.Unlock()
	if l.cached >= head.Serial {
		return nil
	}
	return l.moveCache(to, head.Serial)
}

// Finish tells the other instances that the tree shows a commit.
func (l *ledger) Finish(ctx context.Context, tip *repo.Snapshot, generator string, whole bool) error {
	const finish = `UPDATE refs SET finished = commit_id, finished_serial = serial, settings = ?, touches = touches + 1, `
	change := `maker = CASE WHEN maker = ? THEN maker ELSE '' END`
	if whole {
		change = `maker = ?, listed = commit_id, damaged = FALSE`
	}
	settings := string(tip.SettingsEntry().Data)
	return l.backend.changeRef(ctx, finish+change+` WHERE index_name = ? AND commit_id = ?`, settings, generator, l.name, tip.Commit)
}

// Delete takes the lock and catches up first, since another instance may have committed.
func (l *ledger) Delete(ctx context.Context, writer sequencer.Writer) error {
	return writer.Locked(ctx, func() error {
		errClose := l.repo.Close()
		errDelete := l.backend.delete(ctx, writer.Tip())
		return errors.Join(errClose, errDelete)
	})
}

// delete removes an index. The change of the ref is the moment of deletion; before it, a
// crash leaves an index whose tree is made again.
func (b *Backend) delete(ctx context.Context, last *repo.Snapshot) error {
	name := last.Head.Index
	if err := b.changeRef(ctx, `UPDATE refs SET damaged = TRUE WHERE index_name = ? AND commit_id = ?`, name, last.Commit); err != nil {
		return err
	}
	tree := b.treeFolder(last.Settings())
	if err := tree.Remove(ctx, index.HeadPath); err != nil {
		return err
	}
	if err := tree.Empty(ctx); err != nil {
		return err
	}
	err := b.changeRef(ctx, `UPDATE refs
		SET commit_id = '', last_head = ?, finished = '', listed = '', settings = '', maker = '', damaged = FALSE
		WHERE index_name = ? AND commit_id = ?`, string(last.Head.Bytes()), name, last.Commit)
	if err == nil {
		err = b.copyRef(ctx, name, copyOfDeleted(last.Head))
	}
	if err == nil {
		_, err = b.removePacksUpTo(ctx, last.Head)
	}
	errCache := os.RemoveAll(b.cacheOf(name))
	return errors.Join(err, errCache)
}
