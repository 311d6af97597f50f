// Package indexes creates, describes, edits and deletes indexes. What readers must be able to
// check goes into the index's signed settings; who may read and publish, and an upstream's
// credentials, go into SQL.
package indexes

import (
	"cmp"
	"context"
	"errors"
	"slices"

	"github.com/granary/granary/index"
	"github.com/granary/granary/publisher/api"
	"github.com/granary/granary/publisher/internal/auth/access"
	"github.com/granary/granary/publisher/internal/auth/account"
	"github.com/granary/granary/publisher/internal/policy"
	"github.com/granary/granary/publisher/internal/read/upstream"
	"github.com/granary/granary/publisher/internal/storage/db"
	"github.com/granary/granary/publisher/internal/storage/secrets"
	"github.com/granary/granary/publisher/internal/storage/sequencer"
)

// Access is the rights to indexes, as [access.Checker] decides them.
type Access interface {
	Known(ctx context.Context, caller *account.Caller, name string) (*sequencer.Index, error)
	Readable(ctx context.Context, caller *account.Caller, name string) (*sequencer.Index, error)
	Publishable(ctx context.Context, caller *account.Caller, name string) (*sequencer.Index, error)
	Family(ctx context.Context, x *sequencer.Index) (access.Family, error)
	Manages(ctx context.Context, caller *account.Caller, name string) bool
	Admit(ctx context.Context, caller *account.Caller, indexName string) error
	MayChange(ctx context.Context, caller *account.Caller, scope account.Scope) error
	Writable(ctx context.Context) error
}

// Indexes is the registry's indexes, as [sequencer.Hub] keeps them.
type Indexes interface {
	All() []*sequencer.Index
	Sync(ctx context.Context) error
	Create(ctx context.Context, by string, settings *index.Settings) (*sequencer.Index, error)
	Delete(ctx context.Context, by, name string) error
}

// Accounts is whom an index can name.
type Accounts interface {
	UserExists(ctx context.Context, name string) (bool, error)
	IdentityExists(ctx context.Context, name string) (bool, error)
	Members(ctx context.Context, identity string) ([]account.Member, error)
	Recalled(ctx context.Context, earlier account.Recall) (*account.Caller, error)
}

// Options is what a [Manager] is built from.
type Options struct {
	Policy    *policy.Policy
	DB        *db.DB
	Access    Access
	Indexes   Indexes
	Accounts  Accounts
	Cache     *upstream.Cache
	Secrets   secrets.Sealer
	PublicURL string
	// RevokeTokens ends the tokens that name an index.
	RevokeTokens func(ctx context.Context, tx db.Querier, actor, indexName string) error
	// Upgrade moves an index to the newest rules.
	Upgrade func(ctx context.Context, by string, x *sequencer.Index) error
}

// Manager checks the rights of its callers itself. It is safe for concurrent use.
type Manager struct {
	policy       *policy.Policy
	db           *db.DB
	access       Access
	indexes      Indexes
	accounts     Accounts
	cache        *upstream.Cache
	secrets      secrets.Sealer
	publicURL    string
	revokeTokens func(ctx context.Context, tx db.Querier, actor, indexName string) error
	upgrade      func(ctx context.Context, by string, x *sequencer.Index) error
}

// New returns the manager of a registry's indexes.
func New(o Options) *Manager {
	return &Manager{
		policy:       o.Policy,
		db:           o.DB,
		access:       o.Access,
		indexes:      o.Indexes,
		accounts:     o.Accounts,
		cache:        o.Cache,
		secrets:      o.Secrets,
		publicURL:    o.PublicURL,
		revokeTokens: o.RevokeTokens,
		upgrade:      o.Upgrade,
	}
}

// lock is held from the check of an index's bases to their commit, so that no two changes
// together make a cycle or take a base away.
func (m *Manager) lock(ctx context.Context) (unlock func(), err error) {
	unlock, err = m.db.Lock(ctx, "bases")
	if err != nil {
		return nil, err
	}
	if err := m.indexes.Sync(ctx); err != nil {
		unlock()
		return nil, err
	}
	return unlock, nil
}

// MayCreate reports whether the caller may make indexes.
func (m *Manager) MayCreate(caller *account.Caller) bool {
	return caller.Require(account.Login) == nil && (caller.InstanceAdmin || m.policy.Index.Creators == "users")
}

// managed returns an index that the caller may change now.
func (m *Manager) managed(ctx context.Context, caller *account.Caller, name string) (*sequencer.Index, error) {
	if err := caller.Require(account.Login); err != nil {
		return nil, err
	}
	x, err := m.access.Known(ctx, caller, name)
	if err != nil {
		return nil, err
	}
	if !m.access.Manages(ctx, caller, name) {
		return nil, index.Errorf(index.Forbidden, "only the owner of the index %s, or an instance admin, changes it", name)
	}
	return x, m.access.Writable(ctx)
}

// Create makes an index. Unless told otherwise, the caller owns it and alone may publish to it.
func (m *Manager) Create(ctx context.Context, caller *account.Caller, wanted api.NewIndex) (api.Index, error) {
	if err := m.access.MayChange(ctx, caller, account.Login); err != nil {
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
	private := wanted.Private || len(wanted.Readers.Add) > 0 && !slices.Contains(wanted.Readers.Add, access.Anonymous)
	d, err := m.draft(ctx, caller, &index.Settings{Name: wanted.Name, Owner: caller.User, Private: private}, true, wanted.IndexEdit)
	if err != nil {
		return api.Index{}, err
	}
	d.settings.Approvals = m.policy.ApprovalsFor(d.settings)
	if !d.settings.Partial() && d.edit.Publishers.IsZero() {
		d.edit.Publishers.Add = []string{access.UserPrefix + d.settings.Owner}
	}
	d.edit.Owner = &d.settings.Owner
	ctx = context.WithoutCancel(ctx)
	x, err := m.indexes.Create(ctx, caller.User, d.settings)
	if x == nil {
		return api.Index{}, err
	}
	// Until this lands, the index is closed to all but instance admins.
	stored := d.store(ctx)
	if err := errors.Join(err, stored); err != nil {
		return api.Index{}, err
	}
	return m.describeSince(ctx, caller, x, new(index.Settings))
}

func (m *Manager) checkNew(ctx context.Context, caller *account.Caller, name string) error {
	switch {
	case !m.MayCreate(caller):
		return index.Errorf(index.Forbidden,
			`only instance admins create indexes; ask one, or have them set index.creators = "users" in policy.toml`)
	case index.ParseName(name).Base != name:
		return index.Errorf(index.Invalid, "index name %q: only the service makes names with dots; use lower-case letters, digits and '-'", name)
	case caller.InstanceAdmin:
		return index.CheckName(name)
	}
	owned, err := access.CountOwned(ctx, m.db, caller.User)
	if err == nil && owned >= m.policy.Index.PerUser {
		err = index.Errorf(index.Conflict, "%s owns %d indexes, which is the limit; delete one", caller.User, owned)
	}
	return cmp.Or(err, index.CheckName(name))
}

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
			Ops:   []index.Op{{Kind: index.Configure, By: caller.User, Settings: d.settings}},
			Check: sequencer.WhileSettings(tip.Settings()),
		})
		if errors.Is(err, sequencer.ErrSettingsMoved) && attempt < attempts {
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
