package cluster

import (
	"context"
	"os"
	"slices"

	"github.com/granary/granary/index/disk"
	"github.com/granary/granary/index/repo"
	"github.com/granary/granary/publisher/internal/storage/sequencer"
)

// compactEvery is how many commits gather in the bucket before they are merged.
const compactEvery = 64

// Compact merges the bucket's packs in the background, now and then.
func (l *ledger) Compact(writer sequencer.Writer) {
	tip := writer.Tip()
	if tip.Commit == "" || tip.Head.Serial/compactEvery == l.compacted/compactEvery {
		return
	}
	if busy := l.compacting.Swap(true); busy {
		return
	}
	l.compacted = tip.Head.Serial
	writer.InBackground(func(ctx context.Context) {
		defer l.compacting.Store(false)
		if _, err := l.backend.compact(ctx, l.repo, tip); err != nil && ctx.Err() == nil {
			l.backend.log.Warn("compacting the packs in the bucket failed", "index", l.name, "error", err)
		}
	})
}

func (l *ledger) Collect(ctx context.Context, writer sequencer.Writer) (int, error) {
	return l.backend.compact(ctx, l.repo, writer.Tip())
}

// CollectDeleted implements [sequencer.Backend].
func (b *Backend) CollectDeleted(ctx context.Context) (removed int, err error) {
	tombstones, err := b.Tombstones(ctx)
	if err != nil {
		return 0, err
	}
	for _, last := range tombstones {
		some, err := b.removePacksUpTo(ctx, last)
		removed += some
		if err != nil {
			return removed, err
		}
	}
	return removed, nil
}

// wholeHistory is the merged pack of every commit up to tip.
func wholeHistory(tip *repo.Snapshot) storedPack {
	return storedPack{first: max(tip.Head.Since, 1), last: tip.Head.Serial, commit: tip.Commit, merged: true}
}

// compact puts the commits up to tip into merged packs, each at least twice as long as the
// next, and removes all other packs up to there. It reports how many it removed.
func (b *Backend) compact(ctx context.Context, r *repo.Repo, tip *repo.Snapshot) (int, error) {
	name := tip.Head.Index
	unlock, free, err := b.db.TryLock(ctx, "packs "+name)
	if !free {
		return 0, err
	}
	defer unlock()
	list, err := b.listPacks(ctx, name)
	if err != nil {
		return 0, err
	}
	next := wholeHistory(tip)
	var kept []storedPack
	for _, p := range list {
		if p.merged && p.last > next.last {
			return 0, nil // another instance has got further
		} else if p.merged && p.first == next.first {
			kept = append(kept, p)
			next.first = p.last + 1
		}
	}
	if next.first <= next.last {
		since := ""
		for ; len(kept) > 0; kept = kept[:len(kept)-1] {
			top := kept[len(kept)-1]
			if top.last-top.first+1 >= 2*(next.last-next.first+1) {
				since = top.commit
				break
			}
			next.first = top.first
		}
		if err := b.uploadMerged(ctx, name, r, since, next); err != nil {
			return 0, err
		}
	}
	return b.dropPacks(ctx, name, slices.DeleteFunc(list, func(p storedPack) bool {
		return p.last > next.last || p.key() == next.key() || slices.Contains(kept, p)
	}))
}

func (b *Backend) uploadMerged(ctx context.Context, name string, r *repo.Repo, since string, pack storedPack) error {
	file, err := os.CreateTemp(r.Dir(), disk.TempPrefix)
	if err != nil {
		return err
	}
	defer os.Remove(file.Name())
	defer file.Close()
	if err := r.Export(ctx, since, pack.commit, file); err != nil {
		return err
	}
	info, err := file.Stat()
	if err != nil {
		return err
	}
	return b.packs(name).Upload(ctx, pack.key(), file, info.Size())
}
