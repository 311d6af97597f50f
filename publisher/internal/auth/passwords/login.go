// Package passwords logs users in by password, and changes and resets passwords.
package passwords

import (
	"cmp"
	"context"
	"errors"
	"log/slog"
	"strings"

	"github.com/granary/granary/index"
	"github.com/granary/granary/publisher/api"
	"github.com/granary/granary/publisher/internal/auth/account"
	"github.com/granary/granary/publisher/internal/auth/authn"
	"github.com/granary/granary/publisher/internal/auth/factors"
	"github.com/granary/granary/publisher/internal/auth/logindb"
	"github.com/granary/granary/publisher/internal/auth/mail"
	"github.com/granary/granary/publisher/internal/auth/ratelimit"
	"github.com/granary/granary/publisher/internal/auth/readonly"
	"github.com/granary/granary/publisher/internal/auth/userdb"
	"github.com/granary/granary/publisher/internal/policy"
	"github.com/granary/granary/publisher/internal/storage/db"
)

var errWrongPassword = index.Errorf(index.Unauthenticated, "the user or the password is wrong")

// Service checks and changes passwords.
type Service struct {
	db       *db.DB
	policy   *policy.Accounts
	factors  *factors.Service
	readOnly *readonly.Switch
	quotas   *ratelimit.Quotas
	mail     *mail.Queue
	site     account.Site
	log      *slog.Logger
}

// New returns the service for a database.
func New(
	database *db.DB, rules *policy.Accounts, secondFactors *factors.Service, readOnly *readonly.Switch, quotas *ratelimit.Quotas,
	queue *mail.Queue, site account.Site, log *slog.Logger,
) *Service {
	return &Service{database, rules, secondFactors, readOnly, quotas, queue, site, log}
}

// checkPassword returns the active user whose name or address and password these are.
func (s *Service) checkPassword(ctx context.Context, who, password, address string) (*userdb.User, error) {
	if !s.policy.Users.Passwords {
		return nil, errNoPasswords
	}
	if err := s.quotas.CountLogin(ctx, address); err != nil {
		return nil, err
	}
	who = strings.ToLower(strings.TrimSpace(who))
	if who == "" || !account.IsLine(who, 254) || len(password) > maxPassword {
		return nil, errWrongPassword
	}
	u, err := userdb.ByNameOrEmail(ctx, s.db, who)
	if err != nil {
		return nil, err
	}
	stored := noPassword
	if u != nil && u.PasswordHash != "" {
		stored = u.PasswordHash
	}
	// Counted by what was typed, or the limit would tell whose address that is. A new password starts anew.
	guesses := s.quotas.WrongPasswords()
	counter := who + " " + stored
	if err := s.quotas.Take(ctx, guesses, counter); err != nil {
		return nil, err
	}
	right, err := Matches(ctx, stored, password)
	if err != nil || !right {
		s.log.Warn("a password was refused", "client", address)
		return nil, cmp.Or(err, errWrongPassword)
	}
	if err := u.CheckActive(); err != nil {
		return nil, err
	}
	return u, s.quotas.Refund(ctx, guesses, counter)
}

// Check returns the active user whose password and one-time code these are, and makes no token.
func (s *Service) Check(ctx context.Context, given api.PasswordLogin, address string) (*userdb.User, error) {
	u, err := s.checkPassword(ctx, given.User, given.Password, address)
	if err != nil {
		return nil, err
	}
	if err := s.factors.Check(ctx, u, factors.Proof{Code: given.OTP}); err != nil {
		return nil, err
	}
	return u, nil
}

func (s *Service) logIn(ctx context.Context, tx db.Querier, u *userdb.User, address string) (api.Token, error) {
	return authn.LogIn(ctx, tx, s.policy, u, authn.Entry{Label: "password", Address: address, Proved: true})
}

// PasswordLogin returns a login token. Without a code that the user needs, the error is a [HalfLogin].
func (s *Service) PasswordLogin(ctx context.Context, caller *account.Caller, given api.PasswordLogin) (token api.Token, err error) {
	checked, err := s.checkPassword(ctx, given.User, given.Password, caller.Address)
	if err != nil {
		return token, err
	}
	err = s.factors.Check(ctx, checked, factors.Proof{Code: given.OTP})
	if errors.Is(err, factors.ErrNeedsProof) {
		return token, s.halfLogin(ctx, checked)
	}
	if err != nil {
		return token, err
	}
	err = s.db.Write(ctx, func(tx db.Querier) error {
		u, err := userdb.ByID(ctx, tx, checked.ID)
		if err != nil {
			return err
		}
		if u == nil || u.PasswordHash != checked.PasswordHash { // it was changed while it was being checked
			return errWrongPassword
		}
		token, err = s.logIn(ctx, tx, u, caller.Address)
		return err
	})
	return token, err
}

// HalfLogin is the refusal of a right password that came without the second factor.
type HalfLogin struct {
	error
	// Key stands for the password in [Service.FinishLogin].
	Key string
}

func (h *HalfLogin) Unwrap() error { return h.error }

// halfLogin returns a [HalfLogin].
func (s *Service) halfLogin(ctx context.Context, u *userdb.User) error {
	key, err := logindb.NewTicket(ctx, s.db, logindb.Ticket{Kind: logindb.PasswordTicket, UserID: u.ID}, logindb.LoginLasts)
	if err != nil {
		return err
	}
	return &HalfLogin{factors.ErrNeedsProof, key}
}

// PendingHalfLogin names the user behind the key of a [HalfLogin].
func (s *Service) PendingHalfLogin(ctx context.Context, key string) (string, error) {
	_, u, err := logindb.TicketHolder(ctx, s.db, logindb.PasswordTicket, key)
	if errors.Is(err, logindb.ErrStaleLink) {
		return "", logindb.ErrLoginOver
	}
	if err != nil {
		return "", err
	}
	return u.Name, nil
}

// FinishLogin takes the second factor of a [HalfLogin], and returns the login token.
func (s *Service) FinishLogin(ctx context.Context, caller *account.Caller, key string, proof factors.Proof) (token api.Token, err error) {
	_, u, err := logindb.TicketHolder(ctx, s.db, logindb.PasswordTicket, key)
	if err != nil {
		return token, err
	}
	if err := s.factors.Check(ctx, u, proof); err != nil {
		return token, err
	}
	err = s.db.Write(ctx, func(tx db.Querier) error {
		spent, err := logindb.SpendTicket(ctx, tx, logindb.PasswordTicket, key)
		if err != nil {
			return err
		}
		if !spent {
			return logindb.ErrLoginOver
		}
		token, err = s.logIn(ctx, tx, u, caller.Address)
		return err
	})
	return token, err
}
