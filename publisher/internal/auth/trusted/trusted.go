// Package trusted is trusted publishing: rules that say which CI runs publish for an identity, and the
// swap of a run's OIDC token for a publish token. It owns the table trusted_publishers.
package trusted

import (
	"cmp"
	"context"
	"maps"
	"slices"
	"strings"

	"github.com/granary/granary/index"
	"github.com/granary/granary/publisher/api"
	"github.com/granary/granary/publisher/internal/auth/account"
	"github.com/granary/granary/publisher/internal/auth/audit"
	"github.com/granary/granary/publisher/internal/auth/authn"
	"github.com/granary/granary/publisher/internal/auth/identities"
	"github.com/granary/granary/publisher/internal/auth/memberdb"
	"github.com/granary/granary/publisher/internal/auth/ratelimit"
	"github.com/granary/granary/publisher/internal/auth/readonly"
	"github.com/granary/granary/publisher/internal/auth/secret"
	"github.com/granary/granary/publisher/internal/auth/signon"
	"github.com/granary/granary/publisher/internal/auth/sso"
	"github.com/granary/granary/publisher/internal/auth/tokens"
	"github.com/granary/granary/publisher/internal/auth/userdb"
	"github.com/granary/granary/publisher/internal/policy"
	"github.com/granary/granary/publisher/internal/storage/db"
)

const (
	maxPublishers = 500 // of one identity
	maxClaims     = 20
)

// Service keeps the rules, and lets runs in by them.
type Service struct {
	db            *db.DB
	policy        *policy.Accounts
	issuers       map[string]*signon.CI // by name
	readOnly      *readonly.Switch
	quotas        *ratelimit.Quotas
	authenticator *authn.Authenticator
	site          account.Site
	readsIndex    tokens.ReadsIndex
}

// New returns the service for some issuers, by name.
func New(
	database *db.DB, rules *policy.Accounts, issuers map[string]*signon.CI, readOnly *readonly.Switch, quotas *ratelimit.Quotas,
	authenticator *authn.Authenticator, site account.Site, reads tokens.ReadsIndex,
) *Service {
	return &Service{database, rules, issuers, readOnly, quotas, authenticator, site, reads}
}

// List lists the CI runs that may publish for an identity.
func (s *Service) List(ctx context.Context, caller *account.Caller, identity string) (list api.TrustedPublishers, err error) {
	if err := identities.MayAct(ctx, s.db, caller, account.Reader, identity); err != nil {
		return list, err
	}
	rules, err := selectRules(ctx, s.db, `identity = ?`, identity)
	if err != nil {
		return list, err
	}
	list.Publishers = []api.TrustedPublisher{}
	for _, r := range rules {
		p, err := s.describe(ctx, r)
		if err != nil {
			return list, err
		}
		list.Publishers = append(list.Publishers, p)
	}
	return list, nil
}

// describe adds whether a rule works, and what a job needs to use it.
func (s *Service) describe(ctx context.Context, r rule) (p api.TrustedPublisher, err error) {
	p = r.TrustedPublisher
	ci, listed := s.issuers[p.Issuer]
	if !listed {
		p.Problem = "the registry's policy no longer has the issuer " + p.Issuer
		return p, nil
	}
	command := "granary publish --registry " + string(s.site) + " --identity " + p.Identity
	if len(p.Indexes) > 0 && !slices.Contains(p.Indexes, index.Main) {
		command += " --index " + p.Indexes[0]
	}
	p.Setup = ci.JobLines(string(s.site), command)
	p.Problem, err = s.problemOf(ctx, s.db, r)
	return p, err
}

// problemOf says why the user behind a rule cannot publish, or returns "".
func (s *Service) problemOf(ctx context.Context, q db.Querier, r rule) (string, error) {
	gone := r.User + ", who added it, no longer publishes for " + r.Identity + ", so remove it and add it again"
	if r.adder.State != userdb.Active {
		return gone, nil
	}
	publishes, err := memberdb.HasRole(ctx, q, &r.adder, r.Identity, account.Publisher)
	if err != nil || !publishes {
		return gone, err
	}
	err = sso.CheckVouched(ctx, q, s.policy, r.adder.ID)
	if index.CodeOf(err) == index.Unauthenticated {
		return r.User + ", who added it, must sign on again", nil
	}
	return "", err
}

// Add lets CI runs with certain claims publish for an identity, as the caller.
func (s *Service) Add(
	ctx context.Context, caller *account.Caller, identity string, wanted api.NewTrustedPublisher,
) (api.TrustedPublisher, error) {
	p := api.TrustedPublisher{
		ID: secret.NewID(), Identity: identity, NewTrustedPublisher: wanted, User: caller.User, Created: userdb.ThisSecond(),
	}
	if err := s.mayAdd(ctx, caller, identity); err != nil {
		return p, err
	}
	anchor, err := s.check(wanted)
	if err != nil {
		return p, err
	}
	p.Indexes, err = tokens.BindIndexes(ctx, s.readsIndex, caller, wanted.Indexes)
	if err != nil {
		return p, err
	}
	var stored rule
	err = s.db.Write(ctx, func(tx db.Querier) (err error) {
		stored, err = s.store(ctx, tx, p, anchor)
		return err
	})
	if err != nil {
		return p, err
	}
	return s.describe(ctx, stored)
}

func (s *Service) mayAdd(ctx context.Context, caller *account.Caller, identity string) error {
	if err := s.readOnly.MayChange(ctx, caller); err != nil {
		return err
	}
	if err := identities.MayAct(ctx, s.db, caller, account.Admin, identity); err != nil {
		return err
	}
	if !caller.Is(account.Admin, identity) {
		return index.Errorf(index.Forbidden, "CI publishes as the user who adds it, so that must be an admin of %s", identity)
	}
	return nil
}

// check refuses a rule that is malformed. It returns the repository or owner by which the rule is looked up.
func (s *Service) check(wanted api.NewTrustedPublisher) (anchor string, err error) {
	ci, listed := s.issuers[wanted.Issuer]
	if !listed {
		names := strings.Join(slices.Sorted(maps.Keys(s.issuers)), ", ")
		return "", index.Errorf(index.Invalid,
			"this registry's policy has no [[trusted_issuer]] named %q; it has %s", wanted.Issuer, cmp.Or(names, "none"))
	}
	anchor, err = ci.Anchor(wanted.Claims)
	if err != nil {
		return "", err
	}
	if err := checkClaims(wanted.Claims); err != nil {
		return "", err
	}
	if err := tokens.CheckPatterns(wanted.Packages); err != nil {
		return "", err
	}
	return anchor, ci.CheckRule(wanted.Claims)
}

func checkClaims(claims map[string]string) error {
	for name, value := range claims {
		if name == "" || value == "" || len(claims) > maxClaims || !account.IsLine(name+value, 1000) {
			return index.Errorf(index.Invalid, "give up to %d claims, each with a name and a value on one short line", maxClaims)
		}
	}
	return nil
}

// store returns the new rule, or a working one that says the same.
func (s *Service) store(ctx context.Context, tx db.Querier, p api.TrustedPublisher, anchor string) (rule, error) {
	twin, err := s.twinOf(ctx, tx, p, anchor)
	if err != nil {
		return rule{}, err
	}
	if twin != nil {
		twin.Existed = true
		return *twin, nil
	}
	count, err := countRules(ctx, tx, p.Identity)
	if err != nil {
		return rule{}, err
	}
	if count >= maxPublishers {
		return rule{}, index.Errorf(index.Conflict,
			"%s has %d trusted publishers, which is the limit; trust a repository's owner instead", p.Identity, maxPublishers)
	}
	adder, err := userdb.Named(ctx, tx, p.User)
	if err != nil {
		return rule{}, err
	}
	added := rule{p, *adder}
	if err := added.insert(ctx, tx, anchor); err != nil {
		return rule{}, err
	}
	row := audit.Row{Actor: p.User, Type: "publisher.add", Target: p.ID, Identity: p.Identity, After: audit.JSON(p)}
	return added, audit.AppendPrivate(ctx, tx, row)
}

// twinOf returns a working rule that says what a new one would, or nil.
func (s *Service) twinOf(ctx context.Context, q db.Querier, p api.TrustedPublisher, anchor string) (*rule, error) {
	others, err := selectRules(ctx, q, `identity = ? AND issuer = ? AND anchor = ?`, p.Identity, p.Issuer, anchor)
	if err != nil {
		return nil, err
	}
	ci := s.issuers[p.Issuer]
	for _, other := range others {
		if !ci.SameRule(other.Claims, p.Claims) || !slices.Equal(other.Indexes, p.Indexes) || !slices.Equal(other.Packages, p.Packages) {
			continue
		}
		problem, err := s.problemOf(ctx, q, other)
		if err != nil || problem == "" {
			return &other, err
		}
	}
	return nil, nil
}

// Remove also ends the tokens that the rule let in.
func (s *Service) Remove(ctx context.Context, caller *account.Caller, identity, id string) error {
	if err := caller.Require(account.Login); err != nil {
		return err
	}
	if err := account.CheckText("an id", id, 100); err != nil {
		return err
	}
	if err := identities.MayAct(ctx, s.db, caller, account.Admin, identity); err != nil {
		return err
	}
	return s.db.Write(ctx, func(tx db.Querier) error {
		found, err := selectRules(ctx, tx, `identity = ? AND id = ?`, identity, id)
		if err != nil {
			return err
		}
		if len(found) == 0 {
			return index.Errorf(index.NotFound, "%s has no trusted publisher %q; see `granary trusted-publisher list %[1]s`", identity, id)
		}
		if err := found[0].delete(ctx, tx); err != nil {
			return err
		}
		if err := userdb.EndPublisherTokens(ctx, tx, id); err != nil {
			return err
		}
		before := audit.JSON(found[0].TrustedPublisher)
		row := audit.Row{Actor: caller.User, Type: "publisher.remove", Target: id, Identity: identity, Before: before}
		return audit.AppendPrivate(ctx, tx, row)
	})
}
