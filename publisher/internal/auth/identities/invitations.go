package identities

import (
	"context"
	"fmt"
	"slices"

	"github.com/granary/granary/index"
	"github.com/granary/granary/publisher/api"
	"github.com/granary/granary/publisher/internal/auth/account"
	"github.com/granary/granary/publisher/internal/auth/audit"
	"github.com/granary/granary/publisher/internal/auth/mail"
	"github.com/granary/granary/publisher/internal/auth/memberdb"
	"github.com/granary/granary/publisher/internal/auth/userdb"
	"github.com/granary/granary/publisher/internal/storage/db"
)

// someAddress stands in the audit log, which holds no address.
const someAddress = "(an address)"

// setAddress is [Service.SetMember] for an address. Only an instance admin learns whether it has an account.
func (s *Service) setAddress(
	ctx context.Context, caller *account.Caller, identity, to string, role account.Role,
) (api.MemberChange, error) {
	email, err := account.CleanEmail(to)
	if err != nil {
		return api.MemberChange{}, err
	}
	if role == "" {
		return api.MemberChange{OK: true}, s.uninviteAddress(ctx, caller, identity, email)
	}
	if caller.InstanceAdmin {
		holder, err := userdb.ByEmail(ctx, s.db, email)
		if err != nil {
			return api.MemberChange{}, err
		}
		if holder != nil {
			return s.SetMember(ctx, caller, identity, holder.Name, role)
		}
	}
	if err := s.quotas.CountInvitationMail(ctx, caller, email); err != nil {
		return api.MemberChange{}, err
	}
	invitation := memberdb.Invitation{Email: email, Identity: identity, Role: role, Admits: caller.InstanceAdmin}
	err = s.db.Write(ctx, func(tx db.Querier) error {
		_, err := memberdb.Invite(ctx, tx, caller.User, someAddress, invitation)
		return err
	})
	if err != nil {
		return api.MemberChange{}, err
	}
	s.mail.SendLater(s.invitationMail(caller, email, identity, role))
	change := api.MemberChange{OK: true, Invited: true}
	if !s.invitesIn(caller, email) {
		change.Warning = "that address cannot register by itself; if it has no account yet, ask an admin of this registry for one"
	}
	return change, nil
}

func (s *Service) uninviteAddress(ctx context.Context, caller *account.Caller, identity, email string) error {
	return s.db.Write(ctx, func(tx db.Querier) error {
		dropped, err := memberdb.UninviteAddress(ctx, tx, email, identity)
		if err != nil {
			return err
		}
		if !dropped {
			return index.Errorf(index.NotFound, "%s has no open invitation to that address; a member is removed by user name", identity)
		}
		return audit.AppendPrivate(ctx, tx, audit.Row{Actor: caller.User, Type: "member.uninvite", Target: someAddress, Identity: identity})
	})
}

// tellInvited mails a user, unless that is one mail too many. The invitation stands either way.
func (s *Service) tellInvited(ctx context.Context, caller *account.Caller, email, identity string, role account.Role) {
	if email == "" {
		return
	}
	if err := s.quotas.CountInvitationMail(ctx, caller, email); err != nil {
		return
	}
	s.mail.SendLater(s.invitationMail(caller, email, identity, role))
}

func (s *Service) invitationMail(caller *account.Caller, email, identity string, role account.Role) mail.Message {
	closed := ""
	if !s.invitesIn(caller, email) {
		closed = "If you have no account there yet, first ask its admins for one. "
	}
	return mail.Message{To: email, Subject: "An invitation to " + identity + " at " + s.site.Name(), Body: fmt.Sprintf(
		"%s invites you to the identity %s, with the role %s.\nTo accept or decline, log in with this address at:\n\n%s\n\n"+
			"%sIf you do not know them, ignore this mail.\n", caller.User, identity, role, s.site.URL(account.InvitationsPage), closed)}
}

// invitesIn reports whether an address could register, once the caller has invited it.
func (s *Service) invitesIn(caller *account.Caller, email string) bool {
	return caller.InstanceAdmin || s.policy.Users.Admits(email)
}

// Invitations lists what is offered to the caller, by name or by address.
func (s *Service) Invitations(ctx context.Context, caller *account.Caller) (list api.Invitations, err error) {
	if err := caller.Require(account.Login); err != nil {
		return list, err
	}
	u, err := userdb.Named(ctx, s.db, caller.User)
	if err != nil {
		return list, err
	}
	list.Invitations, err = memberdb.InvitationsTo(ctx, s.db, u)
	return list, err
}

// AnswerInvitation accepts or declines. It returns the role that the caller then has.
func (s *Service) AnswerInvitation(ctx context.Context, caller *account.Caller, identity string, accept bool) (api.Identity, error) {
	answer := api.Identity{Name: identity}
	if err := s.readOnly.MayChange(ctx, caller); err != nil {
		return answer, err
	}
	offered, invited := caller.Invited[identity]
	if !invited {
		return answer, index.Errorf(index.NotFound, "%s has no invitation to %.64q; see `granary invitation list`", caller.User, identity)
	}
	if err := caller.CheckProtected(identity); accept && err != nil {
		return answer, err
	}
	err := s.db.Write(ctx, func(tx db.Querier) error {
		role, err := answerInvitation(ctx, tx, caller.User, memberdb.Membership{Identity: identity, Role: offered}, accept)
		answer.Role = string(role)
		return err
	})
	return answer, err
}

func answerInvitation(ctx context.Context, tx db.Querier, name string, offered memberdb.Membership, accept bool) (account.Role, error) {
	u, err := userdb.Named(ctx, tx, name)
	if err != nil {
		return "", err
	}
	open, err := memberdb.InvitationsTo(ctx, tx, u)
	if err != nil {
		return "", err
	}
	at := slices.IndexFunc(open, func(v api.Invitation) bool { return v.Identity == offered.Identity && v.Role == string(offered.Role) })
	if at < 0 {
		return "", index.Errorf(index.Conflict, "the invitation was changed just now; see `granary invitation list`")
	}
	was, err := memberdb.MembershipIn(ctx, tx, u.ID, offered.Identity)
	if err != nil {
		return "", err
	}
	if _, err := memberdb.Uninvite(ctx, tx, u, offered.Identity); err != nil {
		return "", err
	}
	row := audit.Row{Actor: u.Name, Type: "member.decline", Target: u.Name, Identity: offered.Identity}
	if !accept {
		return was.Role, audit.AppendPrivate(ctx, tx, row)
	}
	role := was.Role
	if !role.AtLeast(offered.Role) {
		role = offered.Role
		if err := memberdb.PutMember(ctx, tx, open[at].InvitedBy, u.ID, offered); err != nil {
			return "", err
		}
	}
	row.Type = "member.accept"
	row.After = audit.JSON(api.Membership{Role: string(role)})
	return role, audit.AppendPrivate(ctx, tx, row)
}
