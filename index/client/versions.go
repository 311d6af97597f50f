package client

import (
	"context"
	"slices"
	"time"

	"github.com/granary/granary/index"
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
	var unreadable error
	version := record.LatestFor(func(compilerRange string) bool {
		if compiler == "" {
			return true
		}
		fits, err := f.Satisfies(compiler, compilerRange)
		if err != nil {
			unreadable = index.Errorf(index.Invalid, "the compiler's version: %w", err)
		}
		return fits
	})
	if version != "" {
		return Version{record.Format, record.Name, version}, nil
	}
	if unreadable != nil {
		return Version{}, unreadable
	}
	wanted := "live release"
	if compiler != "" {
		wanted += " for compiler " + compiler
	}
	if c.options.MinAge > 0 {
		wanted += " that is old enough for --min-age"
	}
	return Version{}, index.Errorf(index.NotFound, "%s has no %s", record.Name, wanted)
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
	if err := f.CheckVersion(version); err != nil {
		return Version{}, err
	}
	previous := record.Before(f, version)
	if previous == "" {
		return Version{}, index.Errorf(index.NotFound, "%s has no release before %s", record.Name, version)
	}
	return Version{record.Format, record.Name, previous}, nil
}

func (c *Client) tooYoung(release *index.Release) bool {
	return c.options.MinAge > 0 && time.Since(release.Time()) < c.options.MinAge
}
