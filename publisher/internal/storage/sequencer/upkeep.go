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

// runUpkeep runs the chores that the clock brings.
func (h *Hub) runUpkeep() {
	ctx := h.background
	var warned time.Time
	swept := time.Now() // a start has enough to do
	for {
		err := h.renewRoot(ctx)
		if errors.Is(err, signer.ErrRootKeysOffline) {
			err = nil
			if time.Since(warned) > 24*time.Hour {
				warned = time.Now()
				expires := h.Keys().Chain().Last().Expires
				h.log.Warn("the trust root ends soon and its keys are offline; run `granary trust rotate`", "expires", expires)
			}
		}
		for _, chore := range []func(context.Context) error{h.AdoptKeys, h.removeDroppedBlobs, h.writeListing, h.replaceLostTrees} {
			err = errors.Join(err, chore(ctx))
		}
		if time.Since(swept) > site.Grace {
			err = errors.Join(err, h.sweep(ctx))
			swept = time.Now()
		}
		if err != nil && ctx.Err() == nil && index.CodeOf(err) != index.ReadOnly {
			h.log.Warn("upkeep failed; it is tried again", "error", err)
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
		return h.now().Sub(tip.Head.Time) >= min(24*time.Hour, tip.Settings().Lifetime()/3) || tip.Head.Root < len(h.Keys().Chain())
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
	case x.wakeUp <- struct{}{}:
	default:
	}
}

// Repair checks every file of the tree against git, and writes what differs. Commits wait meanwhile.
func (x *Index) Repair(ctx context.Context) (report site.Report, err error) {
	err = x.onWriter(ctx, func(ctx context.Context) error {
		x.behind, x.suspect = true, true
		if err := x.lockAndCatchUp(ctx); err != nil {
			return err
		}
		report = x.repaired
		return nil
	})
	return report, err
}

func (h *Hub) sweep(ctx context.Context) (err error) {
	for _, x := range h.All() {
		if due := x.unswept.Swap(false); !due {
			continue
		}
		waiting, failed := x.ledger.Sweep(ctx, Writer{x})
		err = errors.Join(err, failed)
		if waiting > 0 || failed != nil {
			x.unswept.Store(true)
		}
	}
	return err
}
