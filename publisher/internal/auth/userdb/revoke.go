package userdb

import (
	"cmp"
	"context"
	"time"

	"github.com/granary/granary/publisher/api"
	"github.com/granary/granary/publisher/internal/auth/audit"
	"github.com/granary/granary/publisher/internal/storage/db"
)

// The functions named End leave the audit row to their caller. Those named Revoke are given the
// start of one, and append it if they ended any token. Its type is by default token.revoke.

// endTokens ends the live tokens that meet a condition, and counts them.
func endTokens(ctx context.Context, tx db.Querier, condition string, args ...any) (int64, error) {
	now := time.Now().Unix()
	return tx.Exec(ctx, `UPDATE tokens SET revoked = ? WHERE revoked = 0 AND expires > ? AND `+condition, append([]any{now, now}, args...)...)
}

// EndAllTokens ends every live token, and counts them.
func EndAllTokens(ctx context.Context, tx db.Querier) (int64, error) {
	return endTokens(ctx, tx, `TRUE`)
}

// EndLoginTokens ends a user's login tokens, but for the one to keep.
func EndLoginTokens(ctx context.Context, tx db.Querier, userID int64, keep string) error {
	_, err := endTokens(ctx, tx, `user_id = ? AND scope = 'login' AND id <> ?`, userID, keep)
	return err
}

// EndSurplusLogins ends those of a user's login tokens that expire first, to leave a number.
func EndSurplusLogins(ctx context.Context, tx db.Querier, userID int64, leave int) error {
	now := time.Now().Unix()
	_, err := tx.Exec(ctx, `UPDATE tokens SET revoked = ? WHERE id IN
		(SELECT id FROM tokens WHERE user_id = ? AND expires > ? AND scope = 'login' AND revoked = 0 ORDER BY expires DESC LIMIT 10 OFFSET ?)`,
		now, userID, now, leave)
	return err
}

// EndPublisherTokens ends the tokens that a trusted publisher let in.
func EndPublisherTokens(ctx context.Context, tx db.Querier, publisherID string) error {
	_, err := endTokens(ctx, tx, `publisher = ?`, publisherID)
	return err
}

func revoke(ctx context.Context, tx db.Querier, row audit.Row, condition string, args ...any) (api.Count, error) {
	ended, err := endTokens(ctx, tx, condition, args...)
	count := api.Count{Count: ended}
	if err != nil || ended == 0 {
		return count, err
	}
	row.Type = cmp.Or(row.Type, "token.revoke")
	row.After = audit.JSON(count)
	return count, audit.AppendPrivate(ctx, tx, row)
}

// RevokeToken ends one token.
func RevokeToken(ctx context.Context, tx db.Querier, row audit.Row, id string) (api.Count, error) {
	return revoke(ctx, tx, row, `id = ?`, id)
}

// RevokeTokens ends several tokens, but for the one to keep.
func RevokeTokens(ctx context.Context, tx db.Querier, row audit.Row, of TokensOf, keep string) (api.Count, error) {
	return revoke(ctx, tx, row, ofUserAndIndex+` AND id <> ?`, append(of.args(), keep)...)
}

// RevokeAllLogins ends every user's login tokens.
func RevokeAllLogins(ctx context.Context, tx db.Querier, row audit.Row) (api.Count, error) {
	return revoke(ctx, tx, row, `scope = 'login'`)
}

// RevokeIndexTokens ends the tokens that name an index, in the transaction that deletes it.
func RevokeIndexTokens(ctx context.Context, tx db.Querier, actor, indexName string) error {
	_, err := RevokeTokens(ctx, tx, audit.Row{Actor: actor, Target: indexName, Index: indexName}, TokensOf{Index: indexName}, "")
	return err
}
