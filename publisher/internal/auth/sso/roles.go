package sso

import (
	"context"
	"maps"
	"slices"
	"time"

	"github.com/granary/granary/index"
	"github.com/granary/granary/publisher/api"
	"github.com/granary/granary/publisher/internal/auth/account"
	"github.com/granary/granary/publisher/internal/auth/memberdb"
	"github.com/granary/granary/publisher/internal/auth/signon"
	"github.com/granary/granary/publisher/internal/auth/userdb"
	"github.com/granary/granary/publisher/internal/policy"
	"github.com/granary/granary/publisher/internal/storage/db"
)

type roleChange struct{ was, now memberdb.Membership }

// roleChanges lists what brings memberships in step with a provider. It leaves alone those
// that a person or another provider granted.
func roleChanges(held []memberdb.Membership, p *signon.Profile) (changes []roleChange) {
	if p.Roles == nil {
		return nil
	}
	given := func(identity string) memberdb.Membership {
		return memberdb.Membership{Identity: identity, Source: p.Provider, Role: account.Role(p.Roles[identity])}
	}
	missing := maps.Clone(p.Roles)
	for _, was := range held {
		delete(missing, was.Identity)
		if now := given(was.Identity); was.Source == p.Provider && now != was {
			changes = append(changes, roleChange{was, now})
		}
	}
	for _, identity := range slices.Sorted(maps.Keys(missing)) {
		changes = append(changes, roleChange{now: given(identity)})
	}
	return changes
}

// syncRoles applies a profile's roles, unless the provider has spoken since. It counts the changes.
func syncRoles(ctx context.Context, tx db.Querier, u *userdb.User, p *signon.Profile) (int, error) {
	if p.Roles == nil {
		return 0, nil
	}
	current, err := userdb.MarkSynced(ctx, tx, u.ID, subjectOf(p), p.Spoken)
	if err != nil || !current {
		return 0, err
	}
	held, err := memberdb.MembershipsOf(ctx, tx, u.ID)
	if err != nil {
		return 0, err
	}
	changes := roleChanges(held, p)
	for _, change := range changes {
		if _, err := memberdb.AddIdentity(ctx, tx, change.now.Identity); err != nil {
			return 0, err
		}
		if err := memberdb.ChangeMember(ctx, tx, index.System, u, change.was, change.now); err != nil {
			return 0, err
		}
	}
	return len(changes), nil
}

// applyProfile stores that a provider knew a user when it spoke, any new refresh token, and the roles that it gave.
func applyProfile(ctx context.Context, tx db.Querier, u *userdb.User, p *signon.Profile) error {
	if err := userdb.MarkConfirmed(ctx, tx, subjectOf(p), p.Spoken, p.Refresh); err != nil {
		return err
	}
	_, err := syncRoles(ctx, tx, u, p)
	return err
}

// SyncTeams brings the memberships that come from GitHub's teams in step now.
func (s *Service) SyncTeams(ctx context.Context, caller *account.Caller) (api.Count, error) {
	if err := caller.RequireAdmin(); err != nil {
		return api.Count{}, err
	}
	if s.providers.GitHub == nil {
		return api.Count{}, index.Errorf(index.Conflict, "this registry's policy has no [github_login]")
	}
	return s.syncTeams(ctx)
}

// syncTeams changes nothing unless GitHub answered in full.
func (s *Service) syncTeams(ctx context.Context) (total api.Count, err error) {
	asked := time.Now()
	issuer := s.providers.GitHub.Issuer()
	links, err := userdb.SignOnsAt(ctx, s.db, issuer)
	if err != nil || len(links) == 0 {
		return total, err
	}
	people, err := s.providers.GitHub.Teams(ctx)
	if err != nil {
		return total, err
	}
	for _, link := range links {
		p := &signon.Profile{Provider: policy.GitHubProvider, Issuer: issuer, Subject: link.Subject.ID, Spoken: asked, Roles: signon.Roles{}}
		maps.Copy(p.Roles, people[link.Subject.ID])
		held, err := memberdb.MembershipsOf(ctx, s.db, link.User.ID)
		if err == nil && len(roleChanges(held, p)) > 0 {
			err = s.db.Write(ctx, func(tx db.Querier) error {
				changed, err := syncRoles(ctx, tx, &link.User, p)
				total.Count += int64(changed)
				return err
			})
		}
		if err != nil {
			return total, err
		}
	}
	return total, nil
}

// FollowTeams keeps memberships in step with GitHub until ctx ends.
func (s *Service) FollowTeams(ctx context.Context) {
	for s.providers.GitHub != nil && ctx.Err() == nil {
		if _, err := s.syncTeams(ctx); err != nil && ctx.Err() == nil {
			s.log.Warn("GitHub's teams were not read, so the roles stay as they were", "error", err)
		}
		select {
		case <-time.After(time.Duration(s.policy.GitHubLogin.SyncEvery)):
		case <-ctx.Done():
		}
	}
}
