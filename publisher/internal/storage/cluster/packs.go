package cluster

import (
	"cmp"
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"io/fs"
	"slices"

	"github.com/granary/granary/index"
	"github.com/granary/granary/index/bucket"
	"github.com/granary/granary/index/repo"
	"github.com/granary/granary/publisher/internal/storage/sequencer"
)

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

func (b *Backend) packs(name string) *bucket.Bucket { return b.bucket.Under(packsFolder).Under(name) }

// listPacks returns the packs by their first serial, and among those the longest first.
func (b *Backend) listPacks(ctx context.Context, name string) (list []storedPack, err error) {
	err = b.packs(name).List(ctx, func(object bucket.Object) error {
		var p storedPack
		var kind string
		_, _ = fmt.Sscanf(object.Key, "%d-%d-%40s.%s", &p.first, &p.last, &p.commit, &kind) // checked next
		p.merged = kind == "pack"
		if p.key() == object.Key {
			list = append(list, p)
		}
		return nil
	})
	slices.SortFunc(list, func(a, b storedPack) int { return cmp.Or(cmp.Compare(a.first, b.first), cmp.Compare(b.last, a.last)) })
	return list, err
}

// removePacksUpTo removes the packs of a deleted index, and spares those of a later one of that name.
func (b *Backend) removePacksUpTo(ctx context.Context, last *index.Head) (int, error) {
	list, err := b.listPacks(ctx, last.Index)
	if err != nil {
		return 0, err
	}
	return b.dropPacks(ctx, last.Index, slices.DeleteFunc(list, func(p storedPack) bool { return p.last > last.Serial }))
}

func (b *Backend) dropPacks(ctx context.Context, name string, list []storedPack) (int, error) {
	var keys []string
	for _, p := range list {
		keys = append(keys, p.key())
	}
	return len(keys), b.packs(name).Remove(ctx, keys...)
}

func (l *ledger) upload(ctx context.Context, draft *repo.Draft) error {
	to := draft.Delta.To
	data := binary.BigEndian.AppendUint32(slices.Concat(draft.Pack.Data, draft.Pack.Index), uint32(len(draft.Pack.Index)))
	return l.backend.packs(l.name).Write(ctx, storedPack{first: to.Head.Serial, last: to.Head.Serial, commit: to.Commit}.key(), data)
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
func (l *ledger) fetch(ctx context.Context, commit string, serial int64) (err error) {
	l.fetching.Lock()
	defer l.fetching.Unlock()
	if serial <= l.cached {
		return nil
	}
	for range 3 { // a compaction may take packs away meanwhile
		err = l.download(ctx, commit, serial)
		if !errors.Is(err, fs.ErrNotExist) {
			break
		}
	}
	if err != nil {
		return fmt.Errorf("fetching commit %s from %s: %w", commit, l.backend.packs(l.name), err)
	}
	return l.moveCache(commit, serial)
}

func (l *ledger) moveCache(commit string, serial int64) error {
	ref, err := l.repo.Ref()
	if err != nil {
		return err
	}
	if err := l.repo.Swap(ref, commit); err != nil {
		return err
	}
	l.cached = serial
	return nil
}

// download goes back commit by commit, and takes the rest from the merged packs.
func (l *ledger) download(ctx context.Context, commit string, serial int64) error {
	ref, err := l.repo.Ref()
	if err != nil {
		return err
	}
	for id := commit; id != "" && serial > l.cached; serial-- {
		data, err := l.backend.packs(l.name).Read(ctx, storedPack{first: serial, last: serial, commit: id}.key())
		if errors.Is(err, fs.ErrNotExist) {
			if err := l.downloadMerged(ctx, serial); err != nil {
				return err
			}
			break
		} else if err != nil {
			return err
		}
		pack, err := splitCommit(data)
		if err != nil {
			return err
		}
		if err := l.repo.Store(pack); err != nil {
			return err
		}
		id, err = l.repo.ParentOf(id)
		if err != nil {
			return err
		}
	}
	_, err = l.repo.Log(ctx, ref, commit)
	if errors.Is(err, repo.ErrNotAncestor) && ref != "" {
		if tip, _ := l.repo.At(commit); tip != nil && tip.Head.Since > l.cached {
			return sequencer.ErrDeleted // and made again
		}
	}
	return err
}

func (l *ledger) downloadMerged(ctx context.Context, upTo int64) error {
	list, err := l.backend.listPacks(ctx, l.name)
	if err != nil {
		return err
	}
	have := l.cached
	for _, p := range list {
		if !p.merged || p.last <= have || have >= upTo {
			continue
		}
		content, err := l.backend.packs(l.name).Stream(ctx, p.key())
		if err != nil {
			return err
		}
		err = l.repo.Import(ctx, content)
		if err := errors.Join(err, content.Close()); err != nil {
			return err
		}
		have = p.last
	}
	return nil
}
