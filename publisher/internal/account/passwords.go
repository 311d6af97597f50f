package account

import (
	"cmp"
	"context"
	"strings"

	"github.com/granary/granary/index"
	"github.com/granary/granary/publisher/api"
	"github.com/granary/granary/publisher/internal/db"
	"github.com/granary/granary/publisher/internal/ratelimit"
)

var errWrongPassword = index.Errorf(index.Unauthenticated, "the user or the password is wrong")

// checkPassword returns the active user whose name or address and password these are.
func (s *Store) checkPassword(ctx context.Context, who, password, address string) (*user, error) {
	if !s.Policy.Users.Passwords {
		return nil, errNoPasswords
	}
	if err := s.limitLogins(ctx, address); err != nil {
		return nil, err
	}
	if who = strings.ToLower(strings.TrimSpace(who)); who == "" || checkText("", who, 254) != nil || len(password) > maxPassword {
		return nil, errWrongPassword
	}
	// Counted by what was typed, or the limit would tell whose address that is.
	guesses := ratelimit.Limit{What: "wrong passwords for this user", Max: s.Policy.RateLimits.Passwords}
	if err := s.Limits.Take(ctx, guesses, who); err != nil {
		return nil, err
	}
	u, err := findUser(ctx, s.DB, `name = ? OR email = ? AND email <> ''`, who, who)
	if err != nil {
		return nil, err
	}
	stored := cmp.Or(cmp.Or(u, &user{}).hash, noPassword)
	if given, err := rehash(ctx, stored, password); err != nil || !same(given, stored) {
		s.Log.Warn("a password was refused", "client", address)
		return nil, cmp.Or(err, errWrongPassword)
	}
	if u.State != active {
		return nil, errInactive(u.Name, u.State)
	}
	return u, s.Limits.Refund(ctx, guesses, who)
}

// PasswordLogin returns a login token. who is a user name or an address.
func (s *Store) PasswordLogin(ctx context.Context, caller *Caller, who, password string) (token api.Token, err error) {
	u, err := s.checkPassword(ctx, who, password, caller.Address)
	if err != nil {
		return token, err
	}
	err = s.DB.Write(ctx, func(tx db.Querier) error {
		// It may have been changed while it was being checked.
		if u, err = findUser(ctx, tx, `id = ? AND password = ?`, u.id, u.hash); err != nil || u == nil {
			return cmp.Or(err, errWrongPassword)
		}
		token, err = s.logIn(ctx, tx, u, "password", caller.Address)
		return err
	})
	return token, err
}
