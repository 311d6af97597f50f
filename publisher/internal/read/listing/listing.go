// Package listing gives the lists and counts of packages that the pages show.
package listing

import (
	"context"
	"slices"
	"time"

	"github.com/granary/granary/index"
	"github.com/granary/granary/index/format/formats"
	"github.com/granary/granary/index/view"
	"github.com/granary/granary/publisher/internal/auth/access"
	"github.com/granary/granary/publisher/internal/auth/account"
	"github.com/granary/granary/publisher/internal/auth/audit"
	"github.com/granary/granary/publisher/internal/read/views"
	"github.com/granary/granary/publisher/internal/storage/catalog"
	"github.com/granary/granary/publisher/internal/storage/db"
	"github.com/granary/granary/publisher/internal/storage/sequencer"
)

// Access is the rights to indexes, as [access.Checker] decides them.
type Access interface {
	Readable(ctx context.Context, caller *account.Caller, name string) (*sequencer.Index, error)
	AllReadable(ctx context.Context, caller *account.Caller) ([]*sequencer.Index, error)
	Family(ctx context.Context, x *sequencer.Index) (access.Family, error)
}

// Indexes is the registry's indexes, as [sequencer.Hub] keeps them.
type Indexes interface {
	Get(name string) *sequencer.Index
}

// Options is what a [Lister] is built from.
type Options struct {
	DB      *db.DB
	Access  Access
	Indexes Indexes
}

// Lister checks its callers' rights itself. It is safe for concurrent use.
type Lister struct {
	db      *db.DB
	access  Access
	indexes Indexes

	catalog catalog.Catalog
}

// New returns the lister of a registry's packages.
func New(o Options) *Lister {
	l := &Lister{
		db:      o.DB,
		access:  o.Access,
		indexes: o.Indexes,
	}
	l.catalog = catalog.Catalog{DB: o.DB}
	return l
}

func namesOf(indexes []*sequencer.Index) (names []string) {
	for _, x := range indexes {
		names = append(names, x.Name)
	}
	return names
}

// Recent returns a page of packages, the last released first, and whether more follow. Of the
// query, it ignores the text. owner may be empty. Without an index, it leaves out the caches.
func (l *Lister) Recent(ctx context.Context, caller *account.Caller, query views.Query, owner string) ([]catalog.Package, bool, error) {
	var indexes []*sequencer.Index
	var filters map[string]view.Filters
	if query.Index == "" {
		all, err := l.access.AllReadable(ctx, caller)
		if err != nil {
			return nil, false, err
		}
		indexes = slices.DeleteFunc(all, isCache)
	} else {
		family, err := l.readableFamily(ctx, caller, query.Index)
		if err != nil {
			return nil, false, err
		}
		indexes = family.Members
		filters = family.Filters()
	}
	found, err := l.catalog.Recent(ctx, catalog.Selection{
		Indexes: namesOf(indexes), Format: query.Format, Owner: owner, Offset: query.Offset, Limit: query.Limit + 1,
	})
	if err != nil {
		return nil, false, err
	}
	page, err := l.admitted(found[:min(len(found), query.Limit)], filters)
	return page, len(found) > query.Limit, err
}

func isCache(x *sequencer.Index) bool { return x.Settings().Partial() }

func (l *Lister) readableFamily(ctx context.Context, caller *account.Caller, name string) (access.Family, error) {
	x, err := l.access.Readable(ctx, caller, name)
	if err != nil {
		return access.Family{}, err
	}
	return l.access.Family(ctx, x)
}

// admitted applies allow and deny lists to lines of the catalog: those given for an index, else its own.
func (l *Lister) admitted(lines []catalog.Package, filters map[string]view.Filters) (kept []catalog.Package, _ error) {
	for _, line := range lines {
		f, err := formats.Named(line.Format)
		x := l.indexes.Get(line.Index)
		if err != nil || x == nil {
			continue
		}
		lists, given := filters[line.Index]
		if !given {
			lists = lists.With(x.Settings())
		}
		if !lists.Admits(f, line.Name, line.Version) {
			record, err := x.Tip().Record(index.IDOf(f, line.Name))
			if err != nil {
				return nil, err
			}
			release := catalog.Shown(f, lists.Apply(f, record))
			if release == nil {
				continue
			}
			line.Version, line.Summary = release.Version, release.Summary
		}
		kept = append(kept, line)
	}
	return kept, nil
}

// PackageCounts returns, by format, how many packages an index that was found readable holds itself.
func (l *Lister) PackageCounts(ctx context.Context, x *sequencer.Index) (map[string]int, error) {
	return l.catalog.CountByFormat(ctx, x.Name)
}

// Dependents returns a page of the packages whose latest version needs one in an index, and how
// many there are. It looks in the related indexes that the caller may read, and no others.
func (l *Lister) Dependents(
	ctx context.Context, caller *account.Caller, indexName string, id index.ID, offset, limit int,
) ([]catalog.Package, int, error) {
	family, err := l.readableFamily(ctx, caller, indexName)
	if err != nil {
		return nil, 0, err
	}
	indexes, err := l.access.AllReadable(ctx, caller)
	if err != nil {
		return nil, 0, err
	}
	related := family.Members
	for _, other := range indexes {
		if theirs, err := l.access.Family(ctx, other); err != nil {
			return nil, 0, err
		} else if other.Name != indexName && theirs.Settings[indexName] != nil {
			related = append(related, other)
		}
	}
	found, total, err := l.catalog.Dependents(ctx, namesOf(related), id, offset, limit)
	if err == nil {
		found, err = l.admitted(found, family.Filters())
	}
	return found, total, err
}

// CommitOf returns the commit that added a file of a package to an index that was found readable.
// It is empty until the audit log has caught up.
func (l *Lister) CommitOf(ctx context.Context, x *sequencer.Index, name string, file index.File) (string, error) {
	return audit.CommitOf(ctx, l.db, x.Name, name, file.Serial)
}

// DailyPublishes counts the publishes to the indexes that the caller may read, less the caches,
// on each of some days from a midnight on.
func (l *Lister) DailyPublishes(ctx context.Context, caller *account.Caller, from time.Time, days int) ([]int, error) {
	indexes, err := l.access.AllReadable(ctx, caller)
	if err != nil {
		return nil, err
	}
	return audit.DailyPublishes(ctx, l.db, namesOf(slices.DeleteFunc(indexes, isCache)), from, days)
}
