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
	"context"
	"errors"
	"io/fs"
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
	"github.com/granary/granary/publisher/internal/audit"
	"github.com/granary/granary/publisher/internal/catalog"
	"github.com/granary/granary/publisher/internal/db"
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
	keys     atomic.Pointer[signer.Keyring]
	watchers atomic.Pointer[[]func(Commit)]

	indexes atomic.Pointer[map[string]*Index] // replaced whole, under changing
	// changing is held while an index is created or deleted.
	changing sync.Mutex
	listing  sync.Mutex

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
	h := &Hub{Options: options}
	h.indexes.Store(&map[string]*Index{})
	h.watchers.Store(new([]func(Commit)))
	h.background, h.stop = context.WithCancel(context.WithoutCancel(ctx))
	if err := h.open(ctx); err != nil {
		return nil, errors.Join(err, h.Close(ctx))
	}
	h.chores.Go(h.keepUp)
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
		if _, err := h.Create(ctx, index.System, &index.Settings{Name: index.Main}); err != nil {
			return err
		}
	}
	return errors.Join(h.forgetDeleted(ctx, index.System), h.writeListing(ctx))
}

func (h *Hub) openKeys(ctx context.Context, fresh bool) error {
	err := h.ReloadKeys(ctx)
	if !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	if !fresh {
		return errors.New("the indexes are here but their keys are not; put keys/ back from where you keep it")
	}
	keys, err := signer.Create(ctx, h.Backend.Vault(), h.Now())
	h.keys.Store(keys)
	return err
}

// Keys returns the keys that sign the next commit.
func (h *Hub) Keys() *signer.Keyring { return h.keys.Load() }

// ReloadKeys reads the vault again, after a rotation.
func (h *Hub) ReloadKeys(ctx context.Context) error {
	keys, err := signer.Open(ctx, h.Backend.Vault())
	if err == nil {
		h.keys.Store(keys)
	}
	return err
}

// Watch has a function called after each commit, before its writers are answered. It
// runs on the index's goroutine, so it must be quick and must not write to an index.
func (h *Hub) Watch(watcher func(Commit)) {
	h.changing.Lock()
	defer h.changing.Unlock()
	watchers := append(slices.Clone(*h.watchers.Load()), watcher)
	h.watchers.Store(&watchers)
}

// Get returns an index, or nil.
func (h *Hub) Get(name string) *Index { return (*h.indexes.Load())[name] }

// Find is [Hub.Get] for a request: the index shows every write acknowledged so far.
func (h *Hub) Find(_ context.Context, name string) (*Index, error) { return h.Get(name), nil }

// All returns the indexes, by name.
func (h *Hub) All() []*Index {
	return slices.SortedFunc(maps.Values(*h.indexes.Load()), func(a, b *Index) int { return strings.Compare(a.Name, b.Name) })
}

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
	h.changing.Lock()
	defer h.changing.Unlock()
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
	h.changing.Lock()
	defer h.changing.Unlock()
	x := h.Get(name)
	if x == nil || name == index.Main {
		return index.Errorf(index.Invalid, "the index %s cannot be deleted", name)
	}
	ctx = context.WithoutCancel(ctx)
	x.close()
	if err := h.Backend.Delete(ctx, x.Tip()); err != nil {
		return errors.Join(err, h.reopen(ctx, name))
	}
	h.put(name, nil)
	return errors.Join(h.forgetDeleted(ctx, by), h.writeListing(ctx), h.removeDroppedBlobs(ctx))
}

// reopen takes up an index whose deletion failed, if it is still there.
func (h *Hub) reopen(ctx context.Context, name string) error {
	x, err := h.openIndex(ctx, name)
	if err == nil && x.Tip().Commit == "" {
		x.close()
		x = nil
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
		if h.Get(name) != nil || err != nil {
			continue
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
	h.listing.Lock()
	defer h.listing.Unlock()
	var listed []*index.Settings
	for _, x := range h.All() {
		listed = append(listed, x.Settings())
	}
	file := site.Listing(listed)
	if held, err := h.Backend.Top().Holds(ctx, file); held || err != nil {
		return err
	}
	return h.Backend.Top().Write(ctx, h.Now().UnixMilli(), file)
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
		if x.close(); !x.behind && x.Site().Flush(ctx, x.Tip()) == nil {
			stamps[x.Name] = h.stamp(x.Tip())
		}
	}
	return h.Backend.Trust(ctx, stamps)
}
