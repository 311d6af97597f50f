package userdb

import (
	"context"

	"github.com/granary/granary/index"
	"github.com/granary/granary/publisher/internal/auth/audit"
	"github.com/granary/granary/publisher/internal/storage/db"
)

// Standing is what the audit log keeps of a user. An address could never be erased from it.
type Standing struct {
	Admin bool   `json:"admin"`
	State string `json:"state"`
}

// ActiveAdmin is the standing of which a registry keeps at least one user.
var ActiveAdmin = Standing{Admin: true, State: Active}

// Standing returns the user's.
func (u *User) Standing() Standing { return Standing{u.Admin, u.State} }

// Add checks and stores a new user, and fills in the id.
func Add(ctx context.Context, tx db.Querier, actor string, u *User) error {
	if err := CheckNewName(ctx, tx, u.Name); err != nil {
		return err
	}
	return AddWithAnyName(ctx, tx, actor, u)
}

// AddWithAnyName is [Add] without the check of the name.
func AddWithAnyName(ctx context.Context, tx db.Querier, actor string, u *User) error {
	if err := CheckNewEmail(ctx, tx, u.Email); err != nil {
		return err
	}
	u.State = Active
	u.Created = ThisSecond()
	u.Password = u.PasswordHash != ""
	_, err := db.One(ctx, tx, `INSERT INTO users (name, email, admin, password, created) VALUES (?, ?, ?, ?, ?) RETURNING id`,
		u.Name, u.Email, u.Admin, u.PasswordHash, u.Created.Unix()).Scan(&u.ID)
	if err != nil {
		return err
	}
	return audit.AppendPrivate(ctx, tx, audit.Row{Actor: actor, Type: "user.create", Target: u.Name, After: audit.JSON(u.Standing())})
}

// SetStanding stores whether a user is admin and active. It keeps the registry one admin.
func SetStanding(ctx context.Context, tx db.Querier, u *User, now Standing) error {
	if u.Standing() == ActiveAdmin && now != ActiveAdmin {
		others, err := anyUser(ctx, tx, `admin AND state = 'active' AND id <> ?`, u.ID)
		if err != nil {
			return err
		}
		if !others {
			return index.Errorf(index.Conflict, "%s is the last admin of this registry; promote another user first", u.Name)
		}
	}
	u.Admin, u.State = now.Admin, now.State
	_, err := tx.Exec(ctx, `UPDATE users SET admin = ?, state = ? WHERE id = ?`, u.Admin, u.State, u.ID)
	return err
}

// SetPassword stores a hash, or with "" removes the password.
func SetPassword(ctx context.Context, tx db.Querier, u *User, hash string) error {
	u.PasswordHash = hash
	u.Password = hash != ""
	_, err := tx.Exec(ctx, `UPDATE users SET password = ? WHERE id = ?`, hash, u.ID)
	return err
}

// SetEmail stores a user's address.
func SetEmail(ctx context.Context, tx db.Querier, userID int64, email string) error {
	_, err := tx.Exec(ctx, `UPDATE users SET email = ? WHERE id = ?`, email, userID)
	return err
}

// Forget ends a user's tokens, and erases the address, the password, the sign-ons and the second factors.
func Forget(ctx context.Context, tx db.Querier, userID int64) error {
	if _, err := endTokens(ctx, tx, `user_id = ?`, userID); err != nil {
		return err
	}
	for _, statement := range []string{
		`UPDATE users SET email = '', password = '' WHERE id = ?`,
		`DELETE FROM sign_ons WHERE user_id = ?`,
		`DELETE FROM factors WHERE user_id = ?`,
	} {
		if _, err := tx.Exec(ctx, statement, userID); err != nil {
			return err
		}
	}
	return nil
}
