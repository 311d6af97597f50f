package memberdb

import (
	"context"
	"math"
	"time"

	"github.com/granary/granary/publisher/api"
	"github.com/granary/granary/publisher/internal/auth/account"
	"github.com/granary/granary/publisher/internal/auth/audit"
	"github.com/granary/granary/publisher/internal/auth/userdb"
	"github.com/granary/granary/publisher/internal/storage/db"
)

// addressInvitationLasts is short because an address can change hands. One to a user does not end.
const addressInvitationLasts = 30 * 24 * time.Hour

// invitedIs is a condition on invitations v. It takes a user's id and address, and the time.
const invitedIs = `(v.user_id = ? AND v.email = '' OR v.user_id = 0 AND v.email = ?) AND v.expires > ?`

// Invitation is a role that is offered to a user or to an address.
type Invitation struct {
	UserID   int64
	Email    string
	Identity string
	Role     account.Role
	Admits   bool // the address may register, whatever the policy
}

// Invite reports whether anything changed. target stands in the audit log, which holds no address.
func Invite(ctx context.Context, tx db.Querier, actor, target string, v Invitation) (bool, error) {
	now := time.Now()
	expires := int64(math.MaxInt64)
	if v.Email != "" {
		expires = now.Add(addressInvitationLasts).Unix()
	}
	changed, err := tx.Exec(ctx, `INSERT INTO invitations (user_id, email, identity, role, admits, invited_by, invited, expires)
		VALUES (?, ?, ?, ?, ?, ?, ?, ?)
		ON CONFLICT (user_id, email, identity) DO UPDATE
		SET role = excluded.role, admits = excluded.admits,
		invited_by = excluded.invited_by, invited = excluded.invited, expires = excluded.expires
		WHERE invitations.role <> excluded.role OR excluded.email <> ''`,
		v.UserID, v.Email, v.Identity, string(v.Role), v.Admits, actor, now.Unix(), expires)
	if err != nil || changed == 0 {
		return false, err
	}
	offered := audit.JSON(api.Membership{Role: string(v.Role)})
	row := audit.Row{Actor: actor, Type: "member.invite", Target: target, Identity: v.Identity, After: offered}
	return true, audit.AppendPrivate(ctx, tx, row)
}

func selectInvitations(ctx context.Context, q db.Querier, condition string, args ...any) ([]api.Invitation, error) {
	return db.All(ctx, q, func(v *api.Invitation) []any {
		return []any{&v.Identity, &v.Role, &v.Email, &v.InvitedBy, db.Time(&v.Invited)}
	}, `SELECT v.identity, v.role, v.email, v.invited_by, v.invited FROM invitations v
		WHERE `+condition+` ORDER BY v.identity, v.email`, args...)
}

// InvitationsTo lists the open ones to a user, by name or by address.
func InvitationsTo(ctx context.Context, q db.Querier, u *userdb.User) ([]api.Invitation, error) {
	return selectInvitations(ctx, q, invitedIs, u.ID, u.Email, time.Now().Unix())
}

// InvitedAddresses lists an identity's open invitations to addresses.
func InvitedAddresses(ctx context.Context, q db.Querier, identity string) ([]api.Invitation, error) {
	return selectInvitations(ctx, q, `v.identity = ? AND v.user_id = 0 AND v.expires > ?`, identity, time.Now().Unix())
}

// AddressAdmitted reports whether an instance admin's invitation lets an address register.
func AddressAdmitted(ctx context.Context, q db.Querier, email string) (bool, error) {
	return db.One(ctx, q, `SELECT 1 FROM invitations WHERE user_id = 0 AND email = ? AND admits AND expires > ? LIMIT 1`,
		email, time.Now().Unix()).Scan(new(int))
}

// Uninvite ends an identity's invitations to a user and to the user's address, and reports whether there were any.
func Uninvite(ctx context.Context, tx db.Querier, u *userdb.User, identity string) (bool, error) {
	dropped, err := tx.Exec(ctx, `DELETE FROM invitations WHERE identity = ? AND (user_id = ? OR user_id = 0 AND email = ?)`,
		identity, u.ID, u.Email)
	return dropped > 0, err
}

// UninviteAddress ends an identity's invitation to an address, and reports whether there was one.
func UninviteAddress(ctx context.Context, tx db.Querier, email, identity string) (bool, error) {
	dropped, err := tx.Exec(ctx, `DELETE FROM invitations WHERE identity = ? AND user_id = 0 AND email = ?`, identity, email)
	return dropped > 0, err
}

// DeleteExpiredInvitations deletes those that expired before a time.
func DeleteExpiredInvitations(ctx context.Context, tx db.Querier, before time.Time) error {
	_, err := tx.Exec(ctx, `DELETE FROM invitations WHERE expires < ?`, before.Unix())
	return err
}
