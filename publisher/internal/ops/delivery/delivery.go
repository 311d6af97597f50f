// Package delivery runs the policy's hooks on the audit log, and lets admins watch them.
package delivery

import (
	"context"
	"crypto/rand"
	"log/slog"
	"path/filepath"
	"sync"
	"time"

	"github.com/granary/granary/hooks"
	"github.com/granary/granary/hooks/deploy"
	"github.com/granary/granary/index/blob"
	"github.com/granary/granary/publisher/internal/policy"
	"github.com/granary/granary/publisher/internal/storage/db"
	"github.com/granary/granary/publisher/internal/storage/sequencer"
)

// Options is what [Hooks] works with.
type Options struct {
	Hooks    []policy.Hook
	DB       *db.DB
	Indexes  Indexes
	Blobs    blob.Source
	Accounts AddressBook
	Mail     Mailer
	Log      *slog.Logger
	URL      string // the service's
	Work     string // a folder for the checkouts of deploys
	// Clustered says that other instances deliver the same hooks.
	Clustered bool
}

// Indexes is what the hooks need of a [sequencer.Hub].
type Indexes interface {
	Find(ctx context.Context, name string) (*sequencer.Index, error)
	Sync(ctx context.Context) error
	All() []*sequencer.Index
	Watch(watcher func(sequencer.Commit))
}

// Hooks is the hooks of a policy.
type Hooks struct {
	options Options
	cursors cursors
	running []runningHook
}

type runningHook struct {
	policy.Hook
	sink   hooks.Sink
	runner *hooks.Runner
}

// Open gives each new hook a cursor at the end of the log.
func Open(ctx context.Context, options Options) (*Hooks, error) {
	// On one machine the folder's lock keeps others out, so a restart need not wait for a lease to end.
	owner := "local"
	if options.Clustered {
		owner = rand.Text()
	}
	h := &Hooks{options: options, cursors: cursors{options.DB, owner}}
	for _, configured := range options.Hooks {
		hook := h.build(configured)
		runner := hooks.NewRunner(hook, events{options.DB, options.Indexes}, h.cursors, options.Log)
		h.running = append(h.running, runningHook{configured, hook.Sink, runner})
	}
	options.Indexes.Watch(func(sequencer.Commit) {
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
	// A deploy removes what it is not given, so an instance must not miss another's new index.
	if err := h.options.Indexes.Sync(ctx); err != nil {
		return nil, err
	}
	for _, x := range h.options.Indexes.All() {
		sources = append(sources, deploy.Source{Repo: x.Repo(), Tip: x.Tip(), Blobs: h.options.Blobs})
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
			if err := h.upkeep(ctx); err != nil {
				h.options.Log.Warn("the upkeep of hooks failed; it is tried again", "error", err)
			}
		}
	}
	runners.Wait()
	if len(h.running) > 0 {
		leaving, cancel := context.WithTimeout(context.WithoutCancel(ctx), 5*time.Second)
		defer cancel()
		_ = h.cursors.release(leaving) // a lease also ends by itself
	}
}

func (h *Hooks) upkeep(ctx context.Context) error {
	if err := h.cursors.claim(ctx, h.options.Hooks); err != nil {
		return err
	}
	return h.cursors.forgetUnclaimed(ctx)
}
