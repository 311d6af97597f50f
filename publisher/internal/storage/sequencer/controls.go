package sequencer

import (
	"context"
)

// Instance is the controls of a [Hub] that only its [Backend] gets.
type Instance struct{ hub *Hub }

// All returns the open indexes, by name.
func (i Instance) All() []*Index { return i.hub.All() }

// Writer returns the controls of an index, if it is open.
func (i Instance) Writer(name string) (writer Writer, open bool) {
	x := i.hub.Get(name)
	return Writer{x}, x != nil
}

// Err is nil until the hub begins to close.
func (i Instance) Err() error { return i.hub.background.Err() }

// Change runs a step under the lock that [Instance.Open] and [Instance.Drop] need.
func (i Instance) Change(step func() error) error {
	i.hub.changing.Lock()
	defer i.hub.changing.Unlock()
	return step()
}

// Open takes up an index that was made elsewhere, if it is there.
func (i Instance) Open(ctx context.Context, name string) error { return i.hub.reopen(ctx, name) }

// Drop closes an index that was deleted elsewhere.
func (i Instance) Drop(writer Writer) {
	i.hub.put(writer.Name, nil)
	writer.close()
}

// Writer is the controls of an [Index] that only its [Backend] gets.
type Writer struct{ *Index }

// Ledger returns what [Backend.Ledger] gave for this index.
func (w Writer) Ledger() Ledger { return w.ledger }

// BaseURL is what the tree is made for.
func (w Writer) BaseURL() string { return w.hub.baseURL }

// Locked runs a step under [Ledger.Lock], with the catalog and the tree at the newest commit.
// The caller is on the writer's goroutine, or that has stopped.
func (w Writer) Locked(ctx context.Context, step func() error) error { return w.locked(ctx, step) }

// BetweenCommits is [Writer.Locked] for any other goroutine.
func (w Writer) BetweenCommits(ctx context.Context, step func() error) error {
	return w.onWriter(ctx, func(ctx context.Context) error { return w.locked(ctx, step) })
}

// InBackground starts a chore from the writer's goroutine. Closing the index ends its context, and waits for it.
func (w Writer) InBackground(chore func(ctx context.Context)) {
	w.running.Go(func() { chore(w.stopping) })
}

// Show verifies a commit that the repository has and the tree shows, and moves the tip to it.
func (w Writer) Show(ctx context.Context, commit string) error {
	tip, err := w.load(ctx, commit)
	if err != nil {
		return err
	}
	w.Site().Forget()
	w.advance(tip)
	return nil
}

// Announce tells the watchers of the commits up to the tip that they have not heard of.
func (w Writer) Announce() { w.announce(Commit{}) }

// Wake has the writer catch up when it next has nothing to do.
func (w Writer) Wake() { w.wake() }

// RepackIfIdle keeps the packs few in a repository that gets its commits from elsewhere.
func (w Writer) RepackIfIdle() {
	if w.Repo().Packs() < repackAtPacks {
		return
	}
	select {
	case w.tasks <- func() { w.repack(repackAtPacks) }:
	default: // the writer is at work, and sees to it
	}
}
