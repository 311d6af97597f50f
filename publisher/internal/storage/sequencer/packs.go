package sequencer

import (
	"cmp"
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"slices"

	"github.com/granary/granary/index/bucket"
	"github.com/granary/granary/index/disk"
	"github.com/granary/granary/index/repo"
)

// compactEvery is how many commits gather in the bucket before they are merged.
const compactEvery = 64

// storedPack is an object under packs/INDEX/. FIRST-LAST-COMMIT.pack is a git pack of the
// commits with those serials. SERIAL-SERIAL-COMMIT.commit is one commit, which may not have
// landed: its pack, the pack's index, and the index's length in four bytes.
type storedPack struct {
	first, last int64
	commit      string
	merged      bool
}

func (p storedPack) key() string {
	kind := "commit"
	if p.merged {
		kind = "pack"
	}
	return fmt.Sprintf("%012d-%012d-%s.%s", p.first, p.last, p.commit, kind)
}

func (c *Cluster) packs(name string) *bucket.Bucket { return c.bucket.Under(packsFolder).Under(name) }

// listPacks returns the packs by their first serial, and among those the longest first.
func (c *Cluster) listPacks(ctx context.Context, name string) (list []storedPack, err error) {
	err = c.packs(name).List(ctx, func(object bucket.Object) error {
		p, kind := storedPack{}, ""
		_, _ = fmt.Sscanf(object.Key, "%d-%d-%40s.%s", &p.first, &p.last, &p.commit, &kind) // checked next
		if p.merged = kind == "pack"; p.key() == object.Key {
			list = append(list, p)
		}
		return nil
	})
	slices.SortFunc(list, func(a, b storedPack) int { return cmp.Or(cmp.Compare(a.first, b.first), cmp.Compare(b.last, a.last)) })
	return list, err
}

func (c *Cluster) removePacks(ctx context.Context, name string, unwanted func(storedPack) bool) (int, error) {
	list, err := c.listPacks(ctx, name)
	if err != nil {
		return 0, err
	}
	return c.dropPacks(ctx, name, slices.DeleteFunc(list, func(p storedPack) bool { return !unwanted(p) }))
}

func (c *Cluster) dropPacks(ctx context.Context, name string, list []storedPack) (int, error) {
	var keys []string
	for _, p := range list {
		keys = append(keys, p.key())
	}
	return len(keys), c.packs(name).Remove(ctx, keys...)
}

func (l *sharedLedger) upload(ctx context.Context, draft *repo.Draft) error {
	to := draft.Delta.To
	data := binary.BigEndian.AppendUint32(slices.Concat(draft.Pack.Data, draft.Pack.Index), uint32(len(draft.Pack.Index)))
	return l.packs(l.name).Write(ctx, storedPack{first: to.Head.Serial, last: to.Head.Serial, commit: to.Commit}.key(), data)
}

func splitCommit(data []byte) (repo.Pack, error) {
	const lengthBytes, sumBytes = 4, 20
	end := len(data) - lengthBytes
	if end < 0 || int64(binary.BigEndian.Uint32(data[end:])) > int64(end-sumBytes) {
		return repo.Pack{}, errors.New("a commit's pack in the bucket is damaged")
	}
	split := end - int(binary.BigEndian.Uint32(data[end:]))
	return repo.Pack{Name: fmt.Sprintf("pack-%x", data[split-sumBytes:split]), Data: data[:split], Index: data[split:end]}, nil
}

// fetch brings the cache up to a commit that has landed.
func (l *sharedLedger) fetch(ctx context.Context, commit string, serial int64) (err error) {
	l.fetching.Lock()
	defer l.fetching.Unlock()
	if serial <= l.cached {
		return nil
	}
	for range 3 { // a compaction may take packs away meanwhile
		if err = l.download(ctx, commit, serial); !errors.Is(err, fs.ErrNotExist) {
			break
		}
	}
	if err != nil {
		return fmt.Errorf("fetching commit %s from %s: %w", commit, l.packs(l.name), err)
	}
	return l.moveCache(commit, serial)
}

func (l *sharedLedger) moveCache(commit string, serial int64) error {
	ref, err := l.repo.Ref()
	if err == nil {
		err = l.repo.Swap(ref, commit)
	}
	if err == nil {
		l.cached = serial
	}
	return err
}

// download goes back commit by commit, and takes the rest from the merged packs.
func (l *sharedLedger) download(ctx context.Context, commit string, serial int64) error {
	ref, err := l.repo.Ref()
	if err != nil {
		return err
	}
	for id := commit; id != "" && serial > l.cached; serial-- {
		data, err := l.packs(l.name).Read(ctx, storedPack{first: serial, last: serial, commit: id}.key())
		if errors.Is(err, fs.ErrNotExist) {
			if err := l.downloadMerged(ctx, serial); err != nil {
				return err
			}
			break
		} else if err != nil {
			return err
		}
		pack, err := splitCommit(data)
		if err == nil {
			err = l.repo.Store(pack)
		}
		if err == nil {
			id, err = l.repo.ParentOf(id)
		}
		if err != nil {
			return err
		}
	}
	_, err = l.repo.Log(ctx, ref, commit)
	if errors.Is(err, repo.ErrNotAncestor) && ref != "" {
		if tip, _ := l.repo.At(commit); tip != nil && tip.Head.Since > l.cached {
			return errDeleted // and made again
		}
	}
	return err
}

func (l *sharedLedger) downloadMerged(ctx context.Context, upTo int64) error {
	list, err := l.listPacks(ctx, l.name)
	have := l.cached
	for _, p := range list {
		if err != nil || !p.merged || p.last <= have || have >= upTo {
			continue
		}
		content, err := l.packs(l.name).Stream(ctx, p.key())
		if err != nil {
			return err
		}
		if err := errors.Join(l.repo.Import(ctx, content), content.Close()); err != nil {
			return err
		}
		have = p.last
	}
	return err
}

// compact merges the bucket's packs in the background, now and then.
func (x *Index) compact() {
	peer, tip := x.ledger.peer(), x.Tip()
	if peer == nil || tip.Commit == "" || tip.Head.Serial/compactEvery == x.merged/compactEvery || !x.merging.CompareAndSwap(false, true) {
		return
	}
	x.merged = tip.Head.Serial
	x.running.Go(func() {
		defer x.merging.Store(false)
		if _, err := peer.compact(x.stopping, x.Repo(), tip); err != nil && x.stopping.Err() == nil {
			x.hub.Log.Warn("compacting the packs in the bucket failed", "index", x.Name, "error", err)
		}
	})
}

// compact puts the commits up to tip into merged packs, each at least twice as long as the
// next, and removes all other packs up to there. It reports how many it removed.
func (c *Cluster) compact(ctx context.Context, r *repo.Repo, tip *repo.Snapshot) (int, error) {
	name := tip.Head.Index
	unlock, free, err := c.db.TryLock(ctx, "packs "+name)
	if !free {
		return 0, err
	}
	defer unlock()
	list, err := c.listPacks(ctx, name)
	if err != nil {
		return 0, err
	}
	next := storedPack{first: max(tip.Head.Since, 1), last: tip.Head.Serial, commit: tip.Commit, merged: true}
	var kept []storedPack
	for _, p := range list {
		if p.merged && p.last > next.last {
			return 0, nil // another instance has got further
		} else if p.merged && p.first == next.first {
			kept, next.first = append(kept, p), p.last+1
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
		if err := c.uploadMerged(ctx, name, r, since, next); err != nil {
			return 0, err
		}
	}
	return c.dropPacks(ctx, name, slices.DeleteFunc(list, func(p storedPack) bool {
		return p.last > next.last || p.key() == next.key() || slices.Contains(kept, p)
	}))
}

func (c *Cluster) uploadMerged(ctx context.Context, name string, r *repo.Repo, since string, pack storedPack) error {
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
	return c.packs(name).Upload(ctx, pack.key(), file, info.Size())
}
