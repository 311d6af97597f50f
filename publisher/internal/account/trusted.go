package account

import (
	"cmp"
	"context"
	"encoding/json"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/granary/granary/index"
	"github.com/granary/granary/publisher/api"
	"github.com/granary/granary/publisher/internal/audit"
	"github.com/granary/granary/publisher/internal/db"
	"github.com/granary/granary/publisher/internal/signon"
)

const (
	swappedLasts  = 15 * time.Minute
	maxPublishers = 500 // of one identity
	maxClaims     = 20
)

// claimsColumn scans a rule's claims.
type claimsColumn map[string]string

func (c *claimsColumn) Scan(value any) error {
	text, _ := value.(string)
	return json.Unmarshal([]byte(text), c)
}

func selectPublishers(ctx context.Context, q db.Querier, condition string, args ...any) ([]api.TrustedPublisher, error) {
	return db.All(ctx, q, func(p *api.TrustedPublisher) []any {
		return []any{&p.ID, &p.Identity, &p.Issuer, (*claimsColumn)(&p.Claims), (*words)(&p.Indexes), (*words)(&p.Packages), &p.User, db.Time(&p.Created)}
	}, `SELECT p.id, p.identity, p.issuer, p.claims, p.indexes, p.packages, u.name, p.created FROM trusted_publishers p JOIN users u ON u.id = p.user_id
		WHERE `+condition+` ORDER BY p.created, p.id`, args...)
}

// TrustedPublishers lists the CI runs that may publish for an identity.
func (s *Store) TrustedPublishers(ctx context.Context, caller *Caller, identity string) (list api.TrustedPublishers, err error) {
	if err = s.mayAct(ctx, caller, Reader, identity); err == nil {
		list.Publishers, err = selectPublishers(ctx, s.DB, `p.identity = ?`, identity)
	}
	return list, err
}

// AddTrustedPublisher lets CI runs with certain claims publish for an identity, as the caller.
func (s *Store) AddTrustedPublisher(ctx context.Context, caller *Caller, identity string, wanted api.NewTrustedPublisher) (api.TrustedPublisher, error) {
	p := api.TrustedPublisher{ID: newID(), Identity: identity, NewTrustedPublisher: wanted, User: caller.User, Created: thisSecond()}
	if err := cmp.Or(s.mayChange(ctx, caller), s.mayAct(ctx, caller, Admin, identity)); err != nil {
		return p, err
	}
	if !caller.Is(Admin, identity) {
		return p, index.Errorf(index.Forbidden, "CI publishes as the user who adds it, so that must be an admin of %s", identity)
	}
	ci, listed := s.SignOns.CI[wanted.Issuer]
	if !listed {
		return p, index.Errorf(index.Invalid, "this registry's policy has no [[trusted_issuer]] named %q; it has %s", wanted.Issuer,
			cmp.Or(strings.Join(slices.Sorted(maps.Keys(s.SignOns.CI)), ", "), "none"))
	}
	anchor, err := ci.Anchor(wanted.Claims)
	if err := cmp.Or(err, checkClaims(wanted.Claims), checkPatterns(wanted.Packages)); err != nil {
		return p, err
	}
	if p.Indexes, err = s.bindIndexes(ctx, caller, wanted.Indexes); err != nil {
		return p, err
	}
	return p, s.DB.Write(ctx, func(tx db.Querier) error {
		if full, err := exists(ctx, tx, `(SELECT COUNT(*) AS n FROM trusted_publishers WHERE identity = ?) c WHERE n >= ?`, identity, maxPublishers); err != nil || full {
			return cmp.Or(err, index.Errorf(index.Conflict, "%s has %d trusted publishers, which is the limit; trust a repository's owner instead", identity, maxPublishers))
		}
		_, err := tx.Exec(ctx, `INSERT INTO trusted_publishers (id, identity, issuer, anchor, claims, indexes, packages, user_id, created) VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?)`,
			p.ID, identity, p.Issuer, anchor, string(audit.JSON(p.Claims)), strings.Join(p.Indexes, " "), strings.Join(p.Packages, " "), caller.UserID, p.Created.Unix())
		return cmp.Or(err, record(ctx, tx, audit.Row{Actor: caller.User, Type: "publisher.add", Target: p.ID, Identity: identity, After: audit.JSON(p)}))
	})
}

func checkClaims(claims map[string]string) error {
	for name, value := range claims {
		if name == "" || value == "" || len(claims) > maxClaims || checkText("", name+value, 1000) != nil {
			return index.Errorf(index.Invalid, "give up to %d claims, each with a name and a value on one short line", maxClaims)
		}
	}
	return nil
}

// RemoveTrustedPublisher also ends the tokens that it let in.
func (s *Store) RemoveTrustedPublisher(ctx context.Context, caller *Caller, identity, id string) error {
	if err := cmp.Or(caller.Require(Login), s.mayAct(ctx, caller, Admin, identity), checkText("an id", id, 100)); err != nil {
		return err
	}
	return s.DB.Write(ctx, func(tx db.Querier) error {
		found, err := selectPublishers(ctx, tx, `p.identity = ? AND p.id = ?`, identity, id)
		if err != nil || len(found) == 0 {
			return cmp.Or(err, index.Errorf(index.NotFound, "%s has no trusted publisher %q; see `granary trusted-publisher list %[1]s`", identity, id))
		}
		if _, err := tx.Exec(ctx, `DELETE FROM trusted_publishers WHERE id = ?`, id); err != nil {
			return err
		}
		_, err = endTokens(ctx, tx, `publisher = ?`, id)
		return cmp.Or(err, record(ctx, tx, audit.Row{Actor: caller.User, Type: "publisher.remove", Target: id, Identity: identity, Before: audit.JSON(found[0])}))
	})
}

// Exchange swaps a CI run's OIDC token, once, for a publish token.
func (s *Store) Exchange(ctx context.Context, caller *Caller, wanted api.Exchange) (api.Token, error) {
	if err := cmp.Or(s.Writable(ctx), s.limitLogins(ctx, caller.Address)); err != nil {
		return api.Token{}, err
	}
	ci, run, err := s.verifyRun(ctx, strings.TrimSpace(wanted.Token))
	if err != nil {
		s.noteRefusal(refusal{Reason: "ci", Address: caller.Address})
		return api.Token{}, err
	}
	t := &newToken{origin: &run.Origin, Token: api.Token{Scope: string(Publish), Label: run.Origin.Repository, Address: caller.Address, Expires: thisSecond().Add(swappedLasts)}}
	err = s.DB.Write(ctx, func(tx db.Querier) error {
		p, err := choosePublisher(ctx, tx, ci, run, wanted)
		if err != nil {
			return err
		}
		if fresh, err := (ticket{kind: spentTicket}).put(ctx, tx, run.ID, run.Expires); err != nil || !fresh {
			return cmp.Or(err, index.Errorf(index.Unauthenticated, "this CI token was swapped before; to publish several times, set GRANARY_TOKEN from one `granary token exchange`"))
		}
		if run.Pin(p.Claims) {
			if _, err := tx.Exec(ctx, `UPDATE trusted_publishers SET claims = ? WHERE id = ?`, string(audit.JSON(p.Claims)), p.ID); err != nil {
				return err
			}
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
func choosePublisher(ctx context.Context, q db.Querier, ci *signon.CI, run *signon.Run, wanted api.Exchange) (*api.TrustedPublisher, error) {
	var chosen *api.TrustedPublisher
	why := "add one with `granary trusted-publisher add`"
	for _, anchor := range run.Anchors() {
		candidates, err := selectPublishers(ctx, q, `p.issuer = ? AND p.anchor = ?`, ci.Name, anchor)
		if err != nil {
			return nil, err
		}
		for _, p := range candidates {
			able, err := exists(ctx, q, `members m JOIN users u ON u.id = m.user_id WHERE u.name = ? AND u.state = 'active' AND m.identity = ? AND m.role <> 'reader'`, p.User, p.Identity)
			switch claim := run.Mismatch(p.Claims); {
			case err != nil:
				return nil, err
			case wanted.Identity != "" && wanted.Identity != p.Identity:
			case claim != "":
				why = "one differs in the claim " + claim
			case wanted.Index != "" && !(&Caller{Grant: Grant{Indexes: p.Indexes}}).CoversIndex(wanted.Index):
				why = "one is for other indexes"
			case !able:
				why = "the user who added one no longer publishes for " + p.Identity + ", so add it again"
			case chosen == nil:
				chosen = &p
			case chosen.Identity != p.Identity:
				return nil, index.Errorf(index.Conflict, "both %s and %s trust this run; choose with --identity", chosen.Identity, p.Identity)
			}
		}
	}
	if chosen == nil {
		return nil, index.Errorf(index.Forbidden, "no trusted publisher matches this run of %s; %s", run.Origin.Repository, why)
	}
	return chosen, nil
}
