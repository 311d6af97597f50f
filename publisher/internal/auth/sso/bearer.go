package sso

import (
	"cmp"
	"context"
	"time"

	"github.com/granary/granary/index"
	"github.com/granary/granary/publisher/internal/auth/account"
	"github.com/granary/granary/publisher/internal/auth/memberdb"
	"github.com/granary/granary/publisher/internal/auth/secret"
	"github.com/granary/granary/publisher/internal/auth/signon"
	"github.com/granary/granary/publisher/internal/auth/userdb"
	"github.com/granary/granary/publisher/internal/storage/db"
)

// Bearer returns the user behind an OIDC token, and when the token expires.
// It writes only for a new user, for changed roles, or for a newer word that a recheck needs.
func (s *Service) Bearer(ctx context.Context, issuer, token, address string) (*userdb.User, time.Time, error) {
	provider, listed := s.providers.Bearers[issuer]
	if !listed {
		return nil, time.Time{}, index.Errorf(index.Unauthenticated,
			"the token's claim iss names no issuer whose bearer tokens this registry takes; "+
				"a CI job's token is swapped with `granary token exchange`")
	}
	p, err := provider.Bearer(ctx, token)
	if err != nil {
		return nil, time.Time{}, err
	}
	link, err := userdb.FindSignOn(ctx, s.db, subjectOf(p))
	if err != nil {
		return nil, time.Time{}, err
	}
	if link == nil {
		provider.AskAddress(ctx, p, token)
		u, err := s.registerBearer(ctx, p, address)
		if err != nil {
			return nil, time.Time{}, err
		}
		link = &userdb.SignOn{User: *u}
	}
	if err := s.admitBearer(ctx, link, p); err != nil {
		return nil, time.Time{}, err
	}
	return &link.User, p.Expires, nil
}

func (s *Service) admitBearer(ctx context.Context, link *userdb.SignOn, p *signon.Profile) error {
	u := &link.User
	if err := u.CheckActive(); err != nil {
		return err
	}
	held, err := memberdb.MembershipsOf(ctx, s.db, u.ID)
	if err != nil {
		return err
	}
	otherRoles := p.Spoken.Unix() >= link.Synced && len(roleChanges(held, p)) > 0
	if otherRoles || p.Spoken.Unix() > link.Confirmed && s.Rechecks(p.Provider) {
		if err := s.db.Write(ctx, func(tx db.Querier) error { return applyProfile(ctx, tx, u, p) }); err != nil {
			return err
		}
	}
	return CheckVouched(ctx, s.db, s.policy, u.ID)
}

// registerBearer makes the account of a client that cannot be asked for a name.
func (s *Service) registerBearer(ctx context.Context, p *signon.Profile, address string) (u *userdb.User, err error) {
	p.Email, _ = account.CleanEmail(p.Email) // one that is malformed is none
	refused := s.MayRegister(ctx, p)
	if refused == nil {
		refused = s.quotas.CountRegistration(ctx, address)
	}
	if refused != nil {
		u, err = UserOf(ctx, s.db, p, 0) // a request beside this one may just have made it
		if u == nil {
			return nil, cmp.Or(err, refused)
		}
		return u, nil
	}
	err = s.db.Write(ctx, func(tx db.Querier) error {
		u, err = UserOf(ctx, tx, p, 0)
		if err != nil || u != nil {
			return err
		}
		name := SuggestedName(p)
		if err := userdb.CheckNewName(ctx, tx, name); err != nil {
			name = p.Provider + "-" + secret.NewID()
		}
		u, err = Link(ctx, tx, p, nil, name)
		return err
	})
	return u, err
}
