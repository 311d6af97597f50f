package indexes

import (
	"context"
	"slices"

	"github.com/granary/granary/index"
	"github.com/granary/granary/publisher/api"
	"github.com/granary/granary/publisher/internal/auth/access"
	"github.com/granary/granary/publisher/internal/auth/account"
	"github.com/granary/granary/publisher/internal/auth/audit"
	"github.com/granary/granary/publisher/internal/read/upstream"
	"github.com/granary/granary/publisher/internal/storage/db"
	"github.com/granary/granary/publisher/internal/storage/sequencer"
	"github.com/granary/granary/publisher/internal/write/registry"
)

// Delete removes an index with its history and files, and ends the tokens that name it.
func (m *Manager) Delete(ctx context.Context, caller *account.Caller, name string) (api.IndexDeleted, error) {
	if _, err := m.managed(ctx, caller, name); err != nil {
		return api.IndexDeleted{}, err
	}
	unlock, err := m.lock(ctx)
	if err != nil {
		return api.IndexDeleted{}, err
	}
	defer unlock()
	x, err := m.managed(ctx, caller, name)
	if err == nil {
		err = m.checkDeletable(ctx, caller, x)
	}
	if err != nil {
		return api.IndexDeleted{}, err
	}
	// Rights go first, so that a successor of the same name can never find them.
	err = m.db.Write(ctx, func(tx db.Querier) error {
		before, err := access.LoadRights(ctx, tx, name)
		if err != nil {
			return err
		}
		if err := access.ForgetRights(ctx, tx, name); err != nil {
			return err
		}
		row := audit.Row{Actor: caller.User, Type: "index.access", Target: name, Index: name, Private: true, Before: audit.JSON(before)}
		if err := upstream.Forget(ctx, tx, name); err != nil {
			return err
		}
		if err := forgetReasons(ctx, tx, name); err != nil {
			return err
		}
		if err := registry.ForgetMarks(ctx, tx, name); err != nil {
			return err
		}
		if err := audit.Append(ctx, tx, row); err != nil {
			return err
		}
		return m.revokeTokens(ctx, tx, caller.User, name)
	})
	if err == nil {
		err = m.indexes.Delete(ctx, caller.User, name)
	}
	return api.IndexDeleted{Name: name}, err
}

// Undeletable says why the caller, who manages an index, cannot delete it now. It is nil if nothing is in the way.
func (m *Manager) Undeletable(ctx context.Context, caller *account.Caller, name string) error {
	x, err := m.access.Known(ctx, caller, name)
	if err != nil {
		return err
	}
	return m.checkDeletable(ctx, caller, x)
}

func (m *Manager) checkDeletable(ctx context.Context, caller *account.Caller, x *sequencer.Index) error {
	if x.Name == index.Main {
		return index.Errorf(index.Invalid, "the index main always exists")
	}
	// Its owner could otherwise undo, in one step, what takes a vote for each release.
	if len(x.Settings().Approvals) > 0 && !caller.InstanceAdmin {
		return index.Errorf(index.Forbidden, "index %s is under approval rules, so only an instance admin deletes it", x.Name)
	}
	for _, other := range m.indexes.All() {
		if !slices.Contains(other.Settings().Bases, x.Name) {
			continue
		}
		if _, err := m.access.Known(ctx, caller, other.Name); err != nil {
			return index.Errorf(index.Conflict, "index %s is still in use; ask an instance admin to delete it", x.Name)
		}
		return index.Errorf(index.Conflict, "index %s is a base of %s; delete that first, or run `granary index edit %[2]s --remove-base %[1]s`",
			x.Name, other.Name)
	}
	return nil
}
