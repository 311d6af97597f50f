package sso

import (
	"context"
	"sync"
	"time"

	"github.com/granary/granary/index"
	"github.com/granary/granary/index/text"
	"github.com/granary/granary/publisher/internal/auth/audit"
	"github.com/granary/granary/publisher/internal/auth/signon"
	"github.com/granary/granary/publisher/internal/auth/userdb"
	"github.com/granary/granary/publisher/internal/policy"
	"github.com/granary/granary/publisher/internal/storage/db"
)

// CheckVouched refuses a user for whom a provider with a recheck has not vouched in time.
func CheckVouched(ctx context.Context, q db.Querier, rules *policy.Accounts, userID int64) error {
	for provider, period := range rules.Rechecks() {
		lapsed, err := userdb.SignOnLapsed(ctx, q, userID, provider, time.Now().Add(-period))
		if err != nil {
			return err
		}
		if lapsed {
			return index.Errorf(index.Unauthenticated,
				"%s has not vouched for this account in %s; sign on there again, with `granary login --sso %[1]s`",
				provider, text.Duration(period))
		}
	}
	return nil
}

// Rechecks reports whether a provider must go on vouching for its users, who may then not unlink it.
func (s *Service) Rechecks(provider string) bool { return rechecks(s.policy, provider) }

func rechecks(rules *policy.Accounts, provider string) bool {
	for name := range rules.Rechecks() {
		if name == provider {
			return true
		}
	}
	return false
}

func refreshPurpose(subject userdb.Subject) string {
	return "refresh token of " + subject.ID + " at " + subject.Issuer
}

// SealRefresh makes a profile fit for the database.
func (s *Service) SealRefresh(ctx context.Context, p *signon.Profile) (err error) {
	if p.Refresh != "" {
		p.Refresh, err = s.secrets.Seal(ctx, p.Refresh, refreshPurpose(subjectOf(p)))
	}
	return err
}

// FollowProviders asks the OIDC issuers that have a recheck after their users, until ctx ends.
func (s *Service) FollowProviders(ctx context.Context) {
	var loops sync.WaitGroup
	for name, period := range s.policy.Rechecks() {
		provider, isOIDC := s.providers.Browsers[name].(*signon.OIDC)
		if !isOIDC {
			continue
		}
		loops.Go(func() {
			for ctx.Err() == nil {
				if err := s.recheckDue(ctx, name, provider, period); err != nil && ctx.Err() == nil {
					s.log.Warn("asking a provider after its users failed; it is tried again", "provider", name, "error", err)
				}
				select {
				case <-time.After(min(period/10, time.Minute)):
				case <-ctx.Done():
				}
			}
		})
	}
	loops.Wait()
}

// recheckDue begins after a third of the period, so that an outage of the provider has time to end.
func (s *Service) recheckDue(ctx context.Context, name string, provider *signon.OIDC, period time.Duration) error {
	now := time.Now()
	due, err := userdb.SignOnsDue(ctx, s.db, name, now.Add(-period/3), now.Add(-period/10))
	if err != nil {
		return err
	}
	for _, link := range due {
		if err := s.recheck(ctx, provider, link); err != nil {
			return err
		}
	}
	return nil
}

func (s *Service) recheck(ctx context.Context, provider *signon.OIDC, link userdb.SignOn) error {
	// A refresh token may work only once, so one instance of a cluster claims it.
	var claimed bool
	err := s.db.Write(ctx, func(tx db.Querier) (err error) {
		claimed, err = userdb.MarkAsked(ctx, tx, link)
		return err
	})
	if err != nil || !claimed {
		return err
	}
	refresh, err := s.secrets.Unseal(link.Refresh, refreshPurpose(link.Subject))
	if err != nil {
		return err
	}
	ctx = context.WithoutCancel(ctx) // or a stop could lose the token that replaces it
	p, err := provider.Recheck(ctx, link.Subject.ID, refresh)
	if index.CodeOf(err) == index.Unauthenticated {
		return s.forgetRefresh(ctx, link)
	}
	if err != nil {
		return err
	}
	if err := s.SealRefresh(ctx, p); err != nil {
		return err
	}
	return s.db.Write(ctx, func(tx db.Querier) error { return applyProfile(ctx, tx, &link.User, p) })
}

// forgetRefresh lets the period run out. A refusal may only mean that the token was too old.
func (s *Service) forgetRefresh(ctx context.Context, link userdb.SignOn) error {
	return s.db.Write(ctx, func(tx db.Querier) error {
		dropped, err := userdb.DropRefresh(ctx, tx, link)
		if err != nil || !dropped {
			return err
		}
		row := audit.Row{Actor: index.System, Type: "user.unvouched", Target: link.User.Name, After: audit.JSON(link.Subject.Issuer)}
		return audit.AppendPrivate(ctx, tx, row)
	})
}
