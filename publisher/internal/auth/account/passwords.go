package account

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/granary/granary/index"
	"github.com/granary/granary/publisher/api"
	"github.com/granary/granary/publisher/internal/auth/audit"
	"github.com/granary/granary/publisher/internal/auth/mail"
	"github.com/granary/granary/publisher/internal/auth/ratelimit"
	"github.com/granary/granary/publisher/internal/storage/db"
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
	u, err := findUser(ctx, s.DB, `name = ? OR email = ? AND email <> ''`, who, who)
	if err != nil {
		return nil, err
	}
	stored := cmp.Or(cmp.Or(u, &user{}).hash, noPassword)
	// Counted by what was typed, or the limit would tell whose address that is. A new password starts anew.
	guesses := ratelimit.Limit{What: "wrong passwords for this user", Max: s.Policy.RateLimits.Passwords}
	counter := who + " " + stored
	if err := s.Limits.Take(ctx, guesses, counter); err != nil {
		return nil, err
	}
	if given, err := rehash(ctx, stored, password); err != nil || !same(given, stored) {
		s.Log.Warn("a password was refused", "client", address)
		return nil, cmp.Or(err, errWrongPassword)
	}
	if u.State != active {
		return nil, errInactive(u.Name, u.State)
	}
	return u, s.Limits.Refund(ctx, guesses, counter)
}

// PasswordLogin returns a login token. Without a code that the user needs, the error is a [HalfLogin].
func (s *Store) PasswordLogin(ctx context.Context, caller *Caller, given api.PasswordLogin) (token api.Token, err error) {
	u, err := s.checkPassword(ctx, given.User, given.Password, caller.Address)
	if err != nil {
		return token, err
	}
	err = s.checkProof(ctx, u, Proof{Code: given.OTP})
	if errors.Is(err, errNeedsProof) {
		return token, s.halfLogin(ctx, u)
	}
	if err != nil {
		return token, err
	}
	err = s.DB.Write(ctx, func(tx db.Querier) error {
		// It may have been changed while it was being checked.
		if u, err = findUser(ctx, tx, `id = ? AND password = ?`, u.id, u.hash); err != nil || u == nil {
			return cmp.Or(err, errWrongPassword)
		}
		token, err = s.logIn(ctx, tx, u, entry{label: "password", address: caller.Address, proved: true})
		return err
	})
	return token, err
}

// putPassword stores a hash and ends the user's logins, but for the token to keep.
func putPassword(ctx context.Context, tx db.Querier, u *user, hash, keep string) error {
	u.hash, u.Password = hash, hash != ""
	if _, err := tx.Exec(ctx, `UPDATE users SET password = ? WHERE id = ?`, hash, u.id); err != nil {
		return err
	}
	return endLogins(ctx, tx, u.id, keep)
}

func setPassword(ctx context.Context, tx db.Querier, u *user, hash, keep string) error {
	if err := putPassword(ctx, tx, u, hash, keep); err != nil {
		return err
	}
	return record(ctx, tx, audit.Row{Actor: u.Name, Type: "user.password", Target: u.Name})
}

// ChangePassword sets or removes the caller's password, and ends the caller's other logins.
func (s *Store) ChangePassword(ctx context.Context, caller *Caller, change api.PasswordChange) error {
	if err := s.mayChange(ctx, caller); err != nil {
		return err
	}
	u, err := userNamed(ctx, s.DB, caller.User)
	if err != nil {
		return err
	}
	if u.Password {
		if _, err := s.checkPassword(ctx, u.Name, change.Current, caller.Address); index.CodeOf(err) == index.Unauthenticated {
			return index.Errorf(index.Forbidden, "the current password is wrong; if it is lost, run `granary password reset`")
		} else if err != nil {
			return err
		}
	}
	hash := ""
	if !change.Remove {
		if hash, err = s.hashPassword(ctx, change.Password); err != nil {
			return err
		}
	}
	return s.DB.Write(ctx, func(tx db.Querier) error { return setPassword(ctx, tx, u, hash, caller.Grant.ID) })
}

// AskPasswordReset mails a link to an address if it has an account, and answers the same if not.
func (s *Store) AskPasswordReset(ctx context.Context, caller *Caller, email string) error {
	if !s.Policy.Users.Passwords {
		return errNoPasswords
	}
	email, err := cleanEmail(email)
	if err := cmp.Or(s.Writable(ctx), err); err != nil {
		return err
	}
	if err := s.limitMail(ctx, caller.Address, email); err != nil {
		return err
	}
	s.later(func(ctx context.Context) error {
		u, err := userWithEmail(ctx, s.DB, email)
		if u == nil || u.State != active {
			return err
		}
		key, err := s.newTicket(ctx, ticket{kind: resetTicket, userID: u.id}, time.Hour)
		if err != nil {
			return err
		}
		return s.Mail.Send(ctx, mail.Message{To: email, Subject: "Choose a password for " + s.site(), Body: fmt.Sprintf(
			"To choose a new password for %s, open this link:\n\n%s\n\nIt lasts an hour. If you did not ask for it, ignore this mail.\n", u.Name, s.link(ResetPage, key))})
	})
	return nil
}

// PendingReset names the user behind a reset link, and changes nothing.
func (s *Store) PendingReset(ctx context.Context, key string) (string, error) {
	_, u, err := ticketHolder(ctx, s.DB, resetTicket, key)
	if err != nil {
		return "", err
	}
	return u.Name, nil
}

// ResetPassword spends a reset link, and ends the user's logins. It takes the user's second factor too.
func (s *Store) ResetPassword(ctx context.Context, key, password string, proof Proof) error {
	_, u, err := ticketHolder(ctx, s.DB, resetTicket, key)
	if err != nil {
		return err
	}
	if err := s.Writable(ctx); err != nil {
		return err
	}
	hash, err := s.hashPassword(ctx, password)
	if err != nil {
		return err
	}
	if err := s.checkProof(ctx, u, proof); err != nil { // last, since it spends a code
		return err
	}
	return s.DB.Write(ctx, func(tx db.Querier) error {
		_, u, err := ticketHolder(ctx, tx, resetTicket, key)
		if err != nil {
			return err
		}
		return setPassword(ctx, tx, u, hash, "")
	})
}
