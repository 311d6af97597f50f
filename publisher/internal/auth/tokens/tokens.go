// Package tokens makes access tokens, and lists and revokes tokens of every kind.
package tokens

import (
	"cmp"
	"context"
	"slices"
	"time"

	"github.com/granary/granary/index"
	"github.com/granary/granary/publisher/api"
	"github.com/granary/granary/publisher/internal/auth/account"
	"github.com/granary/granary/publisher/internal/auth/authn"
	"github.com/granary/granary/publisher/internal/auth/memberdb"
	"github.com/granary/granary/publisher/internal/auth/ratelimit"
	"github.com/granary/granary/publisher/internal/auth/readonly"
	"github.com/granary/granary/publisher/internal/auth/userdb"
	"github.com/granary/granary/publisher/internal/policy"
	"github.com/granary/granary/publisher/internal/storage/db"
)

const (
	minTTL      = 60 // seconds, as are the next two
	defaultTTL  = 3600
	maxTTL      = 366 * 24 * 3600
	maxBindings = 100 // indexes, or package patterns, of one token
)

// ReadsIndex refuses an index that is missing or not the caller's to read.
type ReadsIndex func(ctx context.Context, caller *account.Caller, name string) (*index.Settings, error)

// ManagesIndex tells who besides instance admins sees and ends an index's tokens.
type ManagesIndex func(ctx context.Context, caller *account.Caller, name string) bool

// Service checks who may make, see and end tokens.
type Service struct {
	db            *db.DB
	policy        *policy.Users
	readOnly      *readonly.Switch
	quotas        *ratelimit.Quotas
	authenticator *authn.Authenticator
	readsIndex    ReadsIndex
	managesIndex  ManagesIndex
}

// New returns the service for a database.
func New(
	database *db.DB, rules *policy.Users, readOnly *readonly.Switch, quotas *ratelimit.Quotas,
	authenticator *authn.Authenticator, reads ReadsIndex, manages ManagesIndex,
) *Service {
	return &Service{database, rules, readOnly, quotas, authenticator, reads, manages}
}

// Create makes an access token.
func (s *Service) Create(ctx context.Context, caller *account.Caller, wanted api.NewToken) (api.Token, error) {
	if err := s.readOnly.MayChange(ctx, caller); err != nil {
		return api.Token{}, err
	}
	return s.CreateWithoutLogin(ctx, caller, wanted)
}

// CreateWithoutLogin is [Service.Create] without its checks for a login token and for read-only mode.
// Never pass it the caller behind an access token, which could then prolong itself for ever.
func (s *Service) CreateWithoutLogin(ctx context.Context, caller *account.Caller, wanted api.NewToken) (api.Token, error) {
	wanted.User = cmp.Or(account.FoldName(wanted.User), caller.User)
	t, err := s.draft(ctx, caller, wanted)
	if err != nil {
		return api.Token{}, err
	}
	if err := s.quotas.CountToken(ctx, caller); err != nil {
		return api.Token{}, err
	}
	err = s.db.Write(ctx, func(tx db.Querier) (err error) {
		t.Holder, err = userdb.Named(ctx, tx, wanted.User)
		if err != nil {
			return err
		}
		if err := checkRole(ctx, tx, t); err != nil {
			return err
		}
		if err := s.checkCount(ctx, tx, t.Holder); err != nil {
			return err
		}
		return userdb.IssueToken(ctx, tx, "token.create", t)
	})
	return t.Token, err
}

// draft checks a request, and returns its token without a holder.
func (s *Service) draft(ctx context.Context, caller *account.Caller, wanted api.NewToken) (_ *userdb.NewToken, err error) {
	if wanted.User != caller.User && !caller.InstanceAdmin {
		return nil, index.Errorf(index.Forbidden, "only admins of this registry make tokens for other users")
	}
	if err := checkReach(caller, wanted); err != nil {
		return nil, err
	}
	t := api.Token{
		Scope: wanted.Scope, Identity: wanted.Identity, Packages: wanted.Packages, Label: wanted.Label,
		Issuer: caller.User, Address: caller.Address,
	}
	if err := setTerm(&t, wanted); err != nil {
		return nil, err
	}
	if err := account.CheckText("a label", t.Label, 200); err != nil {
		return nil, err
	}
	if err := CheckPatterns(t.Packages); err != nil {
		return nil, err
	}
	if !slices.Contains([]account.Scope{account.Read, account.Publish, account.Ask}, account.Scope(t.Scope)) {
		return nil, index.Errorf(index.Invalid, "the scope is %q; write read, publish or ask", t.Scope)
	}
	t.Indexes, err = BindIndexes(ctx, s.readsIndex, caller, wanted.Indexes)
	return &userdb.NewToken{Token: t}, err
}

// checkReach keeps a login from making a token for an identity that shuts the login itself out.
// An invitation counts only if the token names its identity.
func checkReach(caller *account.Caller, wanted api.NewToken) error {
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

func setTerm(t *api.Token, wanted api.NewToken) error {
	ttl := cmp.Or(wanted.TTL, defaultTTL)
	if ttl < minTTL || ttl > maxTTL {
		return index.Errorf(index.Invalid, "a token lasts from 60 seconds to a year")
	}
	start := userdb.ThisSecond()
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

// checkRole refuses a token that would be of no use to its holder.
func checkRole(ctx context.Context, q db.Querier, t *userdb.NewToken) error {
	if t.Identity == "" {
		return nil
	}
	if err := memberdb.NeedIdentity(ctx, q, t.Identity); err != nil {
		return err
	}
	needed := account.Reader
	if t.Scope == string(account.Publish) {
		needed = account.Publisher
	}
	has, err := memberdb.HasRole(ctx, q, t.Holder, t.Identity, needed)
	if err != nil || has {
		return err
	}
	return index.Errorf(index.Forbidden, "%s lacks the role %s in the identity %s; ask one of its admins", t.Holder.Name, needed, t.Identity)
}

// checkCount refuses one token too many.
func (s *Service) checkCount(ctx context.Context, q db.Querier, holder *userdb.User) error {
	live, err := userdb.CountAccessTokens(ctx, q, holder.ID)
	if err != nil || live < s.policy.MaxTokens {
		return err
	}
	return index.Errorf(index.Conflict,
		"%s has %d live access tokens, which is the limit; revoke some with `granary token revoke`", holder.Name, live)
}
