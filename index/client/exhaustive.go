package client

import (
	"context"

	"github.com/granary/granary/index"
	"github.com/granary/granary/index/format/formats"
)

// Exhaustive reports whether what [Client.Record] gave, a record or nil, is all that
// there is. It is not if a cache of an upstream had a say, since a cache holds only
// the releases and files that were asked for.
func (c *Client) Exhaustive(ctx context.Context, record *index.Record) (bool, error) {
	views := map[string]*view{}
	if err := c.gather(ctx, []string{c.options.Index}, views); err != nil {
		return false, err
	}
	cached := false
	var merges []string
	for _, v := range views {
		cached = cached || v.head.Partial
		merges = append(merges, v.settings.Merge...)
	}
	if !cached || record == nil || record.Owner == "" {
		return !cached, nil
	}
	rules, err := formats.Named(record.Format)
	return err == nil && !index.MatchAny(merges, rules, record.Name), err
}
