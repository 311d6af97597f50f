package trusted

import (
	"context"
	"encoding/json"
	"strings"
	"time"

	"github.com/granary/granary/publisher/api"
	"github.com/granary/granary/publisher/internal/auth/audit"
	"github.com/granary/granary/publisher/internal/auth/userdb"
	"github.com/granary/granary/publisher/internal/storage/db"
)

// claimsColumn scans a rule's claims.
type claimsColumn map[string]string

func (c *claimsColumn) Scan(value any) error {
	encoded, _ := value.(string)
	return json.Unmarshal([]byte(encoded), c)
}

// rule is a trusted publisher, with the user who added it.
type rule struct {
	api.TrustedPublisher
	adder userdb.User
}

// selectRules returns those that meet a condition, oldest first.
func selectRules(ctx context.Context, q db.Querier, condition string, args ...any) ([]rule, error) {
	rules, err := db.All(ctx, q, func(r *rule) []any {
		return []any{&r.ID, &r.Identity, &r.Issuer, (*claimsColumn)(&r.Claims), (*userdb.Words)(&r.Indexes), (*userdb.Words)(&r.Packages),
			&r.adder.ID, db.Time(&r.Created), db.Time(&r.LastUsed)}
	}, `SELECT id, identity, issuer, claims, indexes, packages, user_id, created, used FROM trusted_publishers
		WHERE `+condition+` ORDER BY created, id`, args...)
	if err != nil {
		return nil, err
	}
	var ids []int64
	for _, r := range rules {
		ids = append(ids, r.adder.ID)
	}
	adders, err := userdb.ByIDs(ctx, q, ids)
	if err != nil {
		return nil, err
	}
	for i := range rules {
		r := &rules[i]
		r.adder = adders[r.adder.ID]
		r.User = r.adder.Name
	}
	return rules, nil
}

func countRules(ctx context.Context, q db.Querier, identity string) (count int, err error) {
	_, err = db.One(ctx, q, `SELECT COUNT(*) FROM trusted_publishers WHERE identity = ?`, identity).Scan(&count)
	return count, err
}

func (r rule) insert(ctx context.Context, tx db.Querier, anchor string) error {
	_, err := tx.Exec(ctx, `INSERT INTO trusted_publishers (id, identity, issuer, anchor, claims, indexes, packages, user_id, created)
		VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?)`,
		r.ID, r.Identity, r.Issuer, anchor, string(audit.JSON(r.Claims)),
		strings.Join(r.Indexes, " "), strings.Join(r.Packages, " "), r.adder.ID, r.Created.Unix())
	return err
}

// markUsed also stores the claims, which a run may have pinned.
func (r rule) markUsed(ctx context.Context, tx db.Querier) error {
	_, err := tx.Exec(ctx, `UPDATE trusted_publishers SET claims = ?, used = ? WHERE id = ?`,
		string(audit.JSON(r.Claims)), time.Now().Unix(), r.ID)
	return err
}

func (r rule) delete(ctx context.Context, tx db.Querier) error {
	_, err := tx.Exec(ctx, `DELETE FROM trusted_publishers WHERE id = ?`, r.ID)
	return err
}

// Forget deletes the trusted publishers that a user added.
func Forget(ctx context.Context, tx db.Querier, userID int64) error {
	_, err := tx.Exec(ctx, `DELETE FROM trusted_publishers WHERE user_id = ?`, userID)
	return err
}
