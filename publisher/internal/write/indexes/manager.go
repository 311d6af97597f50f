// Package indexes creates, describes, edits and deletes indexes. What readers must be able to
// check goes into the index's signed settings; who may read and publish, and an upstream's
// credentials, go into SQL.
package indexes

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"strings"

	"github.com/granary/granary/index"
	"github.com/granary/granary/publisher/api"
	"github.com/granary/granary/publisher/internal/auth/account"
	"github.com/granary/granary/publisher/internal/auth/audit"
	"github.com/granary/granary/publisher/internal/read/upstream"
	"github.com/granary/granary/publisher/internal/storage/db"
	"github.com/granary/granary/publisher/internal/storage/sequencer"
	"github.com/granary/granary/publisher/internal/write/registry"
)

// Manager checks the rights of its callers itself. It is safe for concurrent use.
type Manager struct {
	Registry *registry.Registry
	Cache    *upstream.Cache
}

// lock is held from the check of an index's bases to their commit, so that no two changes
// together make a cycle or take a base away.
func (m *Manager) lock(ctx context.Context) (unlock func(), err error) {
	if unlock, err = m.Registry.DB.Lock(ctx, "bases"); err != nil {
		return nil, err
	}
	if err := m.Registry.Hub.Sync(ctx); err != nil {
		unlock()
		return nil, err
	}
	return unlock, nil
}

// MayCreate reports whether the caller may make indexes.
func (m *Manager) MayCreate(caller *account.Caller) bool {
	return caller.Require(account.Login) == nil && (caller.InstanceAdmin || m.Registry.Policy.Index.Creators == "users")
}

// Manages reports whether the caller may edit and delete an index: its owner, an admin of the
// identity whose private index it is, or an instance admin, each with a login token.
func (m *Manager) Manages(ctx context.Context, caller *account.Caller, name string) bool {
	rights, err := registry.LoadRights(ctx, m.Registry.DB, name)
	return err == nil && manages(caller, name, rights)
}

func manages(caller *account.Caller, name string, rights registry.Rights) bool {
	identity := registry.IdentityOf(name)
	return caller.Require(account.Login) == nil && (caller.InstanceAdmin || rights.Owner == caller.User || identity != "" && caller.Is(account.Admin, identity))
}

// managed returns an index that the caller may change now.
func (m *Manager) managed(ctx context.Context, caller *account.Caller, name string) (*sequencer.Index, error) {
	if err := caller.Require(account.Login); err != nil {
		return nil, err
	}
	x, err := m.Registry.Known(ctx, caller, name)
	if err != nil {
		return nil, err
	}
	if !m.Manages(ctx, caller, name) {
		return nil, index.Errorf(index.Forbidden, "only the owner of the index %s, or an instance admin, changes it", name)
	}
	return x, m.Registry.Writable(ctx)
}

// Create makes an index. Unless told otherwise, the caller owns it and alone may publish to it.
func (m *Manager) Create(ctx context.Context, caller *account.Caller, wanted api.NewIndex) (api.Index, error) {
	if err := m.Registry.MayChange(ctx, caller, account.Login); err != nil {
		return api.Index{}, err
	}
	if err := m.checkNew(ctx, caller, wanted.Name); err != nil {
		return api.Index{}, err
	}
	unlock, err := m.lock(ctx)
	if err != nil {
		return api.Index{}, err
	}
	defer unlock()
	// A list of readers that leaves out the public makes a private index.
	private := wanted.Private || len(wanted.Readers.Add) > 0 && !slices.Contains(wanted.Readers.Add, registry.Anonymous)
	d, err := m.draft(ctx, caller, &index.Settings{Name: wanted.Name, Owner: caller.User, Private: private}, true, wanted.IndexEdit)
	if err != nil {
		return api.Index{}, err
	}
	d.settings.Approvals = m.Registry.Policy.ApprovalsFor(d.settings)
	if !d.settings.Partial() && d.edit.Publishers.IsZero() {
		d.edit.Publishers.Add = []string{registry.UserPrefix + d.settings.Owner}
	}
	d.edit.Owner = &d.settings.Owner
	ctx = context.WithoutCancel(ctx)
	x, err := m.Registry.Hub.Create(ctx, caller.User, d.settings)
	if x == nil {
		return api.Index{}, err
	}
	// Until this lands, the index is closed to all but instance admins.
	if err := errors.Join(err, d.store(ctx)); err != nil {
		return api.Index{}, err
	}
	return m.describe(ctx, caller, x)
}

func (m *Manager) checkNew(ctx context.Context, caller *account.Caller, name string) error {
	switch {
	case !m.MayCreate(caller):
		return index.Errorf(index.Forbidden, `only instance admins create indexes; ask one, or have them set index.creators = "users" in policy.toml`)
	case strings.Contains(name, "."):
		return index.Errorf(index.Invalid, "index name %q: only the service makes names with dots; use lower-case letters, digits and '-'", name)
	case caller.InstanceAdmin:
		return index.CheckName(name)
	}
	var owned int
	_, err := db.One(ctx, m.Registry.DB, `SELECT count(*) FROM index_rights WHERE permission = 'own' AND principal = ?`, registry.UserPrefix+caller.User).Scan(&owned)
	if err == nil && owned >= m.Registry.Policy.Index.PerUser {
		err = index.Errorf(index.Conflict, "%s owns %d indexes, which is the limit; delete one", caller.User, owned)
	}
	return cmp.Or(err, index.CheckName(name))
}

var errOvertaken = index.Errorf(index.Conflict, "the index was changed meanwhile; try again")

// Edit changes an index. What the edit leaves out stays, even if another edit lands meanwhile.
func (m *Manager) Edit(ctx context.Context, caller *account.Caller, name string, edit api.IndexEdit) (api.Index, error) {
	const attempts = 5
	if _, err := m.managed(ctx, caller, name); err != nil {
		return api.Index{}, err
	}
	unlock, err := m.lock(ctx)
	if err != nil {
		return api.Index{}, err
	}
	defer unlock()
	for attempt := 1; ; attempt++ {
		x, err := m.managed(ctx, caller, name)
		if err != nil {
			return api.Index{}, err
		}
		tip := x.Tip()
		d, err := m.draft(ctx, caller, tip.Settings(), false, edit)
		if err != nil {
			return api.Index{}, err
		}
		_, err = x.Submit(ctx, sequencer.Write{
			Ops: []index.Op{{Kind: index.Configure, By: caller.User, Settings: d.settings}},
			Check: func(state index.State) error {
				before, _ := tip.Settings().Marshal() // both were decoded from JSON
				if now, _ := state.Settings().Marshal(); !slices.Equal(before, now) {
					return errOvertaken
				}
				return nil
			},
		})
		if errors.Is(err, errOvertaken) && attempt < attempts {
			continue
		}
		if err == nil {
			err = d.store(context.WithoutCancel(ctx))
		}
		if err != nil {
			return api.Index{}, err
		}
		return m.describe(ctx, caller, x)
	}
}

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
	err = m.Registry.DB.Write(ctx, func(tx db.Querier) error {
		before, err := registry.LoadRights(ctx, tx, name)
		if err != nil {
			return err
		}
		if _, err := tx.Exec(ctx, `DELETE FROM index_rights WHERE index_name = ?`, name); err != nil {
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
		return m.Registry.Accounts.RevokeIndexTokens(ctx, tx, caller.User, name)
	})
	if err == nil {
		err = m.Registry.Hub.Delete(ctx, caller.User, name)
	}
	return api.IndexDeleted{Name: name}, err
}

// Undeletable says why the caller, who manages an index, cannot delete it now. It is nil if nothing is in the way.
func (m *Manager) Undeletable(ctx context.Context, caller *account.Caller, name string) error {
	x, err := m.Registry.Known(ctx, caller, name)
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
	for _, other := range m.Registry.Hub.All() {
		if !slices.Contains(other.Settings().Bases, x.Name) {
			continue
		}
		if _, err := m.Registry.Known(ctx, caller, other.Name); err != nil {
			return index.Errorf(index.Conflict, "index %s is still in use; ask an instance admin to delete it", x.Name)
		}
		return index.Errorf(index.Conflict, "index %s is a base of %s; delete that first, or run `granary index edit %[2]s --remove-base %[1]s`", x.Name, other.Name)
	}
	return nil
}

// Refresh has the caches that an index is or inherits ask their upstreams again. Whoever
// manages the index or may publish to it may ask; the list of names takes the former.
func (m *Manager) Refresh(ctx context.Context, caller *account.Caller, name string, which api.CacheRefresh) (done api.CacheRefreshed, err error) {
	x, err := m.Registry.Readable(ctx, caller, name)
	if err != nil {
		return done, err
	}
	if m.Manages(ctx, caller, name) || which.Names || x.Settings().Partial() {
		_, err = m.managed(ctx, caller, name)
	} else {
		err = m.Registry.Admit(ctx, caller, name)
	}
	if err != nil {
		return done, err
	}
	family, err := m.Registry.Family(ctx, x)
	if err != nil {
		return done, err
	}
	listed := false
	for _, member := range family.Members {
		if !member.Settings().Partial() {
			continue
		}
		marked, err := m.Cache.Refresh(ctx, caller.User, member, which.Packages)
		if done.Indexes, done.Stale = append(done.Indexes, member.Name), done.Stale+marked; err == nil && which.Names {
			count, has, failed := m.Cache.FetchNames(ctx, member)
			done.Names, listed, err = done.Names+count, listed || has, failed
		}
		if err != nil {
			return done, err
		}
	}
	switch {
	case done.Indexes == nil:
		return done, index.Errorf(index.Invalid, "index %s has no upstream and inherits none; to sign its head again, run `granary refresh`", name)
	case which.Names && !listed:
		return done, index.Errorf(index.Invalid, "only a pypi upstream has a list of names, and the index %s has none", name)
	}
	return done, nil
}

// Prune removes files from a cache. They are fetched again when wanted, and must be the same.
func (m *Manager) Prune(ctx context.Context, caller *account.Caller, name string, which api.CachePrune) (api.CachePruned, error) {
	x, err := m.managed(ctx, caller, name)
	switch {
	case err != nil:
		return api.CachePruned{}, err
	case !x.Settings().Partial():
		return api.CachePruned{}, index.Errorf(index.Invalid, "index %s is no cache of an upstream, so its files cannot be fetched again; prune a base that is one", name)
	case which.Unused < 0 || which.MaxSize != nil && *which.MaxSize < 0 || which.Unused == 0 && which.MaxSize == nil:
		return api.CachePruned{}, index.Errorf(index.Invalid, "say what to prune, by age or by total size: such as --unused 90d or --max-size 50GB")
	}
	return m.Cache.Prune(ctx, caller.User, x, which)
}
