// Package audit is the append-only log of every change of state, and owns the table audit. A change
// in SQL appends its row in the same transaction; those of git are derived from the commits.
package audit

import (
	"context"
	"encoding/json"
	"time"

	"github.com/granary/granary/publisher/internal/storage/db"
)

// Row is one change. It never holds a secret.
type Row struct {
	ID    int64     `json:"id"` // rises in commit order
	Time  time.Time `json:"time"`
	Actor string    `json:"actor"` // a user name, or index.System
	// Type is NOUN.VERB, such as package.publish, index.create or token.revoke.
	Type     string `json:"type"`
	Target   string `json:"target"`
	Index    string `json:"index,omitempty"`
	Private  bool   `json:"private,omitempty"` // not for the public: of a private index, or of accounts
	Identity string `json:"identity,omitempty"`
	Format   string `json:"format,omitempty"`
	Package  string `json:"package,omitempty"`
	Version  string `json:"version,omitempty"`
	// Before and After are JSON, or empty.
	Before json.RawMessage `json:"before,omitempty"`
	After  json.RawMessage `json:"after,omitempty"`
	Commit string          `json:"commit,omitempty"`
	Serial int64           `json:"serial,omitempty"`
}

// JSON encodes a value for [Row.Before] or [Row.After].
func JSON[T any](value T) json.RawMessage {
	data, _ := json.Marshal(value) // callers pass plain structs
	return data
}

const columns = `time, actor, type, target, index_name, private, identity, format, package, version, before, after, commit_id, serial`

// Append adds a row within the transaction that makes the change. A zero time means now.
func Append(ctx context.Context, tx db.Querier, row Row) error {
	if row.Time.IsZero() {
		row.Time = time.Now()
	}
	_, err := tx.Exec(ctx, `INSERT INTO audit (`+columns+`) VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?)`,
		row.Time.Unix(), row.Actor, row.Type, row.Target, row.Index, row.Private, row.Identity, row.Format, row.Package, row.Version,
		string(row.Before), string(row.After), row.Commit, row.Serial)
	return err
}

// AppendPrivate is [Append] for a change to accounts, which the public never hears of.
func AppendPrivate(ctx context.Context, tx db.Querier, row Row) error {
	row.Private = true
	return Append(ctx, tx, row)
}

// selectRows returns the rows that meet a clause such as "WHERE id > ? ORDER BY id".
func selectRows(ctx context.Context, q db.Querier, clause string, args ...any) ([]Row, error) {
	return db.All(ctx, q, func(r *Row) []any {
		return []any{&r.ID, db.Time(&r.Time), &r.Actor, &r.Type, &r.Target, &r.Index, &r.Private, &r.Identity, &r.Format, &r.Package,
			&r.Version, (*[]byte)(&r.Before), (*[]byte)(&r.After), &r.Commit, &r.Serial}
	}, `SELECT id, `+columns+` FROM audit `+clause, args...)
}

// After returns up to limit rows that follow one, oldest first.
func After(ctx context.Context, q db.Querier, id int64, limit int) ([]Row, error) {
	return selectRows(ctx, q, `WHERE id > ? ORDER BY id LIMIT ?`, id, limit)
}

// LastID returns the id of the newest row, or 0 if the log is empty.
func LastID(ctx context.Context, q db.Querier) (id int64, err error) {
	_, err = db.One(ctx, q, `SELECT COALESCE(MAX(id), 0) FROM audit`).Scan(&id)
	return id, err
}

// Backlog counts the rows that follow one, and gives the time of the oldest.
func Backlog(ctx context.Context, q db.Querier, id int64) (count int64, oldest time.Time, err error) {
	_, err = db.One(ctx, q, `SELECT COUNT(*), MIN(time) FROM audit WHERE id > ?`, id).Scan(&count, db.Time(&oldest))
	return count, oldest, err
}

// HasActor reports whether anyone of this name has acted.
func HasActor(ctx context.Context, q db.Querier, name string) (bool, error) {
	return db.One(ctx, q, `SELECT 1 FROM audit WHERE actor = ? LIMIT 1`, name).Scan(new(int))
}

// RecentTypes lists, sorted, the types that the log has held lately.
func RecentTypes(ctx context.Context, q db.Querier) ([]string, error) {
	return db.Column[string](ctx, q, `SELECT DISTINCT type FROM (SELECT type FROM audit ORDER BY id DESC LIMIT 100000) lately ORDER BY type`)
}
