// Package audit is the append-only log of every change of state. A change in SQL
// appends its row in the same transaction; those of git are derived from the commits.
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

// Append adds a row within the transaction that makes the change. A zero time means now.
func Append(ctx context.Context, tx db.Querier, row Row) error {
	if row.Time.IsZero() {
		row.Time = time.Now()
	}
	_, err := tx.Exec(ctx, `INSERT INTO audit (time, actor, type, target, index_name, private, identity, format, package, version, before, after, commit_id, serial)
		VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?)`,
		row.Time.Unix(), row.Actor, row.Type, row.Target, row.Index, row.Private, row.Identity, row.Format, row.Package, row.Version,
		string(row.Before), string(row.After), row.Commit, row.Serial)
	return err
}

// Select returns the rows that meet a clause such as "WHERE id > ? ORDER BY id".
func Select(ctx context.Context, q db.Querier, clause string, args ...any) ([]Row, error) {
	return db.All(ctx, q, func(r *Row) []any {
		return []any{&r.ID, db.Time(&r.Time), &r.Actor, &r.Type, &r.Target, &r.Index, &r.Private, &r.Identity, &r.Format, &r.Package,
			&r.Version, (*[]byte)(&r.Before), (*[]byte)(&r.After), &r.Commit, &r.Serial}
	}, `SELECT id, time, actor, type, target, index_name, private, identity, format, package, version, before, after, commit_id, serial FROM audit `+clause, args...)
}
