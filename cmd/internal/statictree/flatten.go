package statictree

import (
	"context"
	"errors"
	"slices"

	"github.com/granary/granary/index"
	"github.com/granary/granary/index/repo"
	"github.com/granary/granary/index/site"
	"github.com/granary/granary/publisher"
)

// Flatten is [Sources.Generate] with each index's tree holding what it inherits too. Bases
// are read from data. Of one that is not among the sources, only the signed records are written.
func (sources Sources) Flatten(ctx context.Context, data publisher.Data, baseURL, out string) (reports []Report, err error) {
	all := slices.Clone(sources)
	defer func() { err = errors.Join(err, all[len(sources):].Close()) }()
	var listed []*index.Settings
	for _, source := range sources {
		family, err := all.family(data, nil, source.Snapshot.Head.Index)
		if err != nil {
			return nil, err
		}
		s := source.Snapshot
		report, err := site.Flatten(ctx, family, source.Blobs, baseURL, out)
		if err != nil {
			return nil, err
		}
		reports = append(reports, Report{s.Head.Index, s.Commit, s.Head.Serial, report})
		listed = append(listed, s.Settings())
	}
	for _, base := range all[len(sources):] {
		s := base.Snapshot
		report, err := site.GenerateProofs(ctx, s, base.Blobs, baseURL, out)
		if err != nil {
			return nil, err
		}
		reports = append(reports, Report{s.Head.Index, s.Commit, s.Head.Serial, report})
	}
	return reports, site.ExtendListing(ctx, out, listed)
}

// family adds an index and its bases to those found so far, opening the ones that sources lacks.
func (sources *Sources) family(data publisher.Data, found []*repo.Snapshot, name string) ([]*repo.Snapshot, error) {
	if slices.ContainsFunc(found, func(s *repo.Snapshot) bool { return s.Head.Index == name }) {
		return found, nil
	}
	i := slices.IndexFunc(*sources, func(source *Source) bool { return source.Snapshot.Head.Index == name })
	if i < 0 {
		opened, err := FromData(data, []string{name})
		if err != nil {
			return nil, err
		}
		i = len(*sources)
		*sources = append(*sources, opened...)
	}
	snapshot := (*sources)[i].Snapshot
	if len(found) > 0 && snapshot.Settings().Private && !found[0].Settings().Private {
		return nil, index.Errorf(index.Invalid, "the public index %s has the private base %s; edit its bases", found[0].Head.Index, name)
	}
	found = append(found, snapshot)
	for _, base := range snapshot.Settings().Bases {
		var err error
		found, err = sources.family(data, found, base)
		if err != nil {
			return nil, err
		}
	}
	return found, nil
}
