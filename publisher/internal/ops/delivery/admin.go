package delivery

import (
	"context"
	"time"

	"github.com/granary/granary/index"
	"github.com/granary/granary/publisher/api"
	"github.com/granary/granary/publisher/internal/auth/account"
	"github.com/granary/granary/publisher/internal/auth/audit"
	"github.com/granary/granary/publisher/internal/storage/db"
)

// List returns every hook with its lag and last error, to an instance admin.
func (h *Hooks) List(ctx context.Context, caller *account.Caller) (api.Hooks, error) {
	if err := caller.RequireAdmin(); err != nil {
		return api.Hooks{}, err
	}
	return h.list(ctx)
}

func (h *Hooks) list(ctx context.Context) (api.Hooks, error) {
	list := api.Hooks{Hooks: []api.Hook{}}
	for _, r := range h.running {
		hook, err := h.describe(ctx, r)
		if err != nil {
			return list, err
		}
		list.Hooks = append(list.Hooks, hook)
	}
	return list, nil
}

func (h *Hooks) describe(ctx context.Context, r runningHook) (api.Hook, error) {
	hook := api.Hook{Name: r.Name, Kind: r.Kind, Target: r.Where, Disabled: r.Disabled, Private: r.Filter.Private}
	const query = `SELECT position, delivered, failures, failed, last_error FROM hook_cursors WHERE name = ?`
	_, err := db.One(ctx, h.options.DB, query, r.Name).
		Scan(&hook.Position, db.Time(&hook.Delivered), &hook.Failures, db.Time(&hook.Failed), &hook.LastError)
	if err != nil {
		return hook, err
	}
	lag, oldest, err := audit.Backlog(ctx, h.options.DB, hook.Position)
	hook.Lag = lag
	if lag > 0 {
		hook.LagSeconds = max(int64(time.Since(oldest).Seconds()), 0)
	}
	return hook, err
}

func (h *Hooks) find(caller *account.Caller, name string) (runningHook, error) {
	if err := caller.RequireAdmin(); err != nil {
		return runningHook{}, err
	}
	for _, r := range h.running {
		if r.Name == name {
			return r, nil
		}
	}
	return runningHook{}, index.Errorf(index.NotFound, "the policy has no hook %q; `granary hook list` shows them", name)
}

// Test sends a test event, or for a deploy tries the target, also for a disabled hook. It moves no cursor.
func (h *Hooks) Test(ctx context.Context, caller *account.Caller, name string) (api.HookTrial, error) {
	r, err := h.find(caller, name)
	if err != nil {
		return api.HookTrial{}, err
	}
	if err := r.sink.Test(ctx); err != nil {
		return api.HookTrial{Error: err.Error()}, nil
	}
	return api.HookTrial{OK: true}, nil
}

// Replay makes an audit row the next that a hook gets.
func (h *Hooks) Replay(ctx context.Context, caller *account.Caller, name string, from int64) (api.Hook, error) {
	r, err := h.find(caller, name)
	if err != nil {
		return api.Hook{}, err
	}
	err = h.options.DB.Write(ctx, func(tx db.Querier) error {
		position, _, err := positionOf(ctx, tx, name)
		if err != nil {
			return err
		}
		newest, err := audit.LastID(ctx, tx)
		if err != nil {
			return err
		}
		if from < 1 || from > newest+1 {
			return index.Errorf(index.Invalid, "the audit log ends at row %d; replay from one between 1 and %d", newest, newest+1)
		}
		if _, err := tx.Exec(ctx, `UPDATE hook_cursors SET position = ?, failures = 0 WHERE name = ?`, from-1, name); err != nil {
			return err
		}
		return audit.Append(ctx, tx, audit.Row{
			Actor: caller.User, Type: "hook.replay", Target: name, Private: true,
			Before: audit.JSON(position), After: audit.JSON(from - 1),
		})
	})
	if err != nil {
		return api.Hook{}, err
	}
	defer r.runner.Retry()
	return h.describe(ctx, r)
}
