package account

import (
	"context"
	"sync"
	"time"

	"github.com/granary/granary/index"
	"github.com/granary/granary/index/text"
	"github.com/granary/granary/publisher/internal/auth/audit"
	"github.com/granary/granary/publisher/internal/auth/signon"
	"github.com/granary/granary/publisher/internal/storage/db"
)

// checkKnown refuses a user for whom a provider with a recheck has not vouched in time.
func (s *Store) checkKnown(ctx context.Context, q db.Querier, userID int64) error {
	for provider, period := range s.Policy.Rechecks() {
		lapsed, err := exists(ctx, q, `sign_ons WHERE user_id = ? AND provider = ? AND confirmed < ?`, userID, provider, time.Now().Add(-period).Unix())
		if err != nil {
			return err
		}
		if lapsed {
			return index.Errorf(index.Unauthenticated, "%s has not vouched for this account in %s; sign on there again, with `granary login --sso %[1]s`",
				provider, text.Duration(period))
		}
	}
	return nil
}

// Rechecks reports whether a provider must go on vouching for its users, who may then not unlink it.
func (s *Store) Rechecks(provider string) bool {
	for name := range s.Policy.Rechecks() {
		if name == provider {
			return true
		}
	}
	return false
}

func refreshPurpose(issuer, subject string) string {
	return "refresh token of " + subject + " at " + issuer
}

// sealRefresh makes a profile fit for the database.
func (s *Store) sealRefresh(ctx context.Context, p *signon.Profile) (err error) {
	if p.Refresh != "" {
		p.Refresh, err = s.Secrets.Seal(ctx, p.Refresh, refreshPurpose(p.Issuer, p.Subject))
	}
	return err
}

// takeWord stores that a provider knew a user when it spoke, any new refresh token, and the roles that it gave.
func takeWord(ctx context.Context, tx db.Querier, u *user, p *signon.Profile) error {
	spoken := p.Spoken.Unix()
	_, err := tx.Exec(ctx, `UPDATE sign_ons SET confirmed = CASE WHEN confirmed < ? THEN ? ELSE confirmed END,
		refresh = CASE WHEN ? = '' THEN refresh ELSE ? END WHERE issuer = ? AND subject = ?`, spoken, spoken, p.Refresh, p.Refresh, p.Issuer, p.Subject)
	if err != nil {
		return err
	}
	_, err = syncRoles(ctx, tx, u, p)
	return err
}

// FollowProviders asks the OIDC issuers that have a recheck after their users, until ctx ends.
func (s *Store) FollowProviders(ctx context.Context) {
	var loops sync.WaitGroup
	for name, period := range s.Policy.Rechecks() {
		provider, isOIDC := s.SignOns.Browsers[name].(*signon.OIDC)
		if !isOIDC {
			continue
		}
		loops.Go(func() {
			for ctx.Err() == nil {
				if err := s.recheckDue(ctx, name, provider, period); err != nil && ctx.Err() == nil {
					s.Log.Warn("asking a provider after its users failed; it is tried again", "provider", name, "error", err)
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

type dueSignOn struct {
	user
	issuer, subject, refresh string
	asked                    int64
}

// recheckDue begins after a third of the period, so that an outage of the provider has time to end.
func (s *Store) recheckDue(ctx context.Context, name string, provider *signon.OIDC, period time.Duration) error {
	now := time.Now()
	due, err := db.All(ctx, s.DB, func(d *dueSignOn) []any { return []any{&d.id, &d.Name, &d.issuer, &d.subject, &d.refresh, &d.asked} },
		`SELECT u.id, u.name, s.issuer, s.subject, s.refresh, s.asked FROM sign_ons s JOIN users u ON u.id = s.user_id
		WHERE s.provider = ? AND s.refresh <> '' AND s.confirmed <= ? AND s.asked < ? ORDER BY s.asked`,
		name, now.Add(-period/3).Unix(), now.Add(-period/10).Unix())
	for _, d := range due {
		if err := s.recheck(ctx, provider, d); err != nil {
			return err
		}
	}
	return err
}

func (s *Store) recheck(ctx context.Context, provider *signon.OIDC, d dueSignOn) error {
	// A refresh token may work only once, so one instance of a cluster claims it.
	var claimed int64
	err := s.DB.Write(ctx, func(tx db.Querier) (err error) {
		claimed, err = tx.Exec(ctx, `UPDATE sign_ons SET asked = ? WHERE issuer = ? AND subject = ? AND asked = ?`, time.Now().Unix(), d.issuer, d.subject, d.asked)
		return err
	})
	if err != nil || claimed == 0 {
		return err
	}
	refresh, err := s.Secrets.Unseal(d.refresh, refreshPurpose(d.issuer, d.subject))
	if err != nil {
		return err
	}
	ctx = context.WithoutCancel(ctx) // or a stop could lose the token that replaces it
	p, err := provider.Recheck(ctx, d.subject, refresh)
	if index.CodeOf(err) == index.Unauthenticated {
		return s.forgetRefresh(ctx, d)
	}
	if err != nil {
		return err
	}
	if err := s.sealRefresh(ctx, p); err != nil {
		return err
	}
	return s.DB.Write(ctx, func(tx db.Querier) error { return takeWord(ctx, tx, &d.user, p) })
}

// forgetRefresh lets the period run out. A refusal may only mean that the token was too old.
func (s *Store) forgetRefresh(ctx context.Context, d dueSignOn) error {
	return s.DB.Write(ctx, func(tx db.Querier) error {
		rows, err := tx.Exec(ctx, `UPDATE sign_ons SET refresh = '' WHERE issuer = ? AND subject = ? AND refresh = ?`, d.issuer, d.subject, d.refresh)
		if err != nil || rows == 0 {
			return err
		}
		return record(ctx, tx, audit.Row{Actor: index.System, Type: "user.unvouched", Target: d.Name, After: audit.JSON(d.issuer)})
	})
}
