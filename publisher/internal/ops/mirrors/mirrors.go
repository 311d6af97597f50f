// Package mirrors is the primary's table of the mirrors that present a token. What they
// report is hearsay that expires by itself, so it has no audit rows.
package mirrors

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"
	"unicode"

	"github.com/granary/granary/index"
	"github.com/granary/granary/index/mirror"
	"github.com/granary/granary/publisher/api"
	"github.com/granary/granary/publisher/internal/auth/account"
	"github.com/granary/granary/publisher/internal/policy"
	"github.com/granary/granary/publisher/internal/storage/db"
	"github.com/granary/granary/publisher/internal/storage/sequencer"
)

const (
	mostMirrors = 256
	forgetAfter = 10 * time.Minute
	stuckAfter  = 30 * time.Second
	// heartbeat is how often a report that says nothing new is stored.
	heartbeat      = 10 * time.Second
	longestProblem = 500
)

// Indexes is what a [Table] needs of a [sequencer.Hub].
type Indexes interface {
	Sync(ctx context.Context) error
	All() []*sequencer.Index
	Get(name string) *sequencer.Index
}

// Readable returns an index, if the caller may read it.
type Readable func(ctx context.Context, caller *account.Caller, name string) (*sequencer.Index, error)

// Table keeps the reports.
type Table struct {
	db       *db.DB
	hub      Indexes
	readable Readable
	now      func() time.Time
}

// New returns the table in a database.
func New(database *db.DB, hub Indexes, readable Readable) *Table {
	return &Table{db: database, hub: hub, readable: readable, now: time.Now}
}

type row struct {
	user, name, url string
	limited         bool
	indexes         string // a JSON list of progress
	seen            time.Time
}

type progress struct {
	mirror.Applied
	Moved int64 `json:"moved"` // Unix seconds
}

func (r row) progress() (list []progress) {
	_ = json.Unmarshal([]byte(r.indexes), &list) // written here, or empty
	return list
}

func (t *Table) rows(ctx context.Context, q db.Querier, condition string, args ...any) ([]row, error) {
	return db.All(ctx, q, func(r *row) []any { return []any{&r.user, &r.name, &r.url, &r.limited, &r.indexes, db.Time(&r.seen)} },
		`SELECT user_name, name, url, limited, indexes, seen FROM mirrors WHERE seen > ? `+condition+` ORDER BY name, user_name`,
		append([]any{t.now().Add(-forgetAfter).Unix()}, args...)...)
}

// readableIndexes returns the indexes that a caller may read, by name.
func (t *Table) readableIndexes(ctx context.Context, caller *account.Caller) (map[string]*sequencer.Index, error) {
	if err := caller.Require(account.Read); err != nil {
		return nil, err
	}
	if err := t.hub.Sync(ctx); err != nil {
		return nil, err
	}
	found := map[string]*sequencer.Index{}
	for _, known := range t.hub.All() {
		x, err := t.readable(ctx, caller, known.Name)
		// A mirror deletes what is not offered, so a failure must not read as a refusal.
		if code := index.CodeOf(err); err != nil && code != index.NotFound && code != index.Forbidden {
			return nil, err
		} else if err == nil {
			found[x.Name] = x
		}
	}
	return found, nil
}

// Report notes how far a mirror has come, and tells it what there is. With the table full,
// a new mirror is answered and not listed.
func (t *Table) Report(ctx context.Context, caller *account.Caller, report mirror.Report) (mirror.Offer, error) {
	offer := mirror.Offer{Heads: map[string]index.Digest{}}
	indexes, err := t.readableIndexes(ctx, caller)
	if err != nil {
		return offer, err
	}
	if strings.ContainsFunc(report.Name, unicode.IsControl) {
		return offer, index.Errorf(index.Invalid, "the mirror's name holds a control character; give another with --name")
	}
	if policy.CheckURL("", report.URL) != nil {
		report.URL = "" // pages link to it
	}
	old, err := t.rows(ctx, t.db, `AND user_name = ? AND name = ?`, caller.User, report.Name)
	if err != nil {
		return offer, err
	}
	before := map[string]progress{}
	if len(old) > 0 {
		for _, p := range old[0].progress() {
			before[p.Index] = p
		}
	}
	reported := map[string]mirror.Applied{}
	for _, applied := range report.Indexes {
		reported[applied.Index] = applied
	}
	now := t.now()
	list := []progress{}
	for name, x := range indexes {
		offer.Heads[name] = x.Tip().Head.Digest()
		if applied, follows := reported[name]; follows || !report.Limited {
			problem := fmt.Sprintf("%.*s", longestProblem, applied.Problem)
			p := progress{mirror.Applied{Index: name, Serial: applied.Serial, Problem: problem}, now.Unix()}
			if was, known := before[name]; known && was.Serial == p.Serial {
				p.Moved = was.Moved
			}
			list = append(list, p)
		}
	}
	slices.SortFunc(list, func(a, b progress) int { return strings.Compare(a.Index, b.Index) })
	encoded, _ := json.Marshal(list) // strings and numbers always encode
	next := row{caller.User, report.Name, report.URL, report.Limited, string(encoded), now}
	if len(old) > 0 && now.Sub(old[0].seen) < heartbeat {
		old[0].seen = now
		if old[0] == next {
			return offer, nil
		}
	}
	return offer, t.store(ctx, next)
}

func (t *Table) store(ctx context.Context, r row) error {
	return t.db.WriteLazily(ctx, func(tx db.Querier) error {
		forgotten := r.seen.Add(-forgetAfter).Unix()
		_, err := tx.Exec(ctx, `DELETE FROM mirrors WHERE seen <= ? OR user_name = ? AND name = ?`, forgotten, r.user, r.name)
		if err != nil {
			return err
		}
		var count int
		_, err = db.One(ctx, tx, `SELECT COUNT(*) FROM mirrors`).Scan(&count)
		if err != nil || count >= mostMirrors {
			return err
		}
		_, err = tx.Exec(ctx, `INSERT INTO mirrors (user_name, name, url, limited, indexes, seen) VALUES (?, ?, ?, ?, ?, ?)`,
			r.user, r.name, r.url, r.limited, r.indexes, r.seen.Unix())
		return err
	})
}

// List returns the mirrors, to anyone who is logged in.
func (t *Table) List(ctx context.Context, caller *account.Caller) (api.Mirrors, error) {
	indexes, err := t.readableIndexes(ctx, caller)
	if err != nil {
		return api.Mirrors{}, err
	}
	return t.list(ctx, func(name string) *sequencer.Index { return indexes[name] })
}

func (t *Table) list(ctx context.Context, find func(name string) *sequencer.Index) (api.Mirrors, error) {
	rows, err := t.rows(ctx, t.db, "")
	list := api.Mirrors{Mirrors: []api.Mirror{}}
	now := t.now()
	for _, r := range rows {
		m := api.Mirror{
			Name: r.name, User: r.user, URL: r.url, State: api.MirrorInSync, Limited: r.limited,
			Seen: r.seen, SilentSeconds: int64(now.Sub(r.seen).Seconds()), Indexes: []api.MirrorIndex{},
		}
		for _, p := range r.progress() {
			if x := find(p.Index); x != nil {
				entry, failed := judge(ctx, x, p, now)
				err = errors.Join(err, failed)
				m.Indexes = append(m.Indexes, entry)
				m.State = worse(m.State, entry.State)
			}
		}
		list.Mirrors = append(list.Mirrors, m)
	}
	return list, err
}

func worse(a, b api.MirrorState) api.MirrorState {
	order := []api.MirrorState{api.MirrorInSync, api.MirrorLagging, api.MirrorStuck}
	return order[max(slices.Index(order, a), slices.Index(order, b))]
}

func judge(ctx context.Context, x *sequencer.Index, p progress, now time.Time) (api.MirrorIndex, error) {
	const farthestBack = 500 // commits read to date a lag; past them it is understated
	tip := x.Tip()
	entry := api.MirrorIndex{Index: p.Index, Serial: p.Serial, Newest: tip.Head.Serial, State: api.MirrorInSync, Problem: p.Problem}
	if p.Serial >= entry.Newest {
		if p.Problem != "" { // it holds a history that the primary does not continue
			entry.State = api.MirrorStuck
		}
		return entry, nil
	}
	lacked, err := tip.AtSerial(ctx, max(p.Serial+1, entry.Newest-farthestBack, cmp.Or(tip.Head.Since, 1)))
	if index.CodeOf(err) == index.NotFound { // the history is shallow
		lacked = tip
	} else if err != nil {
		return entry, err
	}
	lag := max(now.Sub(lacked.Head.Time), 0)
	entry.State = api.MirrorLagging
	entry.LagSeconds = int64(lag.Seconds())
	if lag > stuckAfter && now.Sub(time.Unix(p.Moved, 0)) > stuckAfter {
		entry.State = api.MirrorStuck
	}
	return entry, nil
}
