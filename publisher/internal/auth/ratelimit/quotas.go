package ratelimit

import (
	"context"
	"time"

	"github.com/granary/granary/index/fair"
	"github.com/granary/granary/publisher/internal/auth/account"
	"github.com/granary/granary/publisher/internal/policy"
	"github.com/granary/granary/publisher/internal/storage/db"
)

// Quotas is the policy's rate limits. Its methods count one use, or refuse. Call them outside transactions.
type Quotas struct {
	*Limiter
	limits policy.RateLimits
}

// NewQuotas returns quotas that count in a database.
func NewQuotas(database *db.DB, limits policy.RateLimits) *Quotas {
	return &Quotas{&Limiter{DB: database, Window: time.Duration(limits.Window)}, limits}
}

// takeForUser exempts instance admins.
func (q *Quotas) takeForUser(ctx context.Context, caller *account.Caller, limit Limit) error {
	if caller.OfAdmin {
		return nil
	}
	return q.Take(ctx, limit, caller.User)
}

// Throttle counts one upload or edit against the caller's limit. Instance admins have none.
func (q *Quotas) Throttle(ctx context.Context, caller *account.Caller) error {
	limit := Limit{What: "publishes by this user", Max: q.limits.Publishes, Window: time.Duration(q.limits.PublishWindow)}
	return q.takeForUser(ctx, caller, limit)
}

// CountIdentity counts a new identity.
func (q *Quotas) CountIdentity(ctx context.Context, caller *account.Caller) error {
	return q.takeForUser(ctx, caller, Limit{What: "new identities by this user", Max: q.limits.Identities})
}

// CountToken counts a new access token.
func (q *Quotas) CountToken(ctx context.Context, caller *account.Caller) error {
	return q.takeForUser(ctx, caller, Limit{What: "new tokens by this user", Max: q.limits.Tokens})
}

// CountLogin counts an attempt to log in from an IP address.
func (q *Quotas) CountLogin(ctx context.Context, address string) error {
	return q.Take(ctx, Limit{What: "login attempts from this client", Max: q.limits.Logins}, fair.Client(address))
}

// CountRegistration counts a new user from an IP address.
func (q *Quotas) CountRegistration(ctx context.Context, address string) error {
	return q.Take(ctx, Limit{What: "registrations from this client", Max: q.limits.Registrations}, fair.Client(address))
}

// CountMail counts a mail whether or not it will be sent, which nobody may learn.
func (q *Quotas) CountMail(ctx context.Context, address, to string) error {
	if err := q.Take(ctx, Limit{What: "mails from this client", Max: q.limits.MailsByClient}, fair.Client(address)); err != nil {
		return err
	}
	if err := q.Take(ctx, Limit{What: "mails to this address", Max: q.limits.MailsToAddress}, to); err != nil {
		return err
	}
	return q.Take(ctx, Limit{What: "mails from this registry", Max: q.limits.Mails}, "")
}

// CountInvitationMail counts apart from login mails, so that invitations cannot use those up.
func (q *Quotas) CountInvitationMail(ctx context.Context, caller *account.Caller, to string) error {
	if err := q.takeForUser(ctx, caller, Limit{What: "invitations by mail by this user", Max: q.limits.MailsByClient}); err != nil {
		return err
	}
	return q.Take(ctx, Limit{What: "invitations to this address", Max: q.limits.MailsToAddress}, to)
}

// WrongPasswords is the limit to take before a password is checked, and to refund if it was right.
func (q *Quotas) WrongPasswords() Limit {
	return Limit{What: "wrong passwords for this user", Max: q.limits.Passwords}
}

// WrongCodes is the same for one-time codes. Six digits are few, so the window is long.
func (q *Quotas) WrongCodes() Limit {
	return Limit{What: "wrong codes for this user", Max: q.limits.Passwords, Window: max(time.Hour, q.Window)}
}
