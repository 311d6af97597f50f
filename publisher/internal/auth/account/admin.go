package account

import (
	"cmp"
	"context"
	"strings"

	"github.com/granary/granary/index"
	"github.com/granary/granary/publisher/api"
	"github.com/granary/granary/publisher/internal/auth/audit"
	"github.com/granary/granary/publisher/internal/storage/db"
)

// UserFilter selects users.
type UserFilter struct {
	Search string `query:"search" doc:"Part of a name or an address."`
	State  string `query:"state" enum:"active,suspended,deleted" doc:"By default all but the deleted."`
	Admins bool   `query:"admins" doc:"Only instance admins."`
	Page
}

// ListUsers lists users by name.
func (s *Store) ListUsers(ctx context.Context, caller *Caller, filter UserFilter) (api.Users, error) {
	if err := cmp.Or(caller.RequireAdmin(), checkText("a filter", filter.Search+filter.State+filter.After, 400)); err != nil {
		return api.Users{}, err
	}
	users, err := db.All(ctx, s.DB, (*user).columns, selectUsers+`WHERE name > ? AND name || ' ' || email LIKE ? ESCAPE '\'
		AND (state = ? OR ? AND state <> 'deleted') AND (admin OR ?) ORDER BY name LIMIT ?`,
		filter.After, "%"+db.Like(strings.ToLower(filter.Search))+"%", filter.State, filter.State == "", !filter.Admins, filter.size()+1)
	list := api.Users{Users: []api.User{}}
	users, list.Next = cut(users, filter.Page, func(u user) string { return u.Name })
	for _, u := range users {
		list.Users = append(list.Users, u.User)
	}
	return list, err
}

// User describes one user.
func (s *Store) User(ctx context.Context, caller *Caller, name string) (api.User, error) {
	if err := caller.RequireAdmin(); err != nil {
		return api.User{}, err
	}
	u, err := userNamed(ctx, s.DB, name)
	if err != nil {
		return api.User{}, err
	}
	u.PendingEmail, err = pendingEmail(ctx, s.DB, u.id)
	if err != nil {
		return api.User{}, err
	}
	u.SignOns, err = signOnsOf(ctx, s.DB, u.id)
	return u.User, err
}

// HasAdmin reports whether the registry has an active instance admin.
func (s *Store) HasAdmin(ctx context.Context) (bool, error) {
	return exists(ctx, s.DB, `users WHERE admin AND state = 'active'`)
}

// putStanding stores whether a user is admin and active. It keeps the registry one admin.
func putStanding(ctx context.Context, tx db.Querier, u *user, now standing) error {
	if u.Admin && u.State == active && now != (standing{true, active}) {
		if others, err := exists(ctx, tx, `users WHERE admin AND state = 'active' AND id <> ?`, u.id); err != nil || !others {
			return cmp.Or(err, index.Errorf(index.Conflict, "%s is the last admin of this registry; promote another user first", u.Name))
		}
	}
	u.Admin, u.State = now.Admin, now.State
	if _, err := tx.Exec(ctx, `UPDATE users SET admin = ?, state = ? WHERE id = ?`, u.Admin, u.State, u.id); err != nil || u.State == active {
		return err
	}
	// For good, since a thief may have cast them. A voter who is reinstated votes again.
	_, err := tx.Exec(ctx, `UPDATE votes SET struck = TRUE WHERE voter = ? AND question IN (SELECT id FROM questions WHERE outcome = 'open')`, u.Name)
	return err
}

// editUser applies a standing and, unless it is empty, a password hash.
func editUser(ctx context.Context, tx db.Querier, actor string, u *user, now standing, hash, keep string) error {
	was := standing{u.Admin, u.State}
	if was == now && hash == "" {
		return nil
	}
	err := putStanding(ctx, tx, u, now)
	if err == nil && hash != "" {
		err = putPassword(ctx, tx, u, hash, keep)
	}
	if err != nil {
		return err
	}
	after := struct {
		standing
		Password bool `json:"newPassword,omitempty"`
	}{now, hash != ""}
	return record(ctx, tx, audit.Row{Actor: actor, Type: "user.edit", Target: u.Name, Before: audit.JSON(was), After: audit.JSON(after)})
}

// EditUser promotes, demotes, suspends or reinstates a user, sets a password, or offers a new
// address. A suspension alone also works in read-only mode.
func (s *Store) EditUser(ctx context.Context, caller *Caller, name string, edit api.UserEdit) (_ api.User, err error) {
	if err = caller.RequireAdmin(); err == nil && edit != (api.UserEdit{State: suspended}) {
		err = s.Writable(ctx)
	}
	if err == nil && edit.State != "" && edit.State != active && edit.State != suspended {
		err = index.Errorf(index.Invalid, "the state is %q; write active or suspended", edit.State)
	}
	if err == nil && edit.Email != "" {
		if edit.Email, err = cleanEmail(edit.Email); err == nil {
			err = s.checkEmailFreeFor(ctx, name, edit.Email)
		}
	}
	var hash string
	if err == nil && edit.Password != "" {
		hash, err = s.hashPassword(ctx, edit.Password)
	}
	if err != nil {
		return api.User{}, err
	}
	var u *user
	if err := s.DB.Write(ctx, func(tx db.Querier) (err error) {
		if u, err = userNamed(ctx, tx, name); err != nil {
			return err
		}
		return editUser(ctx, tx, caller.User, u, standing{*cmp.Or(edit.Admin, &u.Admin), cmp.Or(edit.State, u.State)}, hash, caller.Grant.ID)
	}); err != nil {
		return api.User{}, err
	}
	if edit.Email != "" {
		err = s.offerEmail(ctx, caller, u, edit.Email)
	}
	return u.User, err
}

func (s *Store) checkEmailFreeFor(ctx context.Context, name, email string) error {
	holder, err := userWithEmail(ctx, s.DB, email)
	if holder != nil && holder.Name != FoldName(name) {
		return index.Errorf(index.Conflict, "the account %s has that address", holder.Name)
	}
	return err
}

// DeleteUser ends a user's tokens and memberships and forgets the address. The name stays taken.
func (s *Store) DeleteUser(ctx context.Context, caller *Caller, name string) error {
	if err := s.mayAdminister(ctx, caller); err != nil {
		return err
	}
	return s.DB.Write(ctx, func(tx db.Querier) error {
		u, err := userNamed(ctx, tx, name)
		if err != nil {
			return err
		}
		before := u.standing()
		if err := putStanding(ctx, tx, u, standing{State: deleted}); err != nil {
			return err
		}
		if err := forgetUser(ctx, tx, u); err != nil {
			return err
		}
		return record(ctx, tx, audit.Row{Actor: caller.User, Type: "user.delete", Target: u.Name, Before: before, After: u.standing()})
	})
}

// forgetUser leaves of a user only the name.
func forgetUser(ctx context.Context, tx db.Querier, u *user) error {
	if _, err := endTokens(ctx, tx, `user_id = ?`, u.id); err != nil {
		return err
	}
	if err := dropPending(ctx, tx, u.id); err != nil {
		return err
	}
	if _, err := tx.Exec(ctx, `DELETE FROM invitations WHERE user_id = ? OR user_id = 0 AND email = ?`, u.id, u.Email); err != nil {
		return err
	}
	return execAll(ctx, tx, u.id, `UPDATE users SET email = '', password = '' WHERE id = ?`, `DELETE FROM members WHERE user_id = ?`,
		`DELETE FROM sign_ons WHERE user_id = ?`, `DELETE FROM trusted_publishers WHERE user_id = ?`, `DELETE FROM factors WHERE user_id = ?`)
}

// EndLogins ends every login of every user, the caller's too, and those under way. Access tokens stay.
func (s *Store) EndLogins(ctx context.Context, caller *Caller) (count api.Count, err error) {
	if err := caller.RequireAdmin(); err != nil {
		return count, err
	}
	err = s.DB.Write(ctx, func(tx db.Querier) error {
		if _, err = tx.Exec(ctx, `DELETE FROM logins`); err == nil {
			count, err = revoke(ctx, tx, audit.Row{Actor: caller.User, Type: "user.logout", Target: "*"}, `scope = 'login'`)
		}
		return err
	})
	return count, err
}
