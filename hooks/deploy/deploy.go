// Package deploy keeps static hosts and git remotes up to date with a registry's public indexes.
//
// A target says itself how far it has come, so a deploy keeps nothing between runs and
// sends only what changed since: content, then documents, then removals, then the head.
package deploy

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/granary/granary/hooks"
	"github.com/granary/granary/index"
	"github.com/granary/granary/index/blob"
	"github.com/granary/granary/index/repo"
)

// Source is an index at its newest commit.
type Source struct {
	Repo  *repo.Repo
	Tip   *repo.Snapshot
	Blobs blob.Source
}

// Options adjusts a deploy.
type Options struct {
	// Indexes limits it to some. Others that the target has stay, unless they were deleted.
	Indexes []string
	// Full compares every file, and replaces a history that this one does not continue.
	Full bool
}

// Report is what a deploy did for one index.
type Report struct {
	Index   string `json:"index"`
	Serial  int64  `json:"serial,omitempty"` // 0 for an index that was removed
	Written int    `json:"written"`          // files, or for a git remote commits
	Removed int    `json:"removed"`
}

// Target is somewhere to deploy to. One deploy runs on it at a time.
type Target interface {
	// Check refuses settings that could never deploy. It sends nothing.
	Check() error
	// String names the target, and no secret.
	String() string

	// deploy gets all public indexes, and those of them that were chosen.
	deploy(ctx context.Context, all, chosen []Source, full bool) ([]Report, error)
	// probe tries to reach the target with the right to write, and changes nothing that it serves.
	probe(ctx context.Context, chosen []Source) error
}

// Run brings a target up to date. sources is all of a registry's indexes; the private ones
// never leave. After a failure, running it again finishes the work.
func Run(ctx context.Context, target Target, sources []Source, options Options) ([]Report, error) {
	if err := target.Check(); err != nil {
		return nil, index.Errorf(index.Invalid, "%w", err)
	}
	all, chosen := choose(sources, options.Indexes)
	reports, err := target.deploy(ctx, all, chosen, options.Full)
	if err != nil {
		err = fmt.Errorf("deploying to %s: %w", target, err)
	}
	return reports, err
}

func choose(sources []Source, names []string) (all, chosen []Source) {
	for _, source := range sources {
		if source.Tip.Settings().Private {
			continue
		}
		all = append(all, source)
		if len(names) == 0 || slices.Contains(names, source.Tip.Head.Index) {
			chosen = append(chosen, source)
		}
	}
	return all, chosen
}

// Hook returns the hook that deploys after each change to a public index.
func Hook(name string, target Target, options Options, sources func(context.Context) ([]Source, error)) hooks.Hook {
	wants := func(event hooks.Event) bool {
		return event.Type == "index.delete" ||
			event.Commit != "" && !event.Private && (len(options.Indexes) == 0 || slices.Contains(options.Indexes, event.Index))
	}
	return hooks.Hook{Name: name, Sink: sink{target, options, sources}, Wants: wants, Syncs: true}
}

type sink struct {
	target  Target
	options Options
	sources func(context.Context) ([]Source, error)
}

func (s sink) Deliver(ctx context.Context, _ hooks.Event) error {
	sources, err := s.sources(ctx)
	if err == nil {
		_, err = Run(ctx, s.target, sources, s.options)
	}
	return err
}

func (s sink) Test(ctx context.Context) error {
	sources, err := s.sources(ctx)
	if err != nil {
		return err
	}
	_, chosen := choose(sources, s.options.Indexes)
	if len(chosen) < max(len(s.options.Indexes), 1) {
		return errors.New("it names an index that is private or does not exist")
	}
	return s.target.probe(ctx, chosen)
}
