// Package catalog is what SQL knows of the indexes: their audit rows, a list of their
// packages, and who uses each blob.
//
// All of it is derived from commits, in one transaction with a cursor. So a crash
// between a commit and its rows loses and doubles nothing, and a lost database is
// filled again from git.
package catalog

import (
	"context"
	"errors"

	"github.com/granary/granary/index"
	"github.com/granary/granary/index/repo"
	"github.com/granary/granary/publisher/internal/storage/db"
)

// Catalog is the derived tables of a database.
type Catalog struct{ DB *db.DB }

// Apply takes in deltas of one commit each, which follow the cursor and each other.
func (c Catalog) Apply(ctx context.Context, deltas ...*repo.Delta) error {
	if len(deltas) == 0 {
		return nil
	}
	from, to := deltas[0].From, deltas[len(deltas)-1].To
	return c.DB.WriteLazily(ctx, func(tx db.Querier) error {
		if err := moveCursor(ctx, tx, from.Commit, to); err != nil {
			return err
		}
		for _, delta := range deltas {
			if err := appendAuditRows(ctx, tx, delta); err != nil {
				return err
			}
			if err := applyEntries(ctx, tx, delta); err != nil {
				return err
			}
		}
		return nil
	})
}

func applyEntries(ctx context.Context, tx db.Querier, delta *repo.Delta) error {
	for _, change := range delta.Entries {
		if change.Either().Record == nil {
			continue
		}
		if err := listPackage(ctx, tx, delta.To.Head.Index, change); err != nil {
			return err
		}
		if err := countBlobUses(ctx, tx, delta.To.Head.Index, change); err != nil {
			return err
		}
	}
	return nil
}

// CatchUp takes in every commit of a repository up to tip.
func (c Catalog) CatchUp(ctx context.Context, r *repo.Repo, tip *repo.Snapshot) error {
	commit, err := c.Cursor(ctx, tip.Head.Index)
	if err != nil || commit == tip.Commit {
		return err
	}
	from := r.Empty(nil)
	if commit != "" {
		from, err = r.At(commit)
		if err != nil {
			return errAhead(tip, err)
		}
	}
	const commitsPerTransaction = 64
	var waiting []*repo.Delta
	err = repo.Replay(ctx, from, tip, func(delta *repo.Delta) error {
		waiting = append(waiting, delta)
		if len(waiting) < commitsPerTransaction {
			return nil
		}
		err := c.Apply(ctx, waiting...)
		waiting = nil
		return err
	})
	if errors.Is(err, repo.ErrNotAncestor) {
		return errAhead(tip, err)
	} else if err != nil {
		return err
	}
	return c.Apply(ctx, waiting...)
}

func errAhead(tip *repo.Snapshot, cause error) error {
	return index.Errorf(index.Untrusted, "the database has seen a commit of index %s that its repository lacks (%w); "+
		"going on would fork its history, so fetch the missing commits from a mirror, or use `granary restore`", tip.Head.Index, cause)
}

// Forget drops an index's cursor, packages and blob uses. Its audit rows stay.
func Forget(ctx context.Context, tx db.Querier, name string) error {
	for _, statement := range []string{
		`INSERT INTO dropped_blobs (digest) SELECT DISTINCT digest FROM blob_uses WHERE index_name = ? ON CONFLICT DO NOTHING`,
		`DELETE FROM blob_uses WHERE index_name = ?`,
		`DELETE FROM dependencies WHERE index_name = ?`,
		`DELETE FROM packages WHERE index_name = ?`,
		`DELETE FROM index_cursors WHERE index_name = ?`,
	} {
		if _, err := tx.Exec(ctx, statement, name); err != nil {
			return err
		}
	}
	return nil
}
