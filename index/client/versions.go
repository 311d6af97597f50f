package client

import (
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/granary/granary/index"
	"github.com/granary/granary/index/format"
	"github.com/granary/granary/index/format/formats"
)

// Version names one release.
type Version struct {
	Format  string `json:"format"`
	Name    string `json:"name"`
	Version string `json:"version"`
}

// Latest returns the newest live release of a package, named as for [Client.Find],
// that works with a compiler's version, or with any if that is empty. A prerelease
// is returned only if there is nothing else.
func (c *Client) Latest(ctx context.Context, name, compiler string) (Version, error) {
	record, err := c.Find(ctx, name)
	if err != nil {
		return Version{}, err
	}
	f, err := formats.Named(record.Format)
	if err != nil {
		return Version{}, err
	}
	if c.options.MinAge > 0 {
		record = record.WithReleases(f, slices.DeleteFunc(slices.Clone(record.Releases), c.tooYoung))
	}
	version, err := format.LatestFor(f, record, compiler)
	if index.CodeOf(err) == index.NotFound && c.options.MinAge > 0 {
		err = fmt.Errorf("%w that is old enough for --min-age", err)
	}
	return Version{record.Format, record.Name, version}, err
}

// Previous returns the highest release below version that is not revoked. The
// version itself need not exist.
func (c *Client) Previous(ctx context.Context, name, version string) (Version, error) {
	record, err := c.Find(ctx, name)
	if err != nil {
		return Version{}, err
	}
	f, err := formats.Named(record.Format)
	if err != nil {
		return Version{}, err
	}
	previous, err := format.Previous(f, record, version)
	return Version{record.Format, record.Name, previous}, err
}

func (c *Client) tooYoung(release *index.Release) bool {
	return c.options.MinAge > 0 && time.Since(release.Time()) < c.options.MinAge
}
