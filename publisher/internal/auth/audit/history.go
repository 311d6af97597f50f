package audit

import (
	"context"
	"time"

	"github.com/granary/granary/publisher/internal/storage/db"
)

// CommitOf returns the commit that changed a package at a serial of an index. It is empty until the log has caught up.
func CommitOf(ctx context.Context, q db.Querier, indexName, packageName string, serial int64) (commit string, err error) {
	_, err = db.One(ctx, q, `SELECT commit_id FROM audit WHERE package = ? AND index_name = ? AND serial = ? ORDER BY id DESC LIMIT 1`,
		packageName, indexName, serial).Scan(&commit)
	return commit, err
}

// Publication is where a user published a package.
type Publication struct {
	Row             int64 // its id
	Identity, Index string
}

// LastPublish finds a user's latest release of a package, in an index or a private one under it. It is zero if there is none.
func LastPublish(ctx context.Context, q db.Querier, user, indexName, format, packageName string) (last Publication, err error) {
	// The concatenation keeps the database from reading all of the user's rows.
	_, err = db.One(ctx, q, `SELECT id, identity, index_name FROM audit
		WHERE package = ? AND format = ? AND actor || '' = ? AND type = 'package.publish' AND index_name || '.' LIKE ?
		ORDER BY id DESC LIMIT 1`, packageName, format, user, indexName+".%").Scan(&last.Row, &last.Identity, &last.Index)
	return last, err
}

// Removal is when a user last left an identity, or was removed from it.
type Removal struct {
	Identity string
	Time     time.Time
}

// RemovalsAfter lists the identities that a user has left since a row.
func RemovalsAfter(ctx context.Context, q db.Querier, user string, row int64) ([]Removal, error) {
	return db.All(ctx, q, func(r *Removal) []any { return []any{&r.Identity, db.Time(&r.Time)} },
		`SELECT identity, MAX(time) FROM audit WHERE type = 'member.remove' AND target = ? GROUP BY identity HAVING MAX(id) > ?`, user, row)
}

// DailyPublishes counts the publishes to some indexes, on each of some days from a midnight on.
func DailyPublishes(ctx context.Context, q db.Querier, indexNames []string, from time.Time, days int) ([]int, error) {
	first, err := rowShortlyBefore(ctx, q, from)
	if err != nil {
		return nil, err
	}
	type total struct{ day, publishes int64 }
	inIndexes, args := db.In("index_name", indexNames)
	totals, err := db.All(ctx, q, func(t *total) []any { return []any{&t.day, &t.publishes} },
		`SELECT time / 86400, count(*) FROM audit WHERE `+inIndexes+` AND id >= ? AND type = 'package.publish' GROUP BY 1`,
		append(args, first)...)
	counts := make([]int, days)
	for _, t := range totals {
		if day := t.day - from.Unix()/86400; day >= 0 && day < int64(days) {
			counts[day] = int(t.publishes)
		}
	}
	return counts, err
}

// rowShortlyBefore needs no index: rows are numbered nearly in the order of time, so halving finds the place.
func rowShortlyBefore(ctx context.Context, q db.Querier, moment time.Time) (int64, error) {
	high, err := LastID(ctx, q)
	if err != nil {
		return 0, err
	}
	var low int64
	for high-low > 1000 {
		var then int64
		middle := (low + high) / 2
		if _, err := db.One(ctx, q, `SELECT time FROM audit WHERE id >= ? ORDER BY id LIMIT 1`, middle).Scan(&then); err != nil {
			return 0, err
		}
		if then < moment.Unix() {
			low = middle
		} else {
			high = middle
		}
	}
	return low, nil
}
