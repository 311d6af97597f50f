package userdb

import (
	"context"
	"crypto/rand"
	"strings"
	"time"

	"github.com/granary/granary/index"
	"github.com/granary/granary/publisher/api"
	"github.com/granary/granary/publisher/internal/auth/account"
	"github.com/granary/granary/publisher/internal/auth/audit"
	"github.com/granary/granary/publisher/internal/auth/secret"
	"github.com/granary/granary/publisher/internal/storage/db"
)

// Words scans a column of words that spaces separate, such as a token's indexes.
type Words []string

// Scan implements sql.Scanner.
func (w *Words) Scan(value any) error {
	*w = nil
	if joined, _ := value.(string); joined != "" {
		*w = strings.Split(joined, " ")
	}
	return nil
}

// NewToken is a token about to be stored.
type NewToken struct {
	api.Token
	Holder    *User
	Origin    *index.Origin
	Publisher string // the trusted publisher that let it in
	VouchedBy string
	Proved    time.Time // when the login showed a second factor
}

// IssueToken stores a token with an audit row of a type, and fills in its id and secret.
func IssueToken(ctx context.Context, tx db.Querier, auditType string, t *NewToken) error {
	t.ID = secret.NewID()
	t.Prefix = secret.TokenPrefix + t.ID
	t.User = t.Holder.Name
	t.Created = ThisSecond()
	// The row is made before the token has a secret.
	row := audit.Row{Actor: t.Issuer, Type: auditType, Target: t.ID, Identity: t.Identity, After: audit.JSON(t.Token)}
	t.Token.Token = t.Prefix + "_" + rand.Text()
	origin := ""
	if t.Origin != nil {
		origin = string(audit.JSON(t.Origin))
	}
	_, err := tx.Exec(ctx, `INSERT INTO tokens (id, hash, user_id, scope, indexes, identity, packages,
		label, issuer, address, origin, publisher, created, not_before, expires, vouched_by, proved)
		VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?)`,
		t.ID, secret.Digest(t.Token.Token), t.Holder.ID, t.Scope, strings.Join(t.Indexes, " "), t.Identity, strings.Join(t.Packages, " "),
		t.Label, t.Issuer, t.Address, origin, t.Publisher,
		t.Created.Unix(), db.Seconds(t.NotBefore), t.Expires.Unix(), t.VouchedBy, db.Seconds(t.Proved))
	if err != nil {
		return err
	}
	return audit.AppendPrivate(ctx, tx, row)
}

// StoredToken is a token with what authenticating needs of its user.
type StoredToken struct {
	account.Grant
	Digest                       string
	Origin                       string // JSON, or empty
	NotBefore, LastUsed, Revoked int64  // Unix seconds, or 0
	VouchedBy                    string
	Proved                       time.Time
	Holder                       User // without the password and the time of creation
}

// FindToken returns a token, live or not, or nil. It is one query.
func FindToken(ctx context.Context, q db.Querier, id string) (*StoredToken, error) {
	t := &StoredToken{Grant: account.Grant{ID: id}}
	u := &t.Holder
	found, err := db.One(ctx, q, `SELECT t.hash, t.scope, t.indexes, t.identity, t.packages, t.origin,
		t.not_before, t.expires, t.last_used, t.revoked, t.vouched_by, t.proved, u.id, u.name, u.admin, u.state, u.email, `+hasFactor+`
		FROM tokens t JOIN users u ON u.id = t.user_id WHERE t.id = ?`, id).
		Scan(&t.Digest, &t.Scope, (*Words)(&t.Indexes), &t.Identity, (*Words)(&t.Packages), &t.Origin,
			&t.NotBefore, db.Time(&t.Expires), &t.LastUsed, &t.Revoked, &t.VouchedBy, db.Time(&t.Proved),
			&u.ID, &u.Name, &u.Admin, &u.State, &u.Email, &u.SecondFactor)
	if err != nil || !found {
		return nil, err
	}
	return t, nil
}

// TokensOf selects the tokens of a user that name an index. An empty field matches any.
type TokensOf struct{ User, Index string }

// ofUserAndIndex takes the arguments of a [TokensOf].
const ofUserAndIndex = `(? = '' OR user_id = (SELECT id FROM users WHERE name = ?)) AND ' ' || indexes || ' ' LIKE ? ESCAPE '\'`

func (of TokensOf) args() []any {
	pattern := "%"
	if of.Index != "" {
		pattern = "% " + db.Like(of.Index) + " %"
	}
	return []any{of.User, of.User, pattern}
}

// TokenQuery selects a page of tokens.
type TokenQuery struct {
	TokensOf
	OnlyLive bool
	// AfterCreated and AfterID are those of the last token of the page before.
	AfterCreated int64
	AfterID      string
	Limit        int
}

// ListTokens returns tokens without their secrets, newest first.
func ListTokens(ctx context.Context, q db.Querier, wanted TokenQuery) ([]api.Token, error) {
	columns := func(t *api.Token) []any {
		return []any{&t.ID, &t.Prefix, &t.User, &t.Scope, (*Words)(&t.Indexes), &t.Identity, (*Words)(&t.Packages),
			&t.Label, &t.Issuer, &t.Address,
			db.Time(&t.Created), db.Time(&t.NotBefore), db.Time(&t.Expires), db.Time(&t.LastUsed), db.Time(&t.Revoked), &t.Suspended}
	}
	args := append(wanted.args(), !wanted.OnlyLive, time.Now().Unix(), wanted.AfterCreated, wanted.AfterCreated, wanted.AfterID, wanted.Limit)
	return db.All(ctx, q, columns, `SELECT t.id, '`+secret.TokenPrefix+`' || t.id, u.name, scope, indexes, identity, packages,
		label, issuer, address, t.created, not_before, expires, last_used, revoked, u.state = 'suspended'
		FROM tokens t JOIN users u ON u.id = t.user_id WHERE `+ofUserAndIndex+` AND (? OR revoked = 0 AND expires > ?)
		AND (t.created < ? OR t.created = ? AND t.id > ?) ORDER BY t.created DESC, t.id LIMIT ?`, args...)
}

// CountAccessTokens counts a user's live tokens, less logins and those from trusted publishing.
func CountAccessTokens(ctx context.Context, q db.Querier, userID int64) (live int, err error) {
	_, err = db.One(ctx, q, `SELECT COUNT(*) FROM tokens
		WHERE user_id = ? AND expires > ? AND revoked = 0 AND scope <> 'login' AND publisher = ''`, userID, time.Now().Unix()).Scan(&live)
	return live, err
}

// MarkProved notes that a login has just shown a second factor.
func MarkProved(ctx context.Context, tx db.Querier, tokenID string) error {
	_, err := tx.Exec(ctx, `UPDATE tokens SET proved = ? WHERE id = ?`, time.Now().Unix(), tokenID)
	return err
}

// MarkUsed notes a token's last use. A login then lasts for idle more, but not beyond maxAge in all.
func MarkUsed(ctx context.Context, tx db.Querier, tokenID string, used time.Time, idle, maxAge time.Duration) error {
	renewed := used.Add(idle).Unix()
	maxSeconds := int64(maxAge.Seconds())
	_, err := tx.Exec(ctx, `UPDATE tokens SET last_used = ?,
		expires = CASE WHEN scope <> 'login' THEN expires WHEN created + ? < ? THEN created + ? ELSE ? END WHERE id = ?`,
		used.Unix(), maxSeconds, renewed, maxSeconds, renewed, tokenID)
	return err
}

// DeleteExpiredTokens deletes those that expired before a time.
func DeleteExpiredTokens(ctx context.Context, tx db.Querier, before time.Time) error {
	_, err := tx.Exec(ctx, `DELETE FROM tokens WHERE expires < ?`, before.Unix())
	return err
}
