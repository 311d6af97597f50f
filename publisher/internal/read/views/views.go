// Package views gives what an index shows beyond its own tree: what it inherits from its
// bases and what it pulls from upstreams, less what their lists refuse. These are the only
// reads that the service computes.
package views

import (
	"context"
	"hash/maphash"
	"sync/atomic"

	"github.com/granary/granary/index"
	"github.com/granary/granary/index/blob"
	"github.com/granary/granary/publisher/internal/auth/access"
	"github.com/granary/granary/publisher/internal/auth/account"
	"github.com/granary/granary/publisher/internal/lru"
	"github.com/granary/granary/publisher/internal/read/upstream"
	"github.com/granary/granary/publisher/internal/storage/catalog"
	"github.com/granary/granary/publisher/internal/storage/sequencer"
)

// Access is the rights to indexes, as [access.Checker] decides them.
type Access interface {
	Readable(ctx context.Context, caller *account.Caller, name string) (*sequencer.Index, error)
	AllReadable(ctx context.Context, caller *account.Caller) ([]*sequencer.Index, error)
	Heirs(ctx context.Context, caller *account.Caller, x *sequencer.Index) ([]*sequencer.Index, error)
	Family(ctx context.Context, x *sequencer.Index) (access.Family, error)
}

// Indexes is the registry's indexes, as [sequencer.Hub] keeps them.
type Indexes interface {
	All() []*sequencer.Index
	Watch(watcher func(sequencer.Commit))
}

// Options is what a [Views] is built from.
type Options struct {
	Access    Access
	Indexes   Indexes
	Cache     *upstream.Cache
	Catalog   catalog.Catalog
	Blobs     blob.Store
	PublicURL string
	Memory    int  // bytes, for the answers that are kept
	Reserves  bool // the policy reserves names
}

// Views is safe for concurrent use.
type Views struct {
	access    Access
	indexes   Indexes
	cache     *upstream.Cache
	catalog   catalog.Catalog
	blobs     blob.Store
	publicURL string
	reserves  bool

	answers *lru.Cache[answerKey, *answer]
	lists   lists

	// An answer holds while the counters that it was made under stand still. Packages share
	// counters by the hash of their ID, so a commit costs few answers and no bookkeeping.
	settingsChanges atomic.Uint64
	listingChanges  atomic.Uint64
	packageChanges  [4096]atomic.Uint64
	seed            maphash.Seed
}

// New returns the views of a registry's indexes. Call [Views.Run] to keep them up.
func New(o Options) *Views {
	v := &Views{
		access:    o.Access,
		indexes:   o.Indexes,
		cache:     o.Cache,
		catalog:   o.Catalog,
		blobs:     o.Blobs,
		publicURL: o.PublicURL,
		reserves:  o.Reserves,
	}
	v.answers = lru.New[answerKey, *answer](o.Memory)
	v.seed = maphash.MakeSeed()
	o.Indexes.Watch(v.committed)
	return v
}

func (v *Views) changesOf(id index.ID) *atomic.Uint64 {
	return &v.packageChanges[maphash.Comparable(v.seed, id)%uint64(len(v.packageChanges))]
}

func (v *Views) committed(commit sequencer.Commit) {
	delta := commit.Delta
	if delta.From.Commit == "" || delta.From.Head.Settings != delta.To.Head.Settings {
		v.settingsChanges.Add(1)
	}
	for _, change := range delta.Entries {
		v.changesOf(change.Either().ID).Add(1)
		if before, after := change.Records(); before.Available() != after.Available() {
			v.listingChanges.Add(1)
		}
	}
	v.lists.committed(delta)
}
