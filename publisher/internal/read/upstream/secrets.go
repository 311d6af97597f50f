package upstream

import (
	"context"
	"encoding/base64"

	"github.com/granary/granary/index"
	"github.com/granary/granary/publisher/internal/storage/db"
)

// Secret is what SQL holds of an upstream.
type Secret struct {
	Credentials string // an Authorization header, sealed for the upstream's origin
	Trust       string // the trust root of a granary
}

// Basic returns the credentials for a user and password.
func Basic(user, password string) string {
	return "Basic " + base64.StdEncoding.EncodeToString([]byte(user+":"+password))
}

// Authorization returns the credentials for a token, as the ecosystem's own clients send it.
func (t Traits) Authorization(token string) string {
	switch {
	case t.BareToken:
		return token
	case t.TokenUser != "":
		return Basic(t.TokenUser, token)
	default:
		return "Bearer " + token
	}
}

// LoadSecret returns an upstream's secret. One that was given for another host is none.
func LoadSecret(ctx context.Context, q db.Querier, indexName string, u index.Upstream) (secret Secret, err error) {
	_, err = db.One(ctx, q, `SELECT credentials, trust FROM upstream_secrets WHERE index_name = ? AND format = ? AND origin = ?`,
		indexName, u.Format, OriginOf(u.URL)).Scan(&secret.Credentials, &secret.Trust)
	return secret, err
}

// Store replaces an upstream's secret.
func (s Secret) Store(ctx context.Context, tx db.Querier, indexName string, u index.Upstream) error {
	_, err := tx.Exec(ctx, `DELETE FROM upstream_secrets WHERE index_name = ? AND format = ?`, indexName, u.Format)
	if err == nil && s != (Secret{}) {
		_, err = tx.Exec(ctx, `INSERT INTO upstream_secrets (index_name, format, origin, credentials, trust) VALUES (?, ?, ?, ?, ?)`,
			indexName, u.Format, OriginOf(u.URL), s.Credentials, s.Trust)
	}
	return err
}

// Forget drops all that SQL holds for the upstreams of an index.
func Forget(ctx context.Context, tx db.Querier, indexName string) error {
	for _, table := range []string{"upstream_secrets", "upstream_documents", "upstream_files", "upstream_changes"} {
		if _, err := tx.Exec(ctx, `DELETE FROM `+table+` WHERE index_name = ?`, indexName); err != nil {
			return err
		}
	}
	return nil
}
