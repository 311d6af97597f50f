package views

import (
	"context"
	"slices"

	"github.com/granary/granary/index"
	"github.com/granary/granary/index/format"
	"github.com/granary/granary/index/format/formats"
	"github.com/granary/granary/index/view"
	"github.com/granary/granary/publisher/internal/auth/access"
	"github.com/granary/granary/publisher/internal/auth/account"
	"github.com/granary/granary/publisher/internal/read/search"
	"github.com/granary/granary/publisher/internal/storage/catalog"
	"github.com/granary/granary/publisher/internal/storage/sequencer"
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
func (v *Views) Search(ctx context.Context, caller *account.Caller, query Query) ([]catalog.Package, int, error) {
	if len(query.Text) > MaxSearchText || query.Offset > MaxSearchOffset {
		return nil, 0, index.Errorf(index.Invalid, "a search has up to %d bytes of text, and skips up to %d results; narrow it",
			MaxSearchText, MaxSearchOffset)
	}
	if _, err := formats.Named(query.Format); err != nil && query.Format != "" {
		return nil, 0, err
	}
	query.Offset = max(query.Offset, 0)
	query.Limit = min(max(query.Limit, 1), MaxSearchLimit)
	return v.search(ctx, caller, query)
}

// place is where a source of a search is from.
type place struct {
	x       *sequencer.Index
	format  format.Format
	filters view.Filters
}

// scope is the sources of one search.
type scope struct {
	*Views
	sources []search.Source
	places  []place
}

func (v *Views) search(ctx context.Context, caller *account.Caller, query Query) ([]catalog.Package, int, error) {
	settings := v.settingsChanges.Load()
	families, err := v.searched(ctx, caller, query.Index)
	if err != nil {
		return nil, 0, err
	}
	s := &scope{Views: v}
	for _, family := range families {
		for _, f := range formats.All() {
			if query.Format == "" || query.Format == f.Name() {
				if err := s.add(ctx, family, f, refusalKey{family.Top, settings}); err != nil {
					return nil, 0, err
				}
			}
		}
	}
	matches, total := search.Find(s.sources, query.Text, query.Offset+query.Limit)
	page := []catalog.Package{}
	for _, match := range matches[min(query.Offset, len(matches)):] {
		found, shown, err := s.describe(ctx, s.places[match.Source], match.Key)
		if err != nil {
			return nil, 0, err
		} else if shown {
			page = append(page, found)
		} else {
			total--
		}
	}
	return page, total, nil
}

// searched returns the named index with its bases, or else each readable index alone.
func (v *Views) searched(ctx context.Context, caller *account.Caller, indexName string) (families []access.Family, err error) {
	if indexName != "" {
		x, err := v.access.Readable(ctx, caller, indexName)
		if err != nil {
			return nil, err
		}
		family, err := v.access.Family(ctx, x)
		return []access.Family{family}, err
	}
	readable, err := v.access.AllReadable(ctx, caller)
	for _, x := range readable {
		alone := view.Family{Top: x.Name, Settings: map[string]*index.Settings{x.Name: x.Settings()}}
		families = append(families, access.Family{Family: alone, Members: []*sequencer.Index{x}})
	}
	return families, err
}

// add takes in the lists of a family in one format. Each hides the names of those after it.
func (s *scope) add(ctx context.Context, family access.Family, f format.Format, state refusalKey) error {
	var earlier []*search.List
	filters := family.Filters()
	for _, x := range family.Members {
		refuses := func(name string) bool { return !s.admitsName(x, filters[x.Name], f, name) }
		filtered := filters[x.Name] != nil || x.Settings().Partial() && s.reserves
		take := func(key listKey, version int64, read func() ([]search.Entry, error)) error {
			kept, whole, recent, err := s.lists.get(x, key, version, read)
			if err != nil {
				return err
			}
			for _, list := range []*search.List{recent, whole} {
				source := search.Source{List: list, Shadowed: slices.Clip(earlier)}
				switch {
				case list.Len() == 0:
					continue
				case filtered && list == whole:
					source.Hidden = s.lists.refusedIn(kept, whole, state, refuses)
				case filtered:
					source.Hidden = list.Where(refuses)
				}
				s.sources = append(s.sources, source)
				s.places = append(s.places, place{x, f, filters[x.Name]})
				earlier = append(earlier, list)
			}
			return nil
		}
		err := take(listKey{x.Name, f.Name(), false}, 0, func() ([]search.Entry, error) { return s.readPackages(ctx, x, f) })
		if err != nil {
			return err
		}
		version, err := s.cache.NamesVersion(ctx, x, f.Name())
		if err == nil && version != 0 {
			err = take(listKey{x.Name, f.Name(), true}, version, func() ([]search.Entry, error) { return s.readNames(ctx, x, f) })
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// describe fills in a match. It is not shown if the lists refuse each of its versions.
func (s *scope) describe(ctx context.Context, at place, key string) (found catalog.Package, shown bool, err error) {
	line, err := s.catalog.Line(ctx, at.x.Name, index.ID{Format: at.format.Name(), Key: key})
	if err != nil || line == nil {
		return catalog.Package{Index: at.x.Name, Format: at.format.Name(), Name: key}, at.x.Settings().Partial(), err
	}
	found = *line
	if at.filters.Admits(at.format, found.Name, found.Version) {
		return found, true, nil
	}
	record, err := at.x.Tip().Record(index.ID{Format: at.format.Name(), Key: key})
	release := catalog.Shown(at.format, at.filters.Apply(at.format, record))
	if release != nil {
		found.Version, found.Summary = release.Version, release.Summary
	}
	return found, release != nil, err
}
