package account

import (
	"cmp"
	"context"
	"slices"
	"strings"
	"time"

	"github.com/granary/granary/index"
	"github.com/granary/granary/publisher/api"
	"github.com/granary/granary/publisher/internal/auth/audit"
	"github.com/granary/granary/publisher/internal/auth/signon"
	"github.com/granary/granary/publisher/internal/storage/db"
)

// Exchange swaps a CI run's OIDC token, once, for a publish token.
func (s *Store) Exchange(ctx context.Context, caller *Caller, wanted api.Exchange) (api.Token, error) {
	if err := s.Writable(ctx); err != nil {
		return api.Token{}, err
	}
	if err := s.limitLogins(ctx, caller.Address); err != nil {
		return api.Token{}, err
	}
	ci, run, err := s.verifyRun(ctx, strings.TrimSpace(wanted.Token))
	if err != nil {
		s.noteRefusal(refusal{Reason: "ci", Address: caller.Address})
		return api.Token{}, err
	}
	t := &newToken{origin: &run.Origin, Token: api.Token{Scope: string(Publish), Label: run.Origin.Repository, Address: caller.Address, Expires: thisSecond().Add(swappedLasts)}}
	err = s.DB.Write(ctx, func(tx db.Querier) error {
		p, err := s.choosePublisher(ctx, tx, ci, run, wanted)
		if err != nil {
			return err
		}
		if fresh, err := (ticket{kind: spentTicket}).put(ctx, tx, run.ID, run.Expires); err != nil || !fresh {
			return cmp.Or(err, index.Errorf(index.Unauthenticated, "this CI token was swapped before; to publish several times, set GRANARY_TOKEN from one `granary token exchange`"))
		}
		run.Pin(p.Claims)
		if _, err := tx.Exec(ctx, `UPDATE trusted_publishers SET claims = ?, used = ? WHERE id = ?`, string(audit.JSON(p.Claims)), time.Now().Unix(), p.ID); err != nil {
			return err
		}
		if t.holder, err = userNamed(ctx, tx, p.User); err != nil {
			return err
		}
		t.publisher, t.Issuer, t.Identity, t.Indexes, t.Packages = p.ID, p.User, p.Identity, p.Indexes, p.Packages
		return issue(ctx, tx, "token.exchange", t)
	})
	return t.Token, err
}

func (s *Store) verifyRun(ctx context.Context, token string) (*signon.CI, *signon.Run, error) {
	issuer := signon.IssuerOf(token)
	for _, ci := range s.SignOns.CI {
		if ci.Issuer == issuer {
			run, err := ci.Verify(ctx, token, s.URL)
			return ci, run, err
		}
	}
	return nil, nil, index.Errorf(index.Unauthenticated, "the token's claim iss, %.200q, is no [[trusted_issuer]] of this registry", issuer)
}

// choosePublisher returns the oldest rule that lets a run in.
func (s *Store) choosePublisher(ctx context.Context, q db.Querier, ci *signon.CI, run *signon.Run, wanted api.Exchange) (*api.TrustedPublisher, error) {
	rules, err := rulesFor(ctx, q, ci, run, wanted.Identity)
	if err != nil {
		return nil, err
	}
	var chosen *api.TrustedPublisher
	why := "add one with `granary trusted-publisher add`"
	for _, p := range rules {
		problem, err := s.problemOf(ctx, q, p)
		switch claim := run.Mismatch(p.Claims); {
		case err != nil:
			return nil, err
		case claim != "":
			why = "one differs in the claim " + claim
		case wanted.Index != "" && !(&Caller{Grant: Grant{Indexes: p.Indexes}}).CoversIndex(wanted.Index):
			why = "one is for other indexes"
		case problem != "":
			why = "one does not work: " + problem
		case chosen == nil:
			chosen = &p
		case chosen.Identity != p.Identity:
			return nil, errSeveralTrust(chosen.Identity, p.Identity)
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
func rulesFor(ctx context.Context, q db.Querier, ci *signon.CI, run *signon.Run, identity string) (rules []api.TrustedPublisher, _ error) {
	known := map[string]bool{}
	for _, anchor := range run.Anchors() {
		found, err := selectPublishers(ctx, q, `p.issuer = ? AND p.anchor = ? AND (? OR p.identity = ?)`, ci.Name, anchor, identity == "", identity)
		if err != nil {
			return nil, err
		}
		for _, p := range found {
			if !p.LastUsed.IsZero() {
				known[p.Identity] = true
			}
		}
		rules = append(rules, found...)
	}
	if len(known) > 0 {
		return slices.DeleteFunc(rules, func(p api.TrustedPublisher) bool { return !known[p.Identity] }), nil
	}
	for _, p := range rules {
		if p.Identity != rules[0].Identity {
			return nil, errSeveralTrust(rules[0].Identity, p.Identity)
		}
	}
	return rules, nil
}
