package trusted

import (
	"context"
	"slices"
	"strings"
	"time"

	"github.com/granary/granary/index"
	"github.com/granary/granary/publisher/api"
	"github.com/granary/granary/publisher/internal/auth/account"
	"github.com/granary/granary/publisher/internal/auth/logindb"
	"github.com/granary/granary/publisher/internal/auth/signon"
	"github.com/granary/granary/publisher/internal/auth/userdb"
	"github.com/granary/granary/publisher/internal/storage/db"
)

// swappedLasts is the life of the publish token that a run gets.
const swappedLasts = 15 * time.Minute

// Exchange swaps a CI run's OIDC token, once, for a publish token.
func (s *Service) Exchange(ctx context.Context, caller *account.Caller, wanted api.Exchange) (api.Token, error) {
	if err := s.readOnly.Writable(ctx); err != nil {
		return api.Token{}, err
	}
	if err := s.quotas.CountLogin(ctx, caller.Address); err != nil {
		return api.Token{}, err
	}
	ci, run, err := s.verifyRun(ctx, strings.TrimSpace(wanted.Token))
	if err != nil {
		s.authenticator.NoteRefusal("ci", caller.Address)
		return api.Token{}, err
	}
	t := &userdb.NewToken{Origin: &run.Origin, Token: api.Token{
		Scope: string(account.Publish), Label: run.Origin.Repository, Address: caller.Address, Expires: userdb.ThisSecond().Add(swappedLasts),
	}}
	err = s.db.Write(ctx, func(tx db.Querier) error {
		r, err := s.chooseRule(ctx, tx, ci, run, wanted)
		if err != nil {
			return err
		}
		fresh, err := logindb.PutTicket(ctx, tx, logindb.Ticket{Kind: logindb.SpentTicket}, run.ID, run.Expires)
		if err != nil {
			return err
		}
		if !fresh {
			return index.Errorf(index.Unauthenticated,
				"this CI token was swapped before; to publish several times, set GRANARY_TOKEN from one `granary token exchange`")
		}
		run.Pin(r.Claims)
		if err := r.markUsed(ctx, tx); err != nil {
			return err
		}
		t.Holder, t.Issuer, t.Publisher = &r.adder, r.User, r.ID
		t.Identity, t.Indexes, t.Packages = r.Identity, r.Indexes, r.Packages
		return userdb.IssueToken(ctx, tx, "token.exchange", t)
	})
	return t.Token, err
}

func (s *Service) verifyRun(ctx context.Context, token string) (*signon.CI, *signon.Run, error) {
	issuer := signon.IssuerOf(token)
	for _, ci := range s.issuers {
		if ci.Issuer == issuer {
			run, err := ci.Verify(ctx, token, string(s.site))
			return ci, run, err
		}
	}
	return nil, nil, index.Errorf(index.Unauthenticated, "the token's claim iss, %.200q, is no [[trusted_issuer]] of this registry", issuer)
}

// chooseRule returns the oldest rule that lets a run in.
func (s *Service) chooseRule(ctx context.Context, q db.Querier, ci *signon.CI, run *signon.Run, wanted api.Exchange) (*rule, error) {
	rules, err := rulesFor(ctx, q, ci, run, wanted.Identity)
	if err != nil {
		return nil, err
	}
	var chosen *rule
	why := "add one with `granary trusted-publisher add`"
	for _, r := range rules {
		problem, err := s.problemOf(ctx, q, r)
		if err != nil {
			return nil, err
		}
		holder := &account.Caller{Grant: account.Grant{Indexes: r.Indexes}}
		switch claim := run.Mismatch(r.Claims); {
		case claim != "":
			why = "one differs in the claim " + claim
		case wanted.Index != "" && !holder.CoversIndex(wanted.Index):
			why = "one is for other indexes"
		case problem != "":
			why = "one does not work: " + problem
		case chosen == nil:
			chosen = &r
		case chosen.Identity != r.Identity:
			return nil, errSeveralTrust(chosen.Identity, r.Identity)
		}
	}
	if chosen == nil {
		return nil, index.Errorf(index.Forbidden, "no trusted publisher matches this run of %s; %s", run.Origin.Repository, why)
	}
	return chosen, nil
}

func errSeveralTrust(first, second string) error {
	return index.Errorf(index.Conflict, "both %s and %s trust this run's repository; choose with --identity", first, second)
}

// rulesFor returns the rules that name a run's repository or its owner. Anyone can write such a
// rule for anyone's repository. So a run that names no identity stays with those that runs have
// used before, and must choose if there are several and none is known.
func rulesFor(ctx context.Context, q db.Querier, ci *signon.CI, run *signon.Run, identity string) (rules []rule, _ error) {
	known := map[string]bool{}
	for _, anchor := range run.Anchors() {
		found, err := selectRules(ctx, q, `issuer = ? AND anchor = ? AND (? OR identity = ?)`, ci.Name, anchor, identity == "", identity)
		if err != nil {
			return nil, err
		}
		for _, r := range found {
			if !r.LastUsed.IsZero() {
				known[r.Identity] = true
			}
		}
		rules = append(rules, found...)
	}
	if len(known) > 0 {
		return slices.DeleteFunc(rules, func(r rule) bool { return !known[r.Identity] }), nil
	}
	for _, r := range rules {
		if r.Identity != rules[0].Identity {
			return nil, errSeveralTrust(rules[0].Identity, r.Identity)
		}
	}
	return rules, nil
}
