package sequencer

import (
	"context"
	"fmt"
	"time"

	"github.com/granary/granary/index"
	"github.com/granary/granary/index/repo"
	"github.com/granary/granary/index/site"
)

// maker names what a tree is a function of, besides its commit: the start of its stamp.
func (h *Hub) maker() string { return fmt.Sprint(site.Revision, " ", h.BaseURL) }

// stamp names everything that a tree is a function of.
func (h *Hub) stamp(s *repo.Snapshot) string { return site.Stamp(h.BaseURL, s) }

var errDeleted = index.Errorf(index.NotFound, "the index has been deleted")

// advance moves the tip, and never back: in a cluster, requests move it too.
func (x *Index) advance(tip *repo.Snapshot) {
	for {
		old := x.Tip()
		if old != nil && old.Commit != "" && old.Head.Serial >= tip.Head.Serial || x.tip.CompareAndSwap(old, tip) {
			return
		}
	}
}

func (x *Index) siteFor(s *repo.Snapshot) *site.Site {
	if x.Site() == nil {
		x.site.Store(site.New(x.hub.Backend.Tree(s.Settings()), x.hub.BaseURL))
	}
	return x.Site()
}

// locked runs a step as the index's one writer, with the catalog and tree at the ref.
func (x *Index) locked(ctx context.Context, step func() error) error {
	unlock, err := x.ledger.Lock(ctx)
	if err != nil {
		return err
	}
	before, recovered := x.Tip(), false
	if x.behind || x.ledger.peer() != nil {
		recovered, err = x.catchUp(ctx)
		fault := err
		x.fault.Store(&fault)
		x.behind = err != nil
	}
	found := x.Tip()
	if err == nil {
		err = step()
	}
	if unlock() != nil && x.ledger.peer().overtaken(ctx) {
		// The fence stops nearly every late write, but not one that brings back a removed file.
		x.behind, x.suspect = true, true
	}
	switch {
	case before == nil || before.Commit == found.Commit:
	case recovered:
		if delta, err := repo.Diff(before, found); err == nil {
			x.notify(ctx, Commit{Delta: delta})
		}
	case x.Tip() == found: // otherwise the step's own commit is told next
		x.tell(Commit{})
	}
	return err
}

// catchUp brings the catalog, the tree and the tip to the ref, from any state. It reports
// whether that took more than following what another instance has finished.
func (x *Index) catchUp(ctx context.Context) (recovered bool, err error) {
	commit, err := x.ledger.CatchUp(ctx)
	if err != nil {
		return false, err
	}
	tip, existed := x.Tip(), x.Tip() != nil && x.Tip().Commit != ""
	if commit == "" && existed {
		return false, errDeleted
	} else if commit == "" {
		last, err := x.hub.Backend.Deleted(ctx, x.Name)
		x.tip.Store(x.Repo().Empty(last))
		return false, err
	}
	if !existed || tip.Commit != commit {
		if tip, err = x.load(ctx, commit); err != nil {
			return false, err
		}
	}
	peer, finished := x.ledger.peer(), true
	if peer != nil {
		x.suspect, finished = x.suspect || peer.found.damaged, peer.found.finished == commit
	}
	if !x.behind && !x.suspect && finished && existed {
		return false, x.skipTo(tip)
	}
	if x.Tip() == nil {
		trusted, err := x.hub.Backend.Trusted(ctx, x.Name, x.hub.stamp(tip))
		if err != nil {
			return false, err
		}
		x.suspect = x.suspect || !trusted
	}
	if err := x.hub.Catalog.CatchUp(ctx, x.Repo(), tip); err != nil {
		return false, err
	}
	rebuilt := x.suspect || x.finishTree(ctx, tip) != nil
	if rebuilt {
		if err := x.repairTree(ctx, tip); err != nil {
			return false, err
		}
	}
	x.sited = tip
	x.Site().Forget()
	x.advance(tip)
	if peer != nil && (rebuilt || !finished) {
		err = peer.finish(ctx, tip, x.hub.maker(), rebuilt)
	}
	return true, err
}

// load reads a commit that is to become the tip.
func (x *Index) load(ctx context.Context, commit string) (*repo.Snapshot, error) {
	tip, err := x.Repo().At(commit)
	if err != nil {
		return nil, err
	}
	if old := x.Tip(); old != nil && old.Commit != "" && old.Head.Since != tip.Head.Since {
		return nil, errDeleted // and made again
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
		return index.Errorf(index.Untrusted, "the repository holds the index %s under trust root %d (%s), which does not match its name or the keys", tip.Head.Index, root.Number, root.Fingerprint())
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
		return files.Update(ctx, delta, x.hub.Catalog.Named(x.Name))
	})
}

func (x *Index) repairTree(ctx context.Context, tip *repo.Snapshot) error {
	began := time.Now()
	var options site.Options
	if x.ledger.peer() != nil {
		options.Workers = 32 // they wait for the network
	}
	report, err := x.siteFor(tip).Rebuild(ctx, tip, options)
	x.repaired = report
	if x.suspect = err != nil; err == nil {
		x.hub.Log.Info("checked the static tree against git", "index", x.Name,
			"files", report.Files, "written", report.Written, "removed", report.Removed, "took", time.Since(began).Round(time.Millisecond))
	}
	return err
}
