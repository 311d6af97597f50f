package registry

import (
	"context"
	"strings"

	"github.com/granary/granary/publisher/internal/account"
	"github.com/granary/granary/publisher/internal/catalog"
	"github.com/granary/granary/publisher/internal/db"
)

// Query is a search.
type Query struct {
	Text   string
	Index  string // empty for all that the caller may read
	Format string // empty for all
	Offset int
	Limit  int
}

// Search returns a page of the packages that match, and how many match in all.
func (r *Registry) Search(ctx context.Context, caller *account.Caller, query Query) ([]catalog.Package, int, error) {
	x, err := r.Readable(ctx, caller, query.Index)
	if err != nil {
		return nil, 0, err
	}
	pattern := "%" + db.Like(strings.ToLower(query.Text)) + "%"
	found, err := r.Catalog.Select(ctx, `WHERE index_name = ? AND format = ? AND version != '' AND (lower(name) LIKE ? ESCAPE '\' OR lower(summary) LIKE ? ESCAPE '\')
		ORDER BY length(name), name`, x.Name, query.Format, pattern, pattern)
	page := found[min(max(query.Offset, 0), len(found)):]
	return page[:min(max(query.Limit, 1), len(page))], len(found), err
}
