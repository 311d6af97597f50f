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
	"github.com/granary/granary/publisher/internal/storage/db"
)

// Member is a user's place in an identity.
type Member struct {
	UserID    int64     `json:"-"`
	User      string    `json:"user"`
	Role      Role      `json:"role"`
	Source    string    `json:"source,omitempty"`
	GrantedBy string    `json:"grantedBy"`
	Granted   time.Time `json:"granted"`
	Invited   bool      `json:"invited,omitempty"` // the role is not accepted yet
	Suspended bool      `json:"-"`
}

// Members lists by name an identity's members and the users whom it has invited. It checks no right.
func (s *Store) Members(ctx context.Context, identity string) ([]Member, error) {
	members, err := db.All(ctx, s.DB, func(m *Member) []any {
		return []any{&m.UserID, &m.User, &m.Role, &m.Source, &m.GrantedBy, db.Time(&m.Granted), &m.Invited, &m.Suspended}
	}, `SELECT u.id, u.name, m.role, m.source, m.granted_by, m.granted, FALSE, u.state = 'suspended'
		FROM members m JOIN users u ON u.id = m.user_id WHERE m.identity = ?
		UNION ALL SELECT u.id, u.name, v.role, '', v.invited_by, v.invited, TRUE, u.state = 'suspended'
		FROM invitations v JOIN users u ON u.id = v.user_id WHERE v.identity = ?`,
		identity, identity)
	// A reader who is invited to more is listed once, with the higher role.
	slices.SortStableFunc(members, func(a, b Member) int {
		return cmp.Or(strings.Compare(a.User, b.User), slices.Index(roles, b.Role)-slices.Index(roles, a.Role))
	})
	return slices.CompactFunc(members, func(a, b Member) bool { return a.User == b.User }), err
}

// ListMembers is [Store.Members] for the identity's own members, and instance admins. Its
// admins also get the addresses that are invited.
func (s *Store) ListMembers(ctx context.Context, caller *Caller, identity string) (api.Members, error) {
	list := api.Members{Members: []api.Member{}}
	if err := s.mayAct(ctx, caller, Reader, identity); err != nil {
		return list, err
	}
	members, err := s.Members(ctx, identity)
	if err != nil {
		return list, err
	}
	manages := caller.InstanceAdmin || caller.Is(Admin, identity) && caller.Grant.Scope == Login
	var protected []int64
	if manages {
		protected, err = db.Column[int64](ctx, s.DB, `SELECT u.id FROM members m JOIN users u ON u.id = m.user_id WHERE m.identity = ? AND `+hasFactor, identity)
	}
	if err != nil {
		return list, err
	}
	for _, m := range members {
		list.Members = append(list.Members, api.Member{
			User: m.User, Role: string(m.Role), Source: m.Source, GrantedBy: m.GrantedBy, Granted: m.Granted,
			Invited: m.Invited, Suspended: m.Suspended, SecondFactor: slices.Contains(protected, m.UserID),
		})
	}
	if _, err := db.One(ctx, s.DB, `SELECT second_factor FROM identities WHERE name = ?`, identity).Scan(&list.SecondFactor); err != nil || !manages {
		return list, err
	}
	list.Addresses, err = selectInvitations(ctx, s.DB, `v.identity = ? AND v.user_id = 0 AND v.expires > ?`, identity, time.Now().Unix())
	return list, err
}

// SetMember offers a role in an identity to a user or a mail address, or with "" takes it away.
// The caller must be its admin, with a login token, or be leaving. The last admin cannot leave.
func (s *Store) SetMember(ctx context.Context, caller *Caller, identity, who string, role Role) (api.MemberChange, error) {
	who = FoldName(who)
	if err := s.maySetMember(ctx, caller, identity, who, role); err != nil {
		return api.MemberChange{}, err
	}
	if strings.Contains(who, "@") {
		return s.setAddress(ctx, caller, identity, who, role)
	}
	change := api.MemberChange{OK: true, User: who}
	var u *user
	var offered bool
	err := s.DB.Write(ctx, func(tx db.Querier) (err error) {
		if u, err = userNamed(ctx, tx, who); err != nil {
			return err
		}
		was, err := memberOf(ctx, tx, u.id, identity)
		if err != nil {
			return err
		}
		// A role that publishes steers the user's own writes, so reaching it takes their word too.
		needsConsent := role != "" && role != was.role && !was.role.AtLeast(Publisher)
		change.Invited = needsConsent && !caller.InstanceAdmin && u.id != caller.UserID
		if change.Invited {
			offered, err = invitation{userID: u.id, identity: identity, role: role}.put(ctx, tx, caller.User, u.Name)
			return err
		}
		return grant(ctx, tx, caller.User, u, was, role)
	})
	if err == nil && offered {
		s.tellInvited(ctx, caller, u.Email, identity, role)
	}
	return change, err
}

func (s *Store) maySetMember(ctx context.Context, caller *Caller, identity, who string, role Role) error {
	if err := s.mayChange(ctx, caller); err != nil {
		return err
	}
	if leaves := who == caller.User && role == "" && caller.roleIn(identity) != ""; leaves {
		return nil
	}
	if err := s.mayAct(ctx, caller, Admin, identity); err != nil {
		return err
	}
	if role != "" && !slices.Contains(roles, role) {
		return index.Errorf(index.Invalid, "the role is %q; write reader, publisher or admin", role)
	}
	return nil
}

// grant sets a role at once, in place of any invitation.
func grant(ctx context.Context, tx db.Querier, actor string, u *user, was membership, role Role) error {
	if role != Admin && was.role == Admin {
		if err := needOtherAdmin(ctx, tx, u, was.identity); err != nil {
			return err
		}
	}
	withdrawn, err := dropInvitations(ctx, tx, u, was.identity)
	if err != nil {
		return err
	}
	now := membership{identity: was.identity, role: role}
	if withdrawn && now == was {
		return record(ctx, tx, audit.Row{Actor: actor, Type: "member.uninvite", Target: u.Name, Identity: was.identity})
	}
	return changeMember(ctx, tx, actor, u, was, now)
}

// needOtherAdmin counts an invited admin, who can manage the identity by naming it.
func needOtherAdmin(ctx context.Context, q db.Querier, u *user, identity string) error {
	others, err := exists(ctx, q, `users WHERE id <> ? AND state = 'active' AND id IN
		(SELECT user_id FROM members WHERE identity = ? AND role = 'admin' UNION SELECT user_id FROM invitations WHERE identity = ? AND role = 'admin')`,
		u.id, identity, identity)
	if err != nil || others {
		return err
	}
	return index.Errorf(index.Conflict, "%s is the last admin of %s; make another member admin first", u.Name, identity)
}

// MemberAddresses returns the mail addresses of an identity's active members who have at least a role.
func (s *Store) MemberAddresses(ctx context.Context, identity string, least Role) ([]string, error) {
	return db.Column[string](ctx, s.DB, `SELECT u.email FROM members m JOIN users u ON u.id = m.user_id
		WHERE m.identity = ? AND u.state = 'active' AND u.email <> '' AND CASE m.role WHEN 'admin' THEN 2 WHEN 'publisher' THEN 1 ELSE 0 END >= ?
		ORDER BY u.name`, identity, slices.Index(roles, least))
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

// Standing says what a member is of an identity, for a list of owners.
func (m Member) Standing(identity string) string {
	if m.Invited {
		return "invited as " + string(m.Role) + " of " + identity
	}
	return string(m.Role) + " of " + identity
}
