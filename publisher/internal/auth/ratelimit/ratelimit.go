// Package ratelimit counts in SQL, so that a limit holds across the instances of a cluster.
//
// An instance leases allowance in blocks and remembers refusals, so most calls touch only
// memory. A window opens with the first call under its key. What an instance leased and
// did not use is lost, so a limit may bite a little early, and never late.
package ratelimit

import (
	"cmp"
	"context"
	"fmt"
	"sync"
	"time"

	"github.com/granary/granary/index"
	"github.com/granary/granary/publisher/internal/storage/db"
)

const (
	maxLeases     = 10_000 // bounds memory; a forgotten lease costs one more query
	blocksInLimit = 50
)

// Limit is an allowance for each window.
type Limit struct {
	What string // in the plural, for the refusal; it also sets its counters apart
	Max  int    // 0 for no limit
	// Window, if set, replaces the limiter's.
	Window time.Duration
}

// Limiter is safe for concurrent use.
type Limiter struct {
	DB     *db.DB
	Window time.Duration

	mutex  sync.Mutex
	leases map[string]*lease
}

type lease struct {
	sync.Mutex
	ends      time.Time
	left      int
	exhausted bool // the database has no more for this window
}

// counter hides who is counted: that may be a stranger's mail address.
func counter(limit Limit, who string) string {
	return string(index.Sum([]byte(limit.What + "\x00" + who))[:32])
}

func (l *Limiter) lease(key string) *lease {
	l.mutex.Lock()
	defer l.mutex.Unlock()
	if l.leases[key] == nil {
		if l.leases == nil || len(l.leases) >= maxLeases {
			l.leases = map[string]*lease{}
		}
		l.leases[key] = new(lease)
	}
	return l.leases[key]
}

// Take counts one for who, or refuses with index.RateLimited. Call it outside transactions.
func (l *Limiter) Take(ctx context.Context, limit Limit, who string) error {
	if limit.Max == 0 {
		return nil
	}
	key := counter(limit, who)
	held := l.lease(key)
	held.Lock()
	defer held.Unlock()
	now := time.Now()
	if !now.Before(held.ends) || held.left == 0 && !held.exhausted {
		if err := l.renew(ctx, held, key, limit, now); err != nil {
			return err
		}
	}
	if held.left == 0 {
		wait := held.ends.Sub(now).Truncate(time.Second) + time.Second
		return &index.Error{Code: index.RateLimited, RetryAfter: wait, Message: fmt.Sprintf("too many %s; try again in %s", limit.What, wait)}
	}
	held.left--
	return nil
}

func (l *Limiter) renew(ctx context.Context, held *lease, key string, limit Limit, now time.Time) error {
	ends := now.Add(cmp.Or(limit.Window, l.Window)).Truncate(time.Second)
	var used, block int
	err := l.DB.WriteLazily(ctx, func(tx db.Querier) error {
		_, err := db.One(ctx, tx, `SELECT ends, used FROM rate_counters WHERE key = ? AND ends > ?`, key, now.Unix()).Scan(db.Time(&ends), &used)
		block = max(0, min(max(1, limit.Max/blocksInLimit), limit.Max-used))
		if err != nil || block == 0 {
			return err
		}
		_, err = tx.Exec(ctx, `INSERT INTO rate_counters (key, ends, used) VALUES (?, ?, ?)
			ON CONFLICT (key) DO UPDATE SET ends = excluded.ends, used = excluded.used`, key, ends.Unix(), used+block)
		return err
	})
	if err == nil {
		held.ends, held.left, held.exhausted = ends, block, block == 0
	}
	return err
}

// Refund gives back what Take has just counted, for a limit on failures.
func (l *Limiter) Refund(ctx context.Context, limit Limit, who string) error {
	if limit.Max == 0 {
		return nil
	}
	key := counter(limit, who)
	held := l.lease(key)
	held.Lock()
	defer held.Unlock()
	held.exhausted = false
	return l.DB.WriteLazily(ctx, func(tx db.Querier) error {
		_, err := tx.Exec(ctx, `UPDATE rate_counters SET used = used - 1 WHERE key = ? AND used > 0`, key)
		return err
	})
}

// DeleteEnded deletes the counters whose windows ended before a time.
func DeleteEnded(ctx context.Context, tx db.Querier, before time.Time) error {
	_, err := tx.Exec(ctx, `DELETE FROM rate_counters WHERE ends < ?`, before.Unix())
	return err
}
