package registry

import (
	"context"
	"slices"
	"strings"
	"time"

	"github.com/granary/granary/index"
	"github.com/granary/granary/index/format/formats"
	"github.com/granary/granary/index/view"
	"github.com/granary/granary/publisher/internal/auth/account"
	"github.com/granary/granary/publisher/internal/storage/catalog"
	"github.com/granary/granary/publisher/internal/storage/db"
	"github.com/granary/granary/publisher/internal/storage/sequencer"
)

// among is a condition on a column of index names, and its parameters. The concatenation
// keeps the database from reading a whole index by its key, where an order finds a page sooner.
func among(column string, indexes []*sequencer.Index) (string, []any) {
	names := []any{""}
	for _, x := range indexes {
		names = append(names, x.Name)
	}
	return column + " || '' IN (?" + strings.Repeat(", ?", len(indexes)) + ")", names
}

// Recent returns a page of packages, the last released first, and whether more follow. Of the
// query, it ignores the text. owner may be empty. Without an index, it leaves out the caches.
func (r *Registry) Recent(ctx context.Context, caller *account.Caller, query Query, owner string) ([]catalog.Package, bool, error) {
	var indexes []*sequencer.Index
	var filters map[string]view.Filters
	if query.Index == "" {
		all, err := r.AllReadable(ctx, caller)
		if err != nil {
			return nil, false, err
		}
		indexes = slices.DeleteFunc(all, isCache)
	} else {
		family, err := r.readableFamily(ctx, caller, query.Index)
		if err != nil {
			return nil, false, err
		}
		indexes, filters = family.Members, family.Filters()
	}
	where, args := among("index_name", indexes)
	if query.Format != "" {
		where, args = where+" AND format = ?", append(args, query.Format)
	}
	if owner != "" {
		where, args = where+" AND owner = ?", append(args, owner)
	}
	found, err := r.Catalog.Select(ctx, "WHERE version != '' AND "+where+" ORDER BY updated DESC, index_name DESC, format DESC, key DESC LIMIT ? OFFSET ?",
		append(args, query.Limit+1, query.Offset)...)
	if err != nil {
		return nil, false, err
	}
	page, err := r.admitted(found[:min(len(found), query.Limit)], filters)
	return page, len(found) > query.Limit, err
}

func isCache(x *sequencer.Index) bool { return x.Settings().Partial() }

func (r *Registry) readableFamily(ctx context.Context, caller *account.Caller, name string) (Family, error) {
	x, err := r.Readable(ctx, caller, name)
	if err != nil {
		return Family{}, err
	}
	return r.Family(ctx, x)
}

// admitted applies allow and deny lists to lines of the catalog: those given for an index, else its own.
func (r *Registry) admitted(lines []catalog.Package, filters map[string]view.Filters) (kept []catalog.Package, _ error) {
	for _, line := range lines {
		f, err := formats.Named(line.Format)
		x := r.Hub.Get(line.Index)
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
func (r *Registry) PackageCounts(ctx context.Context, x *sequencer.Index) (map[string]int, error) {
	type count struct {
		format   string
		packages int
	}
	rows, err := db.All(ctx, r.DB, func(c *count) []any { return []any{&c.format, &c.packages} },
		`SELECT format, count(*) FROM packages WHERE index_name = ? AND version != '' GROUP BY format`, x.Name)
	counts := map[string]int{}
	for _, row := range rows {
		counts[row.format] = row.packages
	}
	return counts, err
}

// Dependents returns a page of the packages whose latest version needs one in an index, and how
// many there are. It looks in the related indexes that the caller may read, and no others.
func (r *Registry) Dependents(ctx context.Context, caller *account.Caller, indexName string, id index.ID, offset, limit int) ([]catalog.Package, int, error) {
	family, err := r.readableFamily(ctx, caller, indexName)
	if err != nil {
		return nil, 0, err
	}
	indexes, err := r.AllReadable(ctx, caller)
	if err != nil {
		return nil, 0, err
	}
	related := family.Members
	for _, other := range indexes {
		if theirs, err := r.Family(ctx, other); err != nil {
			return nil, 0, err
		} else if other.Name != indexName && theirs.Settings[indexName] != nil {
			related = append(related, other)
		}
	}
	where, args := among("d.index_name", related)
	where, args = " WHERE "+where+" AND d.format = ? AND d.needs = ?", append(args, id.Format, id.Key)
	var total int
	if _, err := db.One(ctx, r.DB, `SELECT count(*) FROM dependencies d`+where, args...).Scan(&total); err != nil || limit == 0 {
		return nil, total, err
	}
	found, err := r.Catalog.Select(ctx, `JOIN dependencies d ON d.index_name = packages.index_name AND d.format = packages.format AND d.key = packages.key`+
		where+` ORDER BY d.index_name, d.key LIMIT ? OFFSET ?`, append(args, limit, offset)...)
	if err == nil {
		found, err = r.admitted(found, family.Filters())
	}
	return found, total, err
}

// CommitOf returns the commit that added a file of a package to an index that was found readable.
// It is empty until the audit log has caught up.
func (r *Registry) CommitOf(ctx context.Context, x *sequencer.Index, name string, file index.File) (commit string, err error) {
	_, err = db.One(ctx, r.DB, `SELECT commit_id FROM audit WHERE package = ? AND index_name = ? AND serial = ? ORDER BY id DESC LIMIT 1`,
		name, x.Name, file.Serial).Scan(&commit)
	return commit, err
}

// DailyPublishes counts the publishes to the indexes that the caller may read, less the caches,
// on each of some days from a midnight on.
func (r *Registry) DailyPublishes(ctx context.Context, caller *account.Caller, from time.Time, days int) ([]int, error) {
	indexes, err := r.AllReadable(ctx, caller)
	if err != nil {
		return nil, err
	}
	// Rows are numbered nearly in the order of time, so halving finds the first without an index.
	var low, high int64
	if _, err := db.One(ctx, r.DB, `SELECT coalesce(max(id), 0) FROM audit`).Scan(&high); err != nil {
		return nil, err
	}
	for high-low > 1000 {
		var then int64
		middle := (low + high) / 2
		if _, err := db.One(ctx, r.DB, `SELECT time FROM audit WHERE id >= ? ORDER BY id LIMIT 1`, middle).Scan(&then); err != nil {
			return nil, err
		}
		if then < from.Unix() {
			low = middle
		} else {
			high = middle
		}
	}
	where, args := among("index_name", slices.DeleteFunc(indexes, isCache))
	rows, err := db.All(ctx, r.DB, func(row *[2]int64) []any { return []any{&row[0], &row[1]} },
		`SELECT time / 86400, count(*) FROM audit WHERE `+where+` AND id >= ? AND type = 'package.publish' GROUP BY 1`, append(args, low)...)
	counts := make([]int, days)
	for _, row := range rows {
		if day := row[0] - from.Unix()/86400; day >= 0 && day < int64(days) {
			counts[day] = int(row[1])
		}
	}
	return counts, err
}
