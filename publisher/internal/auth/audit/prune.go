package audit

import (
	"context"
	"time"

	"github.com/granary/granary/publisher/internal/storage/db"
)

// Batch is the oldest rows that are before a time and not beyond an id, up to a number.
type Batch struct {
	Before time.Time
	LastID int64
	Size   int
}

const inBatch = `id IN (SELECT id FROM audit WHERE time < ? AND id <= ? ORDER BY id LIMIT ?)`

// Actor is someone who acted, and when they first did.
type Actor struct {
	Name  string
	First time.Time
}

// Actors lists those of the batch's rows.
func (b Batch) Actors(ctx context.Context, q db.Querier) ([]Actor, error) {
	return db.All(ctx, q, func(a *Actor) []any { return []any{&a.Name, db.Time(&a.First)} },
		`SELECT actor, MIN(time) FROM audit WHERE `+inBatch+` GROUP BY actor`, b.Before.Unix(), b.LastID, b.Size)
}

// Delete returns how many rows it deleted.
func (b Batch) Delete(ctx context.Context, tx db.Querier) (int64, error) {
	return tx.Exec(ctx, `DELETE FROM audit WHERE `+inBatch, b.Before.Unix(), b.LastID, b.Size)
}
