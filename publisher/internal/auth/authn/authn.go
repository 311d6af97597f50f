// Package authn turns a credential into the caller that it stands for, and gives a login token to a user who was checked.
package authn

import (
	"context"
	"encoding/json"
	"log/slog"
	"time"

	"github.com/granary/granary/index"
	"github.com/granary/granary/publisher/internal/auth/account"
	"github.com/granary/granary/publisher/internal/auth/secret"
	"github.com/granary/granary/publisher/internal/auth/signon"
	"github.com/granary/granary/publisher/internal/auth/sso"
	"github.com/granary/granary/publisher/internal/auth/userdb"
	"github.com/granary/granary/publisher/internal/policy"
	"github.com/granary/granary/publisher/internal/storage/db"
)

var errBadToken = index.Errorf(index.Unauthenticated, "the token is unknown, expired or revoked; log in again, or make a new one")

// Bearers returns the user behind an OIDC token of an issuer, and when the token expires.
type Bearers func(ctx context.Context, issuer, token, address string) (*userdb.User, time.Time, error)

// Authenticator is safe for concurrent use.
type Authenticator struct {
	db      *db.DB
	policy  *policy.Accounts
	bearers Bearers
	log     *slog.Logger
	noted   notes
}

// New returns an authenticator. Its [Authenticator.Flush] must be called now and then.
func New(database *db.DB, rules *policy.Accounts, bearers Bearers, log *slog.Logger) *Authenticator {
	return &Authenticator{db: database, policy: rules, bearers: bearers, log: log}
}

// Verify returns the caller that a client's credential stands for.
func (a *Authenticator) Verify(ctx context.Context, credential, address string) (*account.Caller, error) {
	if issuer := signon.IssuerOf(credential); issuer != "" {
		return a.verifyBearer(ctx, issuer, credential, address)
	}
	return a.verifyToken(ctx, credential, address)
}

// verifyToken is on the path of every publish and private read: two queries and no write.
func (a *Authenticator) verifyToken(ctx context.Context, token, address string) (*account.Caller, error) {
	t, err := userdb.FindToken(ctx, a.db, secret.TokenID(token))
	if err != nil {
		return nil, err
	}
	if t == nil {
		a.NoteRefusal("unknown", address) // with no id, which may be part of some other secret
		return nil, errBadToken
	}
	now := time.Now()
	if reason, err := a.checkToken(ctx, t, token, now); err != nil {
		a.noteRefusal(refusal{Token: t.ID, Reason: reason, Address: address})
		return nil, err
	}
	caller := callerOf(&t.Holder, t.Grant, address)
	caller.VouchedBy = t.VouchedBy
	caller.Proved = t.Proved
	if t.Origin != "" {
		if err := json.Unmarshal([]byte(t.Origin), &caller.Origin); err != nil {
			return nil, err
		}
	}
	if now.Unix()-t.LastUsed >= 60 {
		a.noteUse(t.ID, now)
	}
	guard := protection{hasFactor: t.Holder.SecondFactor, vouched: t.VouchedBy != "", entered: t.Scope == account.Login}
	return a.admit(ctx, caller, &t.Holder, guard)
}

// checkToken gives with a refusal its reason, for the log.
func (a *Authenticator) checkToken(ctx context.Context, t *userdb.StoredToken, token string, now time.Time) (reason string, _ error) {
	switch {
	case !secret.Same(t.Digest, secret.Digest(token)):
		return "unknown", errBadToken
	case t.Revoked != 0:
		return "revoked", errBadToken
	case !now.Before(t.Expires):
		return "expired", errBadToken
	case now.Unix() < t.NotBefore:
		start := time.Unix(t.NotBefore, 0).UTC()
		return "early", index.Errorf(index.Unauthenticated, "the token is not valid before %s", start.Format(time.RFC3339))
	case t.Holder.State != userdb.Active:
		return t.Holder.State, t.Holder.CheckActive()
	case t.VouchedBy == ByFolder:
		return "", nil
	}
	return "unvouched", sso.CheckVouched(ctx, a.db, a.policy, t.Holder.ID)
}

// verifyBearer returns the caller behind an OIDC token, with the rights of a publish token.
func (a *Authenticator) verifyBearer(ctx context.Context, issuer, token, address string) (*account.Caller, error) {
	u, expires, err := a.bearers(ctx, issuer, token, address)
	if code := index.CodeOf(err); code == index.Unauthenticated || code == index.InsufficientScope {
		a.NoteRefusal("oidc", address)
	}
	if err != nil {
		return nil, err
	}
	caller := callerOf(u, account.Grant{Scope: account.Publish, Expires: expires}, address)
	return a.admit(ctx, caller, u, protection{vouched: true})
}

// ByPassword returns a caller, with the rights of a read token, for a user whose password and second factor were checked.
func (a *Authenticator) ByPassword(ctx context.Context, u *userdb.User, address string) (*account.Caller, error) {
	if err := sso.CheckVouched(ctx, a.db, a.policy, u.ID); err != nil {
		return nil, err
	}
	caller := callerOf(u, account.Grant{Scope: account.Read}, address)
	return a.admit(ctx, caller, u, protection{hasFactor: u.SecondFactor, entered: true})
}

// Recalled returns an earlier caller with the user's present rights, within the limits of
// the token used then. That token may have ended, as one from CI soon does.
func (a *Authenticator) Recalled(ctx context.Context, earlier account.Recall) (*account.Caller, error) {
	u, err := userdb.ByName(ctx, a.db, earlier.User)
	if err != nil {
		return nil, err
	}
	if u == nil || u.State != userdb.Active {
		return nil, index.Errorf(index.Forbidden, "the account %s is no longer active", earlier.User)
	}
	grant := account.Grant{Scope: earlier.Scope, Indexes: earlier.Indexes, Identity: earlier.Identity, Packages: earlier.Packages}
	return a.admit(ctx, callerOf(u, grant, ""), u, protection{vouched: true})
}

// callerOf has no roles yet.
func callerOf(u *userdb.User, grant account.Grant, address string) *account.Caller {
	return &account.Caller{
		User: u.Name, UserID: u.ID, Grant: grant, Address: address, OfAdmin: u.Admin, InstanceAdmin: u.Admin && grant.Scope == account.Login,
	}
}
