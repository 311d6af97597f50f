package users

import (
	"cmp"
	"context"

	"github.com/granary/granary/index"
	"github.com/granary/granary/publisher/api"
	"github.com/granary/granary/publisher/internal/auth/account"
	"github.com/granary/granary/publisher/internal/auth/audit"
	"github.com/granary/granary/publisher/internal/auth/logindb"
	"github.com/granary/granary/publisher/internal/auth/memberdb"
	"github.com/granary/granary/publisher/internal/auth/passwords"
	"github.com/granary/granary/publisher/internal/auth/trusted"
	"github.com/granary/granary/publisher/internal/auth/userdb"
	"github.com/granary/granary/publisher/internal/storage/db"
)

// editUser applies a standing and, unless it is empty, a password hash. It reports whether that is a change.
func editUser(ctx context.Context, tx db.Querier, actor string, u *userdb.User, now userdb.Standing, hash, keep string) (bool, error) {
	was := u.Standing()
	if was == now && hash == "" {
		return false, nil
	}
	if err := userdb.SetStanding(ctx, tx, u, now); err != nil {
		return false, err
	}
	if hash != "" {
		if err := passwords.Put(ctx, tx, u, hash, keep); err != nil {
			return false, err
		}
	}
	after := struct {
		userdb.Standing
		Password bool `json:"newPassword,omitempty"`
	}{now, hash != ""}
	row := audit.Row{Actor: actor, Type: "user.edit", Target: u.Name, Before: audit.JSON(was), After: audit.JSON(after)}
	return true, audit.AppendPrivate(ctx, tx, row)
}

// Edit promotes, demotes, suspends or reinstates a user, sets a password, or offers a new
// address. A suspension alone also works in read-only mode.
func (s *Service) Edit(ctx context.Context, caller *account.Caller, name string, edit api.UserEdit) (api.User, error) {
	if err := s.checkEdit(ctx, caller, name, edit); err != nil {
		return api.User{}, err
	}
	hash, err := s.hashIfGiven(ctx, edit.Password)
	if err != nil {
		return api.User{}, err
	}
	var u *userdb.User
	err = s.db.Write(ctx, func(tx db.Querier) (err error) {
		u, err = userdb.Named(ctx, tx, name)
		if err != nil {
			return err
		}
		now := userdb.Standing{Admin: *cmp.Or(edit.Admin, &u.Admin), State: cmp.Or(edit.State, u.State)}
		changed, err := editUser(ctx, tx, caller.User, u, now, hash, caller.Grant.ID)
		if err != nil || !changed || now.State == userdb.Active {
			return err
		}
		return s.strikeVotes(ctx, tx, u.Name)
	})
	if err != nil {
		return api.User{}, err
	}
	if edit.Email != "" {
		err = s.offerEmail(ctx, caller, u, edit.Email)
	}
	return u.User, err
}

func (s *Service) checkEdit(ctx context.Context, caller *account.Caller, name string, edit api.UserEdit) error {
	if err := caller.RequireAdmin(); err != nil {
		return err
	}
	if edit != (api.UserEdit{State: userdb.Suspended}) {
		if err := s.readOnly.Writable(ctx); err != nil {
			return err
		}
	}
	if edit.State != "" && edit.State != userdb.Active && edit.State != userdb.Suspended {
		return index.Errorf(index.Invalid, "the state is %q; write active or suspended", edit.State)
	}
	if edit.Email == "" {
		return nil
	}
	email, err := account.CleanEmail(edit.Email)
	if err != nil {
		return err
	}
	holder, err := userdb.ByEmail(ctx, s.db, email)
	if holder != nil && holder.Name != account.FoldName(name) {
		return index.Errorf(index.Conflict, "the account %s has that address", holder.Name)
	}
	return err
}

// Delete ends a user's tokens and memberships and forgets the address. The name stays taken.
func (s *Service) Delete(ctx context.Context, caller *account.Caller, name string) error {
	if err := s.readOnly.MayAdminister(ctx, caller); err != nil {
		return err
	}
	return s.db.Write(ctx, func(tx db.Querier) error {
		u, err := userdb.Named(ctx, tx, name)
		if err != nil {
			return err
		}
		was := u.Standing()
		if err := userdb.SetStanding(ctx, tx, u, userdb.Standing{State: userdb.Deleted}); err != nil {
			return err
		}
		if err := s.strikeVotes(ctx, tx, u.Name); err != nil {
			return err
		}
		if err := forget(ctx, tx, u); err != nil {
			return err
		}
		row := audit.Row{Actor: caller.User, Type: "user.delete", Target: u.Name, Before: audit.JSON(was), After: audit.JSON(u.Standing())}
		return audit.AppendPrivate(ctx, tx, row)
	})
}

// forget leaves of a user only the name.
func forget(ctx context.Context, tx db.Querier, u *userdb.User) error {
	if err := logindb.Forget(ctx, tx, u.ID); err != nil {
		return err
	}
	if err := memberdb.Forget(ctx, tx, u); err != nil {
		return err
	}
	if err := trusted.Forget(ctx, tx, u.ID); err != nil {
		return err
	}
	return userdb.Forget(ctx, tx, u.ID)
}
