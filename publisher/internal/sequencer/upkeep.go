package sequencer

import (
	"context"
	"errors"
	"time"

	"github.com/granary/granary/index"
	"github.com/granary/granary/publisher/internal/audit"
	"github.com/granary/granary/publisher/internal/db"
	"github.com/granary/granary/signer"
)

const (
	// grace is the least time that a replaced trie node stays for readers in mid-walk.
	grace = 15 * time.Minute
	// renewAhead is how long before its end a trust root is renewed, or warned of.
	renewAhead = 60 * 24 * time.Hour
)

// keepUp runs the chores that the clock brings.
func (h *Hub) keepUp() {
	ctx := h.background
	var swept, warned time.Time
	for {
		err := h.renewRoot(ctx)
		if errors.Is(err, signer.ErrRootKeysOffline) {
			if err = nil; time.Since(warned) > 24*time.Hour {
				warned = time.Now()
				h.Log.Warn("the trust root ends soon and its keys are offline; run `granary trust rotate`", "expires", h.Keys().Chain().Last().Expires)
			}
		}
		err = errors.Join(err, h.RefreshHeads(ctx), h.removeDroppedBlobs(ctx), h.writeListing(ctx))
		if swept.IsZero() {
			swept = time.Now() // a start has enough to do
		} else if time.Since(swept) > grace {
			err, swept = errors.Join(err, h.sweep(ctx)), time.Now()
		}
		if err != nil && ctx.Err() == nil {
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

func (h *Hub) renewRoot(ctx context.Context) error {
	if h.Keys().Chain().Last().Expires.Sub(h.Now()) > renewAhead {
		return nil
	}
	if h.MaySign != nil {
		if err := h.MaySign(ctx); err != nil {
			return err
		}
	}
	keys, err := h.Keys().Rotate(ctx, signer.Rotation{}, h.Now())
	if err != nil {
		return err
	}
	h.keys.Store(keys)
	return h.Catalog.DB.Write(ctx, func(tx db.Querier) error {
		return audit.Append(ctx, tx, audit.Row{Actor: index.System, Type: "trust.renew", Target: keys.Chain().Last().Fingerprint()})
	})
}

// RefreshHeads signs again each head that is a day or a third of its life old, or
// that names an older trust root.
func (h *Hub) RefreshHeads(ctx context.Context) (err error) {
	for _, x := range h.All() {
		head := x.Tip().Head
		if h.Now().Sub(head.Time) >= min(24*time.Hour, x.Settings().Lifetime()/3) || head.Root < len(h.Keys().Chain()) {
			_, failed := x.Submit(ctx, Write{Ops: []index.Op{{Kind: index.Refresh, By: index.System}}})
			err = errors.Join(err, failed)
		}
	}
	return err
}

func (h *Hub) sweep(ctx context.Context) (err error) {
	for _, x := range h.All() {
		if x.unswept.Swap(false) {
			_, waiting, failed := x.Site().Sweep(ctx)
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
	for _, x := range h.All() {
		ref, errRef := x.ledger.Ref(ctx)
		cursor, errCursor := h.Catalog.Cursor(ctx, x.Name)
		if err := errors.Join(errRef, errCursor); err != nil {
			return err
		}
		if ref != cursor {
			return index.Errorf(index.Unavailable, "index %s is catching up, so no blob is removed yet", x.Name)
		}
	}
	return nil
}
