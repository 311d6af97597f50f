package sequencer

import (
	"context"
	"fmt"
	"time"

	"github.com/granary/granary/index"
	"github.com/granary/granary/index/repo"
	"github.com/granary/granary/index/site"
)

// generator names what a tree is a function of, besides its commit: the start of its stamp.
func (h *Hub) generator() string { return fmt.Sprint(site.Revision, " ", h.baseURL) }

// stamp names everything that a tree is a function of.
func (h *Hub) stamp(s *repo.Snapshot) string { return site.Stamp(h.baseURL, s) }

// ErrDeleted means that an open index has been deleted, and perhaps made again.
var ErrDeleted = index.Errorf(index.NotFound, "the index has been deleted")

// advance moves the tip, and never back: in a cluster, requests move it too.
func (x *Index) advance(tip *repo.Snapshot) {
	for {
		old := x.Tip()
		if old != nil && old.Commit != "" && old.Head.Serial >= tip.Head.Serial {
			return
		}
		if swapped := x.tip.CompareAndSwap(old, tip); swapped {
			return
		}
	}
}

func (x *Index) siteFor(s *repo.Snapshot) *site.Site {
	if x.Site() == nil {
		x.site.Store(site.New(x.hub.backend.Tree(s.Settings()), x.hub.baseURL))
	}
	return x.Site()
}

// lockAndCatchUp is [Index.locked] with no step.
func (x *Index) lockAndCatchUp(ctx context.Context) error {
	return x.locked(ctx, func() error { return nil })
}

// locked runs a step as the index's one writer, with the catalog and tree at the ref.
func (x *Index) locked(ctx context.Context, step func() error) error {
	unlock, err := x.ledger.Lock(ctx)
	if err != nil {
		return err
	}
	before := x.Tip()
	recovered, err := x.catchUp(ctx)
	fault := err
	x.fault.Store(&fault)
	x.behind = err != nil
	found := x.Tip()
	if err == nil {
		err = step()
	}
	if overtaken := unlock(); overtaken {
		// The fence stops nearly every late write, but not one that brings back a removed file.
		x.behind, x.suspect = true, true
	}
	switch {
	case before == nil || before.Commit == found.Commit:
	case recovered:
		if delta, err := repo.Diff(before, found); err == nil {
			x.notify(ctx, Commit{Delta: delta})
		}
	case x.Tip() == found: // otherwise the step's own commit is announced next
		x.announce(Commit{})
	}
	return err
}

// catchUp brings the catalog, the tree and the tip to the ref, from any state. It reports
// whether that took more than following what another instance has finished.
func (x *Index) catchUp(ctx context.Context) (recovered bool, err error) {
	var settled *repo.Snapshot
	if !x.behind {
		settled = x.Tip()
	}
	newest, err := x.ledger.CatchUp(ctx, settled)
	if err != nil {
		return false, err
	}
	tip := x.Tip()
	existed := tip != nil && tip.Commit != ""
	if newest.Commit == "" && existed {
		return false, ErrDeleted
	}
	if newest.Commit == "" {
		last, err := x.hub.backend.Deleted(ctx, x.Name)
		x.tip.Store(x.Repo().Empty(last))
		return false, err
	}
	if !existed || tip.Commit != newest.Commit {
		tip, err = x.load(ctx, newest.Commit)
		if err != nil {
			return false, err
		}
	}
	x.suspect = x.suspect || newest.Damaged
	if !x.behind && !x.suspect && !newest.Unfinished && existed {
		return false, x.skipTo(tip)
	}
	rebuilt, err := x.deriveUpTo(ctx, tip)
	if err != nil {
		return false, err
	}
	x.treeAt = tip
	x.Site().Forget()
	x.advance(tip)
	if rebuilt || newest.Unfinished {
		return true, x.ledger.Finish(ctx, tip, x.hub.generator(), rebuilt)
	}
	return true, nil
}

// skipTo moves on to a commit whose rows and files another writer has finished.
func (x *Index) skipTo(tip *repo.Snapshot) error {
	if x.treeAt.Commit == tip.Commit {
		return nil
	}
	delta, err := repo.Diff(x.treeAt, tip)
	if err != nil {
		return err
	}
	if err := x.Site().Skip(delta); err != nil {
		return err
	}
	x.treeAt = tip
	x.Site().Forget()
	x.advance(tip)
	return nil
}

// deriveUpTo brings the catalog and the tree to a commit, and reports whether it checked the whole tree.
func (x *Index) deriveUpTo(ctx context.Context, tip *repo.Snapshot) (rebuilt bool, err error) {
	if x.Tip() == nil { // the index is being opened
		intact, err := x.hub.backend.TreeIntact(ctx, x.Name, x.hub.stamp(tip))
		if err != nil {
			return false, err
		}
		x.suspect = x.suspect || !intact
	}
	if err := x.hub.catalog.CatchUp(ctx, x.Repo(), tip); err != nil {
		return false, err
	}
	if !x.suspect {
		if err := x.finishTree(ctx, tip); err == nil {
			return false, nil
		}
	}
	return true, x.repairTree(ctx, tip)
}

// load reads a commit that is to become the tip.
func (x *Index) load(ctx context.Context, commit string) (*repo.Snapshot, error) {
	tip, err := x.Repo().At(commit)
	if err != nil {
		return nil, err
	}
	if old := x.Tip(); old != nil && old.Commit != "" && old.Head.Since != tip.Head.Since {
		return nil, ErrDeleted // and made again
	}
	return tip, x.checkKeys(ctx, tip)
}

func (x *Index) checkKeys(ctx context.Context, tip *repo.Snapshot) error {
	root := tip.Chain.Last()
	if !x.hub.Keys().Chain().Has(root) {
		if err := x.hub.ReloadKeys(ctx); err != nil { // another instance may have rotated
			return err
		}
	}
	if tip.Head.Index != x.Name || !x.hub.Keys().Chain().Has(root) {
		return index.Errorf(index.Untrusted,
			"the repository holds the index %s under trust root %d (%s), which does not match its name or the keys",
			tip.Head.Index, root.Number, root.Fingerprint())
	}
	return tip.Head.Verify(root)
}

// finishTree repeats the updates after the tree's head, which is the last file written.
func (x *Index) finishTree(ctx context.Context, tip *repo.Snapshot) error {
	files := x.siteFor(tip)
	head, err := files.Head(ctx)
	if err != nil || head == nil {
		return fmt.Errorf("the tree has no head: %w", err)
	}
	from, err := tip.AtSerial(ctx, head.Serial)
	if err != nil {
		return err
	}
	if from.Head.Digest() != head.Digest() {
		return repo.ErrNotAncestor
	}
	return repo.Replay(ctx, from, tip, func(delta *repo.Delta) error {
		return files.Update(ctx, delta, x.hub.catalog.Named(x.Name))
	})
}

func (x *Index) repairTree(ctx context.Context, tip *repo.Snapshot) error {
	began := time.Now()
	report, err := x.siteFor(tip).Rebuild(ctx, tip, x.hub.backend.RebuildOptions())
	x.repaired = report
	x.suspect = err != nil
	if err == nil {
		x.hub.log.Info("checked the static tree against git", "index", x.Name,
			"files", report.Files, "written", report.Written, "removed", report.Removed, "took", time.Since(began).Round(time.Millisecond))
	}
	return err
}
