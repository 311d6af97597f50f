package account

import (
	"context"
	"time"

	"github.com/granary/granary/publisher/internal/storage/db"
)

// protection is how far a credential is beyond the reach of a stolen password or mailbox.
type protection struct {
	hasFactor bool // its user has a second factor
	vouched   bool // a provider or the data folder's holder checked its login
	// entered is set for a login or a password, as against a token made earlier.
	entered bool
}

func (p protection) holds() bool { return p.hasFactor || p.vouched }

// hasFactor is a column of a query that has the users as u.
const hasFactor = `EXISTS (SELECT 1 FROM factors f WHERE f.user_id = u.id)`

// invitedIs is a condition on invitations v. It takes a user's id and address, and the time.
const invitedIs = `(v.user_id = ? AND v.email = '' OR v.user_id = 0 AND v.email = ?) AND v.expires > ?`

// loadRoles fills in the caller's memberships and invitations, in one query.
func loadRoles(ctx context.Context, q db.Querier, caller *Caller, email string, p protection) error {
	type row struct {
		identity          string
		role              Role
		invited, requires bool
	}
	rows, err := db.All(ctx, q, func(r *row) []any { return []any{&r.identity, &r.role, &r.invited, &r.requires} },
		`SELECT i.name, m.role, FALSE, i.second_factor FROM members m JOIN identities i ON i.name = m.identity WHERE m.user_id = ?
		UNION ALL SELECT i.name, v.role, TRUE, i.second_factor FROM invitations v JOIN identities i ON i.name = v.identity WHERE `+invitedIs,
		caller.UserID, caller.UserID, email, time.Now().Unix())
	caller.Protected = p.holds()
	caller.Roles, caller.Invited = make(map[string]Role, len(rows)), map[string]Role{}
	for _, r := range rows {
		shut := r.requires && !p.holds()
		switch {
		case !r.invited:
			caller.Roles[r.identity] = r.role
		case shut && !p.entered: // or a token made before the invitation would be a way round
			continue
		case r.role.AtLeast(caller.Invited[r.identity]):
			caller.Invited[r.identity] = r.role
		}
		if shut && p.entered {
			caller.withheld = append(caller.withheld, r.identity)
		}
	}
	return err
}

// heldRole is a user's role in an identity, accepted or not. It is empty for a stranger.
func heldRole(ctx context.Context, q db.Querier, u *user, identity string) (Role, error) {
	holder := &Caller{UserID: u.id}
	err := loadRoles(ctx, q, holder, u.Email, protection{vouched: true})
	return holder.roleIn(identity), err
}

type membership struct {
	identity, source string
	role             Role
}

// membershipsOf lists what a user has accepted, or was granted.
func membershipsOf(ctx context.Context, q db.Querier, userID int64) ([]membership, error) {
	return db.All(ctx, q, func(m *membership) []any { return []any{&m.identity, &m.source, &m.role} },
		`SELECT identity, source, role FROM members WHERE user_id = ?`, userID)
}
