package delivery

import (
	"context"
	"fmt"
	"math"
	"strings"
	"time"

	"github.com/granary/granary/hooks"
	"github.com/granary/granary/publisher/internal/auth/audit"
	"github.com/granary/granary/publisher/internal/policy"
	"github.com/granary/granary/publisher/internal/storage/db"
)

// forgetAfter is how long the cursor of a hook that left the policy stays.
const forgetAfter = 7 * 24 * time.Hour

// AuditFloor returns a function that gives the last audit row that all of some hooks are done
// with. It needs no [Hooks]: a hook that has no cursor yet counts as done with none.
func AuditFloor(configured []policy.Hook) func(ctx context.Context, q db.Querier) (int64, error) {
	return func(ctx context.Context, q db.Querier) (int64, error) {
		floor := int64(math.MaxInt64)
		for _, hook := range configured {
			position, _, err := positionOf(ctx, q, hook.Name)
			if err != nil {
				return 0, err
			}
			floor = min(floor, position)
		}
		return floor, nil
	}
}

func positionOf(ctx context.Context, q db.Querier, hook string) (position int64, found bool, err error) {
	found, err = db.One(ctx, q, `SELECT position FROM hook_cursors WHERE name = ?`, hook).Scan(&position)
	return position, found, err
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
		end, err := audit.LastID(ctx, tx)
		if err != nil {
			return err
		}
		for _, hook := range configured {
			_, err := tx.Exec(ctx, `INSERT INTO hook_cursors (name, position, configured) VALUES (?, ?, ?)
				ON CONFLICT (name) DO UPDATE SET configured = excluded.configured`, hook.Name, end, time.Now().Unix())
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

func (c cursors) Position(ctx context.Context, hook string) (int64, error) {
	position, found, err := positionOf(ctx, c.db, hook)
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
	return c.update(ctx, `UPDATE hook_cursors SET owner = ?, lease = ? WHERE name = ? AND (owner = ? OR lease <= ?)`,
		c.owner, now.Add(term).Unix(), hook, c.owner, now.Unix())
}

func (c cursors) Advance(ctx context.Context, hook string, from, to int64, delivered bool) error {
	change := `position = ?, failures = 0`
	args := []any{to}
	if delivered {
		change += `, delivered = ?`
		args = append(args, time.Now().Unix())
	}
	args = append(args, hook, from, c.owner)
	changed, err := c.update(ctx, `UPDATE hook_cursors SET `+change+` WHERE name = ? AND position = ? AND owner = ?`, args...)
	if err == nil && !changed {
		return hooks.ErrMoved
	}
	return err
}

func (c cursors) Fail(ctx context.Context, hook string, cause error) error {
	text := fmt.Sprintf("%.1000s", strings.ToValidUTF8(strings.ReplaceAll(cause.Error(), "\x00", ""), "?"))
	_, err := c.update(ctx, `UPDATE hook_cursors SET failures = failures + 1, failed = ?, last_error = ? WHERE name = ?`,
		time.Now().Unix(), text, hook)
	return err
}
