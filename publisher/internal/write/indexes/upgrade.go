package indexes

import (
	"context"

	"github.com/granary/granary/index"
	"github.com/granary/granary/publisher/api"
	"github.com/granary/granary/publisher/internal/auth/account"
	"github.com/granary/granary/publisher/internal/storage/sequencer"
	"github.com/granary/granary/publisher/internal/write/approval"
)

// Upgrade moves an index, and the identities' private indexes under it, to the newest rules.
// Whoever manages it may. For an index that is there already, it changes nothing.
func (m *Manager) Upgrade(ctx context.Context, caller *account.Caller, name string) (api.Index, error) {
	x, err := m.managed(ctx, caller, name)
	if err != nil {
		return api.Index{}, err
	}
	if base := index.ParseName(name).Base; base != name {
		return api.Index{}, index.Errorf(index.Invalid, "index %s takes its rules from %s; run `granary index upgrade %[2]s`", name, base)
	}
	if err := m.indexes.Sync(ctx); err != nil {
		return api.Index{}, err
	}
	before := x.Settings()
	if err := m.upgrade(ctx, caller.User, x); err != nil {
		return api.Index{}, err
	}
	return m.describeSince(ctx, caller, x, before)
}

// describeSince also warns if an index has just begun to use what the first release does not know.
func (m *Manager) describeSince(
	ctx context.Context, caller *account.Caller, x *sequencer.Index, before *index.Settings,
) (api.Index, error) {
	described, err := m.describe(ctx, caller, x)
	if x.Settings().MinRulesVersion() > before.MinRulesVersion() {
		described.Warnings = append(described.Warnings, approval.FirstReleaseWarning)
	}
	return described, err
}
