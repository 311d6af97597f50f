package site

import (
	"context"
	"maps"
	"slices"

	"github.com/granary/granary/index"
	"github.com/granary/granary/index/format"
	"github.com/granary/granary/index/format/formats"
	"github.com/granary/granary/index/repo"
)

// relist notes a package that enters or leaves its format's list of all packages.
func (s *Site) relist(f format.Format, before, after *index.Record) {
	if _, lists := f.(format.Lister); !lists || before.Available() == after.Available() {
		return
	}
	s.unlisted[f.Name()] = true
	if names := s.listed[f.Name()]; names != nil && after.Available() {
		names[after.Name] = true
	} else if names != nil {
		delete(names, before.Name)
	}
}

func listing(f format.Format, names map[string]bool) []format.File {
	return under(f, f.(format.Lister).Listing(slices.Sorted(maps.Keys(names))))
}

// Flush writes what may trail a commit: the lists of all packages, which cost as much
// as the index is large. Call it a second or more after an update, and before stopping.
// It does nothing unless snapshot is where the last update led.
func (s *Site) Flush(ctx context.Context, snapshot *repo.Snapshot) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.at != snapshot.Commit {
		return nil
	}
	for name := range s.unlisted {
		f, err := formats.Named(name)
		if err == nil && s.listed[name] == nil {
			s.listed[name], err = availableNames(ctx, snapshot, name)
		}
		if err == nil {
			err = s.write(ctx, snapshot.Head.Serial, listing(f, s.listed[name])...)
		}
		if err != nil {
			return err
		}
		delete(s.unlisted, name)
	}
	if !s.restamp {
		return nil
	}
	// A later time gives the head an ETag of its own on hosts that go by size and second.
	s.restamp = false
	return s.write(ctx, snapshot.Head.Serial, headFile(snapshot))
}

func availableNames(ctx context.Context, snapshot *repo.Snapshot, format string) (map[string]bool, error) {
	names := map[string]bool{}
	err := snapshot.WalkFormat(ctx, format, func(entry *repo.Entry) error {
		record, err := Visible(snapshot.Settings(), entry.Record)
		if record.Available() {
			names[record.Name] = true
		}
		return err
	})
	if err != nil {
		return nil, err
	}
	return names, nil
}
