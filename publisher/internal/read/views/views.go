// Package views gives what an index shows beyond its own tree: what it inherits from its
// bases and what it pulls from upstreams, less what their lists refuse. These are the only
// reads that the service computes.
package views

import (
	"cmp"
	"context"
	"hash/maphash"
	"strings"
	"sync/atomic"
	"time"

	"github.com/granary/granary/index"
	"github.com/granary/granary/index/format"
	"github.com/granary/granary/index/format/formats"
	"github.com/granary/granary/index/view"
	"github.com/granary/granary/publisher/internal/auth/account"
	"github.com/granary/granary/publisher/internal/lru"
	"github.com/granary/granary/publisher/internal/read/upstream"
	"github.com/granary/granary/publisher/internal/storage/sequencer"
	"github.com/granary/granary/publisher/internal/write/registry"
)

// Views implements [registry.Source]. It is safe for concurrent use.
type Views struct {
	registry *registry.Registry
	cache    *upstream.Cache
	answers  *lru.Cache[answerKey, *answer]
	lists    lists

	// An answer holds while the counters that it was made under stand still. Packages share
	// counters by the hash of their ID, so a commit costs few answers and no bookkeeping.
	settingsChanges atomic.Uint64
	listingChanges  atomic.Uint64
	packageChanges  [4096]atomic.Uint64
	seed            maphash.Seed
}

// New returns the views of a registry's indexes. Call [Views.Run] to keep them up.
func New(r *registry.Registry, cache *upstream.Cache) *Views {
	v := &Views{registry: r, cache: cache, answers: lru.New[answerKey, *answer](int(r.Policy.Upstream.Memory / 2)), seed: maphash.MakeSeed()}
	r.Hub.Watch(v.committed)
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

// lookup is one package being looked for in one family.
type lookup struct {
	*Views
	family registry.Family
	format format.Format
	name   string
	// version narrows the search for a file. It is needed where releases share a file's name.
	version string

	offers map[string]upstream.Package // by the caches that were asked
	until  time.Time                   // of the first offer to expire; zero if there was none
	outage error
}

// resolve finds the indexes that supply the package. If a file is named, a cache that holds
// it does not ask its upstream.
func (l *lookup) resolve(ctx context.Context, file string) ([]view.Part, error) {
	l.offers = map[string]upstream.Package{}
	return l.family.Resolve(l.format, l.name, func(indexName string) (*index.Record, error) {
		x := l.family.Member(indexName)
		if !l.family.Settings[indexName].Partial() {
			return x.Tip().Record(index.IDOf(l.format, l.name))
		}
		// A module that the cache has served already is no secret, and someone relies on it.
		if inside, err := l.underOwnModule(); inside || err != nil {
			if signed, failed := l.cache.Recorded(x, l.format, l.name); signed == nil || err != nil {
				return nil, cmp.Or(err, failed)
			}
		}
		if file != "" {
			if signed, err := l.cache.Recorded(x, l.format, l.name); err != nil || upstream.Stored(signed, upstream.Wanted{Version: l.version, Name: file}) != nil {
				return signed, err
			}
		}
		offer, err := l.cache.Package(ctx, x, l.format, l.name, upstream.Wanted{Version: l.version, Name: file})
		if l.offers[indexName] = offer; l.until.IsZero() || offer.Until.Before(l.until) {
			l.until = offer.Until
		}
		l.outage = cmp.Or(l.outage, offer.Outage)
		return offer.Record, err
	})
}

func (l *lookup) absent() error {
	if !view.FilterOf(l.family.Settings[l.family.Top]).AdmitsName(l.format, l.name) {
		return l.refused("")
	}
	return index.Errorf(index.NotFound, "not found")
}

func (l *lookup) refused(version string) error {
	return index.Errorf(index.NotFound, "the allow and deny lists of the index %s refuse %s; ask its owner", l.family.Top, strings.TrimSpace(l.name+" "+version))
}

// located is a file that an index holds.
type located struct {
	holder  *sequencer.Index
	file    *index.File
	fetched bool // by this look-up
}

// Package is a package as an index shows it.
type Package struct {
	Format format.Format
	// Record may have files that a cache has not fetched yet. Those have no Serial, and may
	// lack a size and a SHA-256. A Python version that is yanked in part is in it twice.
	Record *index.Record
	// Index supplies it: the index itself or a base, which the caller may read too.
	Index *sequencer.Index

	parts  []view.Part
	family registry.Family
}

// Supplier returns the index that supplies a version. It is Index unless that merges the name.
func (p Package) Supplier(version string) *sequencer.Index {
	for _, part := range p.parts {
		if part.Record.Release(p.Format, version) != nil {
			return p.family.Member(part.Index)
		}
	}
	return p.Index
}

// show returns a package without a record if the index does not show it.
func (v *Views) show(ctx context.Context, x *sequencer.Index, f format.Format, name string) (Package, error) {
	family, err := v.registry.Family(ctx, x)
	if err != nil {
		return Package{}, err
	}
	parts, err := (&lookup{Views: v, family: family, format: f, name: name}).resolve(ctx, "")
	record := view.Join(f, parts)
	if err != nil || record == nil || len(record.Releases) == 0 {
		return Package{}, err
	}
	return Package{f, record, family.Member(parts[0].Index), parts, family}, nil
}

// Package finds a package as the readers of an index see it, asking upstreams if need be.
// name is FORMAT:NAME, or bare where only one format has it.
func (v *Views) Package(ctx context.Context, caller *account.Caller, indexName, name string) (found Package, err error) {
	_, err = v.registry.Find(ctx, caller, indexName, name, func(x *sequencer.Index, f format.Format, bare string) (*index.Record, error) {
		p, err := v.show(ctx, x, f, bare)
		if p.Record != nil {
			found = p
		}
		return p.Record, err
	})
	if err != nil {
		return Package{}, err
	}
	return found, nil
}

// Record implements [registry.Source].
func (v *Views) Record(ctx context.Context, x *sequencer.Index, id index.ID) (*index.Record, error) {
	f, err := formats.Named(id.Format)
	if err != nil {
		return nil, err
	}
	p, err := v.show(ctx, x, f, id.Key)
	// A crate's key has '_' for '-', and an upstream knows only the spelling.
	if hyphenated := strings.ReplaceAll(id.Key, "_", "-"); err == nil && p.Record == nil && f.Name() == "cargo" && hyphenated != id.Key {
		p, err = v.show(ctx, x, f, hyphenated)
	}
	return p.Record, err
}
