package cluster

import (
	"context"
	"errors"
	"os"
	"time"

	"github.com/granary/granary/index"
	"github.com/granary/granary/index/repo"
	"github.com/granary/granary/publisher/internal/storage/db"
	"github.com/granary/granary/publisher/internal/storage/sequencer"
)

const (
	pollPeriod = time.Second
	// abandonedAfter is how many polls work may lie unfinished before this instance takes it over.
	abandonedAfter = 3
)

// Follow implements [sequencer.Peers]. It mostly costs one query, and takes no lock.
func (b *Backend) Follow(ctx context.Context, instance sequencer.Instance, name string) error {
	if index.CheckName(name) != nil {
		return nil
	}
	p, err := b.progress(ctx, name)
	if err != nil {
		return unreachable(err)
	}
	if _, open := instance.Writer(name); !open && p.finished == "" {
		return nil
	}
	return unreachable(b.followTo(ctx, instance, p))
}

// FollowAll implements [sequencer.Peers]. It costs one query if nothing has changed.
func (b *Backend) FollowAll(ctx context.Context, instance sequencer.Instance) error {
	var state string // moves with every commit, change to a tree, and deletion
	_, err := db.One(ctx, b.db, `SELECT concat_ws(' ', SUM(serial), SUM(touches), SUM(LENGTH(commit_id))) FROM refs`).Scan(&state)
	if err != nil {
		return unreachable(err)
	}
	if followed := b.followed.Load(); followed != nil && *followed == state {
		return nil
	}
	if _, err := b.followEach(ctx, instance); err != nil {
		return unreachable(err)
	}
	b.followed.Store(&state)
	return nil
}

func unreachable(err error) error {
	if err == nil || index.CodeOf(err) == index.Unavailable {
		return err
	}
	const message = "the registry cannot read its storage; try again"
	return errors.Join(&index.Error{Code: index.Unavailable, RetryAfter: time.Second, Message: message}, err)
}

func (b *Backend) followEach(ctx context.Context, instance sequencer.Instance) ([]progress, error) {
	all, err := allProgress(ctx, b.db)
	for _, p := range all {
		err = errors.Join(err, b.followTo(ctx, instance, p))
	}
	return all, err
}

// followTo makes this instance show an index as the cluster has it.
func (b *Backend) followTo(ctx context.Context, instance sequencer.Instance, p progress) error {
	writer, open := instance.Writer(p.name)
	switch {
	case !open && p.commit == "":
		return nil
	case open && p.continues(writer.Tip()):
		return moveTip(ctx, writer, p)
	}
	return instance.Change(func() error { return b.FollowLocked(ctx, instance, p.name) })
}

// continues reports whether the index of a commit has not been deleted since.
func (p progress) continues(tip *repo.Snapshot) bool {
	return p.commit != "" && tip.Head.Since == p.since
}

// FollowLocked implements [sequencer.Peers]. It also takes up and drops indexes.
func (b *Backend) FollowLocked(ctx context.Context, instance sequencer.Instance, name string) error {
	p, err := b.progress(ctx, name)
	if err := errors.Join(err, instance.Err()); err != nil {
		return err
	}
	if writer, open := instance.Writer(name); open {
		if p.continues(writer.Tip()) {
			return moveTip(ctx, writer, p)
		}
		instance.Drop(writer)
		_ = os.RemoveAll(writer.Repo().Dir()) // a cache, which is checked before it is used again
	}
	if p.commit == "" {
		return nil
	}
	return instance.Open(context.WithoutCancel(ctx), name)
}

// moveTip moves the tip to what the shared tree shows.
func moveTip(ctx context.Context, writer sequencer.Writer, p progress) error {
	l := writer.Ledger().(*ledger) // this backend made it
	if l.treeVersion.Load() == p.treeVersion && writer.Tip().Head.Serial >= p.finishedSerial {
		return nil
	}
	l.following.Lock()
	defer l.following.Unlock()
	ctx = context.WithoutCancel(ctx) // other requests wait for the same
	if writer.Tip().Head.Serial < p.finishedSerial {
		if err := l.fetch(ctx, p.finished, p.finishedSerial); err != nil {
			return err
		}
		if err := writer.Show(ctx, p.finished); err != nil {
			return err
		}
	} else if l.treeVersion.Load() != p.treeVersion { // also lower, in a database that was restored
		writer.Site().Forget()
	}
	writer.Announce() // also a tip that the writer has moved, and not yet announced
	l.treeVersion.Store(p.treeVersion)
	return nil
}

// KeepFollowing implements [sequencer.Peers].
func (b *Backend) KeepFollowing(ctx context.Context, instance sequencer.Instance) {
	var unfinished map[progress]int
	failing := false
	for {
		select {
		case <-ctx.Done():
			return
		case <-time.After(pollPeriod):
		}
		all, err := b.followEach(ctx, instance)
		if err != nil && !failing && ctx.Err() == nil {
			b.log.Warn("following the cluster failed; it is tried again each second", "error", err)
		}
		failing = err != nil
		unfinished = tendWriters(instance, all, unfinished)
	}
}

// tendWriters has the writers repack, and take over what has lain unfinished for long. before
// and after count the polls in a row that found an index unfinished in the same state.
func tendWriters(instance sequencer.Instance, all []progress, before map[progress]int) (after map[progress]int) {
	after = map[progress]int{}
	for _, p := range all {
		writer, open := instance.Writer(p.name)
		if !open {
			continue
		}
		writer.RepackIfIdle()
		if p.commit == p.finished && p.commit == p.listed && !p.damaged {
			continue
		}
		after[p] = before[p] + 1
		if after[p]%abandonedAfter == 0 {
			writer.Wake()
		}
	}
	return after
}
