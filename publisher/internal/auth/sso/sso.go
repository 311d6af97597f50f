// Package sso ties users to the people whom sign-on providers vouch for, and keeps their roles in step.
// Package signon talks to the providers, and package logins leads a browser through them.
package sso

import (
	"context"
	"log/slog"
	"strings"

	"github.com/granary/granary/index"
	"github.com/granary/granary/publisher/api"
	"github.com/granary/granary/publisher/internal/auth/account"
	"github.com/granary/granary/publisher/internal/auth/audit"
	"github.com/granary/granary/publisher/internal/auth/memberdb"
	"github.com/granary/granary/publisher/internal/auth/ratelimit"
	"github.com/granary/granary/publisher/internal/auth/readonly"
	"github.com/granary/granary/publisher/internal/auth/secret"
	"github.com/granary/granary/publisher/internal/auth/signon"
	"github.com/granary/granary/publisher/internal/auth/userdb"
	"github.com/granary/granary/publisher/internal/policy"
	"github.com/granary/granary/publisher/internal/storage/db"
)

// Service keeps the links between users and providers.
type Service struct {
	db        *db.DB
	policy    *policy.Accounts
	providers *signon.Providers
	secrets   secret.Sealer
	readOnly  *readonly.Switch
	quotas    *ratelimit.Quotas
	log       *slog.Logger
}

// New returns the service for some providers.
func New(
	database *db.DB, rules *policy.Accounts, providers *signon.Providers, secrets secret.Sealer,
	readOnly *readonly.Switch, quotas *ratelimit.Quotas, log *slog.Logger,
) *Service {
	return &Service{database, rules, providers, secrets, readOnly, quotas, log}
}

func subjectOf(p *signon.Profile) userdb.Subject {
	return userdb.Subject{Issuer: p.Issuer, ID: p.Subject}
}

// UserOf returns the user whom a profile stands for, or is to be linked to, or nil. An
// address never decides that: a provider could vouch for anyone's.
func UserOf(ctx context.Context, q db.Querier, p *signon.Profile, linking int64) (*userdb.User, error) {
	u, err := userdb.BySubject(ctx, q, subjectOf(p))
	switch {
	case err != nil || linking == 0:
		return u, err
	case u != nil && u.ID != linking:
		return nil, index.Errorf(index.Conflict, "this sign-on belongs to another account; unlink it there first")
	}
	return userdb.ByID(ctx, q, linking)
}

// MayRegister refuses a newcomer whom neither the policy nor an instance admin's invitation admits.
func (s *Service) MayRegister(ctx context.Context, p *signon.Profile) error {
	if !p.Register && !s.policy.Users.Admits(p.Email) {
		invited, err := memberdb.AddressAdmitted(ctx, s.db, p.Email)
		if err != nil {
			return err
		}
		if !invited {
			return index.Errorf(index.Forbidden,
				"this registry is not open to new accounts from there; ask an admin for one, then link the sign-on to it")
		}
	}
	holder, err := userdb.ByEmail(ctx, s.db, p.Email)
	if err != nil {
		return err
	}
	if holder != nil {
		return index.Errorf(index.Conflict,
			"an account has this address already; log in to it, then run `granary login --sso %s --link`", p.Provider)
	}
	return s.readOnly.Writable(ctx)
}

// SuggestedName is the provider's name for a person, unless that is an address or unfit.
func SuggestedName(p *signon.Profile) string {
	if name := strings.ToLower(p.Name); userdb.CheckNameForm(name) == nil {
		return name
	}
	return ""
}

// Link ties a profile to a user, who is made under a name if nil, and applies its roles.
func Link(ctx context.Context, tx db.Querier, p *signon.Profile, u *userdb.User, name string) (*userdb.User, error) {
	if u == nil {
		u = &userdb.User{User: api.User{Name: name, Email: p.Email}}
		if err := userdb.Add(ctx, tx, name, u); err != nil {
			return nil, err
		}
	}
	linked, err := userdb.FindSignOn(ctx, tx, subjectOf(p))
	if err == nil && linked == nil {
		err = addSignOn(ctx, tx, p, u)
	}
	if err != nil {
		return nil, err
	}
	return u, applyProfile(ctx, tx, u, p)
}

func addSignOn(ctx context.Context, tx db.Querier, p *signon.Profile, u *userdb.User) error {
	added, err := userdb.AddSignOn(ctx, tx, u.ID, p.Provider, subjectOf(p))
	if err != nil {
		return err
	}
	if !added {
		return index.Errorf(index.Conflict, "%s has another sign-on at %s; unlink that one first", u.Name, p.Provider)
	}
	return audit.AppendPrivate(ctx, tx, audit.Row{Actor: u.Name, Type: "user.link", Target: u.Name, After: audit.JSON(p.Provider)})
}

// Unlink removes one of the caller's sign-ons, with the memberships that came from it.
func (s *Service) Unlink(ctx context.Context, caller *account.Caller, provider string) error {
	if err := s.readOnly.MayChange(ctx, caller); err != nil {
		return err
	}
	if s.Rechecks(provider) && !caller.InstanceAdmin {
		return index.Errorf(index.Forbidden,
			"this registry has %s go on vouching for its users, so only an admin of the registry unlinks it", provider)
	}
	return s.unlink(ctx, caller.User, caller.User, provider)
}

// UnlinkUser is [Service.Unlink] for an instance admin, to keep a user whom the provider no longer knows.
func (s *Service) UnlinkUser(ctx context.Context, caller *account.Caller, name, provider string) error {
	if err := s.readOnly.MayAdminister(ctx, caller); err != nil {
		return err
	}
	return s.unlink(ctx, caller.User, name, provider)
}

func (s *Service) unlink(ctx context.Context, actor, name, provider string) error {
	if err := account.CheckText("a provider", provider, 100); err != nil {
		return err
	}
	return s.db.Write(ctx, func(tx db.Querier) error {
		u, err := userdb.Named(ctx, tx, name)
		if err != nil {
			return err
		}
		removed, err := dropSignOn(ctx, tx, u.ID, provider)
		if err != nil {
			return err
		}
		if !removed {
			return index.Errorf(index.NotFound, "%s has no sign-on at %q", u.Name, provider)
		}
		shutOut, err := userdb.HasNoWayIn(ctx, tx, u.ID)
		if err != nil {
			return err
		}
		if shutOut {
			return index.Errorf(index.Conflict, "that is the only way for %s to log in; set an address or a password first", u.Name)
		}
		return audit.AppendPrivate(ctx, tx, audit.Row{Actor: actor, Type: "user.unlink", Target: u.Name, Before: audit.JSON(provider)})
	})
}

// UnlinkAll removes a user's sign-ons, but for those with a recheck. It appends no audit row.
func UnlinkAll(ctx context.Context, tx db.Querier, rules *policy.Accounts, userID int64) error {
	providers, err := userdb.ProvidersOf(ctx, tx, userID)
	if err != nil {
		return err
	}
	for _, provider := range providers {
		if rechecks(rules, provider) {
			continue
		}
		if _, err := dropSignOn(ctx, tx, userID, provider); err != nil {
			return err
		}
	}
	return nil
}

// dropSignOn also ends the memberships that came from it. It reports whether there was one.
func dropSignOn(ctx context.Context, tx db.Querier, userID int64, provider string) (bool, error) {
	removed, err := userdb.DeleteSignOn(ctx, tx, userID, provider)
	if err != nil || !removed {
		return false, err
	}
	return true, memberdb.DeleteMembershipsFrom(ctx, tx, userID, provider)
}
