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

var errCursorMoved = errors.New("the catalog is not at the commit before this one")

func cursor(ctx context.Context, q db.Querier, name string) (commit string, serial int64, err error) {
	_, err = db.One(ctx, q, `SELECT commit_id, serial FROM index_cursors WHERE index_name = ?`, name).Scan(&commit, &serial)
	return commit, serial, err
}

// Cursor returns the commit of an index that the catalog has reached, or "".
func (c Catalog) Cursor(ctx context.Context, name string) (string, error) {
	commit, _, err := cursor(ctx, c.DB, name)
	return commit, err
}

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

func moveCursor(ctx context.Context, tx db.Querier, from string, to *repo.Snapshot) error {
	moved, err := tx.Exec(ctx, `INSERT INTO index_cursors (index_name, commit_id, serial) VALUES (?, ?, ?)
		ON CONFLICT (index_name) DO UPDATE SET commit_id = excluded.commit_id, serial = excluded.serial WHERE index_cursors.commit_id = ?`,
		to.Head.Index, to.Commit, to.Head.Serial, from)
	if err == nil && moved == 0 {
		err = errCursorMoved
	}
	return err
}

func applyEntries(ctx context.Context, tx db.Querier, delta *repo.Delta) error {
	for _, change := range delta.Entries {
		if change.Either().Record == nil {
			continue
		}
		if err := errors.Join(listPackage(ctx, tx, delta.To.Head.Index, change), countBlobUses(ctx, tx, delta.To.Head.Index, change)); err != nil {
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
		if from, err = r.At(commit); err != nil {
			return errAhead(tip, err)
		}
	}
	const commitsPerTransaction = 64
	var waiting []*repo.Delta
	err = repo.Replay(ctx, from, tip, func(delta *repo.Delta) (err error) {
		if waiting = append(waiting, delta); len(waiting) == commitsPerTransaction {
			err, waiting = c.Apply(ctx, waiting...), nil
		}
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
