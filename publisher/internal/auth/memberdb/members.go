package memberdb

import (
	"cmp"
	"context"
	"slices"
	"strings"
	"time"

	"github.com/granary/granary/publisher/api"
	"github.com/granary/granary/publisher/internal/auth/account"
	"github.com/granary/granary/publisher/internal/auth/audit"
	"github.com/granary/granary/publisher/internal/auth/userdb"
	"github.com/granary/granary/publisher/internal/storage/db"
)

// Membership is a role that a user has accepted, or was granted.
type Membership struct {
	Identity string
	Source   string // the sign-on provider that keeps it in step, if any
	Role     account.Role
}

// MembershipsOf lists a user's.
func MembershipsOf(ctx context.Context, q db.Querier, userID int64) ([]Membership, error) {
	return db.All(ctx, q, func(m *Membership) []any { return []any{&m.Identity, &m.Source, &m.Role} },
		`SELECT identity, source, role FROM members WHERE user_id = ?`, userID)
}

// MembershipIn has no role for a stranger.
func MembershipIn(ctx context.Context, q db.Querier, userID int64, identity string) (Membership, error) {
	m := Membership{Identity: identity}
	_, err := db.One(ctx, q, `SELECT role, source FROM members WHERE user_id = ? AND identity = ?`, userID, identity).Scan(&m.Role, &m.Source)
	return m, err
}

// Place is a user's membership or invitation.
type Place struct {
	Identity       string
	Role           account.Role
	Invited        bool
	RequiresFactor bool // the identity does
}

// PlacesOf lists a user's memberships and open invitations. It is one query.
func PlacesOf(ctx context.Context, q db.Querier, u *userdb.User) ([]Place, error) {
	return db.All(ctx, q, func(p *Place) []any { return []any{&p.Identity, &p.Role, &p.Invited, &p.RequiresFactor} },
		`SELECT i.name, m.role, FALSE, i.second_factor FROM members m JOIN identities i ON i.name = m.identity WHERE m.user_id = ?
		UNION ALL SELECT i.name, v.role, TRUE, i.second_factor FROM invitations v JOIN identities i ON i.name = v.identity WHERE `+invitedIs,
		u.ID, u.ID, u.Email, time.Now().Unix())
}

// HasRole reports whether a user has at least a role in an identity, accepted or not.
func HasRole(ctx context.Context, q db.Querier, u *userdb.User, identity string, least account.Role) (bool, error) {
	places, err := PlacesOf(ctx, q, u)
	return slices.ContainsFunc(places, func(p Place) bool { return p.Identity == identity && p.Role.AtLeast(least) }), err
}

// Member is a member of an identity or a user whom it has invited, with their account.
type Member struct {
	account.Member
	Account userdb.User
}

// MembersOf lists by name an identity's members and the users whom it has invited.
// One who is both is listed twice, with the higher role first.
func MembersOf(ctx context.Context, q db.Querier, identity string) ([]Member, error) {
	members, err := db.All(ctx, q, func(m *Member) []any {
		return []any{&m.UserID, &m.Role, &m.Source, &m.GrantedBy, db.Time(&m.Granted), &m.Invited}
	}, `SELECT user_id, role, source, granted_by, granted, FALSE FROM members WHERE identity = ?
		UNION ALL SELECT user_id, role, '', invited_by, invited, TRUE FROM invitations WHERE identity = ? AND user_id <> 0`,
		identity, identity)
	if err != nil {
		return nil, err
	}
	var ids []int64
	for _, m := range members {
		ids = append(ids, m.UserID)
	}
	accounts, err := userdb.ByIDs(ctx, q, ids)
	if err != nil {
		return nil, err
	}
	for i := range members {
		m := &members[i]
		m.Account = accounts[m.UserID]
		m.User = m.Account.Name
		m.Suspended = m.Account.State == userdb.Suspended
	}
	slices.SortStableFunc(members, func(a, b Member) int { return cmp.Or(strings.Compare(a.User, b.User), b.Role.Rank()-a.Role.Rank()) })
	return members, nil
}

// HasMembers reports whether anyone has joined an identity.
func HasMembers(ctx context.Context, q db.Querier, identity string) (bool, error) {
	return db.One(ctx, q, `SELECT 1 FROM members WHERE identity = ? LIMIT 1`, identity).Scan(new(int))
}

// PutMember stores a membership. It appends no audit row.
func PutMember(ctx context.Context, tx db.Querier, grantedBy string, userID int64, m Membership) error {
	_, err := tx.Exec(ctx, `INSERT INTO members (identity, user_id, role, source, granted_by, granted) VALUES (?, ?, ?, ?, ?, ?)
		ON CONFLICT (user_id, identity) DO UPDATE
		SET role = excluded.role, source = excluded.source, granted_by = excluded.granted_by, granted = excluded.granted`,
		m.Identity, userID, string(m.Role), m.Source, grantedBy, time.Now().Unix())
	return err
}

// ChangeMember stores a membership, or removes one that now has no role, with its audit row.
func ChangeMember(ctx context.Context, tx db.Querier, actor string, u *userdb.User, was, now Membership) (err error) {
	row := audit.Row{Actor: actor, Type: "member.set", Target: u.Name, Identity: now.Identity}
	if was.Role != "" {
		row.Before = audit.JSON(api.Membership{Role: string(was.Role)})
	}
	switch {
	case was == now || was.Role == "" && now.Role == "":
		return nil
	case now.Role == "":
		row.Type = "member.remove"
		_, err = tx.Exec(ctx, `DELETE FROM members WHERE identity = ? AND user_id = ?`, now.Identity, u.ID)
	default:
		row.After = audit.JSON(api.Membership{Role: string(now.Role)})
		err = PutMember(ctx, tx, actor, u.ID, now)
	}
	if err != nil {
		return err
	}
	return audit.AppendPrivate(ctx, tx, row)
}

// DeleteMembershipsFrom ends those of a user that came from a sign-on provider.
func DeleteMembershipsFrom(ctx context.Context, tx db.Querier, userID int64, provider string) error {
	_, err := tx.Exec(ctx, `DELETE FROM members WHERE user_id = ? AND source = ?`, userID, provider)
	return err
}

// Forget ends a user's memberships, and the invitations to the user and to the user's address.
func Forget(ctx context.Context, tx db.Querier, u *userdb.User) error {
	if _, err := tx.Exec(ctx, `DELETE FROM invitations WHERE user_id = ? OR user_id = 0 AND email = ?`, u.ID, u.Email); err != nil {
		return err
	}
	_, err := tx.Exec(ctx, `DELETE FROM members WHERE user_id = ?`, u.ID)
	return err
}
