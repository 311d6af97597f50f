// Package users is what instance admins do to accounts, what users see and change of their own, and the first admin.
package users

import (
	"context"

	"github.com/granary/granary/publisher/api"
	"github.com/granary/granary/publisher/internal/auth/account"
	"github.com/granary/granary/publisher/internal/auth/logindb"
	"github.com/granary/granary/publisher/internal/auth/mail"
	"github.com/granary/granary/publisher/internal/auth/passwords"
	"github.com/granary/granary/publisher/internal/auth/ratelimit"
	"github.com/granary/granary/publisher/internal/auth/readonly"
	"github.com/granary/granary/publisher/internal/auth/userdb"
	"github.com/granary/granary/publisher/internal/policy"
	"github.com/granary/granary/publisher/internal/storage/db"
)

// StrikeVotes voids a user's open votes, in the transaction that suspends or deletes the user.
type StrikeVotes func(ctx context.Context, tx db.Querier, voter string) error

// Service checks who may see and change accounts.
type Service struct {
	db          *db.DB
	policy      *policy.Accounts
	readOnly    *readonly.Switch
	quotas      *ratelimit.Quotas
	mail        *mail.Queue
	site        account.Site
	strikeVotes StrikeVotes
}

// New returns the service for a database.
func New(
	database *db.DB, rules *policy.Accounts, readOnly *readonly.Switch, quotas *ratelimit.Quotas,
	queue *mail.Queue, site account.Site, strikeVotes StrikeVotes,
) *Service {
	return &Service{database, rules, readOnly, quotas, queue, site, strikeVotes}
}

// UserExists reports whether a user has this name and is not deleted.
func (s *Service) UserExists(ctx context.Context, name string) (bool, error) {
	return userdb.Exists(ctx, s.db, name)
}

// Create makes an account, whatever the policy on registration.
func (s *Service) Create(ctx context.Context, caller *account.Caller, wanted api.NewUser) (api.User, error) {
	if err := s.readOnly.MayAdminister(ctx, caller); err != nil {
		return api.User{}, err
	}
	email, err := account.CleanEmail(wanted.Email)
	if err != nil {
		return api.User{}, err
	}
	hash, err := s.hashIfGiven(ctx, wanted.Password)
	if err != nil {
		return api.User{}, err
	}
	u := &userdb.User{User: api.User{Name: account.FoldName(wanted.Name), Email: email, Admin: wanted.Admin}, PasswordHash: hash}
	err = s.db.Write(ctx, func(tx db.Querier) error { return userdb.Add(ctx, tx, caller.User, u) })
	return u.User, err
}

func (s *Service) hashIfGiven(ctx context.Context, password string) (string, error) {
	if password == "" {
		return "", nil
	}
	return passwords.Hash(ctx, &s.policy.Users, password)
}

// UserFilter selects users.
type UserFilter struct {
	Search string `query:"search" doc:"Part of a name or an address."`
	State  string `query:"state" enum:"active,suspended,deleted" doc:"By default all but the deleted."`
	Admins bool   `query:"admins" doc:"Only instance admins."`
	account.Page
}

// List lists users by name.
func (s *Service) List(ctx context.Context, caller *account.Caller, filter UserFilter) (api.Users, error) {
	if err := caller.RequireAdmin(); err != nil {
		return api.Users{}, err
	}
	if err := account.CheckText("a filter", filter.Search+filter.State+filter.After, 400); err != nil {
		return api.Users{}, err
	}
	found, err := userdb.List(ctx, s.db, userdb.UserQuery{
		Search: filter.Search, State: filter.State, OnlyAdmins: filter.Admins, After: filter.After, Limit: filter.Size() + 1,
	})
	list := api.Users{Users: []api.User{}}
	found, list.Next = account.Cut(found, filter.Page, func(u userdb.User) string { return u.Name })
	for _, u := range found {
		list.Users = append(list.Users, u.User)
	}
	return list, err
}

// Get describes one user.
func (s *Service) Get(ctx context.Context, caller *account.Caller, name string) (api.User, error) {
	if err := caller.RequireAdmin(); err != nil {
		return api.User{}, err
	}
	return s.describe(ctx, name)
}

func (s *Service) describe(ctx context.Context, name string) (api.User, error) {
	u, err := userdb.Named(ctx, s.db, name)
	if err != nil {
		return api.User{}, err
	}
	u.PendingEmail, err = logindb.PendingEmail(ctx, s.db, u.ID)
	if err != nil {
		return api.User{}, err
	}
	providers, err := userdb.ProvidersOf(ctx, s.db, u.ID)
	if len(providers) > 0 {
		u.SignOns = &providers
	}
	return u.User, err
}
