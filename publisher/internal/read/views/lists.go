package views

import (
	"context"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/granary/granary/index"
	"github.com/granary/granary/index/format/formats"
	"github.com/granary/granary/index/repo"
	"github.com/granary/granary/publisher/internal/read/search"
	"github.com/granary/granary/publisher/internal/storage/catalog"
	"github.com/granary/granary/publisher/internal/storage/sequencer"
)

const (
	// mostRecent is how many changed packages ride beside a list before it is read again.
	mostRecent = 2000
	// idleAfter is how long a list stays in memory without a search.
	idleAfter = 30 * time.Minute
)

type listKey struct {
	index, format string
	upstream      bool // the names that an upstream lists, as against the index's packages
}

// lists keeps what search reads. Nothing is loaded before the first search that needs it.
type lists struct {
	mu      sync.Mutex
	byKey   map[listKey]*keptList
	loading sync.Mutex
}

// keptList is a list and the changes since it was read. Its fields are under lists.mu.
type keptList struct {
	of      *sequencer.Index // a later one may take its name
	whole   *search.List     // nil while it is read
	version int64            // of an upstream's names
	changed map[string]search.Entry
	recent  *search.List // of changed; nil if that has moved
	refused map[refusalKey]search.Set
	used    time.Time
}

// refusalKey is the lists of an index and its bases, as they were at one time.
type refusalKey struct {
	top      string
	settings uint64
}

func (l *lists) committed(delta *repo.Delta) {
	l.mu.Lock()
	defer l.mu.Unlock()
	name := delta.To.Head.Index
	for _, change := range delta.Entries {
		id := change.Either().ID
		key := listKey{index: name, format: id.Format}
		kept := l.byKey[key]
		if kept == nil {
			continue
		}
		rules, err := formats.Rules(id.Format)
		_, record := change.Records()
		if err != nil || record == nil || len(kept.changed) >= mostRecent {
			delete(l.byKey, key)
			continue
		}
		entry := search.Entry{Key: id.Key, Gone: true}
		if shown := catalog.Shown(rules, record); shown != nil {
			entry = search.Entry{Key: id.Key, Summary: shown.Summary[:min(len(shown.Summary), 500)]}
		}
		kept.changed[id.Key], kept.recent = entry, nil
	}
}

// get returns a list and its recent changes, reading it if need be.
func (l *lists) get(
	x *sequencer.Index, key listKey, version int64, read func() ([]search.Entry, error),
) (kept *keptList, whole, recent *search.List, err error) {
	current := func(kept *keptList) bool {
		if kept == nil || kept.of != x || kept.whole == nil || kept.version != version {
			return false
		}
		kept.used = time.Now()
		if kept.recent == nil {
			kept.recent = search.NewList(slices.Collect(maps.Values(kept.changed)))
		}
		whole, recent = kept.whole, kept.recent
		return true
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	kept = l.byKey[key]
	if current(kept) {
		return kept, whole, recent, nil
	}
	l.mu.Unlock()
	l.loading.Lock()
	defer l.loading.Unlock()
	l.mu.Lock()
	kept = l.byKey[key]
	if current(kept) {
		return kept, whole, recent, nil
	}
	// It gathers the commits that land while it is read.
	kept = &keptList{of: x, version: version, changed: map[string]search.Entry{}, refused: map[refusalKey]search.Set{}, used: time.Now()}
	if l.byKey == nil {
		l.byKey = map[listKey]*keptList{}
	}
	l.byKey[key] = kept
	l.mu.Unlock()
	entries, err := read()
	loaded := search.NewList(entries)
	l.mu.Lock()
	if err == nil {
		kept.whole = loaded
		current(kept)
	}
	return kept, whole, recent, err
}

// refusedIn returns the entries of a whole list that lists refuse, worked out once for each state of them.
func (l *lists) refusedIn(kept *keptList, whole *search.List, key refusalKey, refuses func(name string) bool) search.Set {
	l.mu.Lock()
	set := kept.refused[key]
	l.mu.Unlock()
	if set == nil {
		set = whole.Where(refuses)
		l.mu.Lock()
		defer l.mu.Unlock()
		maps.DeleteFunc(kept.refused, func(other refusalKey, _ search.Set) bool { return other.settings < key.settings })
		kept.refused[key] = set
	}
	return set
}

// Run lets go of the lists that nobody searches, until ctx ends.
func (v *Views) Run(ctx context.Context) {
	for {
		select {
		case <-time.After(idleAfter / 4):
		case <-ctx.Done():
			return
		}
		v.lists.mu.Lock()
		maps.DeleteFunc(v.lists.byKey, func(_ listKey, kept *keptList) bool { return time.Since(kept.used) > idleAfter })
		v.lists.mu.Unlock()
	}
}

func (v *Views) readPackages(ctx context.Context, x *sequencer.Index, rules index.Rules) ([]search.Entry, error) {
	briefs, err := v.catalog.Briefs(ctx, x.Name, rules.Name())
	entries := make([]search.Entry, len(briefs))
	for i, brief := range briefs {
		entries[i] = search.Entry{Key: brief.Key, Summary: brief.Summary, Gone: brief.Gone}
	}
	return entries, err
}

func (v *Views) readNames(ctx context.Context, x *sequencer.Index, rules index.Rules) ([]search.Entry, error) {
	names, err := v.cache.Names(ctx, x, rules.Name())
	entries := make([]search.Entry, len(names))
	for i, name := range names {
		entries[i].Key = name
	}
	return entries, err
}
