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
	"github.com/granary/granary/publisher/internal/auth/audit"
	"github.com/granary/granary/publisher/internal/auth/signon"
	"github.com/granary/granary/publisher/internal/storage/db"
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
		return []any{&p.ID, &p.Identity, &p.Issuer, (*claimsColumn)(&p.Claims), (*words)(&p.Indexes), (*words)(&p.Packages), &p.User, db.Time(&p.Created), db.Time(&p.LastUsed)}
	}, `SELECT p.id, p.identity, p.issuer, p.claims, p.indexes, p.packages, u.name, p.created, p.used FROM trusted_publishers p JOIN users u ON u.id = p.user_id
		WHERE `+condition+` ORDER BY p.created, p.id`, args...)
}

// TrustedPublishers lists the CI runs that may publish for an identity.
func (s *Store) TrustedPublishers(ctx context.Context, caller *Caller, identity string) (list api.TrustedPublishers, err error) {
	if err := s.mayAct(ctx, caller, Reader, identity); err != nil {
		return list, err
	}
	if list.Publishers, err = selectPublishers(ctx, s.DB, `p.identity = ?`, identity); err != nil {
		return list, err
	}
	for i := range list.Publishers {
		if err := s.describePublisher(ctx, &list.Publishers[i]); err != nil {
			return list, err
		}
	}
	return list, nil
}

// describePublisher adds whether a rule works, and what a job needs to use it.
func (s *Store) describePublisher(ctx context.Context, p *api.TrustedPublisher) (err error) {
	ci, listed := s.SignOns.CI[p.Issuer]
	if !listed {
		p.Problem = "the registry's policy no longer has the issuer " + p.Issuer
		return nil
	}
	command := "granary publish --registry " + s.URL + " --identity " + p.Identity
	if len(p.Indexes) > 0 && !slices.Contains(p.Indexes, index.Main) {
		command += " --index " + p.Indexes[0]
	}
	p.Setup = ci.JobLines(s.URL, command)
	p.Problem, err = s.problemOf(ctx, s.DB, *p)
	return err
}

// problemOf says why the user behind a rule cannot publish, or returns "".
func (s *Store) problemOf(ctx context.Context, q db.Querier, p api.TrustedPublisher) (string, error) {
	gone := p.User + ", who added it, no longer publishes for " + p.Identity + ", so remove it and add it again"
	u, err := findUser(ctx, q, `name = ? AND state = 'active'`, p.User)
	if u == nil {
		return gone, err
	}
	role, err := heldRole(ctx, q, u, p.Identity)
	if err != nil || !role.AtLeast(Publisher) {
		return gone, err
	}
	err = s.checkKnown(ctx, q, u.id)
	if index.CodeOf(err) == index.Unauthenticated {
		return p.User + ", who added it, must sign on again", nil
	}
	return "", err
}

// AddTrustedPublisher lets CI runs with certain claims publish for an identity, as the caller.
func (s *Store) AddTrustedPublisher(ctx context.Context, caller *Caller, identity string, wanted api.NewTrustedPublisher) (api.TrustedPublisher, error) {
	p := api.TrustedPublisher{ID: newID(), Identity: identity, NewTrustedPublisher: wanted, User: caller.User, Created: thisSecond()}
	if err := s.mayManage(ctx, caller, identity); err != nil {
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
	if err := ci.CheckRule(wanted.Claims); err != nil {
		return p, err
	}
	if p.Indexes, err = s.bindIndexes(ctx, caller, wanted.Indexes); err != nil {
		return p, err
	}
	err = s.DB.Write(ctx, func(tx db.Querier) error {
		twin, err := s.twinOf(ctx, tx, ci, anchor, p)
		if err != nil {
			return err
		}
		if twin != nil {
			p, p.Existed = *twin, true
			return nil
		}
		if full, err := exists(ctx, tx, `(SELECT COUNT(*) AS n FROM trusted_publishers WHERE identity = ?) c WHERE n >= ?`, identity, maxPublishers); err != nil || full {
			return cmp.Or(err, index.Errorf(index.Conflict, "%s has %d trusted publishers, which is the limit; trust a repository's owner instead", identity, maxPublishers))
		}
		_, err = tx.Exec(ctx, `INSERT INTO trusted_publishers (id, identity, issuer, anchor, claims, indexes, packages, user_id, created) VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?)`,
			p.ID, identity, p.Issuer, anchor, string(audit.JSON(p.Claims)), strings.Join(p.Indexes, " "), strings.Join(p.Packages, " "), caller.UserID, p.Created.Unix())
		if err != nil {
			return err
		}
		return record(ctx, tx, audit.Row{Actor: caller.User, Type: "publisher.add", Target: p.ID, Identity: identity, After: audit.JSON(p)})
	})
	if err == nil {
		err = s.describePublisher(ctx, &p)
	}
	return p, err
}

// twinOf returns a working rule that says what a new one would, or nil.
func (s *Store) twinOf(ctx context.Context, q db.Querier, ci *signon.CI, anchor string, p api.TrustedPublisher) (*api.TrustedPublisher, error) {
	others, err := selectPublishers(ctx, q, `p.identity = ? AND p.issuer = ? AND p.anchor = ?`, p.Identity, p.Issuer, anchor)
	for _, other := range others {
		if !ci.SameRule(other.Claims, p.Claims) || !slices.Equal(other.Indexes, p.Indexes) || !slices.Equal(other.Packages, p.Packages) {
			continue
		}
		if problem, err := s.problemOf(ctx, q, other); err != nil || problem == "" {
			return &other, err
		}
	}
	return nil, err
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
	if err := cmp.Or(caller.Require(Login), checkText("an id", id, 100)); err != nil {
		return err
	}
	if err := s.mayAct(ctx, caller, Admin, identity); err != nil {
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
		if _, err := endTokens(ctx, tx, `publisher = ?`, id); err != nil {
			return err
		}
		return record(ctx, tx, audit.Row{Actor: caller.User, Type: "publisher.remove", Target: id, Identity: identity, Before: audit.JSON(found[0])})
	})
}
