package account

import (
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/granary/granary/publisher/api"
	"github.com/granary/granary/publisher/internal/auth/audit"
	"github.com/granary/granary/publisher/internal/auth/mail"
	"github.com/granary/granary/publisher/internal/storage/db"
)

// WhoAmI describes the caller. An access token does not learn its user's address.
func (s *Store) WhoAmI(ctx context.Context, caller *Caller) (api.Self, error) {
	if err := caller.Require(Read); err != nil {
		return api.Self{}, err
	}
	grant := caller.Grant
	self := api.Self{
		User: caller.User, Admin: caller.InstanceAdmin, Identities: caller.places(),
		TokenID: grant.ID, Scope: string(grant.Scope), Indexes: grant.Indexes, Packages: grant.Packages, Expires: grant.Expires,
	}
	if grant.Scope != Login {
		return self, nil
	}
	u, err := userNamed(ctx, s.DB, caller.User)
	if err != nil {
		return self, err
	}
	self.Email, self.Password, self.SecondFactor = u.Email, u.Password, u.SecondFactor
	if self.PendingEmail, err = pendingEmail(ctx, s.DB, u.id); err != nil {
		return self, err
	}
	self.SignOns, err = signOnsOf(ctx, s.DB, u.id)
	return self, err
}

func signOnsOf(ctx context.Context, q db.Querier, userID int64) ([]string, error) {
	return db.Column[string](ctx, q, `SELECT provider FROM sign_ons WHERE user_id = ? ORDER BY provider`, userID)
}

// pendingEmail is the address that a user was last asked to confirm, or "".
func pendingEmail(ctx context.Context, q db.Querier, userID int64) (email string, err error) {
	_, err = db.One(ctx, q, `SELECT data FROM tickets WHERE user_id = ? AND kind = ? AND expires > ? ORDER BY expires DESC LIMIT 1`,
		userID, addressTicket, time.Now().Unix()).Scan(&email)
	return email, err
}

// ChangeEmail mails a link to the caller's new address. Nothing changes until it is confirmed.
func (s *Store) ChangeEmail(ctx context.Context, caller *Caller, email string) error {
	if err := s.mayChange(ctx, caller); err != nil {
		return err
	}
	u, err := userNamed(ctx, s.DB, caller.User)
	if err != nil {
		return err
	}
	return s.offerEmail(ctx, caller, u, email)
}

func (s *Store) offerEmail(ctx context.Context, caller *Caller, u *user, email string) error {
	email, err := cleanEmail(email)
	if err != nil || email == u.Email {
		return err
	}
	if err := s.limitMail(ctx, caller.Address, email); err != nil {
		return err
	}
	key, err := s.newTicket(ctx, ticket{kind: addressTicket, userID: u.id, data: email}, time.Hour)
	if err != nil {
		return err
	}
	return s.send(ctx, mail.Message{To: email, Subject: "Confirm your address for " + s.site(), Body: fmt.Sprintf(
		"To make this the address of the account %s, open this link:\n\n%s\n\nIt lasts an hour. If that is not your account, ignore this mail.\n", u.Name, s.link(AddressPage, key))})
}

// PendingEmail tells the user and the new address behind a link, and changes nothing.
func (s *Store) PendingEmail(ctx context.Context, key string) (name, email string, err error) {
	t, u, err := ticketHolder(ctx, s.DB, addressTicket, key)
	if err != nil {
		return "", "", err
	}
	return u.Name, t.data, nil
}

// ConfirmEmail spends such a link. The account may have changed hands, so its sign-ons are
// unlinked, but for those with a recheck, and the old address is told.
func (s *Store) ConfirmEmail(ctx context.Context, key string) error {
	if _, _, err := s.PendingEmail(ctx, key); err != nil {
		return err
	}
	if err := s.Writable(ctx); err != nil {
		return err
	}
	var was api.User
	err := s.DB.Write(ctx, func(tx db.Querier) error {
		t, u, err := ticketHolder(ctx, tx, addressTicket, key)
		if err != nil {
			return err
		}
		if err := checkNewEmail(ctx, tx, t.data); err != nil {
			return err
		}
		was = u.User
		if _, err := tx.Exec(ctx, `UPDATE users SET email = ? WHERE id = ?`, t.data, u.id); err != nil {
			return err
		}
		providers, err := signOnsOf(ctx, tx, u.id)
		if err != nil {
			return err
		}
		for _, provider := range slices.DeleteFunc(providers, s.Rechecks) {
			if _, err := dropSignOn(ctx, tx, u.id, provider); err != nil {
				return err
			}
		}
		if err := dropPending(ctx, tx, u.id); err != nil {
			return err
		}
		return record(ctx, tx, audit.Row{Actor: u.Name, Type: "user.address", Target: u.Name})
	})
	if err == nil && was.Email != "" {
		s.later(func(ctx context.Context) error {
			return s.Mail.Send(ctx, mail.Message{To: was.Email, Subject: "Your address at " + s.site() + " has changed",
				Body: "The account " + was.Name + " now has another mail address. If you did not expect that,\ntell the admins of " + s.site() + " at once.\n"})
		})
	}
	return err
}
