// Package view says what an index shows of a package: which of the index and its bases
// supply it, and which releases their allow and deny lists let through.
//
// Indexes are asked depth first, each once. The first that has a name, even as a
// tombstone, supplies all its versions, unless its own Merge patterns take in the next
// one that has it. An index's lists hold for what it has and for what it inherits.
//
// A rule of a list is [FORMAT:]GLOB[RANGE], such as urllib3<1.26.5, npm:lodash@^4 or
// mycompany-*. A range is in the format's own syntax, or is comparisons such as
// ">=1.2,<2", which every format takes. A rule does not bear on a format that can read
// its range in neither way.
package view

import (
	"maps"
	"slices"

	"github.com/granary/granary/index"
	"github.com/granary/granary/index/format"
)

// Part is an index that supplies a package.
type Part struct {
	Index  string
	Record *index.Record // as the index has it, before any list
	// Filters are those of the index and of the indexes that it is inherited through.
	Filters Filters
}

// Filters passes what all of its elements pass.
type Filters []*Filter

// With returns the filters and that of one more index.
func (filters Filters) With(settings *index.Settings) Filters {
	if filter := FilterOf(settings); filter != nil {
		return append(slices.Clip(filters), filter)
	}
	return filters
}

// AdmitsName is [Filter.AdmitsName] for all.
func (filters Filters) AdmitsName(rules index.Rules, name string) bool {
	return !slices.ContainsFunc(filters, func(f *Filter) bool { return !f.AdmitsName(rules, name) })
}

// Admits is [Filter.Admits] for all.
func (filters Filters) Admits(of format.Format, name, version string) bool {
	return !slices.ContainsFunc(filters, func(f *Filter) bool { return !f.Admits(of, name, version) })
}

// Apply is [Filter.Apply] for all.
func (filters Filters) Apply(of format.Format, record *index.Record) *index.Record {
	for _, filter := range filters {
		record = filter.Apply(of, record)
	}
	return record
}

// Family is an index and all its bases.
type Family struct {
	Top      string
	Settings map[string]*index.Settings // by index
}

// Resolve returns the indexes that supply a package, in order; none if it is absent. own
// gives the record that an index has itself, or nil. It is not asked of a cache for a name
// that the lists refuse altogether, so such a name never reaches an upstream.
func (family Family) Resolve(rules index.Rules, name string, own func(indexName string) (*index.Record, error)) ([]Part, error) {
	asked := make(map[string]bool, len(family.Settings))
	var visit func(string, Filters) ([]Part, error)
	visit = func(indexName string, filters Filters) (parts []Part, err error) {
		settings := family.Settings[indexName]
		if settings == nil {
			return nil, index.Errorf(index.Unavailable, "a base of the index %s is missing; its owner must edit its bases", family.Top)
		}
		if asked[indexName] {
			return nil, nil
		}
		asked[indexName] = true
		filters = filters.With(settings)
		if !settings.Partial() || filters.AdmitsName(rules, name) {
			record, err := own(indexName)
			if err != nil {
				return nil, err
			}
			if record != nil {
				parts = []Part{{indexName, record, filters}}
				if !index.MatchAny(settings.Merge, rules, name) {
					return parts, nil
				}
			}
		}
		for _, base := range settings.Bases {
			if below, err := visit(base, filters); err != nil || len(below) > 0 {
				return append(parts, below...), err
			}
		}
		return parts, nil
	}
	return visit(family.Top, nil)
}

// Join returns the package that parts make up, or nil for none. Where two have a version
// or a tag, the earlier counts. The lists may leave it without releases.
func Join(of format.Format, parts []Part) *index.Record {
	if len(parts) == 0 {
		return nil
	}
	own := parts[0].Filters.Apply(of, parts[0].Record)
	below := Join(of, parts[1:])
	if below == nil {
		return own
	}
	releases := slices.Clone(own.Releases)
	for _, release := range below.Releases {
		if parts[0].Record.Release(of, release.Version) == nil {
			releases = append(releases, release)
		}
	}
	slices.SortStableFunc(releases, func(a, b *index.Release) int { return of.Compare(a.Version, b.Version) })
	joined := *own
	joined.Tags = map[string]string{}
	maps.Copy(joined.Tags, below.Tags)
	maps.Copy(joined.Tags, own.Tags)
	return joined.WithReleases(of, releases)
}

// Filters returns, for each index of the family, the lists that hold for what it supplies.
func (family Family) Filters() map[string]Filters {
	all := map[string]Filters{}
	var visit func(string, Filters)
	visit = func(name string, above Filters) {
		if _, asked := all[name]; !asked && family.Settings[name] != nil {
			all[name] = above.With(family.Settings[name])
			for _, base := range family.Settings[name].Bases {
				visit(base, all[name])
			}
		}
	}
	visit(family.Top, nil)
	return all
}
