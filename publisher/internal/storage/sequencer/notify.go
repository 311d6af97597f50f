package sequencer

import (
	"context"
	"errors"
	"slices"

	"github.com/granary/granary/index"
	"github.com/granary/granary/index/repo"
)

// notify does what follows a commit and must be seen before its answer.
func (x *Index) notify(ctx context.Context, commit Commit) {
	x.unswept.Store(true)
	var err error
	if from, to := commit.Delta.From, commit.Delta.To; from.Commit != "" && from.Head.Settings != to.Head.Settings {
		x.Site().Forget()
		err = x.hub.writeListing(ctx)
	}
	if slices.ContainsFunc(commit.Delta.Entries, mayDropBlobs) {
		err = errors.Join(err, x.hub.removeDroppedBlobs(ctx))
	}
	if err != nil {
		x.hub.log.Warn("tidying after a commit failed; it is tried again each minute", "index", x.Name, "error", err)
	}
	x.announce(commit)
}

// announce brings the watchers to the tip, so that they hear of each commit once and in order.
func (x *Index) announce(commit Commit) {
	x.announcing.Lock()
	defer x.announcing.Unlock()
	announced := x.announced
	tip := x.Tip()
	x.announced = tip
	// A commit made here counts, if only with an empty delta.
	if announced == nil || announced.Commit == tip.Commit && commit.Ops == 0 {
		return
	}
	if commit.Delta == nil || commit.Delta.From.Commit != announced.Commit || commit.Delta.To.Commit != tip.Commit {
		delta, err := repo.Diff(announced, tip)
		if err != nil {
			x.announced = announced // the next commit tries again
			return
		}
		commit.Delta = delta
	}
	for _, watcher := range *x.hub.watchers.Load() {
		watcher(commit)
	}
}

func mayDropBlobs(change repo.EntryChange) bool {
	before, after := change.Records()
	if before == nil || after == nil {
		return before != nil
	}
	rest := after.Releases // both are in version order
	for _, old := range before.Releases {
		i := slices.IndexFunc(rest, func(release *index.Release) bool { return release.Version == old.Version })
		if i < 0 || rest[i] != old && losesFile(old, rest[i]) {
			return true
		}
		rest = rest[i+1:]
	}
	return false
}

func losesFile(before, after *index.Release) bool {
	return slices.ContainsFunc(before.Stored(), func(file index.File) bool {
		return !slices.ContainsFunc(after.Stored(), func(kept index.File) bool { return kept.SHA256 == file.SHA256 })
	})
}
