package statictree

import (
	"context"

	"github.com/granary/granary/publisher"
)

// Pages adds the web pages to what [Sources.Generate] wrote, and returns how many files they are.
func (sources Sources) Pages(ctx context.Context, baseURL, out string) (int, error) {
	var indexes []publisher.PageSource
	for _, source := range sources {
		indexes = append(indexes, publisher.PageSource{Repo: source.Repo, Snapshot: source.Snapshot})
	}
	return publisher.WritePages(ctx, indexes, baseURL, out)
}
