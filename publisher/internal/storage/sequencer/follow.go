package sequencer

import (
	"context"
	"errors"
	"os"
	"time"

	"github.com/granary/granary/index"
	"github.com/granary/granary/index/repo"
	"github.com/granary/granary/index/site"
	"github.com/granary/granary/publisher/internal/storage/db"
)

const (
	watchPeriod = time.Second
	// abandonedAfter is how many looks work may lie unfinished before this instance takes it over.
	abandonedAfter = 3
)

// Find is [Hub.Get] for a request: the index shows every write acknowledged so far. In a
// cluster that costs one query, and takes no lock.
func (h *Hub) Find(ctx context.Context, name string) (*Index, error) {
	if h.cluster == nil || index.CheckName(name) != nil {
		return h.Get(name), nil
	}
	p, err := h.cluster.progress(ctx, name)
	if err == nil && (p.finished != "" || h.Get(name) != nil) {
		err = h.align(ctx, p)
	}
	if err != nil {
		return nil, unreachable(err)
	}
	return h.Get(name), nil
}

// Sync is [Hub.Find] for every index, ahead of [Hub.All].
func (h *Hub) Sync(ctx context.Context) error {
	if h.cluster == nil {
		return nil
	}
	var state string // moves with every commit, change to a tree, and deletion
	_, err := db.One(ctx, h.Catalog.DB, `SELECT concat_ws(' ', SUM(serial), SUM(touches), SUM(LENGTH(commit_id))) FROM refs`).Scan(&state)
	if synced := h.synced.Load(); err == nil && (synced == nil || *synced != state) {
		if _, err = h.sync(ctx); err == nil {
			h.synced.Store(&state)
		}
	}
	return unreachable(err)
}

func unreachable(err error) error {
	if err == nil || index.CodeOf(err) == index.Unavailable {
		return err
	}
	return errors.Join(&index.Error{Code: index.Unavailable, RetryAfter: time.Second, Message: "the registry cannot read its storage; try again"}, err)
}

func (h *Hub) sync(ctx context.Context) ([]progress, error) {
	all, err := h.cluster.survey(ctx)
	for _, p := range all {
		err = errors.Join(err, h.align(ctx, p))
	}
	return all, err
}

// align makes this instance show an index as the cluster has it.
func (h *Hub) align(ctx context.Context, p progress) error {
	switch x := h.Get(p.name); {
	case x == nil && p.commit == "":
		return nil
	case x != nil && x.is(p):
		return x.follow(ctx, p)
	}
	h.changing.Lock()
	defer h.changing.Unlock()
	return h.alignLocked(ctx, p.name)
}

func (x *Index) is(p progress) bool { return p.commit != "" && x.Tip().Head.Since == p.since }

// alignLocked also takes up and drops indexes. The caller holds changing.
func (h *Hub) alignLocked(ctx context.Context, name string) error {
	if h.cluster == nil {
		return nil
	}
	p, err := h.cluster.progress(ctx, name)
	if err = errors.Join(err, h.background.Err()); err != nil {
		return err
	}
	if x := h.Get(name); x != nil && x.is(p) {
		return x.follow(ctx, p)
	} else if x != nil {
		h.put(name, nil)
		x.close()
		_ = os.RemoveAll(x.Repo().Dir()) // a cache, which is checked before it is used again
	}
	if p.commit == "" {
		return nil
	}
	return h.reopen(context.WithoutCancel(ctx), name)
}

// follow moves the tip to what the shared tree shows.
func (x *Index) follow(ctx context.Context, p progress) error {
	if x.touches.Load() == p.touches && x.Tip().Head.Serial >= p.finishedSerial {
		return nil
	}
	x.following.Lock()
	defer x.following.Unlock()
	ctx = context.WithoutCancel(ctx) // other requests wait for the same
	if x.Tip().Head.Serial < p.finishedSerial {
		if err := x.ledger.peer().fetch(ctx, p.finished, p.finishedSerial); err != nil {
			return err
		}
		tip, err := x.load(ctx, p.finished)
		if err != nil {
			return err
		}
		x.Site().Forget()
		x.advance(tip)
	} else if x.touches.Load() != p.touches { // also lower, in a database that was restored
		x.Site().Forget()
	}
	x.tell(Commit{}) // also of a tip that the writer has moved, and not yet told of
	x.touches.Store(p.touches)
	return nil
}

// watchPeers follows the other instances, and takes over what one that died left unfinished.
func (h *Hub) watchPeers() {
	waiting := map[progress]int{}
	for failing := false; ; {
		select {
		case <-h.background.Done():
			return
		case <-time.After(watchPeriod):
		}
		all, err := h.sync(h.background)
		if err != nil && !failing && h.background.Err() == nil {
			h.Log.Warn("following the cluster failed; it is tried again each second", "error", err)
		}
		failing = err != nil
		before := waiting
		waiting = map[progress]int{}
		for _, p := range all {
			x := h.Get(p.name)
			if x == nil {
				continue
			}
			x.repackCache()
			if p.commit != p.finished || p.commit != p.listed || p.damaged {
				if waiting[p] = before[p] + 1; waiting[p]%abandonedAfter == 0 {
					x.wake()
				}
			}
		}
	}
}

// repackCache keeps the packs few on an instance that only follows.
func (x *Index) repackCache() {
	if x.Repo().Packs() >= repackAtPacks {
		select {
		case x.tasks <- func() { x.repack(repackAtPacks) }:
		default: // the writer is at work, and sees to it
		}
	}
}

// skipTo is the writer's [Index.follow].
func (x *Index) skipTo(tip *repo.Snapshot) error {
	if x.sited.Commit == tip.Commit {
		return nil
	}
	delta, err := repo.Diff(x.sited, tip)
	if err == nil {
		err = x.Site().Skip(delta)
	}
	if err == nil {
		x.sited = tip
		x.Site().Forget()
		x.advance(tip)
	}
	return err
}

// flushShared writes the lists of all packages, whichever instance left them trailing.
func (x *Index) flushShared(ctx context.Context) error {
	peer := x.ledger.peer()
	if p, err := peer.progress(ctx, x.Name); err != nil || p.listed == p.commit {
		return err
	}
	return x.locked(ctx, func() error {
		tip := x.Tip()
		listed, err := x.Repo().At(peer.found.listed)
		if err != nil {
			listed = x.Repo().Empty(nil)
		}
		delta, err := repo.Diff(listed, tip)
		if err == nil {
			err = x.Site().Skip(delta)
		}
		if err == nil {
			err = x.Site().Flush(ctx, tip)
		}
		if err == nil {
			err = peer.noteListed(ctx, tip)
		}
		return err
	})
}

// sweep removes replaced trie nodes and records.
func (x *Index) sweep(ctx context.Context) (removed, waiting int, err error) {
	peer := x.ledger.peer()
	if peer == nil {
		return x.Site().Sweep(ctx)
	}
	x.sweeping.Lock()
	defer x.sweeping.Unlock()
	if x.sweeper == nil {
		x.sweeper = site.New(&sweptTree{Tree: x.Site().Tree(), index: x}, x.hub.BaseURL)
	}
	x.sweeper.Tree().(*sweptTree).settings = x.Tip().Head.Settings
	return x.sweeper.Sweep(ctx)
}

// sweptTree removes a file only between the commits of all instances. The fence then spares
// an object that a commit has written again since the sweep began.
type sweptTree struct {
	site.Tree
	index    *Index
	settings index.Digest
}

func (t *sweptTree) Remove(ctx context.Context, serial int64, paths ...string) error {
	x := t.index
	return x.between(ctx, func() {}, func() error {
		if x.Tip().Head.Settings != t.settings {
			return nil // a rebuild may have taken an old object into use, without writing it
		}
		return t.Tree.Remove(ctx, serial, paths...)
	})
}
