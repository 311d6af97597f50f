package db

import (
	"context"
	"database/sql"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/pressly/goose/v3"
)

type column struct{ name, kind string }

type table struct {
	name         string
	columns      []column
	autoNumbered bool // its first column is an {{id}}
}

func quote(name string) string { return `"` + strings.ReplaceAll(name, `"`, `""`) + `"` }

// tablesOf returns the tables in the order of their making, which foreign keys follow.
func tablesOf(ctx context.Context, lite *DB) ([]table, error) {
	tables, err := All(ctx, lite, func(t *table) []any { return []any{&t.name, &t.autoNumbered} },
		`SELECT name, sql LIKE '%AUTOINCREMENT%' FROM sqlite_master
		WHERE type = 'table' AND name NOT LIKE 'sqlite\_%' ESCAPE '\' AND name <> ? ORDER BY rowid`, goose.DefaultTablename)
	for i := 0; i < len(tables) && err == nil; i++ {
		tables[i].columns, err = All(ctx, lite, func(c *column) []any { return []any{&c.name, &c.kind} },
			`SELECT name, type FROM pragma_table_info(?) ORDER BY pk = 0, pk, cid`, tables[i].name)
	}
	return tables, err
}

// Copy replaces the rows of one database by those that another has at one moment. One of
// the two is SQLite. It returns the number of rows.
func Copy(ctx context.Context, from, to *DB) (copied int, err error) {
	lite := from
	if _, is := from.engine.(*sqlite); !is {
		lite = to
	}
	tables, err := tablesOf(ctx, lite)
	if err != nil {
		return 0, err
	}
	err = from.snapshot(ctx, func(source Querier) error {
		return to.Write(ctx, func(tx Querier) error {
			for _, t := range slices.Backward(tables) {
				if _, err := tx.Exec(ctx, "DELETE FROM "+quote(t.name)); err != nil {
					return err
				}
			}
			for _, t := range tables {
				rows, err := t.copyRows(ctx, source, tx)
				copied += rows
				if err == nil && t.autoNumbered {
					err = t.copyCounter(ctx, source, tx, lite == from)
				}
				if err != nil {
					return fmt.Errorf("copying the table %s: %w", t.name, err)
				}
			}
			return nil
		})
	})
	return copied, err
}

func (t table) copyRows(ctx context.Context, source, tx Querier) (copied int, err error) {
	const rowsPerInsert = 64
	var names []string
	for _, c := range t.columns {
		names = append(names, quote(c.name))
	}
	list := strings.Join(names, ", ")
	row := ", (?" + strings.Repeat(", ?", len(names)-1) + ")"
	rows, err := source.Query(ctx, "SELECT "+list+" FROM "+quote(t.name)+" ORDER BY 1")
	if err != nil {
		return 0, err
	}
	defer rows.Close()
	var values []any
	insert := func() (err error) {
		if count := len(values) / len(names); count > 0 {
			_, err = tx.Exec(ctx, "INSERT INTO "+quote(t.name)+" ("+list+") VALUES"+strings.Repeat(row, count)[1:], values...)
			copied += count
			values = nil
		}
		return errors.Join(err, ctx.Err())
	}
	for rows.Next() && err == nil {
		cells := make([]any, len(names))
		for i, c := range t.columns {
			cells[i] = c.cell()
		}
		err = rows.Scan(cells...)
		values = append(values, cells...)
		if err == nil && len(values) == rowsPerInsert*len(names) {
			err = insert()
		}
	}
	err = errors.Join(err, rows.Err())
	if err == nil {
		err = insert()
	}
	return copied, err
}

// cell holds a value by the column's declared type, which SQLite does not enforce.
func (c column) cell() sql.Scanner {
	switch c.kind {
	case "BOOLEAN":
		return new(sql.NullBool)
	case "INTEGER", "BIGINT":
		return new(sql.NullInt64)
	case "REAL", "DOUBLE PRECISION":
		return new(sql.NullFloat64)
	case "BLOB":
		return new(sql.Null[[]byte])
	default:
		return new(sql.NullString)
	}
}

// copyCounter sees that no id is used again, also that of a deleted row.
func (t table) copyCounter(ctx context.Context, source, tx Querier, fromSQLite bool) error {
	var last int64
	if fromSQLite {
		found, err := One(ctx, source, `SELECT seq FROM sqlite_sequence WHERE name = ? AND seq > 0`, t.name).Scan(&last)
		if found && err == nil {
			_, err = tx.Exec(ctx, `SELECT setval(pg_get_serial_sequence(?, ?), ?)`, t.name, t.columns[0].name, last)
		}
		return err
	}
	const lastValue = `SELECT COALESCE(pg_sequence_last_value(pg_get_serial_sequence(?, ?)::regclass), 0)`
	if _, err := One(ctx, source, lastValue, t.name, t.columns[0].name).Scan(&last); err != nil {
		return err
	}
	if _, err := tx.Exec(ctx, `DELETE FROM sqlite_sequence WHERE name = ?`, t.name); err != nil {
		return err
	}
	_, err := tx.Exec(ctx, `INSERT INTO sqlite_sequence (name, seq) VALUES (?, ?)`, t.name, last)
	return err
}
