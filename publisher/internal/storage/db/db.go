// Package db is the service's SQL database: SQLite on one machine, PostgreSQL in a cluster.
//
// Queries are written once, in what both understand, with ? for parameters. Times are
// Unix seconds in BIGINT columns. Write transactions run one at a time in both, so a
// check and the write that depends on it are safe in one transaction, and rows are
// numbered in commit order.
package db

import (
	"context"
	"database/sql"
	"errors"
	"strings"
)

// Querier runs statements. A [DB] only reads; its transactions also write.
type Querier interface {
	// Exec returns the number of rows changed.
	Exec(ctx context.Context, query string, args ...any) (int64, error)
	Query(ctx context.Context, query string, args ...any) (*sql.Rows, error)
}

// engine is what differs between the two databases.
type engine interface {
	Querier
	write(ctx context.Context, durable bool, run func(tx Querier) error) error
	// snapshot runs reads that all see one moment.
	snapshot(ctx context.Context, run func(q Querier) error) error
	// acquire returns nil if the lock is taken and the mode does not wait.
	acquire(ctx context.Context, name string, mode lockMode) (*Lease, error)
	close() error
}

// DB is an open, migrated database. It is safe for concurrent use.
type DB struct{ engine }

// Write runs a transaction that is durable on return. Inside it, use only tx, and do
// nothing slow: every other write waits.
func (d *DB) Write(ctx context.Context, run func(tx Querier) error) error {
	return d.write(ctx, true, run)
}

// WriteLazily is [DB.Write] for what can be worked out again: power loss may undo it,
// though never in part, and not once a later Write has returned.
func (d *DB) WriteLazily(ctx context.Context, run func(tx Querier) error) error {
	return d.write(ctx, false, run)
}

// Close closes the database.
func (d *DB) Close() error { return d.close() }

// Row is the result of [One].
type Row struct {
	rows *sql.Rows
	err  error
}

// One runs a query for its first row.
func One(ctx context.Context, q Querier, query string, args ...any) Row {
	rows, err := q.Query(ctx, query, args...) //nolint:rowserrcheck // Scan does
	return Row{rows, err}
}

// Scan reads the row, and reports whether there was one.
func (r Row) Scan(into ...any) (found bool, err error) {
	if r.err != nil {
		return false, r.err
	}
	found = r.rows.Next()
	if found {
		err = r.rows.Scan(into...)
	}
	err = errors.Join(err, r.rows.Err())
	return found, errors.Join(err, r.rows.Close())
}

// All runs a query and reads each row into the fields that columns points to.
func All[T any](ctx context.Context, q Querier, columns func(*T) []any, query string, args ...any) ([]T, error) {
	rows, err := q.Query(ctx, query, args...)
	if err != nil {
		return nil, err
	}
	defer rows.Close()
	list := []T{}
	for rows.Next() {
		var item T
		if err := rows.Scan(columns(&item)...); err != nil {
			return nil, err
		}
		list = append(list, item)
	}
	return list, rows.Err()
}

// Column runs a query of one column.
func Column[T any](ctx context.Context, q Querier, query string, args ...any) ([]T, error) {
	return All(ctx, q, func(value *T) []any { return []any{value} }, query, args...)
}

// Like makes text match itself in a pattern of LIKE ? ESCAPE '\'.
func Like(text string) string {
	return strings.NewReplacer(`\`, `\\`, `%`, `\%`, `_`, `\_`).Replace(text)
}

// Around returns the database with each write passing through a function, which is how
// tests make one fail.
func (d *DB) Around(around func(write func() error) error) *DB {
	return &DB{intercepted{d.engine, around}}
}

type intercepted struct {
	engine
	around func(write func() error) error
}

func (i intercepted) write(ctx context.Context, durable bool, run func(Querier) error) error {
	return i.around(func() error { return i.engine.write(ctx, durable, run) })
}

// In is the condition that an expression has one of some values, and its parameters.
func In[T any](expression string, values []T) (condition string, args []any) {
	if len(values) == 0 {
		return "FALSE", nil
	}
	for _, value := range values {
		args = append(args, value)
	}
	return expression + " IN (?" + strings.Repeat(", ?", len(values)-1) + ")", args
}
