// Package delivery runs the policy's hooks on the audit log, and lets admins watch them.
package delivery

import (
	"context"
	"crypto/rand"
	"errors"
	"log/slog"
	"math"
	"path/filepath"
	"sync"
	"time"

	"github.com/granary/granary/hooks"
	"github.com/granary/granary/hooks/deploy"
	"github.com/granary/granary/index"
	"github.com/granary/granary/publisher/api"
	"github.com/granary/granary/publisher/internal/auth/account"
	"github.com/granary/granary/publisher/internal/auth/audit"
	"github.com/granary/granary/publisher/internal/auth/mail"
	"github.com/granary/granary/publisher/internal/policy"
	"github.com/granary/granary/publisher/internal/storage/db"
	"github.com/granary/granary/publisher/internal/storage/sequencer"
)

// Options is what [Hooks] works with.
type Options struct {
	Hooks    []policy.Hook
	DB       *db.DB
	Hub      *sequencer.Hub
	Accounts AddressBook
	Mail     *mail.Sender
	Log      *slog.Logger
	URL      string // the service's
	Work     string // a folder for the checkouts of deploys
}

// Hooks is the hooks of a policy.
type Hooks struct {
	options Options
	cursors cursors
	running []running
}

type running struct {
	policy.Hook
	sink   hooks.Sink
	runner *hooks.Runner
}

// Open gives each new hook a cursor at the end of the log.
func Open(ctx context.Context, options Options) (*Hooks, error) {
	// On one machine the folder's lock keeps others out, so a restart need not wait for a lease to end.
	h := &Hooks{options: options, cursors: cursors{options.DB, "local"}}
	if options.Hub.Backend.Shared() {
		h.cursors.owner = rand.Text()
	}
	for _, configured := range options.Hooks {
		hook := h.build(configured)
		h.running = append(h.running, running{configured, hook.Sink, hooks.NewRunner(hook, events{options.DB, options.Hub}, h.cursors, options.Log)})
	}
	options.Hub.Watch(func(sequencer.Commit) {
		for _, r := range h.running {
			r.runner.Wake()
		}
	})
	return h, h.cursors.claim(ctx, options.Hooks)
}

func (h *Hooks) build(configured policy.Hook) hooks.Hook {
	if target := configured.Target; target != nil {
		if pages, isPages := target.(deploy.Pages); isPages {
			pages.Work = filepath.Join(h.options.Work, configured.Name)
			target = pages
		}
		return deploy.Hook(configured.Name, target, deploy.Options{Indexes: configured.Indexes}, h.sources)
	}
	hook := hooks.Hook{Name: configured.Name, Sink: configured.Sink, Wants: configured.Filter.Match}
	if configured.Mail != nil {
		hook.Sink = h.mailSink(configured.Mail)
	}
	return hook
}

func (h *Hooks) sources(ctx context.Context) (sources []deploy.Source, err error) {
	hub := h.options.Hub
	// A deploy removes what it is not given, so an instance must not miss another's new index.
	if err := hub.Sync(ctx); err != nil {
		return nil, err
	}
	for _, x := range hub.All() {
		sources = append(sources, deploy.Source{Repo: x.Repo(), Tip: x.Tip(), Blobs: hub.Backend.Blobs()})
	}
	return sources, nil
}

// Run delivers until ctx ends.
func (h *Hooks) Run(ctx context.Context) {
	var runners sync.WaitGroup
	for _, r := range h.running {
		if !r.Disabled {
			runners.Go(func() { r.runner.Run(ctx) })
		}
	}
	for ctx.Err() == nil {
		select {
		case <-ctx.Done():
		case <-time.After(time.Hour):
			if err := errors.Join(h.cursors.claim(ctx, h.options.Hooks), h.cursors.forgetUnclaimed(ctx)); err != nil {
				h.options.Log.Warn("the upkeep of hooks failed; it is tried again", "error", err)
			}
		}
	}
	if runners.Wait(); len(h.running) > 0 {
		leaving, cancel := context.WithTimeout(context.WithoutCancel(ctx), 5*time.Second)
		defer cancel()
		_ = h.cursors.release(leaving) // a lease also ends by itself
	}
}

// Floor returns the last audit row that every hook of the policy is done with.
func (h *Hooks) Floor(ctx context.Context, q db.Querier) (int64, error) {
	floor := int64(math.MaxInt64)
	for _, r := range h.running {
		var position int64
		if _, err := db.One(ctx, q, `SELECT position FROM hook_cursors WHERE name = ?`, r.Name).Scan(&position); err != nil {
			return 0, err
		}
		floor = min(floor, position)
	}
	return floor, nil
}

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

func (h *Hooks) describe(ctx context.Context, r running) (api.Hook, error) {
	hook := api.Hook{Name: r.Name, Kind: r.Kind, Target: r.Where, Disabled: r.Disabled, Private: r.Filter.Private}
	_, err := db.One(ctx, h.options.DB, `SELECT position, delivered, failures, failed, last_error FROM hook_cursors WHERE name = ?`, r.Name).
		Scan(&hook.Position, db.Time(&hook.Delivered), &hook.Failures, db.Time(&hook.Failed), &hook.LastError)
	if err != nil {
		return hook, err
	}
	var oldest time.Time
	if _, err = db.One(ctx, h.options.DB, `SELECT COUNT(*), MIN(time) FROM audit WHERE id > ?`, hook.Position).Scan(&hook.Lag, db.Time(&oldest)); hook.Lag > 0 {
		hook.LagSeconds = max(int64(time.Since(oldest).Seconds()), 0)
	}
	return hook, err
}

func (h *Hooks) find(caller *account.Caller, name string) (running, error) {
	if err := caller.RequireAdmin(); err != nil {
		return running{}, err
	}
	for _, r := range h.running {
		if r.Name == name {
			return r, nil
		}
	}
	return running{}, index.Errorf(index.NotFound, "the policy has no hook %q; `granary hook list` shows them", name)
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
		var position, newest int64
		if _, err := db.One(ctx, tx, `SELECT position, (SELECT COALESCE(MAX(id), 0) FROM audit) FROM hook_cursors WHERE name = ?`, name).Scan(&position, &newest); err != nil {
			return err
		}
		if from < 1 || from > newest+1 {
			return index.Errorf(index.Invalid, "the audit log ends at row %d; replay from one between 1 and %d", newest, newest+1)
		}
		if _, err := tx.Exec(ctx, `UPDATE hook_cursors SET position = ?, failures = 0 WHERE name = ?`, from-1, name); err != nil {
			return err
		}
		return audit.Append(ctx, tx, audit.Row{Actor: caller.User, Type: "hook.replay", Target: name, Private: true, Before: audit.JSON(position), After: audit.JSON(from - 1)})
	})
	if err != nil {
		return api.Hook{}, err
	}
	defer r.runner.Retry()
	return h.describe(ctx, r)
}
