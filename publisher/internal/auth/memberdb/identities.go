// Package memberdb owns the tables identities, members and invitations. They share an owner
// because every request with a token reads its user's roles from all three in one query.
//
// Its functions check no rights. Those that take a transaction, tx, write.
package memberdb

import (
	"context"
	"time"

	"github.com/granary/granary/index"
	"github.com/granary/granary/publisher/internal/storage/db"
)

// IdentityExists reports whether an identity has been made.
func IdentityExists(ctx context.Context, q db.Querier, name string) (bool, error) {
	return db.One(ctx, q, `SELECT 1 FROM identities WHERE name = ?`, name).Scan(new(int))
}

// NeedIdentity refuses a name that no identity has.
func NeedIdentity(ctx context.Context, q db.Querier, name string) error {
	if err := index.CheckIdentity(name); err != nil {
		return err
	}
	found, err := IdentityExists(ctx, q, name)
	if err != nil || found {
		return err
	}
	return index.Errorf(index.NotFound, "there is no identity %s; make it with `granary identity create %[1]s`", name)
}

// AddIdentity checks a name, and reports whether the identity is new.
func AddIdentity(ctx context.Context, tx db.Querier, name string) (bool, error) {
	if err := index.CheckIdentity(name); err != nil {
		return false, err
	}
	return insertIdentity(ctx, tx, name, time.Now())
}

// ReserveIdentity makes sure that the owner of a package is an identity, so that after the loss of the database nobody can claim it.
func ReserveIdentity(ctx context.Context, tx db.Querier, name string, created time.Time) error {
	_, err := insertIdentity(ctx, tx, name, created)
	return err
}

func insertIdentity(ctx context.Context, tx db.Querier, name string, created time.Time) (bool, error) {
	added, err := tx.Exec(ctx, `INSERT INTO identities (name, created) VALUES (?, ?) ON CONFLICT DO NOTHING`, name, created.Unix())
	return added > 0, err
}

// IdentitiesAfter returns up to limit names that follow one, in order.
func IdentitiesAfter(ctx context.Context, q db.Querier, name string, limit int) ([]string, error) {
	return db.Column[string](ctx, q, `SELECT name FROM identities WHERE name > ? ORDER BY name LIMIT ?`, name, limit)
}

// RequiresFactor reports whether an identity requires a second factor of its members.
func RequiresFactor(ctx context.Context, q db.Querier, identity string) (required bool, err error) {
	_, err = db.One(ctx, q, `SELECT second_factor FROM identities WHERE name = ?`, identity).Scan(&required)
	return required, err
}

// SetRequiresFactor reports whether that is a change.
func SetRequiresFactor(ctx context.Context, tx db.Querier, identity string, required bool) (bool, error) {
	changed, err := tx.Exec(ctx, `UPDATE identities SET second_factor = ? WHERE name = ? AND second_factor <> ?`, required, identity, required)
	return changed > 0, err
}

// RequiringFactorOf lists, sorted, those of a user's identities that require a second factor.
func RequiringFactorOf(ctx context.Context, q db.Querier, userID int64) ([]string, error) {
	return db.Column[string](ctx, q, `SELECT i.name FROM members m JOIN identities i ON i.name = m.identity
		WHERE m.user_id = ? AND i.second_factor ORDER BY i.name`, userID)
}
