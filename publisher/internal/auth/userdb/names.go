package userdb

import (
	"context"
	"regexp"
	"slices"

	"github.com/granary/granary/index"
	"github.com/granary/granary/publisher/internal/auth/audit"
	"github.com/granary/granary/publisher/internal/storage/db"
)

// Anonymous is the actor of an audit row that no user caused.
const Anonymous = "anonymous"

var (
	namePattern   = regexp.MustCompile(`^[a-z0-9]([a-z0-9._-]{0,37}[a-z0-9])?$`)
	reservedNames = []string{index.System, Anonymous, "authenticated"}
)

// CheckNameForm refuses a name that no user may have.
func CheckNameForm(name string) error {
	switch {
	case !namePattern.MatchString(name):
		return index.Errorf(index.Invalid, "a user name has up to 39 lower-case letters and digits, with '-', '_' or '.' inside")
	case slices.Contains(reservedNames, name):
		return index.Errorf(index.Conflict, "the user name %s is reserved; choose another", name)
	}
	return nil
}

// CheckNewName refuses a name that anyone has had. The audit log is refilled from git, so
// it remembers the publishers of a database that was lost.
func CheckNewName(ctx context.Context, q db.Querier, name string) error {
	if err := CheckNameForm(name); err != nil {
		return err
	}
	taken, err := anyUser(ctx, q, `name = ?`, name)
	if err == nil && !taken {
		taken, err = audit.HasActor(ctx, q, name)
	}
	if err != nil || !taken {
		return err
	}
	return index.Errorf(index.Conflict, "the user name %s is taken, or once was; choose another", name)
}

// CheckNewEmail refuses an address that a user has.
func CheckNewEmail(ctx context.Context, q db.Querier, email string) error {
	other, err := ByEmail(ctx, q, email)
	if err != nil || other == nil {
		return err
	}
	return index.Errorf(index.Conflict, "another account has that address")
}

// KeepTaken stores an actor whom only the audit log knows as a deleted user, so that the name outlasts the log's rows.
func KeepTaken(ctx context.Context, tx db.Querier, actor audit.Actor) error {
	if actor.Name == "" || actor.Name == index.System || actor.Name == Anonymous {
		return nil
	}
	known, err := anyUser(ctx, tx, `name = ?`, actor.Name)
	if err != nil || known {
		return err
	}
	_, err = tx.Exec(ctx, `INSERT INTO users (name, email, state, created) VALUES (?, '', 'deleted', ?)`, actor.Name, db.Seconds(actor.First))
	return err
}
