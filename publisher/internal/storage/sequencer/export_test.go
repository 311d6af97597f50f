package sequencer

import (
	"context"
)

// The chores, which the tests run by hand.

func (h *Hub) RenewRoot(ctx context.Context) error          { return h.renewRoot(ctx) }
func (h *Hub) ReplaceLostTrees(ctx context.Context) error   { return h.replaceLostTrees(ctx) }
func (h *Hub) RemoveDroppedBlobs(ctx context.Context) error { return h.removeDroppedBlobs(ctx) }

// AwaitWake returns once a writer that was woken has caught up.
func (x *Index) AwaitWake(ctx context.Context) error {
	for len(x.wakeUp) > 0 {
		if err := x.onWriter(ctx, x.lockAndCatchUp); err != nil {
			return err
		}
	}
	return x.onWriter(ctx, x.lockAndCatchUp)
}
