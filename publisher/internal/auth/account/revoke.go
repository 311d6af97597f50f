package account

import (
	"cmp"
	"context"
	"math"
	"strconv"
	"strings"
	"time"

	"github.com/granary/granary/index"
	"github.com/granary/granary/publisher/api"
	"github.com/granary/granary/publisher/internal/auth/audit"
	"github.com/granary/granary/publisher/internal/storage/db"
)

// TokenFilter selects tokens. With no field set, they are the caller's own.
type TokenFilter struct {
	User  string `query:"user" doc:"Another user's, for instance admins."`
	Index string `query:"index" doc:"Those that name this index: everyone's, if the caller manages it."`
	All   bool   `query:"all" doc:"Everyone's, for instance admins."`
	Live  bool   `query:"live" doc:"Leave out the expired and the revoked."`
	Page
}

// ofUserAndIndex takes the arguments of [matching].
const ofUserAndIndex = `(? = '' OR user_id = (SELECT id FROM users WHERE name = ?)) AND ' ' || indexes || ' ' LIKE ? ESCAPE '\'`

// matching selects the tokens of a user and an index; "" is any.
func matching(user, indexName string) []any {
	pattern := "%"
	if indexName != "" {
		pattern = "% " + db.Like(indexName) + " %"
	}
	return []any{user, user, pattern}
}

func (s *Store) managesIndex(ctx context.Context, caller *Caller, name string) bool {
	return caller.InstanceAdmin || s.ManagesIndex != nil && s.ManagesIndex(ctx, caller, name)
}

// whoseTokens returns the user whose tokens a request covers, or "" for everyone's.
func (s *Store) whoseTokens(ctx context.Context, caller *Caller, filter TokenFilter) (string, error) {
	filter.User = FoldName(filter.User)
	switch err := caller.Require(Login); {
	case err != nil:
		return "", err
	case !caller.InstanceAdmin && (filter.All || filter.User != "" && filter.User != caller.User):
		return "", index.Errorf(index.Forbidden, "only admins of this registry reach other users' tokens")
	case filter.User != "":
		_, err := userNamed(ctx, s.DB, filter.User)
		return filter.User, err
	case filter.All || filter.Index != "" && s.managesIndex(ctx, caller, filter.Index):
		return "", nil
	}
	return caller.User, nil
}

// ListTokens lists login and access tokens, without their secrets.
func (s *Store) ListTokens(ctx context.Context, caller *Caller, filter TokenFilter) (list api.Tokens, err error) {
	user, err := s.whoseTokens(ctx, caller, filter)
	if err != nil {
		return list, err
	}
	if err := s.Flush(ctx); err != nil {
		return list, err
	}
	created, id := int64(math.MaxInt64), ""
	if filter.After != "" {
		var seconds string
		seconds, id, _ = strings.Cut(filter.After, "-")
		if created, err = strconv.ParseInt(seconds, 10, 64); err != nil {
			return list, index.Errorf(index.Invalid, "after must be the next of an earlier page")
		}
	}
	tokens, err := db.All(ctx, s.DB, func(t *api.Token) []any {
		return []any{&t.ID, &t.Prefix, &t.User, &t.Scope, (*words)(&t.Indexes), &t.Identity, (*words)(&t.Packages), &t.Label, &t.Issuer, &t.Address,
			db.Time(&t.Created), db.Time(&t.NotBefore), db.Time(&t.Expires), db.Time(&t.LastUsed), db.Time(&t.Revoked), &t.Suspended}
	}, `SELECT t.id, '`+tokenPrefix+`' || t.id, u.name, scope, indexes, identity, packages, label, issuer, address, t.created, not_before, expires, last_used, revoked,
		u.state = 'suspended'
		FROM tokens t JOIN users u ON u.id = t.user_id WHERE `+ofUserAndIndex+` AND (? OR revoked = 0 AND expires > ?)
		AND (t.created < ? OR t.created = ? AND t.id > ?) ORDER BY t.created DESC, t.id LIMIT ?`,
		append(matching(user, filter.Index), !filter.Live, time.Now().Unix(), created, created, id, filter.size()+1)...)
	list.Tokens, list.Next = cut(tokens, filter.Page, func(t api.Token) string { return strconv.FormatInt(t.Created.Unix(), 10) + "-" + t.ID })
	return list, err
}

// endTokens revokes the live tokens that meet a condition. It appends no audit row.
func endTokens(ctx context.Context, tx db.Querier, condition string, args ...any) (int64, error) {
	now := time.Now().Unix()
	return tx.Exec(ctx, `UPDATE tokens SET revoked = ? WHERE revoked = 0 AND expires > ? AND `+condition, append([]any{now, now}, args...)...)
}

// endLogins ends a user's logins, but for the token to keep, and the links and logins under way.
func endLogins(ctx context.Context, tx db.Querier, userID int64, keep string) error {
	if _, err := endTokens(ctx, tx, `user_id = ? AND scope = 'login' AND id <> ?`, userID, keep); err != nil {
		return err
	}
	return dropPending(ctx, tx, userID)
}

// revoke is [endTokens] with its row, if anything changed.
func revoke(ctx context.Context, tx db.Querier, row audit.Row, condition string, args ...any) (api.Count, error) {
	count, err := endTokens(ctx, tx, condition, args...)
	if err == nil && count > 0 {
		row.Type, row.After = cmp.Or(row.Type, "token.revoke"), audit.JSON(api.Count{Count: count})
		err = record(ctx, tx, row)
	}
	return api.Count{Count: count}, err
}

func (s *Store) revoke(ctx context.Context, row audit.Row, condition string, args ...any) (count api.Count, err error) {
	err = s.DB.Write(ctx, func(tx db.Querier) error {
		count, err = revoke(ctx, tx, row, condition, args...)
		return err
	})
	return count, err
}

// RevokeToken ends a token, given by its id or prefix. Like every revocation, it works in read-only mode.
func (s *Store) RevokeToken(ctx context.Context, caller *Caller, id string) (api.Count, error) {
	if err := caller.Require(Login); err != nil {
		return api.Count{}, err
	}
	id = cmp.Or(tokenID(id), tokenID(tokenPrefix+id))
	var holder int64
	var indexes words
	found, err := db.One(ctx, s.DB, `SELECT user_id, indexes FROM tokens WHERE id = ?`, id).Scan(&holder, &indexes)
	allowed := holder == caller.UserID || caller.InstanceAdmin
	for _, name := range indexes {
		allowed = allowed || s.managesIndex(ctx, caller, name)
	}
	if err != nil || !found || !allowed {
		return api.Count{}, cmp.Or(err, index.Errorf(index.NotFound, "%s has no token with that id; see `granary token list`", caller.User))
	}
	return s.revoke(ctx, audit.Row{Actor: caller.User, Target: id}, `id = ?`, id)
}

// RevokeTokens ends all of a user's tokens but the one in use, or all that name an index.
func (s *Store) RevokeTokens(ctx context.Context, caller *Caller, which api.Revocation) (api.Count, error) {
	user, err := s.whoseTokens(ctx, caller, TokenFilter{User: which.User, Index: which.Index})
	if err != nil || which == (api.Revocation{}) {
		return api.Count{}, cmp.Or(err, index.Errorf(index.Invalid, "name a user or an index"))
	}
	return s.revoke(ctx, audit.Row{Actor: caller.User, Target: cmp.Or(user, which.Index), Index: which.Index},
		ofUserAndIndex+` AND id <> ?`, append(matching(user, which.Index), caller.Grant.ID)...)
}

// RevokeIndexTokens ends the tokens that name an index, in the transaction that deletes it.
// It checks no right, and appends its own audit row if there were any.
func (s *Store) RevokeIndexTokens(ctx context.Context, tx db.Querier, actor, indexName string) error {
	_, err := revoke(ctx, tx, audit.Row{Actor: actor, Target: indexName, Index: indexName}, ofUserAndIndex, matching("", indexName)...)
	return err
}
