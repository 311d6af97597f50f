package registry

import (
	"context"

	"github.com/granary/granary/index"
	"github.com/granary/granary/index/format/formats"
	"github.com/granary/granary/publisher/internal/auth/account"
	"github.com/granary/granary/publisher/internal/storage/catalog"
)

// Query is a search.
type Query struct {
	Text   string
	Index  string // with all that it inherits; empty for each that the caller may read
	Format string // empty for all
	Offset int
	Limit  int
}

// The limits of a search.
const (
	MaxSearchText   = 256
	MaxSearchLimit  = 1000
	MaxSearchOffset = 100_000
)

// Search returns a page of the packages that match, and how many match in all. Names that
// equal the text come first, then those that start with it, then those that hold it, each
// shortest first; then packages whose summaries hold it.
func (r *Registry) Search(ctx context.Context, caller *account.Caller, query Query) ([]catalog.Package, int, error) {
	if len(query.Text) > MaxSearchText || query.Offset > MaxSearchOffset {
		return nil, 0, index.Errorf(index.Invalid, "a search has up to %d bytes of text, and skips up to %d results; narrow it", MaxSearchText, MaxSearchOffset)
	}
	if _, err := formats.Named(query.Format); err != nil && query.Format != "" {
		return nil, 0, err
	}
	query.Offset, query.Limit = max(query.Offset, 0), min(max(query.Limit, 1), MaxSearchLimit)
	return r.Source.Search(ctx, caller, query)
}
