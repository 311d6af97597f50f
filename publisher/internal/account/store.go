// Package account is users, identities, their members, and tokens.
package account

import (
	"context"
	"crypto/rand"
	"crypto/subtle"
	"strings"
	"time"

	"github.com/granary/granary/index"
	"github.com/granary/granary/publisher/internal/audit"
	"github.com/granary/granary/publisher/internal/db"
)

// Store is the accounts in a database.
type Store struct{ DB *db.DB }

// Member is a user's place in an identity.
type Member struct {
	UserID    int64     `json:"-"`
	User      string    `json:"user"`
	Role      Role      `json:"role"`
	GrantedBy string    `json:"grantedBy"`
	Granted   time.Time `json:"granted"`
}

const tokenPrefix = "granary_"

// Authenticate returns the caller that a token stands for.
func (s *Store) Authenticate(ctx context.Context, token string) (*Caller, error) {
	id, _, _ := strings.Cut(strings.TrimPrefix(token, tokenPrefix), "_")
	caller := &Caller{Grant: Grant{ID: id}, Roles: map[string]Role{}}
	var hash string
	found, err := db.One(ctx, s.DB, `SELECT t.hash, t.scope, t.expires, u.id, u.name, u.admin FROM tokens t JOIN users u ON u.id = t.user_id
		WHERE t.id = ? AND t.revoked = 0 AND t.expires > ? AND u.state = 'active'`, id, time.Now().Unix()).
		Scan(&hash, &caller.Grant.Scope, db.Time(&caller.Grant.Expires), &caller.UserID, &caller.User, &caller.InstanceAdmin)
	if err != nil {
		return nil, err
	}
	if !found || subtle.ConstantTimeCompare([]byte(hash), []byte(index.Sum([]byte(token)))) != 1 {
		return nil, index.Errorf(index.Unauthenticated, "the token is unknown, expired or revoked; log in again, or make a new one")
	}
	caller.InstanceAdmin = caller.InstanceAdmin && caller.Grant.Scope == Login
	pairs, err := db.All(ctx, s.DB, func(p *[2]string) []any { return []any{&p[0], &p[1]} }, `SELECT identity, role FROM members WHERE user_id = ?`, caller.UserID)
	for _, pair := range pairs {
		caller.Roles[pair[0]] = Role(pair[1])
	}
	return caller, err
}

// IdentityExists reports whether an identity has been made.
func (s *Store) IdentityExists(ctx context.Context, name string) (bool, error) {
	return db.One(ctx, s.DB, `SELECT name FROM identities WHERE name = ?`, name).Scan(&name)
}

// Members lists an identity's members, without addresses.
func (s *Store) Members(ctx context.Context, identity string) ([]Member, error) {
	return db.All(ctx, s.DB, func(m *Member) []any { return []any{&m.UserID, &m.User, &m.Role, &m.GrantedBy, db.Time(&m.Granted)} },
		`SELECT u.id, u.name, m.role, m.granted_by, m.granted FROM members m JOIN users u ON u.id = m.user_id WHERE m.identity = ? ORDER BY u.name`, identity)
}

// SetMember gives a user a role in an identity, or with "" removes the user. The caller
// must be its admin, with a login token. The last admin cannot leave.
func (s *Store) SetMember(ctx context.Context, caller *Caller, identity, user string, role Role) error {
	if err := caller.Require(Login); err != nil {
		return err
	}
	if !caller.Is(Admin, identity) && !caller.InstanceAdmin {
		return index.Errorf(index.Forbidden, "only an admin of the identity %s changes its members", identity)
	}
	return s.DB.Write(ctx, func(tx db.Querier) error {
		if err := setMember(ctx, tx, caller.User, identity, user, role); err != nil {
			return err
		}
		var admin int64
		found, err := db.One(ctx, tx, `SELECT user_id FROM members WHERE identity = ? AND role = 'admin'`, identity).Scan(&admin)
		if err == nil && !found {
			err = index.Errorf(index.Conflict, "%s is the last admin of %s; make another member admin first", user, identity)
		}
		return err
	})
}

func setMember(ctx context.Context, tx db.Querier, actor, identity, user string, role Role) error {
	var id int64
	found, err := db.One(ctx, tx, `SELECT id FROM users WHERE name = ?`, user).Scan(&id)
	if err != nil {
		return err
	}
	if !found {
		return index.Errorf(index.NotFound, "there is no user %q", user)
	}
	if role == "" {
		_, err = tx.Exec(ctx, `DELETE FROM members WHERE identity = ? AND user_id = ?`, identity, id)
	} else {
		_, err = tx.Exec(ctx, `INSERT INTO members (identity, user_id, role, granted_by, granted) VALUES (?, ?, ?, ?, ?)
			ON CONFLICT (user_id, identity) DO UPDATE SET role = excluded.role`, identity, id, string(role), actor, time.Now().Unix())
	}
	if err != nil {
		return err
	}
	return audit.Append(ctx, tx, audit.Row{Actor: actor, Type: "member.set", Target: user, Identity: identity, Private: true, After: audit.JSON(role)})
}

// Bootstrap makes the user admin and its identities, and returns a login token.
func (s *Store) Bootstrap(ctx context.Context, email string, identities []string) (token string, err error) {
	const name = "admin"
	id := strings.ToLower(rand.Text()[:12])
	token = tokenPrefix + id + "_" + rand.Text()
	now := time.Now()
	return token, s.DB.Write(ctx, func(tx db.Querier) error {
		if _, err := tx.Exec(ctx, `INSERT INTO users (name, email, admin, created) VALUES (?, ?, TRUE, ?) ON CONFLICT DO NOTHING`, name, email, now.Unix()); err != nil {
			return err
		}
		for _, identity := range identities {
			if err := index.CheckIdentity(identity); err != nil {
				return err
			}
			if _, err := tx.Exec(ctx, `INSERT INTO identities (name, created) VALUES (?, ?) ON CONFLICT DO NOTHING`, identity, now.Unix()); err != nil {
				return err
			}
			if err := setMember(ctx, tx, name, identity, name, Admin); err != nil {
				return err
			}
		}
		_, err := tx.Exec(ctx, `INSERT INTO tokens (id, hash, user_id, scope, created, expires) VALUES (?, ?, (SELECT id FROM users WHERE name = ?), 'login', ?, ?)`,
			id, string(index.Sum([]byte(token))), name, now.Unix(), now.AddDate(0, 1, 0).Unix())
		return err
	})
}

// HasUsers reports whether anyone has an account.
func (s *Store) HasUsers(ctx context.Context) (bool, error) {
	var id int64
	return db.One(ctx, s.DB, `SELECT id FROM users LIMIT 1`).Scan(&id)
}
