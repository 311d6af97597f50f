package access

import (
	"context"
	"slices"
	"strings"

	"github.com/granary/granary/index"
	"github.com/granary/granary/publisher/internal/auth/account"
	"github.com/granary/granary/publisher/internal/storage/db"
)

// The principals that a list of readers or publishers may hold.
const (
	Anonymous      = "anonymous"
	Authenticated  = "authenticated"
	UserPrefix     = "user:"
	IdentityPrefix = "identity:"

	nobody = "nobody" // tells an emptied list from one that was never set
)

// Rights is who may do what to an index. It lives in SQL alone: the owner that git names
// proves nothing once the database is lost and user names are free again.
type Rights struct {
	Owner      string   `json:"owner,omitempty"`
	Readers    []string `json:"readers,omitempty"` // of a private index
	Publishers []string `json:"publishers,omitempty"`
}

// LoadRights reads the rights to an index. Without rows, main takes publishes from every
// user, and any other index is left to instance admins.
func LoadRights(ctx context.Context, q db.Querier, indexName string) (Rights, error) {
	rows, err := db.All(ctx, q, func(row *[2]string) []any { return []any{&row[0], &row[1]} },
		`SELECT permission, principal FROM index_rights WHERE index_name = ? ORDER BY permission, principal`, indexName)
	var rights Rights
	if err == nil && len(rows) == 0 && indexName == index.Main {
		rights.Publishers = []string{Authenticated}
	}
	for _, row := range rows {
		switch permission, principal := row[0], row[1]; {
		case principal == nobody:
		case permission == "own":
			rights.Owner = strings.TrimPrefix(principal, UserPrefix)
		case permission == "read":
			rights.Readers = append(rights.Readers, principal)
		case permission == "publish":
			rights.Publishers = append(rights.Publishers, principal)
		}
	}
	return rights, err
}

// Store replaces the rights to an index.
func (r Rights) Store(ctx context.Context, tx db.Querier, indexName string) error {
	owner := nobody
	if r.Owner != "" {
		owner = UserPrefix + r.Owner
	}
	if err := ForgetRights(ctx, tx, indexName); err != nil {
		return err
	}
	const insert = `INSERT INTO index_rights (index_name, permission, principal) VALUES (?, ?, ?)`
	for permission, principals := range map[string][]string{"own": {owner}, "read": r.Readers, "publish": r.Publishers} {
		for _, principal := range principals {
			if _, err := tx.Exec(ctx, insert, indexName, permission, principal); err != nil {
				return err
			}
		}
	}
	return nil
}

// Open reports whether a list takes in every user.
func Open(principals []string) bool {
	return slices.Contains(principals, Authenticated) || slices.Contains(principals, Anonymous)
}

func names(principals []string, caller *account.Caller, role account.Role) bool {
	return slices.ContainsFunc(principals, func(principal string) bool {
		identity, isIdentity := strings.CutPrefix(principal, IdentityPrefix)
		return principal == UserPrefix+caller.User || isIdentity && caller.Is(role, identity)
	})
}

// mayRead takes in the owner and those named as publishers, but an open list of
// publishers opens nothing to readers.
func (r Rights) mayRead(caller *account.Caller) bool {
	return !caller.Anonymous() &&
		(r.Owner == caller.User || Open(r.Readers) || names(r.Readers, caller, account.Reader) || names(r.Publishers, caller, account.Publisher))
}

func (r Rights) mayPublish(caller *account.Caller) bool {
	return Open(r.Publishers) || names(r.Publishers, caller, account.Publisher)
}

// Manages reports whether the caller may edit and delete the index: its owner, an admin of the
// identity whose private index it is, or an instance admin, each with a login token.
func (r Rights) Manages(caller *account.Caller, indexName string) bool {
	if caller.Require(account.Login) != nil {
		return false
	}
	identity := index.ParseName(indexName).Identity
	return caller.InstanceAdmin || r.Owner == caller.User || identity != "" && caller.Is(account.Admin, identity)
}

// ForgetRights deletes the rights to an index.
func ForgetRights(ctx context.Context, tx db.Querier, indexName string) error {
	_, err := tx.Exec(ctx, `DELETE FROM index_rights WHERE index_name = ?`, indexName)
	return err
}

// CountOwned returns how many indexes a user owns.
func CountOwned(ctx context.Context, q db.Querier, user string) (owned int, err error) {
	_, err = db.One(ctx, q, `SELECT count(*) FROM index_rights WHERE permission = 'own' AND principal = ?`, UserPrefix+user).Scan(&owned)
	return owned, err
}
