package account

import (
	"cmp"
	"context"
	"slices"
	"time"

	"github.com/granary/granary/index"
	"github.com/granary/granary/publisher/api"
	"github.com/granary/granary/publisher/internal/audit"
	"github.com/granary/granary/publisher/internal/db"
)

// Member is a user's place in an identity.
type Member struct {
	UserID    int64     `json:"-"`
	User      string    `json:"user"`
	Role      Role      `json:"role"`
	Source    string    `json:"source,omitempty"`
	GrantedBy string    `json:"grantedBy"`
	Granted   time.Time `json:"granted"`
}

// IdentityExists reports whether an identity has been made.
func (s *Store) IdentityExists(ctx context.Context, name string) (bool, error) {
	return exists(ctx, s.DB, `identities WHERE name = ?`, name)
}

func needIdentity(ctx context.Context, q db.Querier, name string) error {
	if err := index.CheckIdentity(name); err != nil {
		return err
	}
	if found, err := exists(ctx, q, `identities WHERE name = ?`, name); err != nil || !found {
		return cmp.Or(err, index.Errorf(index.NotFound, "there is no identity %s; make it with `granary identity create %[1]s`", name))
	}
	return nil
}

// insertIdentity reports whether the identity is new.
func insertIdentity(ctx context.Context, tx db.Querier, name string) (bool, error) {
	if err := index.CheckIdentity(name); err != nil {
		return false, err
	}
	added, err := tx.Exec(ctx, `INSERT INTO identities (name, created) VALUES (?, ?) ON CONFLICT DO NOTHING`, name, time.Now().Unix())
	return added > 0, err
}

// CreateIdentity makes an identity with the caller as its admin.
func (s *Store) CreateIdentity(ctx context.Context, caller *Caller, name string) error {
	if err := s.mayChange(ctx, caller); err != nil {
		return err
	}
	if !caller.InstanceAdmin && s.Policy.Users.CreateIdentities != "anyone" {
		return index.Errorf(index.Forbidden, "only admins of this registry create identities; ask one")
	}
	if !caller.InstanceAdmin && s.Policy.NamesIdentity(name) {
		return index.Errorf(index.Forbidden, "the identity %s is reserved; ask an admin of this registry", name)
	}
	if err := s.limitUser(ctx, caller, "new identities", s.Policy.RateLimits.Identities); err != nil {
		return err
	}
	return s.DB.Write(ctx, func(tx db.Querier) error {
		if added, err := insertIdentity(ctx, tx, name); err != nil || !added {
			return cmp.Or(err, index.Errorf(index.Conflict, "the identity %s exists; choose another name, or ask its admins (the registry's, if it has none) to add you", name))
		}
		if err := putMember(ctx, tx, caller.User, caller.UserID, membership{identity: name, role: Admin}); err != nil {
			return err
		}
		return record(ctx, tx, audit.Row{Actor: caller.User, Type: "identity.create", Target: name, Identity: name})
	})
}

// ListIdentities lists the caller's identities or, with all, every one, for an instance admin.
func (s *Store) ListIdentities(ctx context.Context, caller *Caller, all bool, page Page) (api.Identities, error) {
	if err := caller.Require(Read); err != nil {
		return api.Identities{}, err
	}
	names := slices.DeleteFunc(caller.Identities(Reader), func(name string) bool { return name <= page.After })
	var err error
	if all && !caller.InstanceAdmin {
		return api.Identities{}, index.Errorf(index.Forbidden, "only admins of this registry list every identity")
	} else if all {
		names, err = db.Column[string](ctx, s.DB, `SELECT name FROM identities WHERE name > ? ORDER BY name LIMIT ?`, page.After, page.size()+1)
	}
	list := api.Identities{Identities: []api.Identity{}}
	names, list.Next = cut(names, page, func(name string) string { return name })
	for _, name := range names {
		list.Identities = append(list.Identities, api.Identity{Name: name, Role: string(caller.Roles[name])})
	}
	return list, err
}

// Members lists an identity's members, without addresses. It checks no right.
func (s *Store) Members(ctx context.Context, identity string) ([]Member, error) {
	return db.All(ctx, s.DB, func(m *Member) []any {
		return []any{&m.UserID, &m.User, &m.Role, &m.Source, &m.GrantedBy, db.Time(&m.Granted)}
	}, `SELECT u.id, u.name, m.role, m.source, m.granted_by, m.granted FROM members m JOIN users u ON u.id = m.user_id WHERE m.identity = ? ORDER BY u.name`, identity)
}

// MemberAddresses returns the mail addresses of an identity's active members who have at least a role.
func (s *Store) MemberAddresses(ctx context.Context, identity string, least Role) ([]string, error) {
	return db.Column[string](ctx, s.DB, `SELECT u.email FROM members m JOIN users u ON u.id = m.user_id
		WHERE m.identity = ? AND u.state = 'active' AND u.email <> '' AND CASE m.role WHEN 'admin' THEN 2 WHEN 'publisher' THEN 1 ELSE 0 END >= ?
		ORDER BY u.name`, identity, slices.Index(roles, least))
}

// mayAct refuses a caller who is neither an instance admin nor has a role in an identity.
func (s *Store) mayAct(ctx context.Context, caller *Caller, role Role, identity string) error {
	if err := cmp.Or(caller.Require(Read), needIdentity(ctx, s.DB, identity)); err != nil {
		return err
	}
	if !caller.Is(role, identity) && !caller.InstanceAdmin {
		return index.Errorf(index.Forbidden, "this needs the role %s in the identity %s; ask one of its admins", role, identity)
	}
	return nil
}

// ListMembers is [Store.Members] for the identity's own members, and instance admins.
func (s *Store) ListMembers(ctx context.Context, caller *Caller, identity string) (api.Members, error) {
	if err := s.mayAct(ctx, caller, Reader, identity); err != nil {
		return api.Members{}, err
	}
	members, err := s.Members(ctx, identity)
	list := api.Members{Members: []api.Member{}}
	for _, m := range members {
		list.Members = append(list.Members, api.Member{User: m.User, Role: string(m.Role), Source: m.Source, GrantedBy: m.GrantedBy, Granted: m.Granted})
	}
	return list, err
}

// SetMember gives a user a role in an identity, or with "" removes the user. The caller
// must be its admin, with a login token, or be leaving. The last admin cannot leave.
func (s *Store) SetMember(ctx context.Context, caller *Caller, identity, name string, role Role) error {
	needed := Admin
	if name == caller.User && role == "" {
		needed = Reader
	}
	if err := cmp.Or(s.mayChange(ctx, caller), s.mayAct(ctx, caller, needed, identity)); err != nil {
		return err
	}
	if role != "" && !slices.Contains(roles, role) {
		return index.Errorf(index.Invalid, "the role is %q; write reader, publisher or admin", role)
	}
	return s.DB.Write(ctx, func(tx db.Querier) error {
		u, err := userNamed(ctx, tx, name)
		if err != nil {
			return err
		}
		was, err := memberOf(ctx, tx, u.id, identity)
		switch {
		case err != nil:
			return err
		case role != Admin && was.role == Admin:
			others, err := exists(ctx, tx, `members m JOIN users u ON u.id = m.user_id WHERE m.identity = ? AND m.role = 'admin' AND u.id <> ? AND u.state = 'active'`, identity, u.id)
			if err != nil || !others {
				return cmp.Or(err, index.Errorf(index.Conflict, "%s is the last admin of %s; make another member admin first", name, identity))
			}
		}
		return changeMember(ctx, tx, caller.User, u, was, membership{identity: identity, role: role})
	})
}

// memberOf has no role for a stranger.
func memberOf(ctx context.Context, q db.Querier, userID int64, identity string) (membership, error) {
	m := membership{identity: identity}
	_, err := db.One(ctx, q, `SELECT role, source FROM members WHERE user_id = ? AND identity = ?`, userID, identity).Scan(&m.role, &m.source)
	return m, err
}

func changeMember(ctx context.Context, tx db.Querier, actor string, u *user, was, now membership) (err error) {
	row := audit.Row{Actor: actor, Type: "member.set", Target: u.Name, Identity: now.identity}
	if was.role != "" {
		row.Before = audit.JSON(api.Membership{Role: string(was.role)})
	}
	switch {
	case was == now || was.role == "" && now.role == "":
		return nil
	case now.role == "":
		row.Type = "member.remove"
		_, err = tx.Exec(ctx, `DELETE FROM members WHERE identity = ? AND user_id = ?`, now.identity, u.id)
	default:
		row.After = audit.JSON(api.Membership{Role: string(now.role)})
		err = putMember(ctx, tx, actor, u.id, now)
	}
	if err != nil {
		return err
	}
	return record(ctx, tx, row)
}

func putMember(ctx context.Context, tx db.Querier, actor string, userID int64, m membership) error {
	_, err := tx.Exec(ctx, `INSERT INTO members (identity, user_id, role, source, granted_by, granted) VALUES (?, ?, ?, ?, ?, ?) ON CONFLICT (user_id, identity)
		DO UPDATE SET role = excluded.role, source = excluded.source, granted_by = excluded.granted_by, granted = excluded.granted`,
		m.identity, userID, string(m.role), m.source, actor, time.Now().Unix())
	return err
}
