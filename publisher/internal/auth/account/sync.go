package account

import (
	"cmp"
	"context"
	"maps"
	"slices"
	"time"

	"github.com/granary/granary/index"
	"github.com/granary/granary/publisher/api"
	"github.com/granary/granary/publisher/internal/auth/signon"
	"github.com/granary/granary/publisher/internal/policy"
	"github.com/granary/granary/publisher/internal/storage/db"
)

type roleChange struct{ was, now membership }

// roleChanges lists what brings memberships in step with a provider. It leaves alone those
// that a person or another provider granted.
func roleChanges(held []membership, p *signon.Profile) (changes []roleChange) {
	if p.Roles == nil {
		return nil
	}
	missing := maps.Clone(p.Roles)
	for _, was := range held {
		delete(missing, was.identity)
		if now := (membership{was.identity, p.Provider, Role(p.Roles[was.identity])}); was.source == p.Provider && now != was {
			changes = append(changes, roleChange{was, now})
		}
	}
	for _, identity := range slices.Sorted(maps.Keys(missing)) {
		changes = append(changes, roleChange{now: membership{identity, p.Provider, Role(missing[identity])}})
	}
	return changes
}

// syncRoles applies a profile's roles, unless the provider has spoken since. It counts the changes.
func syncRoles(ctx context.Context, tx db.Querier, u *user, p *signon.Profile) (int, error) {
	if p.Roles == nil {
		return 0, nil
	}
	if current, err := tx.Exec(ctx, `UPDATE sign_ons SET synced = ? WHERE issuer = ? AND subject = ? AND user_id = ? AND synced <= ?`,
		p.Spoken.Unix(), p.Issuer, p.Subject, u.id, p.Spoken.Unix()); err != nil || current == 0 {
		return 0, err
	}
	held, err := membershipsOf(ctx, tx, u.id)
	if err != nil {
		return 0, err
	}
	changes := roleChanges(held, p)
	for _, change := range changes {
		if _, err := insertIdentity(ctx, tx, change.now.identity); err != nil {
			return 0, err
		}
		if err := changeMember(ctx, tx, index.System, u, change.was, change.now); err != nil {
			return 0, err
		}
	}
	return len(changes), nil
}

// verifyBearer returns the caller behind an OIDC token, with the rights of a publish token.
// It writes only for a new user, for changed roles, or for a newer word that a recheck needs.
func (s *Store) verifyBearer(ctx context.Context, issuer, token, address string) (caller *Caller, err error) {
	defer func() {
		if code := index.CodeOf(err); code == index.Unauthenticated || code == index.InsufficientScope {
			s.noteRefusal(refusal{Reason: "oidc", Address: address})
		}
	}()
	provider, listed := s.SignOns.Bearers[issuer]
	if !listed {
		return nil, index.Errorf(index.Unauthenticated, "the token's claim iss names no issuer whose bearer tokens this registry takes; a CI job's token is swapped with `granary token exchange`")
	}
	p, err := provider.Bearer(ctx, token)
	if err != nil {
		return nil, err
	}
	u := new(user)
	var synced, confirmed int64
	found, err := db.One(ctx, s.DB, `SELECT u.id, u.name, u.email, u.admin, u.state, s.synced, s.confirmed
		FROM sign_ons s JOIN users u ON u.id = s.user_id WHERE s.issuer = ? AND s.subject = ?`,
		p.Issuer, p.Subject).Scan(&u.id, &u.Name, &u.Email, &u.Admin, &u.State, &synced, &confirmed)
	if err == nil && !found {
		provider.AskAddress(ctx, p, token)
		u, err = s.registerBearer(ctx, p, address)
	}
	if err != nil {
		return nil, err
	}
	if u.State != active {
		return nil, errInactive(u.Name, u.State)
	}
	held, err := membershipsOf(ctx, s.DB, u.id)
	if err != nil {
		return nil, err
	}
	otherRoles := p.Spoken.Unix() >= synced && len(roleChanges(held, p)) > 0
	if otherRoles || p.Spoken.Unix() > confirmed && s.Rechecks(p.Provider) {
		err = s.DB.Write(ctx, func(tx db.Querier) error { return takeWord(ctx, tx, u, p) })
	}
	if err != nil {
		return nil, err
	}
	if err := s.checkKnown(ctx, s.DB, u.id); err != nil {
		return nil, err
	}
	caller = &Caller{User: u.Name, UserID: u.id, Grant: Grant{Scope: Publish, Expires: p.Expires}, Address: address, ofAdmin: u.Admin}
	return s.admit(ctx, caller, u.Email, protection{vouched: true})
}

// registerBearer makes the account of a client that cannot be asked for a name.
func (s *Store) registerBearer(ctx context.Context, p *signon.Profile, address string) (u *user, err error) {
	p.Email, _ = cleanEmail(p.Email) // one that is malformed is none
	refused := s.mayRegister(ctx, p)
	if refused == nil {
		refused = s.limitRegistrations(ctx, address)
	}
	if refused != nil {
		if u, err = signedOn(ctx, s.DB, p, 0); u == nil { // or a request beside this one has just made it
			err = cmp.Or(err, refused)
		}
		return u, err
	}
	err = s.DB.Write(ctx, func(tx db.Querier) error {
		if u, err = signedOn(ctx, tx, p, 0); err != nil || u != nil {
			return err
		}
		name := suggestedName(p)
		if checkNewName(ctx, tx, name) != nil {
			name = p.Provider + "-" + newID()
		}
		u, err = admitSignOn(ctx, tx, p, nil, name)
		return err
	})
	return u, err
}

// SyncTeams brings the memberships that come from GitHub's teams in step now.
func (s *Store) SyncTeams(ctx context.Context, caller *Caller) (api.Count, error) {
	if err := caller.RequireAdmin(); err != nil {
		return api.Count{}, err
	}
	if s.SignOns.GitHub == nil {
		return api.Count{}, index.Errorf(index.Conflict, "this registry's policy has no [github_login]")
	}
	return s.syncTeams(ctx)
}

// syncTeams changes nothing unless GitHub answered in full.
func (s *Store) syncTeams(ctx context.Context) (total api.Count, err error) {
	asked, issuer := time.Now(), s.SignOns.GitHub.Issuer()
	type linked struct {
		user
		subject string
	}
	users, err := db.All(ctx, s.DB, func(l *linked) []any { return []any{&l.id, &l.Name, &l.subject} },
		`SELECT u.id, u.name, s.subject FROM sign_ons s JOIN users u ON u.id = s.user_id WHERE s.issuer = ?`, issuer)
	if err != nil || len(users) == 0 {
		return total, err
	}
	people, err := s.SignOns.GitHub.Teams(ctx)
	if err != nil {
		return total, err
	}
	for _, l := range users {
		p := &signon.Profile{Provider: policy.GitHubProvider, Issuer: issuer, Subject: l.subject, Spoken: asked, Roles: signon.Roles{}}
		maps.Copy(p.Roles, people[l.subject])
		held, err := membershipsOf(ctx, s.DB, l.id)
		if err == nil && len(roleChanges(held, p)) > 0 {
			err = s.DB.Write(ctx, func(tx db.Querier) error {
				changed, err := syncRoles(ctx, tx, &l.user, p)
				total.Count += int64(changed)
				return err
			})
		}
		if err != nil {
			return total, err
		}
	}
	return total, err
}

// FollowTeams keeps memberships in step with GitHub until ctx ends.
func (s *Store) FollowTeams(ctx context.Context) {
	for s.SignOns.GitHub != nil && ctx.Err() == nil {
		if _, err := s.syncTeams(ctx); err != nil && ctx.Err() == nil {
			s.Log.Warn("GitHub's teams were not read, so the roles stay as they were", "error", err)
		}
		select {
		case <-time.After(time.Duration(s.Policy.GitHubLogin.SyncEvery)):
		case <-ctx.Done():
		}
	}
}
