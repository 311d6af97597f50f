// Package statictree writes static trees from a data folder or from a clone.
package statictree

import (
	"context"
	"errors"
	"slices"

	"github.com/granary/granary/index"
	"github.com/granary/granary/index/blob"
	"github.com/granary/granary/index/repo"
	"github.com/granary/granary/index/site"
	"github.com/granary/granary/publisher"
)

// Source is an index to generate.
type Source struct {
	Repo     *repo.Repo
	Snapshot *repo.Snapshot
	Newest   *repo.Snapshot // set if Snapshot is an older commit
	Blobs    blob.Source
}

// NewSource takes the newest commit of a repository, which the source then owns.
func NewSource(r *repo.Repo, blobs blob.Source) (*Source, error) {
	tip, err := r.Tip()
	if err != nil {
		return nil, errors.Join(err, r.Close())
	}
	return &Source{Repo: r, Snapshot: tip, Blobs: blobs}, nil
}

// GoBack moves the source to an earlier commit, given by the start of its id.
func (s *Source) GoBack(ctx context.Context, commit string) error {
	older, err := s.Snapshot.Ancestor(ctx, commit)
	if err == nil {
		s.Snapshot, s.Newest = older, s.Snapshot
	}
	return err
}

// Sources is the indexes of one run.
type Sources []*Source

// FromData opens the named indexes of a data folder, or with no names all that are public.
func FromData(data publisher.Data, names []string) (sources Sources, err error) {
	present, err := data.Indexes()
	if err != nil {
		return nil, err
	}
	for _, name := range names {
		if !slices.Contains(present, name) {
			return nil, index.Errorf(index.NotFound, "%s has no index %s", data, name)
		}
	}
	for _, name := range present {
		if len(names) > 0 && !slices.Contains(names, name) {
			continue
		}
		r, err := data.Repo(name)
		var source *Source
		if err == nil {
			source, err = NewSource(r, data.Blobs())
		}
		switch {
		case index.CodeOf(err) == index.NotFound && len(names) == 0: // its creation was cut off
		case err != nil:
			return nil, errors.Join(err, sources.Close())
		case len(names) == 0 && source.Snapshot.Settings().Private:
			_ = r.Close() // it only lets go of files
		default:
			sources = append(sources, source)
		}
	}
	return sources, nil
}

// Close closes the repositories.
func (sources Sources) Close() (err error) {
	for _, source := range sources {
		err = errors.Join(err, source.Repo.Close())
	}
	return err
}

// Report is what was written for one index.
type Report struct {
	Index  string `json:"index"`
	Commit string `json:"commit"`
	Serial int64  `json:"serial"`
	site.Report
}

// Generate writes each index to out/INDEX, and adds it to out/indexes.json.
func (sources Sources) Generate(ctx context.Context, baseURL, out string) ([]Report, error) {
	var reports []Report
	var settings []*index.Settings
	for _, source := range sources {
		s := source.Snapshot
		options := site.Options{Newest: source.Newest, Prune: true}
		if _, remote := source.Blobs.(blob.Web); remote {
			options.Workers = 16
		}
		report, err := site.Generate(ctx, s, source.Blobs, baseURL, out, options)
		if err != nil {
			return reports, err
		}
		reports = append(reports, Report{s.Head.Index, s.Commit, s.Head.Serial, report})
		settings = append(settings, s.Settings())
	}
	return reports, site.ExtendListing(ctx, out, settings)
}
