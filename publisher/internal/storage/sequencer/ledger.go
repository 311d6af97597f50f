package sequencer

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"sync"

	"github.com/granary/granary/index/bucket"
	"github.com/granary/granary/index/format"
	"github.com/granary/granary/index/repo"
	"github.com/granary/granary/publisher/internal/storage/catalog"
	"github.com/granary/granary/publisher/internal/storage/db"
)

// sharedLedger is the [Ledger] of a cluster.
type sharedLedger struct {
	*Cluster
	name string
	repo *repo.Repo

	fetching sync.Mutex
	cached   int64 // the serial of the local ref, all of whose history is here

	// The writer owns these.
	found   progress // by the last CatchUp
	writing int64    // the highest serial whose tree it may have written since
	stored  *repo.Snapshot
	keeping *db.Lease
}

func (c *Cluster) ledger(ctx context.Context, name string) (*sharedLedger, error) {
	p, err := c.progress(ctx, name)
	if err != nil {
		return nil, err
	}
	l := &sharedLedger{Cluster: c, name: name}
	if l.open(ctx, p) == nil {
		return l, nil
	}
	// The cache is damaged, or holds another history.
	if err := os.RemoveAll(c.cacheOf(name)); err != nil {
		return nil, err
	}
	return l, l.open(ctx, p)
}

func (l *sharedLedger) open(ctx context.Context, p progress) (err error) {
	if l.repo, err = repo.Init(l.cacheOf(l.name)); err != nil {
		return err
	}
	defer func() {
		if err != nil {
			err = errors.Join(err, l.repo.Close())
		}
	}()
	l.cached = 0
	ref, err := l.repo.Ref()
	if err == nil && ref != "" {
		var tip *repo.Snapshot
		if tip, err = l.repo.At(ref); err != nil {
			return err
		}
		if l.cached = tip.Head.Serial; ref != p.commit && l.cached >= p.serial {
			return repo.ErrNotAncestor
		}
	}
	if err = errors.Join(err, l.repo.Settle()); err != nil || p.commit == ref {
		return err
	}
	if p.commit == "" {
		return repo.ErrNotAncestor
	}
	return l.fetch(ctx, p.commit, p.serial)
}

func (l *sharedLedger) peer() *sharedLedger { return l }

func (l *sharedLedger) Repo() *repo.Repo { return l.repo }

func (l *sharedLedger) Lock(ctx context.Context) (func() error, error) {
	lease, err := l.db.Acquire(ctx, "index "+l.name)
	if err != nil {
		return nil, err
	}
	l.writing = 0
	return lease.Release, nil
}

func (l *sharedLedger) KeepBlobs(ctx context.Context) (func(), error) {
	lease, err := l.db.AcquireShared(ctx, blobsLock)
	l.keeping = lease
	return func() { _ = lease.Release() }, err // Swap has checked it
}

func (l *sharedLedger) Ref(ctx context.Context) (string, error) {
	p, err := l.progress(ctx, l.name)
	return p.commit, err
}

// refCopy is a ref as the bucket has it. It is written before any reader can see its commit.
type refCopy struct {
	Commit   string `json:"commit"` // empty for a deleted index
	Serial   int64  `json:"serial"`
	Since    int64  `json:"since,omitempty"`
	LastHead string `json:"lastHead,omitempty"`
}

// rank orders copies: a deletion comes after the commit with its serial.
func (r refCopy) rank() int64 {
	if r.LastHead != "" {
		return 2*r.Serial + 1
	}
	return 2 * r.Serial
}

func (c *Cluster) copyRef(ctx context.Context, name string, ref refCopy) error {
	data, _ := json.Marshal(ref) // strings and numbers always encode
	return bucket.Tree{Bucket: c.bucket.Under(refsFolder), Fenced: true}.Write(ctx, ref.rank(), format.File{Path: name, Data: append(data, '\n')})
}

func (l *sharedLedger) copiedRef(ctx context.Context) (ref refCopy, err error) {
	data, err := l.bucket.Under(refsFolder).Read(ctx, l.name)
	if errors.Is(err, fs.ErrNotExist) {
		return ref, nil
	} else if err == nil {
		err = json.Unmarshal(data, &ref)
	}
	return ref, err
}

// CatchUp also brings the ref and its copy together. The copy is ahead only if the database
// has lost commits, in a failover or a restore; going on without them would fork the history.
func (l *sharedLedger) CatchUp(ctx context.Context) (string, error) {
	copied, err := l.copiedRef(ctx)
	if err != nil {
		return "", err
	}
	p, err := l.progress(ctx, l.name)
	if err != nil {
		return "", err
	}
	switch {
	case copied.Serial > p.serial || copied.Serial == p.serial && copied.Commit == "" && p.commit != "":
		if err = l.adoptRef(ctx, l.name, copied, p.commit); err == nil {
			p, err = l.progress(ctx, l.name)
		}
	case copied.Serial < p.serial && p.commit != "":
		err = l.copyRef(ctx, l.name, refCopy{Commit: p.commit, Serial: p.serial, Since: p.since})
	}
	if err == nil && p.commit != "" {
		err = l.fetch(ctx, p.commit, p.serial)
	}
	l.found, l.writing = p, p.serial
	return p.commit, err
}

func (c *Cluster) adoptRef(ctx context.Context, name string, ref refCopy, from string) error {
	return c.db.Write(ctx, func(tx db.Querier) error {
		var since int64
		if _, err := db.One(ctx, tx, `SELECT since FROM refs WHERE index_name = ?`, name).Scan(&since); err != nil {
			return err
		}
		if from != "" && ref.Commit != "" && since != ref.Since { // the database also missed a deletion
			if err := catalog.Forget(ctx, tx, name); err != nil {
				return err
			}
		}
		return changeOne(ctx, tx, `INSERT INTO refs (index_name, commit_id, serial, since, last_head) VALUES (?, ?, ?, ?, ?)
			ON CONFLICT (index_name) DO UPDATE SET commit_id = excluded.commit_id, serial = excluded.serial, since = excluded.since,
				last_head = excluded.last_head, finished = '', finished_serial = 0, listed = '', settings = ''
			WHERE refs.commit_id = ?`, name, ref.Commit, ref.Serial, ref.Since, ref.LastHead, from)
	})
}

func (l *sharedLedger) Store(ctx context.Context, draft *repo.Draft) error {
	var local error
	var both sync.WaitGroup
	both.Go(func() { local = l.repo.Store(draft.Pack) })
	err := l.upload(ctx, draft)
	both.Wait()
	l.stored = draft.Delta.To
	return errors.Join(err, local)
}

func (l *sharedLedger) Swap(ctx context.Context, from, to string) error {
	if l.stored == nil || l.stored.Commit != to {
		return fmt.Errorf("commit %s was not stored", to)
	}
	head := l.stored.Head
	err := l.db.Write(ctx, func(tx db.Querier) error {
		// Whoever removes blobs waits for this transaction, and then sees the new ref.
		if err := l.keeping.Held(); err != nil {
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
	if err := l.copyRef(ctx, l.name, refCopy{Commit: to, Serial: head.Serial, Since: head.Since}); err != nil {
		return err
	}
	l.fetching.Lock()
	defer l.fetching.Unlock()
	if l.cached >= head.Serial {
		return nil
	}
	return l.moveCache(to, head.Serial)
}

// overtaken reports, once the lock is found lost, whether another writer may have got ahead.
func (l *sharedLedger) overtaken(ctx context.Context) bool {
	if l.writing == 0 {
		return false
	}
	copied, err := l.copiedRef(ctx)
	return err != nil || copied.rank() > refCopy{Serial: l.writing}.rank()
}

// finish tells the other instances that the tree shows a commit. whole means that this
// maker has written or checked all of it.
func (l *sharedLedger) finish(ctx context.Context, tip *repo.Snapshot, maker string, whole bool) error {
	settings := string(tip.SettingsEntry().Data)
	if whole {
		return l.change(ctx, `UPDATE refs SET finished = commit_id, finished_serial = serial, settings = ?, touches = touches + 1,
			maker = ?, listed = commit_id, damaged = FALSE WHERE index_name = ? AND commit_id = ?`, settings, maker, l.name, tip.Commit)
	}
	return l.change(ctx, `UPDATE refs SET finished = commit_id, finished_serial = serial, settings = ?, touches = touches + 1,
		maker = CASE WHEN maker = ? THEN maker ELSE '' END WHERE index_name = ? AND commit_id = ?`, settings, maker, l.name, tip.Commit)
}

func (l *sharedLedger) noteListed(ctx context.Context, tip *repo.Snapshot) error {
	return l.change(ctx, `UPDATE refs SET listed = commit_id, touches = touches + 1 WHERE index_name = ? AND commit_id = ?`, l.name, tip.Commit)
}
