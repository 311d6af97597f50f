package passwords

import (
	"context"
	"fmt"
	"time"

	"github.com/granary/granary/index"
	"github.com/granary/granary/publisher/api"
	"github.com/granary/granary/publisher/internal/auth/account"
	"github.com/granary/granary/publisher/internal/auth/audit"
	"github.com/granary/granary/publisher/internal/auth/authn"
	"github.com/granary/granary/publisher/internal/auth/factors"
	"github.com/granary/granary/publisher/internal/auth/logindb"
	"github.com/granary/granary/publisher/internal/auth/mail"
	"github.com/granary/granary/publisher/internal/auth/userdb"
	"github.com/granary/granary/publisher/internal/storage/db"
)

// Put stores a hash and ends the user's logins, but for the token to keep. It appends no audit row.
func Put(ctx context.Context, tx db.Querier, u *userdb.User, hash, keep string) error {
	if err := userdb.SetPassword(ctx, tx, u, hash); err != nil {
		return err
	}
	return authn.EndLogins(ctx, tx, u.ID, keep)
}

// putOwn is [Put] by the user themselves.
func putOwn(ctx context.Context, tx db.Querier, u *userdb.User, hash, keep string) error {
	if err := Put(ctx, tx, u, hash, keep); err != nil {
		return err
	}
	return audit.AppendPrivate(ctx, tx, audit.Row{Actor: u.Name, Type: "user.password", Target: u.Name})
}

// Change sets or removes the caller's password, and ends the caller's other logins.
func (s *Service) Change(ctx context.Context, caller *account.Caller, change api.PasswordChange) error {
	if err := s.readOnly.MayChange(ctx, caller); err != nil {
		return err
	}
	u, err := userdb.Named(ctx, s.db, caller.User)
	if err != nil {
		return err
	}
	if u.Password {
		_, err := s.checkPassword(ctx, u.Name, change.Current, caller.Address)
		if index.CodeOf(err) == index.Unauthenticated {
			return index.Errorf(index.Forbidden, "the current password is wrong; if it is lost, run `granary password reset`")
		}
		if err != nil {
			return err
		}
	}
	hash := ""
	if !change.Remove {
		hash, err = Hash(ctx, &s.policy.Users, change.Password)
		if err != nil {
			return err
		}
	}
	return s.db.Write(ctx, func(tx db.Querier) error { return putOwn(ctx, tx, u, hash, caller.Grant.ID) })
}

// AskReset mails a link to an address if it has an account, and answers the same if not.
func (s *Service) AskReset(ctx context.Context, caller *account.Caller, email string) error {
	if !s.policy.Users.Passwords {
		return errNoPasswords
	}
	if err := s.readOnly.Writable(ctx); err != nil {
		return err
	}
	email, err := account.CleanEmail(email)
	if err != nil {
		return err
	}
	if err := s.quotas.CountMail(ctx, caller.Address, email); err != nil {
		return err
	}
	s.mail.ComposeLater(func(ctx context.Context) (*mail.Message, error) { return s.resetMail(ctx, email) })
	return nil
}

// resetMail returns nil for an address that no active user has.
func (s *Service) resetMail(ctx context.Context, email string) (*mail.Message, error) {
	u, err := userdb.ByEmail(ctx, s.db, email)
	if u == nil || u.State != userdb.Active {
		return nil, err
	}
	key, err := logindb.NewTicket(ctx, s.db, logindb.Ticket{Kind: logindb.ResetTicket, UserID: u.ID}, time.Hour)
	if err != nil {
		return nil, err
	}
	return &mail.Message{To: email, Subject: "Choose a password for " + s.site.Name(), Body: fmt.Sprintf(
		"To choose a new password for %s, open this link:\n\n%s\n\nIt lasts an hour. If you did not ask for it, ignore this mail.\n",
		u.Name, s.site.Link(account.ResetPage, key))}, nil
}

// PendingReset names the user behind a reset link, and changes nothing.
func (s *Service) PendingReset(ctx context.Context, key string) (string, error) {
	_, u, err := logindb.TicketHolder(ctx, s.db, logindb.ResetTicket, key)
	if err != nil {
		return "", err
	}
	return u.Name, nil
}

// Reset spends a reset link, and ends the user's logins. It takes the user's second factor too.
func (s *Service) Reset(ctx context.Context, key, password string, proof factors.Proof) error {
	_, u, err := logindb.TicketHolder(ctx, s.db, logindb.ResetTicket, key)
	if err != nil {
		return err
	}
	if err := s.readOnly.Writable(ctx); err != nil {
		return err
	}
	hash, err := Hash(ctx, &s.policy.Users, password)
	if err != nil {
		return err
	}
	if err := s.factors.Check(ctx, u, proof); err != nil { // last, since it spends a code
		return err
	}
	return s.db.Write(ctx, func(tx db.Querier) error {
		_, u, err := logindb.TicketHolder(ctx, tx, logindb.ResetTicket, key)
		if err != nil {
			return err
		}
		return putOwn(ctx, tx, u, hash, "")
	})
}
