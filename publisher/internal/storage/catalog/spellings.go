package catalog

import (
	"context"

	"github.com/granary/granary/publisher/internal/storage/db"
)

// Spellings returns the names under which the indexes hold the package with a key.
func Spellings(ctx context.Context, q db.Querier, format, key string) ([]string, error) {
	return db.Column[string](ctx, q, `SELECT DISTINCT name FROM packages WHERE format = ? AND key = ?`, format, key)
}
