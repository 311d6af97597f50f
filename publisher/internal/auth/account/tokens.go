package account

import (
	"cmp"
	"context"
	"crypto/rand"
	"slices"
	"strings"
	"time"

	"github.com/granary/granary/index"
	"github.com/granary/granary/index/format/formats"
	"github.com/granary/granary/publisher/api"
	"github.com/granary/granary/publisher/internal/auth/audit"
	"github.com/granary/granary/publisher/internal/storage/db"
)

const (
	minTTL      = 60 // seconds, as are the next two
	defaultTTL  = 3600
	maxTTL      = 366 * 24 * 3600
	maxBindings = 100 // indexes, or package patterns, of one token
	maxLogins   = 200 // live ones of one user; the oldest gives way
)

func newID() string { return strings.ToLower(rand.Text()[:idLength]) }

// newToken is a token about to be stored.
type newToken struct {
	api.Token
	holder    *user
	origin    *index.Origin
	publisher string
	vouchedBy string
	proved    time.Time
}

// issue stores a token, and fills in its id and secret.
func issue(ctx context.Context, tx db.Querier, kind string, t *newToken) error {
	t.ID, t.User, t.Created = newID(), t.holder.Name, thisSecond()
	t.Prefix = tokenPrefix + t.ID
	row := audit.Row{Actor: t.Issuer, Type: kind, Target: t.ID, Identity: t.Identity, After: audit.JSON(t.Token)} // before it has a secret
	t.Token.Token = t.Prefix + "_" + rand.Text()
	origin := ""
	if t.origin != nil {
		origin = string(audit.JSON(t.origin))
	}
	if _, err := tx.Exec(ctx, `INSERT INTO tokens (id, hash, user_id, scope, indexes, identity, packages, label, issuer, address, origin, publisher, created, not_before, expires, vouched_by, proved)
		VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?)`,
		t.ID, digest(t.Token.Token), t.holder.id, t.Scope, strings.Join(t.Indexes, " "), t.Identity, strings.Join(t.Packages, " "), t.Label, t.Issuer,
		t.Address, origin, t.publisher, t.Created.Unix(), db.Seconds(t.NotBefore), t.Expires.Unix(), t.vouchedBy, db.Seconds(t.proved)); err != nil {
		return err
	}
	return record(ctx, tx, row)
}

// byFolder vouches for a login that the holder of the data folder made. No provider has such a name.
const byFolder = "(folder)"

// entry is how a user came to log in.
type entry struct {
	label, address string
	vouchedBy      string // a provider, or byFolder, if granary did not check the person itself
	proved         bool   // it checked any second factor
}

// logIn gives a user a login token.
func (s *Store) logIn(ctx context.Context, tx db.Querier, u *user, how entry) (api.Token, error) {
	if u.State != active {
		return api.Token{}, errInactive(u.Name, u.State)
	}
	if how.vouchedBy != byFolder {
		if err := s.checkKnown(ctx, tx, u.id); err != nil {
			return api.Token{}, err
		}
	}
	now := thisSecond()
	if _, err := tx.Exec(ctx, `UPDATE tokens SET revoked = ? WHERE id IN (SELECT id FROM tokens WHERE user_id = ? AND expires > ? AND scope = 'login' AND revoked = 0
		ORDER BY expires DESC LIMIT 10 OFFSET ?)`, now.Unix(), u.id, now.Unix(), maxLogins-1); err != nil {
		return api.Token{}, err
	}
	life := time.Duration(min(s.Policy.Users.LoginIdle, s.Policy.Users.LoginMaxAge))
	t := &newToken{holder: u, Token: api.Token{Scope: string(Login), Label: how.label, Issuer: u.Name, Address: how.address, Expires: now.Add(life)}}
	t.vouchedBy = how.vouchedBy
	if how.proved && u.SecondFactor {
		t.proved = now
	}
	err := issue(ctx, tx, "user.login", t)
	return t.Token, err
}

// CreateToken makes an access token.
func (s *Store) CreateToken(ctx context.Context, caller *Caller, wanted api.NewToken) (api.Token, error) {
	if err := s.mayChange(ctx, caller); err != nil {
		return api.Token{}, err
	}
	return s.createToken(ctx, caller, wanted)
}

func (s *Store) createToken(ctx context.Context, caller *Caller, wanted api.NewToken) (_ api.Token, err error) {
	if wanted.User = cmp.Or(FoldName(wanted.User), caller.User); wanted.User != caller.User && !caller.InstanceAdmin {
		return api.Token{}, index.Errorf(index.Forbidden, "only admins of this registry make tokens for other users")
	}
	if err := checkReach(caller, wanted); err != nil {
		return api.Token{}, err
	}
	t := &newToken{Token: api.Token{Scope: wanted.Scope, Identity: wanted.Identity, Packages: wanted.Packages, Label: wanted.Label, Issuer: caller.User, Address: caller.Address}}
	if err := cmp.Or(t.setTerm(wanted), checkText("a label", t.Label, 200), checkPatterns(t.Packages)); err != nil {
		return api.Token{}, err
	}
	if !slices.Contains([]Scope{Read, Publish, Ask}, Scope(t.Scope)) {
		return api.Token{}, index.Errorf(index.Invalid, "the scope is %q; write read, publish or ask", t.Scope)
	}
	if t.Indexes, err = s.bindIndexes(ctx, caller, wanted.Indexes); err != nil {
		return api.Token{}, err
	}
	if err := s.limitUser(ctx, caller, "new tokens", s.Policy.RateLimits.Tokens); err != nil {
		return api.Token{}, err
	}
	err = s.DB.Write(ctx, func(tx db.Querier) (err error) {
		if t.holder, err = userNamed(ctx, tx, wanted.User); err != nil {
			return err
		}
		if err := s.mayHold(ctx, tx, t); err != nil {
			return err
		}
		return issue(ctx, tx, "token.create", t)
	})
	return t.Token, err
}

// checkReach keeps a login from making a token for an identity that shuts the login itself out.
// An invitation counts only if the token names its identity.
func checkReach(caller *Caller, wanted api.NewToken) error {
	reached := caller.Withheld()
	if wanted.Identity != "" {
		reached = []string{wanted.Identity}
	}
	for _, identity := range reached {
		if err := caller.CheckProtected(identity); err != nil && wanted.User == caller.User {
			return index.Errorf(index.Forbidden, "%w, or make the token for another identity with --identity", err)
		}
	}
	return nil
}

func (t *newToken) setTerm(wanted api.NewToken) error {
	ttl, start := cmp.Or(wanted.TTL, defaultTTL), thisSecond()
	if ttl < minTTL || ttl > maxTTL {
		return index.Errorf(index.Invalid, "a token lasts from 60 seconds to a year")
	}
	if wanted.NotBefore.After(start.Add(maxTTL * time.Second)) {
		return index.Errorf(index.Invalid, "a token must become valid within a year")
	}
	if wanted.NotBefore.After(start) {
		t.NotBefore = wanted.NotBefore.UTC().Truncate(time.Second)
		start = t.NotBefore
	}
	t.Expires = start.Add(time.Duration(ttl) * time.Second)
	return nil
}

// mayHold refuses a token that would be of no use to its holder, or one too many.
func (s *Store) mayHold(ctx context.Context, tx db.Querier, t *newToken) error {
	if t.Identity != "" {
		if err := needIdentity(ctx, tx, t.Identity); err != nil {
			return err
		}
		needed := Reader
		if t.Scope == string(Publish) {
			needed = Publisher
		}
		if role, err := heldRole(ctx, tx, t.holder, t.Identity); err != nil || !role.AtLeast(needed) {
			return cmp.Or(err, index.Errorf(index.Forbidden, "%s lacks the role %s in the identity %s; ask one of its admins", t.holder.Name, needed, t.Identity))
		}
	}
	var live int
	_, err := db.One(ctx, tx, `SELECT COUNT(*) FROM tokens WHERE user_id = ? AND expires > ? AND revoked = 0 AND scope <> 'login' AND publisher = ''`, t.holder.id, time.Now().Unix()).Scan(&live)
	if err == nil && live >= s.Policy.Users.MaxTokens {
		err = index.Errorf(index.Conflict, "%s has %d live access tokens, which is the limit; revoke some with `granary token revoke`", t.holder.Name, live)
	}
	return err
}

// bindIndexes returns the indexes as a token keeps them.
func (s *Store) bindIndexes(ctx context.Context, caller *Caller, names []string) ([]string, error) {
	switch {
	case len(names) == 0:
		return []string{index.Main}, nil
	case len(names) > maxBindings:
		return nil, index.Errorf(index.Invalid, "a token names up to %d indexes; * is all", maxBindings)
	case slices.Contains(names, "*"):
		return nil, nil
	}
	for _, name := range names {
		if _, err := s.ReadsIndex(ctx, caller, name); index.CodeOf(err) == index.NotFound {
			return nil, index.Errorf(index.NotFound, "there is no index %q that %s may read", name, caller.User)
		} else if err != nil {
			return nil, err
		}
	}
	return slices.Compact(slices.Sorted(slices.Values(names))), nil
}

func checkPatterns(patterns []string) error {
	if len(patterns) > maxBindings {
		return index.Errorf(index.Invalid, "a token names up to %d package patterns; use * in them", maxBindings)
	}
	for _, pattern := range patterns {
		if pattern == "" || strings.Contains(pattern, " ") || checkText("", pattern, 300) != nil {
			return index.Errorf(index.Invalid, "the package pattern %q is malformed; write one like acme/* or npm:@acme/ui", pattern)
		}
		if format, _, found := strings.Cut(pattern, ":"); found {
			if _, err := formats.Named(format); err != nil {
				return err
			}
		}
	}
	return nil
}
