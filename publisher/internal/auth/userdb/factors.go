package userdb

import (
	"context"
	"time"

	"github.com/granary/granary/publisher/api"
	"github.com/granary/granary/publisher/internal/auth/secret"
	"github.com/granary/granary/publisher/internal/storage/db"
)

// The kinds of second factors.
const (
	PasskeyFactor  = "passkey"
	AppFactor      = "app"
	RecoveryFactor = "recovery"
)

// Factor is a second factor.
type Factor struct {
	api.Factor
	// Data is a passkey's credential, an app's sealed secret or a recovery code's digest.
	Data string
}

// FactorsOf lists a user's, oldest first.
func FactorsOf(ctx context.Context, q db.Querier, userID int64) ([]Factor, error) {
	return db.All(ctx, q, func(f *Factor) []any {
		return []any{&f.ID, &f.Kind, &f.Label, &f.Data, db.Time(&f.Created), db.Time(&f.LastUsed)}
	}, `SELECT id, kind, label, data, created, used FROM factors WHERE user_id = ? ORDER BY created, id`, userID)
}

// HasAppOrPasskey reports whether a user has a factor besides recovery codes.
func HasAppOrPasskey(ctx context.Context, q db.Querier, userID int64) (bool, error) {
	return db.One(ctx, q, `SELECT 1 FROM factors WHERE user_id = ? AND kind <> 'recovery' LIMIT 1`, userID).Scan(new(int))
}

// AddFactor stores one. For an app, step is the time step of the last code shown.
func AddFactor(ctx context.Context, tx db.Querier, userID int64, f Factor, step int64) error {
	_, err := tx.Exec(ctx, `INSERT INTO factors (user_id, id, kind, label, data, step, created, used) VALUES (?, ?, ?, ?, ?, ?, ?, 0)`,
		userID, secret.NewID(), f.Kind, f.Label, f.Data, step, time.Now().Unix())
	return err
}

// DeleteFactor deletes one of a user's.
func DeleteFactor(ctx context.Context, tx db.Querier, userID int64, id string) error {
	_, err := tx.Exec(ctx, `DELETE FROM factors WHERE user_id = ? AND id = ?`, userID, id)
	return err
}

// DeleteFactors deletes all of a user's, and reports whether there were any.
func DeleteFactors(ctx context.Context, tx db.Querier, userID int64) (bool, error) {
	deleted, err := tx.Exec(ctx, `DELETE FROM factors WHERE user_id = ?`, userID)
	return deleted > 0, err
}

// DeleteRecoveryCodes deletes a user's.
func DeleteRecoveryCodes(ctx context.Context, tx db.Querier, userID int64) error {
	_, err := tx.Exec(ctx, `DELETE FROM factors WHERE user_id = ? AND kind = 'recovery'`, userID)
	return err
}

// SpendRecoveryCode reports whether the user had the code.
func SpendRecoveryCode(ctx context.Context, tx db.Querier, userID int64, code string) (bool, error) {
	spent, err := tx.Exec(ctx, `DELETE FROM factors WHERE user_id = ? AND kind = 'recovery' AND data = ?`, userID, secret.Digest(code))
	return spent > 0, err
}

// SpendAppStep reports whether a time step is later than any at which the app's code was used.
func SpendAppStep(ctx context.Context, tx db.Querier, userID int64, factorID string, step int64) (bool, error) {
	spent, err := tx.Exec(ctx, `UPDATE factors SET step = ?, used = ? WHERE user_id = ? AND id = ? AND step < ?`,
		step, time.Now().Unix(), userID, factorID, step)
	return spent > 0, err
}

// MarkPasskeyUsed stores a passkey's credential, whose counter has moved.
func MarkPasskeyUsed(ctx context.Context, tx db.Querier, userID int64, factorID, credential string) error {
	_, err := tx.Exec(ctx, `UPDATE factors SET data = ?, used = ? WHERE user_id = ? AND id = ?`,
		credential, time.Now().Unix(), userID, factorID)
	return err
}
