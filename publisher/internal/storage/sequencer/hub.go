// Package sequencer writes the indexes. Each has one goroutine that takes the writes
// that wait, makes one commit of them, and answers once the static tree shows it:
//
//	blobs durable, pack durable → ref swapped → catalog → tree → head.json → answer
//
// An error before the swap fails one batch and changes nothing. After a doubtful swap
// or any later error, the index catches up with its ref before it writes again, by the
// code that also runs at start. Who may write is not decided here, and where things are
// stored is up to a [Backend].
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
	"github.com/granary/granary/publisher/internal/storage/catalog"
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
	backend Backend
	catalog catalog.Catalog
	baseURL string
	log     *slog.Logger
	now     func() time.Time
	maySign func(ctx context.Context) error

	keys     atomic.Pointer[signer.Keyring]
	watchers atomic.Pointer[[]func(Commit)]
	failure  atomic.Pointer[Failure]

	indexes atomic.Pointer[map[string]*Index] // replaced whole, under changing
	// changing is held while an index is created or deleted.
	changing sync.Mutex

	background context.Context
	stop       context.CancelFunc
	chores     sync.WaitGroup
}

// Open loads or makes the keys and the index main, and brings every index's catalog
// and tree in step with its repository.
func Open(ctx context.Context, options Options) (*Hub, error) {
	h := &Hub{
		backend: options.Backend,
		catalog: options.Catalog,
		baseURL: options.BaseURL,
		log:     options.Log,
		now:     options.Now,
		maySign: options.MaySign,
	}
	if h.now == nil {
		h.now = time.Now
	}
	h.indexes.Store(&map[string]*Index{})
	h.watchers.Store(new([]func(Commit)))
	h.background, h.stop = context.WithCancel(context.WithoutCancel(ctx))
	if err := h.open(ctx); err != nil {
		return nil, errors.Join(err, h.Close(ctx))
	}
	if !options.Idle {
		h.chores.Go(h.runUpkeep)
		h.chores.Go(func() { h.backend.KeepFollowing(h.background, Instance{h}) })
	}
	return h, nil
}

func (h *Hub) open(ctx context.Context) error {
	names, err := h.backend.Indexes(ctx)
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
		_, err := h.Create(ctx, index.System, &index.Settings{Name: index.Main})
		if err != nil && index.CodeOf(err) != index.Conflict {
			return err
		}
	}
	unlock, err := h.lockIndexes(ctx)
	if err != nil {
		return err
	}
	defer unlock()
	if err := h.backend.FollowLocked(ctx, Instance{h}, index.Main); err != nil {
		return err
	}
	if err := h.forgetDeleted(ctx, index.System); err != nil {
		return err
	}
	return h.writeListing(ctx)
}

// MaySign returns why the registry signs nothing at present, or nil.
func (h *Hub) MaySign(ctx context.Context) error {
	if h.maySign == nil {
		return nil
	}
	return h.maySign(ctx)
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

// Find is [Hub.Get] for a request: the index shows every write acknowledged so far, by any instance.
func (h *Hub) Find(ctx context.Context, name string) (*Index, error) {
	if err := h.backend.Follow(ctx, Instance{h}, name); err != nil {
		return nil, err
	}
	return h.Get(name), nil
}

// Sync is [Hub.Find] for every index, ahead of [Hub.All].
func (h *Hub) Sync(ctx context.Context) error { return h.backend.FollowAll(ctx, Instance{h}) }

// All returns the indexes, by name. In a cluster it may trail by a second, as may
// [Hub.Get]: see [Hub.Sync].
func (h *Hub) All() []*Index {
	return slices.SortedFunc(maps.Values(*h.indexes.Load()), func(a, b *Index) int { return strings.Compare(a.Name, b.Name) })
}

// Each is [Hub.All] in any order, which costs less.
func (h *Hub) Each() iter.Seq[*Index] { return maps.Values(*h.indexes.Load()) }

// Close finishes the writes that wait and notes a clean stop, so that the next start
// need not check the trees.
func (h *Hub) Close(ctx context.Context) error {
	h.stop()
	h.chores.Wait()
	h.changing.Lock()
	defer h.changing.Unlock()
	stamps := map[string]string{}
	for _, x := range h.All() {
		x.halt()
		whole := !x.behind
		if whole {
			whole = x.flush(ctx)
		}
		if whole {
			stamps[x.Name] = h.stamp(x.Tip())
		}
		x.close()
	}
	return h.backend.NoteCleanStop(ctx, stamps)
}
