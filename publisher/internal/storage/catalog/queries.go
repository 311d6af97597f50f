package catalog

import (
	"context"

	"github.com/granary/granary/index"
	"github.com/granary/granary/publisher/internal/storage/db"
)

// among is a condition on a column of index names, and its parameters. The concatenation
// keeps the database from reading a whole index by its key, where an order finds a page sooner.
func among(column string, indexes []string) (string, []any) {
	return db.In(column+" || ''", indexes)
}

// Selection is a page of the packages of some indexes. Format and Owner may be empty.
type Selection struct {
	Indexes       []string
	Format, Owner string
	Offset, Limit int
}

// Recent returns packages with a release to show, the last released first.
func (c Catalog) Recent(ctx context.Context, which Selection) ([]Package, error) {
	where, args := among("index_name", which.Indexes)
	if which.Format != "" {
		where += " AND format = ?"
		args = append(args, which.Format)
	}
	if which.Owner != "" {
		where += " AND owner = ?"
		args = append(args, which.Owner)
	}
	const order = " ORDER BY updated DESC, index_name DESC, format DESC, key DESC LIMIT ? OFFSET ?"
	return c.selectPackages(ctx, "WHERE version != '' AND "+where+order, append(args, which.Limit, which.Offset)...)
}

// Line returns one package of an index, or nil.
func (c Catalog) Line(ctx context.Context, indexName string, id index.ID) (*Package, error) {
	rows, err := c.selectPackages(ctx, `WHERE index_name = ? AND format = ? AND key = ?`, indexName, id.Format, id.Key)
	if err != nil || len(rows) == 0 {
		return nil, err
	}
	return &rows[0], nil
}

// Brief is as much of a package as lists and searches need.
type Brief struct {
	Key, Name, Summary string
	Gone               bool // every release is revoked
}

// Briefs returns all of an index's packages of one format.
func (c Catalog) Briefs(ctx context.Context, indexName, format string) ([]Brief, error) {
	return db.All(ctx, c.DB, func(b *Brief) []any { return []any{&b.Key, &b.Name, &b.Summary, &b.Gone} },
		`SELECT key, name, summary, version = '' FROM packages WHERE index_name = ? AND format = ?`, indexName, format)
}

// Owned returns an identity's packages in an index, in order.
func (c Catalog) Owned(ctx context.Context, indexName, identity string) ([]index.ID, error) {
	return db.All(ctx, c.DB, func(id *index.ID) []any { return []any{&id.Format, &id.Key} },
		`SELECT format, key FROM packages WHERE owner = ? AND index_name = ? ORDER BY format, key`, identity, indexName)
}

// Count returns how many packages an index holds itself, revoked ones too.
func (c Catalog) Count(ctx context.Context, indexName string) (count int, err error) {
	_, err = db.One(ctx, c.DB, `SELECT count(*) FROM packages WHERE index_name = ?`, indexName).Scan(&count)
	return count, err
}

// CountByFormat counts the packages of an index that have a release to show.
func (c Catalog) CountByFormat(ctx context.Context, indexName string) (map[string]int, error) {
	type count struct {
		format   string
		packages int
	}
	rows, err := db.All(ctx, c.DB, func(c *count) []any { return []any{&c.format, &c.packages} },
		`SELECT format, count(*) FROM packages WHERE index_name = ? AND version != '' GROUP BY format`, indexName)
	counts := map[string]int{}
	for _, row := range rows {
		counts[row.format] = row.packages
	}
	return counts, err
}

// Dependents returns a page of the packages of some indexes whose shown release needs another, and how many there are.
func (c Catalog) Dependents(ctx context.Context, indexes []string, id index.ID, offset, limit int) (page []Package, total int, err error) {
	where, args := among("d.index_name", indexes)
	where = " WHERE " + where + " AND d.format = ? AND d.needs = ?"
	args = append(args, id.Format, id.Key)
	if _, err := db.One(ctx, c.DB, `SELECT count(*) FROM dependencies d`+where, args...).Scan(&total); err != nil || limit == 0 {
		return nil, total, err
	}
	const join = `JOIN dependencies d ON d.index_name = packages.index_name AND d.format = packages.format AND d.key = packages.key`
	page, err = c.selectPackages(ctx, join+where+` ORDER BY d.index_name, d.key LIMIT ? OFFSET ?`, append(args, limit, offset)...)
	return page, total, err
}

// Use is a package that names a blob.
type Use struct {
	Index   string
	Package string // FORMAT:KEY
}

// Uses returns the packages of all indexes that name a blob in a release that is not revoked.
func (c Catalog) Uses(ctx context.Context, digest index.Digest) ([]Use, error) {
	return db.All(ctx, c.DB, func(use *Use) []any { return []any{&use.Index, &use.Package} },
		`SELECT index_name, package FROM blob_uses WHERE digest = ?`, string(digest))
}
