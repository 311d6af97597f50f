package sequencer

import (
	"context"
	"errors"
	"maps"

	"github.com/granary/granary/index"
	"github.com/granary/granary/index/site"
	"github.com/granary/granary/publisher/internal/auth/audit"
	"github.com/granary/granary/publisher/internal/storage/catalog"
	"github.com/granary/granary/publisher/internal/storage/db"
)

// lockIndexes is held, by one instance, while an index is created or deleted.
func (h *Hub) lockIndexes(ctx context.Context) (func(), error) {
	unlock, err := h.catalog.DB.Lock(ctx, "indexes")
	if err != nil {
		return nil, err
	}
	h.changing.Lock()
	return func() {
		h.changing.Unlock()
		unlock()
	}, nil
}

func (h *Hub) put(name string, x *Index) {
	indexes := maps.Clone(*h.indexes.Load())
	indexes[name] = x
	if x == nil {
		delete(indexes, name)
	}
	h.indexes.Store(&indexes)
}

// Create makes an index at the newest rules. The error has the code index.Conflict if it exists.
func (h *Hub) Create(ctx context.Context, by string, settings *index.Settings) (*Index, error) {
	return h.CreateAt(ctx, by, settings, 0)
}

// CreateAt is [Hub.Create] at a version of the rules. 0 stands for the newest.
func (h *Hub) CreateAt(ctx context.Context, by string, settings *index.Settings, rules int) (*Index, error) {
	if err := index.CheckName(settings.Name); err != nil {
		return nil, err
	}
	unlock, err := h.lockIndexes(ctx)
	if err != nil {
		return nil, err
	}
	defer unlock()
	if err := h.backend.FollowLocked(ctx, Instance{h}, settings.Name); err != nil {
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
	_, err = x.Submit(ctx, Write{Ops: []index.Op{{Kind: index.Create, By: by, Settings: settings, Rules: rules}}})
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
	if err := h.backend.FollowLocked(ctx, Instance{h}, name); err != nil {
		return err
	}
	x := h.Get(name)
	if x == nil || name == index.Main {
		return index.Errorf(index.Invalid, "the index %s cannot be deleted", name)
	}
	ctx = context.WithoutCancel(ctx)
	x.halt()
	if err := x.ledger.Delete(ctx, Writer{x}); err != nil {
		return errors.Join(err, h.reopen(ctx, name))
	}
	h.put(name, nil)
	// The index is gone, so each step is worth trying whatever became of the one before.
	errCatalog := h.forgetDeleted(ctx, by)
	errListing := h.writeListing(ctx)
	errBlobs := h.removeDroppedBlobs(ctx)
	return errors.Join(errCatalog, errListing, errBlobs)
}

// reopen takes up an index that another instance made or whose deletion failed, if it is there.
func (h *Hub) reopen(ctx context.Context, name string) error {
	x, err := h.openIndex(ctx, name)
	if err != nil {
		return err
	}
	if x.Tip().Commit == "" {
		x.close()
		h.put(name, nil)
		return nil
	}
	// What watchers remember under this name may be of an index that was deleted.
	x.announcing.Lock()
	x.announced = x.Repo().Empty(nil)
	x.announcing.Unlock()
	x.announce(Commit{})
	h.put(name, x)
	return nil
}

// forgetDeleted takes deleted indexes out of the catalog, with an audit row for each.
func (h *Hub) forgetDeleted(ctx context.Context, by string) error {
	names, err := h.catalog.CursorNames(ctx)
	if err != nil {
		return err
	}
	for _, name := range names {
		exists, err := h.backend.Exists(ctx, Instance{h}, name)
		if err != nil {
			return err
		}
		if exists {
			continue
		}
		if err := h.forget(ctx, by, name); err != nil {
			return err
		}
	}
	return nil
}

func (h *Hub) forget(ctx context.Context, by, name string) error {
	last, err := h.backend.Deleted(ctx, name)
	if err != nil {
		return err
	}
	if last == nil {
		return index.Errorf(index.Untrusted,
			"the database knows the index %s, but its repository is missing; put it back from a mirror or backup", name)
	}
	return h.catalog.DB.Write(ctx, func(tx db.Querier) error {
		if err := catalog.Forget(ctx, tx, name); err != nil {
			return err
		}
		row := audit.Row{Actor: by, Type: "index.delete", Target: name, Index: name, Private: true, Serial: last.Serial}
		return audit.Append(ctx, tx, row)
	})
}

// writeListing writes indexes.json.
func (h *Hub) writeListing(ctx context.Context) error {
	unlock, err := h.catalog.DB.Lock(ctx, "listing")
	if err != nil {
		return err
	}
	defer unlock()
	listed, err := h.backend.AllSettings(ctx, Instance{h})
	if err != nil {
		return err
	}
	file := site.Listing(listed)
	if held, err := h.backend.Top().Holds(ctx, file); held || err != nil {
		return err
	}
	return h.backend.Top().Write(ctx, 0, file)
}
