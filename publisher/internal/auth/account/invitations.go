package account

import (
	"context"
	"fmt"
	"math"
	"time"

	"github.com/granary/granary/index"
	"github.com/granary/granary/publisher/api"
	"github.com/granary/granary/publisher/internal/auth/audit"
	"github.com/granary/granary/publisher/internal/auth/mail"
	"github.com/granary/granary/publisher/internal/auth/ratelimit"
	"github.com/granary/granary/publisher/internal/storage/db"
)

const (
	// InvitationsPage is where a user accepts or declines.
	InvitationsPage = "/ui/account/identities"
	// addressInvitationLasts is short because an address can change hands. One to a user does not end.
	addressInvitationLasts = 30 * 24 * time.Hour
)

// invitation is a role that is offered to a user or to an address.
type invitation struct {
	userID   int64
	email    string
	identity string
	role     Role
	admits   bool
}

// put reports whether anything changed. target stands in the audit log, which holds no address.
func (v invitation) put(ctx context.Context, tx db.Querier, actor, target string) (bool, error) {
	now, expires := time.Now(), int64(math.MaxInt64)
	if v.email != "" {
		expires = now.Add(addressInvitationLasts).Unix()
	}
	changed, err := tx.Exec(ctx, `INSERT INTO invitations (user_id, email, identity, role, admits, invited_by, invited, expires) VALUES (?, ?, ?, ?, ?, ?, ?, ?)
		ON CONFLICT (user_id, email, identity) DO UPDATE
		SET role = excluded.role, admits = excluded.admits, invited_by = excluded.invited_by, invited = excluded.invited, expires = excluded.expires
		WHERE invitations.role <> excluded.role OR excluded.email <> ''`,
		v.userID, v.email, v.identity, string(v.role), v.admits, actor, now.Unix(), expires)
	if err != nil || changed == 0 {
		return false, err
	}
	offered := audit.JSON(api.Membership{Role: string(v.role)})
	return true, record(ctx, tx, audit.Row{Actor: actor, Type: "member.invite", Target: target, Identity: v.identity, After: offered})
}

func selectInvitations(ctx context.Context, q db.Querier, condition string, args ...any) ([]api.Invitation, error) {
	return db.All(ctx, q, func(v *api.Invitation) []any {
		return []any{&v.Identity, &v.Role, &v.Email, &v.InvitedBy, db.Time(&v.Invited)}
	}, `SELECT v.identity, v.role, v.email, v.invited_by, v.invited FROM invitations v WHERE `+condition+` ORDER BY v.identity, v.email`, args...)
}

// dropInvitations ends those to a user and to the user's address, and reports whether there were any.
func dropInvitations(ctx context.Context, tx db.Querier, u *user, identity string) (bool, error) {
	dropped, err := tx.Exec(ctx, `DELETE FROM invitations WHERE identity = ? AND (user_id = ? OR user_id = 0 AND email = ?)`, identity, u.id, u.Email)
	return dropped > 0, err
}

const someAddress = "(an address)"

// setAddress is [Store.SetMember] for an address. Only an instance admin learns whether it has an account.
func (s *Store) setAddress(ctx context.Context, caller *Caller, identity, email string, role Role) (api.MemberChange, error) {
	email, err := cleanEmail(email)
	if err != nil {
		return api.MemberChange{}, err
	}
	if role == "" {
		return api.MemberChange{OK: true}, s.uninviteAddress(ctx, caller, identity, email)
	}
	if caller.InstanceAdmin {
		holder, err := userWithEmail(ctx, s.DB, email)
		if err != nil {
			return api.MemberChange{}, err
		}
		if holder != nil {
			return s.SetMember(ctx, caller, identity, holder.Name, role)
		}
	}
	if err := s.limitInvitationMail(ctx, caller, email); err != nil {
		return api.MemberChange{}, err
	}
	err = s.DB.Write(ctx, func(tx db.Querier) error {
		_, err := invitation{email: email, identity: identity, role: role, admits: caller.InstanceAdmin}.put(ctx, tx, caller.User, someAddress)
		return err
	})
	if err != nil {
		return api.MemberChange{}, err
	}
	s.sendLater(s.invitationMail(caller, email, identity, role))
	change := api.MemberChange{OK: true, Invited: true}
	if !s.invitesIn(caller, email) {
		change.Warning = "that address cannot register by itself; if it has no account yet, ask an admin of this registry for one"
	}
	return change, nil
}

func (s *Store) uninviteAddress(ctx context.Context, caller *Caller, identity, email string) error {
	return s.DB.Write(ctx, func(tx db.Querier) error {
		dropped, err := tx.Exec(ctx, `DELETE FROM invitations WHERE identity = ? AND user_id = 0 AND email = ?`, identity, email)
		if err != nil {
			return err
		}
		if dropped == 0 {
			return index.Errorf(index.NotFound, "%s has no open invitation to that address; a member is removed by user name", identity)
		}
		return record(ctx, tx, audit.Row{Actor: caller.User, Type: "member.uninvite", Target: someAddress, Identity: identity})
	})
}

// limitInvitationMail counts apart from login mails, so that invitations cannot use those up.
func (s *Store) limitInvitationMail(ctx context.Context, caller *Caller, email string) error {
	limits := s.Policy.RateLimits
	if err := s.limitUser(ctx, caller, "invitations by mail", limits.MailsByClient); err != nil {
		return err
	}
	return s.Limits.Take(ctx, ratelimit.Limit{What: "invitations to this address", Max: limits.MailsToAddress}, email)
}

// tellInvited mails a user, unless that is one mail too many. The invitation stands either way.
func (s *Store) tellInvited(ctx context.Context, caller *Caller, email, identity string, role Role) {
	if email != "" && s.limitInvitationMail(ctx, caller, email) == nil {
		s.sendLater(s.invitationMail(caller, email, identity, role))
	}
}

func (s *Store) invitationMail(caller *Caller, email, identity string, role Role) mail.Message {
	closed := ""
	if !s.invitesIn(caller, email) {
		closed = "If you have no account there yet, first ask its admins for one. "
	}
	return mail.Message{To: email, Subject: "An invitation to " + identity + " at " + s.site(), Body: fmt.Sprintf(
		"%s invites you to the identity %s, with the role %s.\nTo accept or decline, log in with this address at:\n\n%s\n\n"+
			"%sIf you do not know them, ignore this mail.\n", caller.User, identity, role, s.URL+InvitationsPage, closed)}
}

// invitesIn reports whether an address could register, once the caller has invited it.
func (s *Store) invitesIn(caller *Caller, email string) bool {
	return caller.InstanceAdmin || s.Policy.Users.Admits(email)
}

// admitted reports whether an address may register, by the policy or by an instance admin's invitation.
func (s *Store) admitted(ctx context.Context, email string) (bool, error) {
	if s.Policy.Users.Admits(email) {
		return true, nil
	}
	return exists(ctx, s.DB, `invitations WHERE user_id = 0 AND email = ? AND admits AND expires > ?`, email, time.Now().Unix())
}

// Invitations lists what is offered to the caller, by name or by address.
func (s *Store) Invitations(ctx context.Context, caller *Caller) (list api.Invitations, err error) {
	if err := caller.Require(Login); err != nil {
		return list, err
	}
	u, err := userNamed(ctx, s.DB, caller.User)
	if err != nil {
		return list, err
	}
	list.Invitations, err = selectInvitations(ctx, s.DB, invitedIs, u.id, u.Email, time.Now().Unix())
	return list, err
}

// AnswerInvitation accepts or declines. It returns the role that the caller then has.
func (s *Store) AnswerInvitation(ctx context.Context, caller *Caller, identity string, accept bool) (api.Identity, error) {
	answer := api.Identity{Name: identity}
	if err := s.mayChange(ctx, caller); err != nil {
		return answer, err
	}
	offered, invited := caller.Invited[identity]
	if !invited {
		return answer, index.Errorf(index.NotFound, "%s has no invitation to %.64q; see `granary invitation list`", caller.User, identity)
	}
	if err := caller.CheckProtected(identity); accept && err != nil {
		return answer, err
	}
	err := s.DB.Write(ctx, func(tx db.Querier) error {
		role, err := answerInvitation(ctx, tx, caller.User, membership{identity: identity, role: offered}, accept)
		answer.Role = string(role)
		return err
	})
	return answer, err
}

func answerInvitation(ctx context.Context, tx db.Querier, name string, offered membership, accept bool) (Role, error) {
	u, err := userNamed(ctx, tx, name)
	if err != nil {
		return "", err
	}
	open, err := selectInvitations(ctx, tx, invitedIs+` AND v.identity = ? AND v.role = ?`, u.id, u.Email, time.Now().Unix(), offered.identity, string(offered.role))
	if err != nil {
		return "", err
	}
	if len(open) == 0 {
		return "", index.Errorf(index.Conflict, "the invitation was changed just now; see `granary invitation list`")
	}
	was, err := memberOf(ctx, tx, u.id, offered.identity)
	if err != nil {
		return "", err
	}
	if _, err := dropInvitations(ctx, tx, u, offered.identity); err != nil {
		return "", err
	}
	row := audit.Row{Actor: u.Name, Type: "member.decline", Target: u.Name, Identity: offered.identity}
	if !accept {
		return was.role, record(ctx, tx, row)
	}
	if was.role.AtLeast(offered.role) {
		offered = was
	} else if err := putMember(ctx, tx, open[0].InvitedBy, u.id, offered); err != nil {
		return "", err
	}
	row.Type, row.After = "member.accept", audit.JSON(api.Membership{Role: string(offered.role)})
	return offered.role, record(ctx, tx, row)
}
