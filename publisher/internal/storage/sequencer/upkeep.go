package sequencer

import (
	"context"
	"errors"
	"time"

	"github.com/granary/granary/index"
	"github.com/granary/granary/index/repo"
	"github.com/granary/granary/index/site"
	"github.com/granary/granary/signer"
)

// keepUp runs the chores that the clock brings.
func (h *Hub) keepUp() {
	ctx := h.background
	var warned time.Time
	swept := time.Now() // a start has enough to do
	for {
		err := h.renewRoot(ctx)
		if errors.Is(err, signer.ErrRootKeysOffline) {
			if err = nil; time.Since(warned) > 24*time.Hour {
				warned = time.Now()
				h.Log.Warn("the trust root ends soon and its keys are offline; run `granary trust rotate`", "expires", h.Keys().Chain().Last().Expires)
			}
		}
		err = errors.Join(err, h.AdoptKeys(ctx), h.removeDroppedBlobs(ctx), h.writeListing(ctx), h.replaceLostTrees(ctx))
		if time.Since(swept) > site.Grace {
			err, swept = errors.Join(err, h.sweep(ctx)), time.Now()
		}
		if err != nil && ctx.Err() == nil && index.CodeOf(err) != index.ReadOnly {
			h.Log.Warn("upkeep failed; it is tried again", "error", err)
		}
		select {
		case <-ctx.Done():
			return
		case <-time.After(h.upkeepPeriod()):
		}
	}
}

func (h *Hub) upkeepPeriod() time.Duration {
	period := time.Minute
	for _, x := range h.All() {
		period = min(period, x.Settings().Lifetime()/6)
	}
	return max(period, time.Second)
}

// RefreshHeads signs again each head that is a day or a third of its life old, or
// that names an older trust root.
func (h *Hub) RefreshHeads(ctx context.Context) (err error) {
	due := func(tip *repo.Snapshot) bool {
		return h.Now().Sub(tip.Head.Time) >= min(24*time.Hour, tip.Settings().Lifetime()/3) || tip.Head.Root < len(h.Keys().Chain())
	}
	for _, x := range h.All() {
		if due(x.Tip()) {
			_, failed := x.Submit(ctx, Write{Ops: []index.Op{{Kind: index.Refresh, By: index.System}}, wanted: due})
			err = errors.Join(err, failed)
		}
	}
	return err
}

// replaceLostTrees has the writer look after each tree whose head is gone.
func (h *Hub) replaceLostTrees(ctx context.Context) error {
	for _, x := range h.All() {
		if head, err := x.Site().Head(ctx); err != nil {
			return err
		} else if head == nil {
			x.wake()
		}
	}
	return nil
}

// wake has the writer catch up when it next has nothing to do.
func (x *Index) wake() {
	select {
	case x.nudge <- struct{}{}:
	default:
	}
}

// Repair checks every file of the tree against git, and writes what differs. Commits wait meanwhile.
func (x *Index) Repair(ctx context.Context) (report site.Report, err error) {
	err = x.between(ctx, func() { x.behind, x.suspect = true, true }, func() error { report = x.repaired; return nil })
	return report, err
}

func (h *Hub) sweep(ctx context.Context) (err error) {
	for _, x := range h.All() {
		if x.unswept.Swap(false) {
			_, waiting, failed := x.sweep(ctx)
			if err = errors.Join(err, failed); waiting > 0 || failed != nil {
				x.unswept.Store(true)
			}
		}
	}
	return err
}

// removeDroppedBlobs deletes the blobs that lost their last use.
func (h *Hub) removeDroppedBlobs(ctx context.Context) error {
	for {
		dropped, err := h.Catalog.Dropped(ctx)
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
	unlock, err := h.Backend.LockBlobs(ctx, true)
	if err != nil {
		return nil, err
	}
	defer unlock()
	if err := h.checkCatalogCurrent(ctx); err != nil {
		return nil, err
	}
	for _, digest := range digests {
		used, err := h.Catalog.Used(ctx, digest)
		if err == nil && !used {
			removed, err = append(removed, digest), h.Backend.Blobs().Remove(ctx, digest)
		}
		if err != nil {
			return nil, err
		}
	}
	return removed, h.Catalog.Handled(ctx, digests)
}

// checkCatalogCurrent guards against a commit that landed without its rows, whose
// blobs would look unused.
func (h *Hub) checkCatalogCurrent(ctx context.Context) error {
	if h.cluster != nil {
		return h.cluster.checkCatalogCurrent(ctx)
	}
	for _, x := range h.All() {
		ref, errRef := x.ledger.Ref(ctx)
		cursor, errCursor := h.Catalog.Cursor(ctx, x.Name)
		if err := errors.Join(errRef, errCursor); err != nil {
			return err
		}
		if ref != cursor {
			return errCatchingUp(x.Name)
		}
	}
	return nil
}

func errCatchingUp(name string) error {
	return index.Errorf(index.Unavailable, "index %s is catching up, so no blob is removed yet", name)
}
