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
	err = h.backend.Blobs().Walk(ctx, func(info blob.Info) error {
		used, err := h.catalog.Used(ctx, info.Digest)
		if !used {
			unused = append(unused, info.Digest)
			sizes[info.Digest] = info.Size
		}
		return err
	})
	if err != nil {
		return count, err
	}
	for some := range slices.Chunk(unused, 64) { // commits wait for each chunk
		if !dry {
			some, err = h.RemoveUnused(ctx, some)
			if err != nil {
				return count, err
			}
		}
		for _, digest := range some {
			count.Blobs++
			count.BlobBytes += sizes[digest]
		}
	}
	if !dry {
		count.Packs, err = h.collectPacks(ctx)
	}
	return count, err
}

func (h *Hub) collectPacks(ctx context.Context) (removed int, err error) {
	for _, x := range h.All() {
		some, err := x.ledger.Collect(ctx, Writer{x})
		removed += some
		if err != nil {
			return removed, err
		}
	}
	some, err := h.backend.CollectDeleted(ctx)
	return removed + some, err
}

// removeDroppedBlobs deletes the blobs that lost their last use.
func (h *Hub) removeDroppedBlobs(ctx context.Context) error {
	for {
		dropped, err := h.catalog.Dropped(ctx)
		if err != nil || len(dropped) == 0 {
			return err
		}
		if _, err := h.RemoveUnused(ctx, dropped); err != nil {
			return err
		}
	}
}

// RemoveUnused deletes those of some blobs that no index names, and returns them.
func (h *Hub) RemoveUnused(ctx context.Context, digests []index.Digest) (removed []index.Digest, err error) {
	unlock, err := h.backend.LockBlobs(ctx)
	if err != nil {
		return nil, err
	}
	defer unlock()
	if err := h.checkCatalogCurrent(ctx); err != nil {
		return nil, err
	}
	for _, digest := range digests {
		used, err := h.catalog.Used(ctx, digest)
		if err != nil {
			return nil, err
		}
		if used {
			continue
		}
		if err := h.backend.Blobs().Remove(ctx, digest); err != nil {
			return nil, err
		}
		removed = append(removed, digest)
	}
	return removed, h.catalog.Handled(ctx, digests)
}

// checkCatalogCurrent guards against a commit that landed without its rows, whose
// blobs would look unused.
func (h *Hub) checkCatalogCurrent(ctx context.Context) error {
	name, err := h.backend.AheadOfCatalog(ctx, Instance{h}, h.catalog)
	if err != nil || name == "" {
		return err
	}
	return index.Errorf(index.Unavailable, "index %s is catching up, so no blob is removed yet", name)
}
