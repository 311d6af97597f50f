package account

import (
	"context"
	"encoding/json"
	"strings"
	"time"

	"github.com/granary/granary/index"
	"github.com/granary/granary/publisher/internal/auth/signon"
	"github.com/granary/granary/publisher/internal/storage/db"
)

// A token is tokenPrefix, its id, an underscore and 130 random bits.
const (
	tokenPrefix = "granary_"
	idLength    = 12
)

var errBadToken = index.Errorf(index.Unauthenticated, "the token is unknown, expired or revoked; log in again, or make a new one")

// tokenID returns "" for what is not in the form of a token.
func tokenID(token string) string {
	rest, prefixed := strings.CutPrefix(token, tokenPrefix)
	id, _, _ := strings.Cut(rest, "_")
	if !prefixed || len(id) != idLength || strings.Trim(id, "abcdefghijklmnopqrstuvwxyz234567") != "" {
		return ""
	}
	return id
}

// Authenticate returns the caller that a token stands for.
func (s *Store) Authenticate(ctx context.Context, token string) (*Caller, error) {
	return s.authenticate(ctx, token, "")
}

// Verify returns the caller that a client's credential stands for.
func (s *Store) Verify(ctx context.Context, secret, address string) (*Caller, error) {
	if issuer := signon.IssuerOf(secret); issuer != "" {
		return s.verifyBearer(ctx, issuer, secret, address)
	}
	return s.authenticate(ctx, secret, address)
}

// authenticate is on the path of every publish and private read: two queries and no write.
func (s *Store) authenticate(ctx context.Context, token, address string) (*Caller, error) {
	caller := &Caller{Grant: Grant{ID: tokenID(token)}, Address: address}
	grant := &caller.Grant
	var hash, origin, state, email string
	var guard protection
	var notBefore, lastUsed, revoked int64
	found, err := db.One(ctx, s.DB, `SELECT t.hash, t.scope, t.indexes, t.identity, t.packages, t.origin, t.not_before, t.expires, t.last_used, t.revoked,
		t.vouched_by, t.proved, u.id, u.name, u.admin, u.state, u.email, `+hasFactor+` FROM tokens t JOIN users u ON u.id = t.user_id WHERE t.id = ?`, grant.ID).
		Scan(&hash, &grant.Scope, (*words)(&grant.Indexes), &grant.Identity, (*words)(&grant.Packages), &origin, &notBefore, db.Time(&grant.Expires),
			&lastUsed, &revoked, &caller.vouchedBy, db.Time(&caller.proved),
			&caller.UserID, &caller.User, &caller.ofAdmin, &state, &email, &guard.hasFactor)
	if err != nil {
		return nil, err
	}
	now := time.Now()
	refuse := func(reason string, err error) (*Caller, error) {
		s.noteRefusal(refusal{Token: grant.ID, Reason: reason, Address: address})
		return nil, err
	}
	switch {
	case !found || !same(hash, digest(token)):
		if !found {
			grant.ID = "" // it may be part of some other secret
		}
		return refuse("unknown", errBadToken)
	case revoked != 0:
		return refuse("revoked", errBadToken)
	case !now.Before(grant.Expires):
		return refuse("expired", errBadToken)
	case now.Unix() < notBefore:
		return refuse("early", index.Errorf(index.Unauthenticated, "the token is not valid before %s", time.Unix(notBefore, 0).UTC().Format(time.RFC3339)))
	case state != active:
		return refuse(state, errInactive(caller.User, state))
	}
	if caller.vouchedBy != byFolder {
		if err := s.checkKnown(ctx, s.DB, caller.UserID); err != nil {
			return refuse("unvouched", err)
		}
	}
	if origin != "" {
		if err := json.Unmarshal([]byte(origin), &caller.Origin); err != nil {
			return nil, err
		}
	}
	if now.Unix()-lastUsed >= 60 {
		s.noteUse(grant.ID, now)
	}
	caller.InstanceAdmin = caller.ofAdmin && grant.Scope == Login
	guard.vouched, guard.entered = caller.vouchedBy != "", grant.Scope == Login
	return s.admit(ctx, caller, email, guard)
}

// admit gives a caller its roles, unless it must set up a second factor first.
func (s *Store) admit(ctx context.Context, caller *Caller, email string, guard protection) (*Caller, error) {
	if guard.entered && !guard.holds() && s.Policy.Users.RequiresFactor() {
		return &Caller{Address: caller.Address, Grant: Grant{Expires: caller.Grant.Expires}, enrolling: caller}, nil
	}
	return caller, loadRoles(ctx, s.DB, caller, email, guard)
}

func errInactive(name, state string) error {
	return index.Errorf(index.Unauthenticated, "the account %s is %s; ask an admin of this registry", name, state)
}

// IsToken reports whether a secret has the form of a login or access token.
func IsToken(secret string) bool { return tokenID(secret) != "" }
