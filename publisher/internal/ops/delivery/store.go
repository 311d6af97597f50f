package delivery

import (
	"context"
	"fmt"
	"strings"
	"time"

	"github.com/granary/granary/hooks"
	"github.com/granary/granary/publisher/internal/auth/audit"
	"github.com/granary/granary/publisher/internal/policy"
	"github.com/granary/granary/publisher/internal/storage/db"
	"github.com/granary/granary/publisher/internal/storage/sequencer"
)

// forgetAfter is how long the cursor of a hook that left the policy stays.
const forgetAfter = 7 * 24 * time.Hour

// events is the audit log as a [hooks.Log].
type events struct {
	db  *db.DB
	hub *sequencer.Hub
}

func (e events) After(ctx context.Context, id int64, limit int) (list []hooks.Event, err error) {
	rows, err := audit.Select(ctx, e.db, `WHERE id > ? ORDER BY id LIMIT ?`, id, limit)
	shown := map[string]int64{} // serials by index
	for _, row := range rows {
		if row.Commit != "" && row.Serial > shown[row.Index] {
			if shown[row.Index], err = e.shownSerial(ctx, row); err != nil || row.Serial > shown[row.Index] {
				break
			}
		}
		list = append(list, hooks.Event{
			ID: row.ID, Time: row.Time, Actor: row.Actor, Type: row.Type, Target: row.Target, Index: row.Index, Private: row.Private, Identity: row.Identity,
			Format: row.Format, Package: row.Package, Version: row.Version, Before: row.Before, After: row.After, Commit: row.Commit, Serial: row.Serial,
		})
	}
	return list, err
}

// shownSerial returns how far readers can see a row's index. A commit's rows are stored
// before its files, and whoever hears of a release must be able to fetch it.
func (e events) shownSerial(ctx context.Context, row audit.Row) (int64, error) {
	x, err := e.hub.Find(ctx, row.Index)
	if err != nil {
		return 0, err
	}
	var shown int64
	if x != nil {
		shown = x.Tip().Head.Serial
	}
	if shown >= row.Serial {
		return shown, nil
	}
	// Nothing is on its way if the catalog no longer has the commit: the index was deleted.
	var cataloged int64
	if _, err = db.One(ctx, e.db, `SELECT serial FROM index_cursors WHERE index_name = ?`, row.Index).Scan(&cataloged); err == nil && cataloged < row.Serial {
		shown = row.Serial
	}
	return shown, err
}

// cursors is [hooks.Cursors] in SQL. A cursor that power loss sets back only repeats events.
type cursors struct {
	db    *db.DB
	owner string
}

func (c cursors) update(ctx context.Context, query string, args ...any) (changed bool, err error) {
	err = c.db.WriteLazily(ctx, func(tx db.Querier) error {
		count, err := tx.Exec(ctx, query, args...)
		changed = count > 0
		return err
	})
	return changed, err
}

// claim notes that a policy names some hooks, and starts new ones at the end of the log.
func (c cursors) claim(ctx context.Context, configured []policy.Hook) error {
	if len(configured) == 0 {
		return nil
	}
	return c.db.Write(ctx, func(tx db.Querier) error {
		for _, hook := range configured {
			_, err := tx.Exec(ctx, `INSERT INTO hook_cursors (name, position, configured) VALUES (?, (SELECT COALESCE(MAX(id), 0) FROM audit), ?)
				ON CONFLICT (name) DO UPDATE SET configured = excluded.configured`, hook.Name, time.Now().Unix())
			if err != nil {
				return err
			}
		}
		return nil
	})
}

func (c cursors) forgetUnclaimed(ctx context.Context) error {
	_, err := c.update(ctx, `DELETE FROM hook_cursors WHERE configured < ?`, time.Now().Add(-forgetAfter).Unix())
	return err
}

func (c cursors) release(ctx context.Context) error {
	_, err := c.update(ctx, `UPDATE hook_cursors SET lease = 0 WHERE owner = ?`, c.owner)
	return err
}

func (c cursors) Position(ctx context.Context, hook string) (position int64, err error) {
	found, err := db.One(ctx, c.db, `SELECT position FROM hook_cursors WHERE name = ?`, hook).Scan(&position)
	if err == nil && !found {
		err = fmt.Errorf("the hook %s has no cursor; restart the service", hook)
	}
	return position, err
}

func (c cursors) Lease(ctx context.Context, hook string, term time.Duration) (bool, error) {
	var owner string
	var end time.Time
	if _, err := db.One(ctx, c.db, `SELECT owner, lease FROM hook_cursors WHERE name = ?`, hook).Scan(&owner, db.Time(&end)); err != nil {
		return false, err
	}
	// Most calls need no write, which would queue with those of publishes.
	if left := time.Until(end); owner == c.owner && left > term*5/6 || owner != c.owner && left > 0 {
		return owner == c.owner, nil
	}
	now := time.Now()
	return c.update(ctx, `UPDATE hook_cursors SET owner = ?, lease = ? WHERE name = ? AND (owner = ? OR lease <= ?)`, c.owner, now.Add(term).Unix(), hook, c.owner, now.Unix())
}

func (c cursors) Advance(ctx context.Context, hook string, from, to int64, delivered bool) error {
	change, args := `position = ?, failures = 0`, []any{to}
	if delivered {
		change, args = change+`, delivered = ?`, append(args, time.Now().Unix())
	}
	changed, err := c.update(ctx, `UPDATE hook_cursors SET `+change+` WHERE name = ? AND position = ? AND owner = ?`, append(args, hook, from, c.owner)...)
	if err == nil && !changed {
		return hooks.ErrMoved
	}
	return err
}

func (c cursors) Fail(ctx context.Context, hook string, cause error) error {
	text := fmt.Sprintf("%.1000s", strings.ToValidUTF8(strings.ReplaceAll(cause.Error(), "\x00", ""), "?"))
	_, err := c.update(ctx, `UPDATE hook_cursors SET failures = failures + 1, failed = ?, last_error = ? WHERE name = ?`, time.Now().Unix(), text, hook)
	return err
}
