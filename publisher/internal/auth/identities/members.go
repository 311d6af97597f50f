package identities

import (
	"context"
	"slices"
	"strings"

	"github.com/granary/granary/index"
	"github.com/granary/granary/publisher/api"
	"github.com/granary/granary/publisher/internal/auth/account"
	"github.com/granary/granary/publisher/internal/auth/audit"
	"github.com/granary/granary/publisher/internal/auth/memberdb"
	"github.com/granary/granary/publisher/internal/auth/userdb"
	"github.com/granary/granary/publisher/internal/storage/db"
)

// onceEach lists a reader who is invited to more once, with the higher role.
func onceEach(members []memberdb.Member) []memberdb.Member {
	return slices.CompactFunc(slices.Clone(members), func(a, b memberdb.Member) bool { return a.User == b.User })
}

// Members lists by name an identity's members and the users whom it has invited. It checks no right.
func (s *Service) Members(ctx context.Context, identity string) ([]account.Member, error) {
	found, err := memberdb.MembersOf(ctx, s.db, identity)
	if err != nil {
		return nil, err
	}
	members := []account.Member{}
	for _, m := range onceEach(found) {
		members = append(members, m.Member)
	}
	return members, nil
}

// MemberAddresses returns the mail addresses of an identity's active members who have at least a role.
func (s *Service) MemberAddresses(ctx context.Context, identity string, least account.Role) ([]string, error) {
	members, err := memberdb.MembersOf(ctx, s.db, identity)
	var addresses []string
	for _, m := range members {
		if !m.Invited && m.Role.AtLeast(least) && m.Account.State == userdb.Active && m.Account.Email != "" {
			addresses = append(addresses, m.Account.Email)
		}
	}
	return addresses, err
}

// ListMembers is [Service.Members] for the identity's own members, and instance admins. Its
// admins also get the addresses that are invited.
func (s *Service) ListMembers(ctx context.Context, caller *account.Caller, identity string) (api.Members, error) {
	list := api.Members{Members: []api.Member{}}
	if err := MayAct(ctx, s.db, caller, account.Reader, identity); err != nil {
		return list, err
	}
	members, err := memberdb.MembersOf(ctx, s.db, identity)
	if err != nil {
		return list, err
	}
	manages := caller.InstanceAdmin || caller.Is(account.Admin, identity) && caller.Grant.Scope == account.Login
	// Only those who have joined show their second factor, and only to the identity's admins.
	showsFactor := map[int64]bool{}
	for _, m := range members {
		if manages && !m.Invited {
			showsFactor[m.UserID] = m.Account.SecondFactor
		}
	}
	for _, m := range onceEach(members) {
		list.Members = append(list.Members, api.Member{
			User: m.User, Role: string(m.Role), Source: m.Source, GrantedBy: m.GrantedBy, Granted: m.Granted,
			Invited: m.Invited, Suspended: m.Suspended, SecondFactor: showsFactor[m.UserID],
		})
	}
	list.SecondFactor, err = memberdb.RequiresFactor(ctx, s.db, identity)
	if err != nil || !manages {
		return list, err
	}
	list.Addresses, err = memberdb.InvitedAddresses(ctx, s.db, identity)
	return list, err
}

// SetMember offers a role in an identity to a user or a mail address, or with "" takes it away.
// The caller must be its admin, with a login token, or be leaving. The last admin cannot leave.
func (s *Service) SetMember(
	ctx context.Context, caller *account.Caller, identity, who string, role account.Role,
) (api.MemberChange, error) {
	who = account.FoldName(who)
	if err := s.maySetMember(ctx, caller, identity, who, role); err != nil {
		return api.MemberChange{}, err
	}
	if strings.Contains(who, "@") {
		return s.setAddress(ctx, caller, identity, who, role)
	}
	change := api.MemberChange{OK: true, User: who}
	var u *userdb.User
	var offered bool
	err := s.db.Write(ctx, func(tx db.Querier) (err error) {
		u, err = userdb.Named(ctx, tx, who)
		if err != nil {
			return err
		}
		was, err := memberdb.MembershipIn(ctx, tx, u.ID, identity)
		if err != nil {
			return err
		}
		// A role that publishes steers the user's own writes, so reaching it takes their word too.
		needsConsent := role != "" && role != was.Role && !was.Role.AtLeast(account.Publisher)
		change.Invited = needsConsent && !caller.InstanceAdmin && u.ID != caller.UserID
		if change.Invited {
			offered, err = memberdb.Invite(ctx, tx, caller.User, u.Name, memberdb.Invitation{UserID: u.ID, Identity: identity, Role: role})
			return err
		}
		return grant(ctx, tx, caller.User, u, was, role)
	})
	if err == nil && offered {
		s.tellInvited(ctx, caller, u.Email, identity, role)
	}
	return change, err
}

func (s *Service) maySetMember(ctx context.Context, caller *account.Caller, identity, who string, role account.Role) error {
	if err := s.readOnly.MayChange(ctx, caller); err != nil {
		return err
	}
	if leaves := who == caller.User && role == "" && caller.RoleIn(identity) != ""; leaves {
		return nil
	}
	if err := MayAct(ctx, s.db, caller, account.Admin, identity); err != nil {
		return err
	}
	if role != "" && !role.AtLeast(account.Reader) {
		return index.Errorf(index.Invalid, "the role is %q; write reader, publisher or admin", role)
	}
	return nil
}

// grant sets a role at once, in place of any invitation.
func grant(ctx context.Context, tx db.Querier, actor string, u *userdb.User, was memberdb.Membership, role account.Role) error {
	if role != account.Admin && was.Role == account.Admin {
		if err := needOtherAdmin(ctx, tx, u, was.Identity); err != nil {
			return err
		}
	}
	withdrawn, err := memberdb.Uninvite(ctx, tx, u, was.Identity)
	if err != nil {
		return err
	}
	now := memberdb.Membership{Identity: was.Identity, Role: role}
	if withdrawn && now == was {
		return audit.AppendPrivate(ctx, tx, audit.Row{Actor: actor, Type: "member.uninvite", Target: u.Name, Identity: was.Identity})
	}
	return memberdb.ChangeMember(ctx, tx, actor, u, was, now)
}

// needOtherAdmin counts an invited admin, who can manage the identity by naming it.
func needOtherAdmin(ctx context.Context, q db.Querier, u *userdb.User, identity string) error {
	members, err := memberdb.MembersOf(ctx, q, identity)
	if err != nil {
		return err
	}
	for _, m := range members {
		if m.UserID != u.ID && m.Role == account.Admin && m.Account.State == userdb.Active {
			return nil
		}
	}
	return index.Errorf(index.Conflict, "%s is the last admin of %s; make another member admin first", u.Name, identity)
}
