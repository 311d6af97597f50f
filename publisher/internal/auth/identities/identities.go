// Package identities is the owners of packages, with their members and invitations.
package identities

import (
	"context"
	"slices"

	"github.com/granary/granary/index"
	"github.com/granary/granary/publisher/api"
	"github.com/granary/granary/publisher/internal/auth/account"
	"github.com/granary/granary/publisher/internal/auth/audit"
	"github.com/granary/granary/publisher/internal/auth/mail"
	"github.com/granary/granary/publisher/internal/auth/memberdb"
	"github.com/granary/granary/publisher/internal/auth/ratelimit"
	"github.com/granary/granary/publisher/internal/auth/readonly"
	"github.com/granary/granary/publisher/internal/policy"
	"github.com/granary/granary/publisher/internal/storage/db"
)

// Service checks who may see and change identities.
type Service struct {
	db       *db.DB
	policy   *policy.Policy
	readOnly *readonly.Switch
	quotas   *ratelimit.Quotas
	mail     *mail.Queue
	site     account.Site
}

// New returns the service for a database.
func New(
	database *db.DB, rules *policy.Policy, readOnly *readonly.Switch, quotas *ratelimit.Quotas, queue *mail.Queue, site account.Site,
) *Service {
	return &Service{database, rules, readOnly, quotas, queue, site}
}

// IdentityExists reports whether an identity has been made.
func (s *Service) IdentityExists(ctx context.Context, name string) (bool, error) {
	return memberdb.IdentityExists(ctx, s.db, name)
}

// MayCreate reports whether the policy lets the caller create identities.
func (s *Service) MayCreate(caller *account.Caller) bool {
	return caller.InstanceAdmin || s.policy.Users.CreateIdentities == "anyone"
}

// Create makes an identity with the caller as its admin.
func (s *Service) Create(ctx context.Context, caller *account.Caller, name string) error {
	if err := s.readOnly.MayChange(ctx, caller); err != nil {
		return err
	}
	if !s.MayCreate(caller) {
		return index.Errorf(index.Forbidden, "only admins of this registry create identities; ask one")
	}
	if !caller.InstanceAdmin && s.policy.NamesIdentity(name) {
		return index.Errorf(index.Forbidden, "the identity %s is reserved; ask an admin of this registry", name)
	}
	if err := s.quotas.CountIdentity(ctx, caller); err != nil {
		return err
	}
	return s.db.Write(ctx, func(tx db.Querier) error {
		added, err := memberdb.AddIdentity(ctx, tx, name)
		if err != nil {
			return err
		}
		if !added {
			return index.Errorf(index.Conflict,
				"the identity %s exists; choose another name, or ask its admins (the registry's, if it has none) to add you", name)
		}
		if err := memberdb.PutMember(ctx, tx, caller.User, caller.UserID, memberdb.Membership{Identity: name, Role: account.Admin}); err != nil {
			return err
		}
		return audit.AppendPrivate(ctx, tx, audit.Row{Actor: caller.User, Type: "identity.create", Target: name, Identity: name})
	})
}

// List lists those that the caller is in or is invited to or, with all, every one, for an instance admin.
func (s *Service) List(ctx context.Context, caller *account.Caller, all bool, page account.Page) (list api.Identities, err error) {
	if err := caller.Require(account.Read); err != nil {
		return list, err
	}
	if all && !caller.InstanceAdmin {
		return list, index.Errorf(index.Forbidden, "only admins of this registry list every identity")
	}
	found := slices.DeleteFunc(caller.Places(), func(place api.Identity) bool { return place.Name <= page.After })
	if all {
		names, err := memberdb.IdentitiesAfter(ctx, s.db, page.After, page.Size()+1)
		if err != nil {
			return list, err
		}
		found = []api.Identity{}
		for _, name := range names {
			found = append(found, api.Identity{Name: name, Role: string(caller.Roles[name])})
		}
	}
	list.Identities, list.Next = account.Cut(found, page, func(place api.Identity) string { return place.Name })
	return list, nil
}

// Edit has an identity require a second factor of its members, or no longer.
func (s *Service) Edit(ctx context.Context, caller *account.Caller, identity string, edit api.IdentityEdit) error {
	if err := s.readOnly.MayChange(ctx, caller); err != nil {
		return err
	}
	if err := MayAct(ctx, s.db, caller, account.Admin, identity); err != nil || edit.SecondFactor == nil {
		return err
	}
	required := *edit.SecondFactor
	if required && !caller.Protected {
		return index.Errorf(index.Conflict, "that would shut you out too; set up your own first, with `granary second-factor add`")
	}
	return s.db.Write(ctx, func(tx db.Querier) error {
		changed, err := memberdb.SetRequiresFactor(ctx, tx, identity, required)
		if err != nil || !changed {
			return err
		}
		row := audit.Row{Actor: caller.User, Type: "identity.edit", Target: identity, Identity: identity, After: audit.JSON(edit)}
		return audit.AppendPrivate(ctx, tx, row)
	})
}

// MayAct refuses a caller who is neither an instance admin nor has a role in an identity.
func MayAct(ctx context.Context, q db.Querier, caller *account.Caller, role account.Role, identity string) error {
	if err := caller.Require(account.Read); err != nil {
		return err
	}
	if err := memberdb.NeedIdentity(ctx, q, identity); err != nil {
		return err
	}
	if caller.Is(role, identity) || caller.InstanceAdmin {
		return nil
	}
	if err := caller.CheckProtected(identity); err != nil {
		return err
	}
	return index.Errorf(index.Forbidden, "this needs the role %s in the identity %s; ask one of its admins", role, identity)
}
