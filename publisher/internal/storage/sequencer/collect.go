package sequencer

import (
	"context"
	"slices"

	"github.com/granary/granary/index"
	"github.com/granary/granary/index/blob"
	"github.com/granary/granary/publisher/api"
)

// Collect removes the blobs and git objects that nothing refers to. With dry it only counts
// the blobs.
func (h *Hub) Collect(ctx context.Context, dry bool) (count api.Collected, err error) {
	if err := h.Sync(ctx); err != nil {
		return count, err
	}
	sizes := map[index.Digest]int64{}
	var unused []index.Digest
	err = h.Backend.Blobs().Walk(ctx, func(info blob.Info) error {
		used, err := h.Catalog.Used(ctx, info.Digest)
		if !used {
			unused, sizes[info.Digest] = append(unused, info.Digest), info.Size
		}
		return err
	})
	if err != nil {
		return count, err
	}
	for some := range slices.Chunk(unused, 64) { // commits wait for each chunk
		if !dry {
			if some, err = h.RemoveUnused(ctx, some); err != nil {
				return count, err
			}
		}
		for _, digest := range some {
			count.Blobs, count.BlobBytes = count.Blobs+1, count.BlobBytes+sizes[digest]
		}
	}
	if !dry {
		count.Packs, err = h.collectPacks(ctx)
	}
	return count, err
}

func (h *Hub) collectPacks(ctx context.Context) (removed int, err error) {
	for _, x := range h.All() {
		var some int
		if h.cluster != nil {
			some, err = h.cluster.compact(ctx, x.Repo(), x.Tip())
		} else {
			err = x.Repo().Prune(ctx, func(finish func() error) error {
				return x.between(ctx, func() {}, func() error {
					before := x.Repo().Packs()
					err := finish()
					some = max(0, before-x.Repo().Packs())
					return err
				})
			})
		}
		if removed += some; err != nil {
			return removed, err
		}
	}
	if h.cluster == nil {
		return removed, nil
	}
	tombstones, err := h.cluster.Tombstones(ctx)
	for i := 0; i < len(tombstones) && err == nil; i++ { // a deletion may have been cut off
		var some int
		some, err = h.cluster.removePacks(ctx, tombstones[i].Index, func(p storedPack) bool { return p.last <= tombstones[i].Serial })
		removed += some
	}
	return removed, err
}
