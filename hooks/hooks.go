// Package hooks delivers the events of a log: in order, at least once, and apart from the
// writes that made them. Each hook has a stored cursor, so it resumes where it stopped.
//
// The sinks here tell others of events; package deploy keeps static hosts up to date.
package hooks

import (
	"context"
	"encoding/json"
	"fmt"
	"slices"
	"time"

	"github.com/granary/granary/index"
	"github.com/granary/granary/index/format/formats"
)

// TestType is the type of the event that [Sink.Test] sends.
const TestType = "hook.test"

// Event is one change of a registry.
type Event struct {
	ID       int64     `json:"id"` // rises in the order of the changes
	Time     time.Time `json:"time"`
	Actor    string    `json:"actor"`
	Type     string    `json:"type"` // NOUN.VERB, such as package.publish
	Target   string    `json:"target"`
	Index    string    `json:"index,omitempty"`
	Private  bool      `json:"private,omitempty"`
	Identity string    `json:"identity,omitempty"`
	Format   string    `json:"format,omitempty"`
	Package  string    `json:"package,omitempty"`
	Version  string    `json:"version,omitempty"`
	// Before and After are JSON, or empty.
	Before json.RawMessage `json:"before,omitempty"`
	After  json.RawMessage `json:"after,omitempty"`
	Commit string          `json:"commit,omitempty"`
	Serial int64           `json:"serial,omitempty"`
}

// Key is the same in every delivery of an event. Unlike ID, it is not used again for
// another event after a backup is restored.
func (e Event) Key() string {
	return fmt.Sprintf("evt_%d_%.12s", e.ID, index.Sum(fmt.Appendf(nil, "%d %q %q %q", e.Time.UnixNano(), e.Type, e.Target, e.Commit)))
}

func testEvent() Event {
	return Event{Time: time.Now().UTC(), Actor: index.System, Type: TestType, Target: "a test of this hook"}
}

// Sink takes events. Deliver is called for one event at a time; Test may run beside it.
type Sink interface {
	// Deliver is called again with the same event until it succeeds. Its errors hold no secret.
	Deliver(ctx context.Context, event Event) error
	// Test tries the way to the receiver.
	Test(ctx context.Context) error
}

// Hook is a sink and the events that it wants.
type Hook struct {
	Name  string
	Sink  Sink
	Wants func(Event) bool
	// Syncs marks a sink that brings something to the present state. Of events that wait
	// together it gets only the last, and it gets a zero event at the start and now and then.
	Syncs bool
}

// Filter chooses events. An empty list admits any.
type Filter struct {
	Types      []string // with * for any text
	Indexes    []string // likewise
	Packages   []string // patterns for [index.Match]
	Identities []string
	Private    bool // admit private events too
}

// Match reports whether an event passes every list.
func (f Filter) Match(event Event) bool {
	among := func(globs []string, value string) bool {
		return len(globs) == 0 || value != "" && slices.ContainsFunc(globs, func(glob string) bool { return index.MatchGlob(glob, value) })
	}
	if event.Private && !f.Private || !among(f.Types, event.Type) || !among(f.Indexes, event.Index) || !among(f.Identities, event.Identity) {
		return false
	}
	if len(f.Packages) == 0 {
		return true
	}
	rules, err := formats.Rules(event.Format)
	return err == nil && index.MatchAny(f.Packages, rules, event.Package)
}
