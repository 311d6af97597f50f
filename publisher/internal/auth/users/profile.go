package users

import (
	"context"
	"fmt"
	"time"

	"github.com/granary/granary/publisher/api"
	"github.com/granary/granary/publisher/internal/auth/account"
	"github.com/granary/granary/publisher/internal/auth/audit"
	"github.com/granary/granary/publisher/internal/auth/logindb"
	"github.com/granary/granary/publisher/internal/auth/mail"
	"github.com/granary/granary/publisher/internal/auth/sso"
	"github.com/granary/granary/publisher/internal/auth/userdb"
	"github.com/granary/granary/publisher/internal/storage/db"
)

// WhoAmI describes the caller. An access token does not learn its user's address.
func (s *Service) WhoAmI(ctx context.Context, caller *account.Caller) (api.Self, error) {
	if err := caller.Require(account.Read); err != nil {
		return api.Self{}, err
	}
	grant := caller.Grant
	self := api.Self{
		User: caller.User, Admin: caller.InstanceAdmin, Identities: caller.Places(),
		TokenID: grant.ID, Scope: string(grant.Scope), Indexes: grant.Indexes, Packages: grant.Packages, Expires: grant.Expires,
	}
	if grant.Scope != account.Login {
		return self, nil
	}
	u, err := s.describe(ctx, caller.User)
	self.Email, self.PendingEmail = u.Email, u.PendingEmail
	self.Password = u.Password
	self.SecondFactor = u.SecondFactor
	if u.SignOns != nil {
		self.SignOns = *u.SignOns
	}
	return self, err
}

// ChangeEmail mails a link to the caller's new address. Nothing changes until it is confirmed.
func (s *Service) ChangeEmail(ctx context.Context, caller *account.Caller, email string) error {
	if err := s.readOnly.MayChange(ctx, caller); err != nil {
		return err
	}
	u, err := userdb.Named(ctx, s.db, caller.User)
	if err != nil {
		return err
	}
	return s.offerEmail(ctx, caller, u, email)
}

func (s *Service) offerEmail(ctx context.Context, caller *account.Caller, u *userdb.User, email string) error {
	email, err := account.CleanEmail(email)
	if err != nil || email == u.Email {
		return err
	}
	if err := s.quotas.CountMail(ctx, caller.Address, email); err != nil {
		return err
	}
	key, err := logindb.NewTicket(ctx, s.db, logindb.Ticket{Kind: logindb.AddressTicket, UserID: u.ID, Data: email}, time.Hour)
	if err != nil {
		return err
	}
	return s.mail.Send(ctx, mail.Message{To: email, Subject: "Confirm your address for " + s.site.Name(), Body: fmt.Sprintf(
		"To make this the address of the account %s, open this link:\n\n%s\n\n"+
			"It lasts an hour. If that is not your account, ignore this mail.\n", u.Name, s.site.Link(account.AddressPage, key))})
}

// PendingEmail tells the user and the new address behind a link, and changes nothing.
func (s *Service) PendingEmail(ctx context.Context, key string) (name, email string, err error) {
	ticket, u, err := logindb.TicketHolder(ctx, s.db, logindb.AddressTicket, key)
	if err != nil {
		return "", "", err
	}
	return u.Name, ticket.Data, nil
}

// ConfirmEmail spends such a link. The account may have changed hands, so its sign-ons are
// unlinked, but for those with a recheck, and the old address is told.
func (s *Service) ConfirmEmail(ctx context.Context, key string) error {
	if _, _, err := s.PendingEmail(ctx, key); err != nil {
		return err
	}
	if err := s.readOnly.Writable(ctx); err != nil {
		return err
	}
	var was api.User
	err := s.db.Write(ctx, func(tx db.Querier) error {
		ticket, u, err := logindb.TicketHolder(ctx, tx, logindb.AddressTicket, key)
		if err != nil {
			return err
		}
		if err := userdb.CheckNewEmail(ctx, tx, ticket.Data); err != nil {
			return err
		}
		was = u.User
		if err := userdb.SetEmail(ctx, tx, u.ID, ticket.Data); err != nil {
			return err
		}
		if err := sso.UnlinkAll(ctx, tx, s.policy, u.ID); err != nil {
			return err
		}
		if err := logindb.Forget(ctx, tx, u.ID); err != nil {
			return err
		}
		return audit.AppendPrivate(ctx, tx, audit.Row{Actor: u.Name, Type: "user.address", Target: u.Name})
	})
	if err == nil && was.Email != "" {
		s.mail.SendLater(mail.Message{To: was.Email, Subject: "Your address at " + s.site.Name() + " has changed", Body: fmt.Sprintf(
			"The account %s now has another mail address. If you did not expect that,\ntell the admins of %s at once.\n",
			was.Name, s.site.Name())})
	}
	return err
}
