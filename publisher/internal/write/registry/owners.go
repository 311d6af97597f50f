package registry

import (
	"context"
	"slices"

	"github.com/granary/granary/index"
	"github.com/granary/granary/publisher/internal/auth/account"
)

// OwnersOf returns the identity that owns a package, and its members. Only they see who is invited.
func (r *Registry) OwnersOf(
	ctx context.Context, caller *account.Caller, indexName string, ref index.Ref,
) (string, []account.Member, error) {
	found, err := r.Own(ctx, caller, indexName, ref)
	if err != nil {
		return "", nil, err
	}
	members, err := r.identities.Members(ctx, found.Record.Owner)
	if !caller.Is(account.Reader, found.Record.Owner) && !caller.InstanceAdmin {
		members = slices.DeleteFunc(members, func(m account.Member) bool { return m.Invited })
	}
	return found.Record.Owner, members, err
}

// SetOwner invites a user to publish for the whole identity that owns a package, or removes
// the user from it. It returns a sentence that says so.
func (r *Registry) SetOwner(
	ctx context.Context, caller *account.Caller, indexName string, ref index.Ref, user string, add bool,
) (string, error) {
	if err := r.access.MayChange(ctx, caller, account.Login); err != nil {
		return "", err
	}
	identity, members, err := r.OwnersOf(ctx, caller, indexName, ref)
	if err != nil {
		return "", err
	}
	isAdmin := func(m account.Member) bool { return m.User == account.FoldName(user) && m.Role == account.Admin }
	role, outcome := account.Publisher, " is now a publisher of the identity "
	switch {
	case !add:
		role, outcome = "", " is no longer a member of the identity "
	case slices.ContainsFunc(members, isAdmin):
		role, outcome = account.Admin, " is already an admin of the identity "
	}
	change, err := r.identities.SetMember(ctx, caller, identity, user, role)
	if change.Invited {
		outcome = " is invited, and once they accept is a " + string(role) + " of the identity "
	}
	return user + outcome + identity + "; this covers the whole identity, with all of its packages", err
}
