package lockfile

import (
	"context"
	"slices"

	"golang.org/x/sync/errgroup"

	"github.com/granary/granary/index"
	"github.com/granary/granary/index/client"
	"github.com/granary/granary/index/format"
	"github.com/granary/granary/index/format/formats"
)

const parallelLookups = 16

// Check judges each pin by the signed index at indexURL, and returns the findings,
// worst first. It passes over the packages that match a pattern of skip.
func (l *Lockfile) Check(ctx context.Context, signed *client.Client, indexURL string, skip []string) ([]Finding, error) {
	rules, err := formats.Rules(l.Format)
	if err != nil {
		return nil, err
	}
	// From here on, "not found" is about a package and not about the index.
	if _, err := signed.Exhaustive(ctx, nil); err != nil {
		return nil, err
	}
	pins := slices.DeleteFunc(slices.Clone(l.Pins), func(pin format.Pin) bool { return index.MatchAny(skip, rules, pin.Name) })
	findings := make([]Finding, len(pins))
	group, ctx := errgroup.WithContext(ctx)
	group.SetLimit(parallelLookups)
	for i, pin := range pins {
		group.Go(func() error {
			record, err := signed.Record(ctx, l.Format, pin.Name)
			if err != nil && index.CodeOf(err) != index.NotFound {
				return err
			}
			exhaustive, err := signed.Exhaustive(ctx, record)
			findings[i] = Evidence{Rules: rules, Record: record, Partial: !exhaustive, URL: indexURL}.Judge(pin)
			return err
		})
	}
	if err := group.Wait(); err != nil {
		return nil, err
	}
	order := Statuses()
	slices.SortStableFunc(findings, func(a, b Finding) int { return slices.Index(order, a.Status) - slices.Index(order, b.Status) })
	return findings, nil
}
