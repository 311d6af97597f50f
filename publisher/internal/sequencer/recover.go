package sequencer

import (
	"context"
	"fmt"
	"time"

	"github.com/granary/granary/index"
	"github.com/granary/granary/index/repo"
	"github.com/granary/granary/index/site"
)

// stamp names everything that a tree is a function of.
func (h *Hub) stamp(s *repo.Snapshot) string {
	return fmt.Sprintf("%d %s %s", site.Revision, h.BaseURL, s.Commit)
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
	before := x.Tip()
	if x.behind || x.hub.Backend.Shared() {
		err = x.catchUp(ctx)
		x.fault.Store(&err)
		x.behind = err != nil
	}
	found := x.Tip()
	if err == nil {
		err = step()
	}
	unlock()
	if before != nil && before.Commit != found.Commit {
		if delta, err := repo.Diff(before, found); err == nil {
			x.notify(ctx, Commit{Delta: delta})
		}
	}
	return err
}

// catchUp brings the catalog, the tree and the tip to the ref, from any state.
func (x *Index) catchUp(ctx context.Context) error {
	commit, err := x.ledger.CatchUp(ctx)
	if err != nil {
		return err
	}
	if commit == "" {
		last, err := x.hub.Backend.Deleted(ctx, x.Name)
		x.tip.Store(x.Repo().Empty(last))
		return err
	}
	if !x.behind && x.Tip().Commit == commit {
		return nil
	}
	tip, err := x.Repo().At(commit)
	if err != nil {
		return err
	}
	if err := x.checkKeys(ctx, tip); err != nil {
		return err
	}
	if x.Tip() == nil {
		trusted, err := x.hub.Backend.Trusted(ctx, x.Name, x.hub.stamp(tip))
		if err != nil {
			return err
		}
		x.suspect = !trusted
	}
	if err := x.hub.Catalog.CatchUp(ctx, x.Repo(), tip); err != nil {
		return err
	}
	if x.suspect || x.finishTree(ctx, tip) != nil {
		if err := x.repairTree(ctx, tip); err != nil {
			return err
		}
	}
	x.Site().Forget()
	x.tip.Store(tip)
	return nil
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
	report, err := x.siteFor(tip).Rebuild(ctx, tip, site.Options{})
	if x.suspect = err != nil; err == nil {
		x.hub.Log.Info("checked the static tree against git", "index", x.Name,
			"files", report.Files, "written", report.Written, "removed", report.Removed, "took", time.Since(began).Round(time.Millisecond))
	}
	return err
}
