// Package sequencer writes the indexes. Each has one goroutine that takes the writes
// that wait, makes one commit of them, and answers once the static tree shows it:
//
//	blobs durable, pack durable → ref swapped → catalog → tree → head.json → answer
//
// An error before the swap fails one batch and changes nothing. After a doubtful swap
// or any later error, the index catches up with its ref before it writes again, by the
// code that also runs at start. Who may write is not decided here.
package sequencer

import (
	"cmp"
	"context"
	"errors"
	"iter"
	"log/slog"
	"maps"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/granary/granary/index"
	"github.com/granary/granary/index/repo"
	"github.com/granary/granary/index/site"
	"github.com/granary/granary/publisher/internal/auth/audit"
	"github.com/granary/granary/publisher/internal/storage/catalog"
	"github.com/granary/granary/publisher/internal/storage/db"
	"github.com/granary/granary/signer"
)

// Options is what a [Hub] works with.
type Options struct {
	Backend Backend
	Catalog catalog.Catalog
	BaseURL string
	Log     *slog.Logger
	// Now is the clock; by default, the machine's.
	Now func() time.Time
	// MaySign, if set, is asked before each commit, and its error refuses the writes.
	MaySign func(ctx context.Context) error
	// Idle starts no chores, for a command that opens the indexes to do one thing.
	Idle bool
}

// Commit tells a watcher of commits that an index has reached.
type Commit struct {
	Delta *repo.Delta
	// Ops and Took are zero if the commits were found and not made here.
	Ops  int
	Took time.Duration
}

// Hub is a registry's indexes. It is safe for concurrent use.
type Hub struct {
	Options
	cluster  *Cluster // nil on one machine
	keys     atomic.Pointer[signer.Keyring]
	watchers atomic.Pointer[[]func(Commit)]

	secretsKey atomic.Pointer[string] // as last read

	indexes atomic.Pointer[map[string]*Index] // replaced whole, under changing
	// changing is held while an index is created or deleted.
	changing sync.Mutex

	synced  atomic.Pointer[string] // the state of the cluster at the last Sync
	failure atomic.Pointer[Failure]

	background context.Context
	stop       context.CancelFunc
	chores     sync.WaitGroup
}

// Open loads or makes the keys and the index main, and brings every index's catalog
// and tree in step with its repository.
func Open(ctx context.Context, options Options) (*Hub, error) {
	if options.Now == nil {
		options.Now = time.Now
	}
	h := &Hub{Options: options, cluster: options.Backend.cluster()}
	h.indexes.Store(&map[string]*Index{})
	h.watchers.Store(new([]func(Commit)))
	h.background, h.stop = context.WithCancel(context.WithoutCancel(ctx))
	if err := h.open(ctx); err != nil {
		return nil, errors.Join(err, h.Close(ctx))
	}
	if !h.Idle {
		h.chores.Go(h.keepUp)
	}
	if !h.Idle && h.cluster != nil {
		h.chores.Go(h.watchPeers)
	}
	return h, nil
}

func (h *Hub) open(ctx context.Context) error {
	names, err := h.Backend.Indexes(ctx)
	if err != nil {
		return err
	}
	if err := h.openKeys(ctx, len(names) == 0); err != nil {
		return err
	}
	for _, name := range names {
		x, err := h.openIndex(ctx, name)
		if err != nil {
			return err
		}
		if x.Tip().Commit == "" { // its creation was cut off
			x.close()
			continue
		}
		h.put(name, x)
	}
	if h.Get(index.Main) == nil {
		if _, err := h.Create(ctx, index.System, &index.Settings{Name: index.Main}); err != nil && index.CodeOf(err) != index.Conflict {
			return err
		}
	}
	unlock, err := h.lockIndexes(ctx)
	if err != nil {
		return err
	}
	defer unlock()
	return errors.Join(h.alignLocked(ctx, index.Main), h.forgetDeleted(ctx, index.System), h.writeListing(ctx))
}

// lockIndexes is held, by one instance, while an index is created or deleted.
func (h *Hub) lockIndexes(ctx context.Context) (func(), error) {
	unlock, err := h.Catalog.DB.Lock(ctx, "indexes")
	if err != nil {
		return nil, err
	}
	h.changing.Lock()
	return func() { h.changing.Unlock(); unlock() }, nil
}

// Failure is a commit that could not be stored.
type Failure struct {
	Time  time.Time
	Err   error
	Count int // of such commits since the start
}

// LastFailure is zero if there has been none.
func (h *Hub) LastFailure() Failure { return *cmp.Or(h.failure.Load(), new(Failure)) }

// Watch has a function called after each commit, before its writers are answered. In a
// cluster it also hears of other instances' commits, before a request is shown them. Calls
// for one index take turns, so it must be quick, and must not find or write to an index.
func (h *Hub) Watch(watcher func(Commit)) {
	h.changing.Lock()
	defer h.changing.Unlock()
	watchers := append(slices.Clone(*h.watchers.Load()), watcher)
	h.watchers.Store(&watchers)
}

// Get returns an index, or nil.
func (h *Hub) Get(name string) *Index { return (*h.indexes.Load())[name] }

// All returns the indexes, by name. In a cluster it may trail by a second, as may
// [Hub.Get]: see [Hub.Sync].
func (h *Hub) All() []*Index {
	return slices.SortedFunc(maps.Values(*h.indexes.Load()), func(a, b *Index) int { return strings.Compare(a.Name, b.Name) })
}

// Each is [Hub.All] in any order, which costs less.
func (h *Hub) Each() iter.Seq[*Index] { return maps.Values(*h.indexes.Load()) }

func (h *Hub) put(name string, x *Index) {
	indexes := maps.Clone(*h.indexes.Load())
	if indexes[name] = x; x == nil {
		delete(indexes, name)
	}
	h.indexes.Store(&indexes)
}

// Create makes an index. The error has the code index.Conflict if it exists.
func (h *Hub) Create(ctx context.Context, by string, settings *index.Settings) (*Index, error) {
	if err := index.CheckName(settings.Name); err != nil {
		return nil, err
	}
	unlock, err := h.lockIndexes(ctx)
	if err != nil {
		return nil, err
	}
	defer unlock()
	if err := h.alignLocked(ctx, settings.Name); err != nil {
		return nil, err
	}
	if h.Get(settings.Name) != nil {
		return nil, index.Errorf(index.Conflict, "the name %s is taken; choose another", settings.Name)
	}
	if err := h.forgetDeleted(ctx, index.System); err != nil {
		return nil, err
	}
	x, err := h.openIndex(ctx, settings.Name)
	if err != nil {
		return nil, err
	}
	_, err = x.Submit(ctx, Write{Ops: []index.Op{{Kind: index.Create, By: by, Settings: settings}}})
	if x.Tip().Commit == "" {
		x.close()
		return nil, err
	}
	h.put(settings.Name, x)
	return x, errors.Join(err, h.writeListing(ctx))
}

// Delete removes an index with its history, and the files that only it names.
func (h *Hub) Delete(ctx context.Context, by, name string) error {
	unlock, err := h.lockIndexes(ctx)
	if err != nil {
		return err
	}
	defer unlock()
	if err := h.alignLocked(ctx, name); err != nil {
		return err
	}
	x := h.Get(name)
	if x == nil || name == index.Main {
		return index.Errorf(index.Invalid, "the index %s cannot be deleted", name)
	}
	ctx = context.WithoutCancel(ctx)
	x.halt()
	remove := func() error { return errors.Join(x.Repo().Close(), h.Backend.Delete(ctx, x.Tip())) }
	if h.cluster != nil {
		err = x.locked(ctx, remove) // another instance may have committed
	} else {
		err = remove()
	}
	if err != nil {
		return errors.Join(err, h.reopen(ctx, name))
	}
	h.put(name, nil)
	return errors.Join(h.forgetDeleted(ctx, by), h.writeListing(ctx), h.removeDroppedBlobs(ctx))
}

// reopen takes up an index that another instance made or whose deletion failed, if it is there.
func (h *Hub) reopen(ctx context.Context, name string) error {
	x, err := h.openIndex(ctx, name)
	if err == nil && x.Tip().Commit == "" {
		x.close()
		x = nil
	}
	if err == nil && x != nil {
		// What watchers remember under this name may be of an index that was deleted.
		x.telling.Lock()
		x.told = x.Repo().Empty(nil)
		x.telling.Unlock()
		x.tell(Commit{})
	}
	if err == nil {
		h.put(name, x)
	}
	return err
}

// forgetDeleted takes deleted indexes out of the catalog, with an audit row for each.
func (h *Hub) forgetDeleted(ctx context.Context, by string) error {
	names, err := db.Column[string](ctx, h.Catalog.DB, `SELECT index_name FROM index_cursors`)
	for _, name := range names {
		if h.cluster == nil && h.Get(name) != nil || err != nil {
			continue
		}
		if h.cluster != nil {
			var p progress
			if p, err = h.cluster.progress(ctx, name); p.commit != "" || err != nil {
				continue
			}
		}
		var last *index.Head
		if last, err = h.Backend.Deleted(ctx, name); err == nil && last == nil {
			return index.Errorf(index.Untrusted, "the database knows the index %s, but its repository is missing; put it back from a mirror or backup", name)
		} else if err != nil {
			return err
		}
		err = h.Catalog.DB.Write(ctx, func(tx db.Querier) error {
			row := audit.Row{Actor: by, Type: "index.delete", Target: name, Index: name, Private: true, Serial: last.Serial}
			return errors.Join(catalog.Forget(ctx, tx, name), audit.Append(ctx, tx, row))
		})
	}
	return err
}

// writeListing writes indexes.json.
func (h *Hub) writeListing(ctx context.Context) error {
	unlock, err := h.Catalog.DB.Lock(ctx, "listing")
	if err != nil {
		return err
	}
	defer unlock()
	var listed []*index.Settings
	if h.cluster == nil {
		for _, x := range h.All() {
			listed = append(listed, x.Settings())
		}
	} else if listed, err = h.cluster.allSettings(ctx); err != nil {
		return err
	}
	file := site.Listing(listed)
	if held, err := h.Backend.Top().Holds(ctx, file); held || err != nil {
		return err
	}
	return h.Backend.Top().Write(ctx, 0, file)
}

// Close finishes the writes that wait and notes a clean stop, so that the next start
// need not check the trees.
func (h *Hub) Close(ctx context.Context) error {
	h.stop()
	h.chores.Wait()
	h.changing.Lock()
	defer h.changing.Unlock()
	stamps := map[string]string{}
	for _, x := range h.All() {
		if x.halt(); !x.behind && x.flush(ctx) {
			stamps[x.Name] = h.stamp(x.Tip())
		}
		x.close()
	}
	return h.Backend.Trust(ctx, stamps)
}
