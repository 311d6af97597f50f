package catalog

import (
	"context"
	"errors"

	"github.com/granary/granary/index/repo"
	"github.com/granary/granary/publisher/internal/storage/db"
)

var errCursorMoved = errors.New("the catalog is not at the commit before this one")

// Cursor returns the commit of an index that the catalog has reached, or "".
func (c Catalog) Cursor(ctx context.Context, name string) (commit string, err error) {
	_, err = db.One(ctx, c.DB, `SELECT commit_id FROM index_cursors WHERE index_name = ?`, name).Scan(&commit)
	return commit, err
}

// CursorSerial returns the serial of the commit at [Catalog.Cursor], or 0.
func (c Catalog) CursorSerial(ctx context.Context, name string) (serial int64, err error) {
	_, err = db.One(ctx, c.DB, `SELECT serial FROM index_cursors WHERE index_name = ?`, name).Scan(&serial)
	return serial, err
}

// CursorNames names the indexes that have a cursor.
func (c Catalog) CursorNames(ctx context.Context) ([]string, error) {
	return db.Column[string](ctx, c.DB, `SELECT index_name FROM index_cursors`)
}

// Cursors returns every [Catalog.Cursor] by the name of its index, for use in a transaction.
func Cursors(ctx context.Context, q db.Querier) (map[string]string, error) {
	type cursor struct{ name, commit string }
	rows, err := db.All(ctx, q, func(c *cursor) []any { return []any{&c.name, &c.commit} }, `SELECT index_name, commit_id FROM index_cursors`)
	commits := map[string]string{}
	for _, row := range rows {
		commits[row.name] = row.commit
	}
	return commits, err
}

// Ping fails if the catalog cannot be read.
func (c Catalog) Ping(ctx context.Context) error {
	_, err := db.One(ctx, c.DB, `SELECT serial FROM index_cursors LIMIT 1`).Scan(new(int64))
	return err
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
