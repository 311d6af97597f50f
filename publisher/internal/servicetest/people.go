package servicetest

import (
	"context"
	"maps"
	"slices"
	"strings"

	"github.com/granary/granary/index"
	"github.com/granary/granary/publisher/api"
	"github.com/granary/granary/publisher/internal/auth/account"
	"github.com/granary/granary/publisher/internal/auth/userdb"
	"github.com/granary/granary/publisher/internal/storage/db"
)

// People is the users, by name. An identity exists if it has a member.
type People map[string]*account.Caller

// User adds a user who has logged in. Each role is written IDENTITY=ROLE.
func (s *Service) User(name string, roles ...string) *account.Caller {
	s.t.Helper()
	caller := &account.Caller{User: name, Roles: map[string]account.Role{}, Grant: account.Grant{Scope: account.Login}}
	for _, text := range roles {
		identity, role, _ := strings.Cut(text, "=")
		caller.Roles[identity] = account.Role(role)
	}
	s.People[name] = caller
	// Only the votes of users in the database count.
	row := &userdb.User{User: api.User{Name: name, Email: name + "@example.com"}}
	Must(s.t, s.DB.Write(s.t.Context(), func(tx db.Querier) error { return userdb.AddWithAnyName(s.t.Context(), tx, index.System, row) }))
	return caller
}

// Admin adds an instance admin.
func (s *Service) Admin(name string, roles ...string) *account.Caller {
	caller := s.User(name, roles...)
	caller.InstanceAdmin = true
	return caller
}

// UserExists reports whether a user was added.
func (p People) UserExists(_ context.Context, name string) (bool, error) { return p[name] != nil, nil }

// IdentityExists reports whether an identity has a member.
func (p People) IdentityExists(ctx context.Context, name string) (bool, error) {
	members, err := p.Members(ctx, name)
	return len(members) > 0, err
}

// Members returns those of an identity, by name.
func (p People) Members(_ context.Context, identity string) (members []account.Member, _ error) {
	for _, name := range slices.Sorted(maps.Keys(p)) {
		if role := p[name].Roles[identity]; role != "" {
			members = append(members, account.Member{User: name, Role: role})
		}
	}
	return members, nil
}

// SetMember gives a role at once, and checks no right.
func (p People) SetMember(_ context.Context, _ *account.Caller, identity, who string, role account.Role) (api.MemberChange, error) {
	p[who].Roles[identity] = role
	return api.MemberChange{}, nil
}

// Recalled returns a user as they now are.
func (p People) Recalled(_ context.Context, earlier account.Recall) (*account.Caller, error) {
	if p[earlier.User] == nil {
		return nil, index.Errorf(index.Forbidden, "there is no user %s", earlier.User)
	}
	return p[earlier.User], nil
}
