// Package authtest gives the tests of accounts a database with its first admin.
package authtest

import (
	"log/slog"
	"path/filepath"
	"testing"

	"github.com/granary/granary/index"
	"github.com/granary/granary/publisher/internal/auth/account"
	"github.com/granary/granary/publisher/internal/auth/authn"
	"github.com/granary/granary/publisher/internal/auth/ratelimit"
	"github.com/granary/granary/publisher/internal/auth/readonly"
	"github.com/granary/granary/publisher/internal/auth/signon"
	"github.com/granary/granary/publisher/internal/auth/sso"
	"github.com/granary/granary/publisher/internal/auth/users"
	"github.com/granary/granary/publisher/internal/policy"
	"github.com/granary/granary/publisher/internal/storage/db"
)

// Accounts is a database with the identity acme, and what most parts are built from.
type Accounts struct {
	DB            *db.DB
	Policy        *policy.Accounts
	ReadOnly      *readonly.Switch
	Quotas        *ratelimit.Quotas
	Authenticator *authn.Authenticator
	Admin         *account.Caller
	AdminToken    string // a login token
}

// Must ends a test at an error.
func Must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// New returns accounts that take no passwords and no OIDC tokens.
func New(t testing.TB) *Accounts {
	database, err := db.OpenSQLite(t.Context(), filepath.Join(t.TempDir(), "db"))
	Must(t, err)
	t.Cleanup(func() { _ = database.Close() })
	rules := &policy.Default().Accounts
	rules.Users.Passwords = false
	log := slog.New(slog.DiscardHandler)
	a := &Accounts{
		DB: database, Policy: rules, ReadOnly: readonly.New(database, false), Quotas: ratelimit.NewQuotas(database, rules.RateLimits),
	}
	signOns := sso.New(database, rules, new(signon.Providers), nil, a.ReadOnly, a.Quotas, log)
	a.Authenticator = authn.New(database, rules, signOns.Bearer, log)
	first, err := users.Bootstrap(t.Context(), database, rules, users.FirstAdmin{Email: "admin@example.com", Identities: []string{"acme"}})
	Must(t, err)
	a.AdminToken = first.Token
	a.Admin, err = a.Authenticator.Verify(t.Context(), first.Token, "")
	Must(t, err)
	return a
}

// Works reports whether a token is accepted.
func (a *Accounts) Works(t testing.TB, token string) bool {
	_, err := a.Authenticator.Verify(t.Context(), token, "")
	if err != nil && index.CodeOf(err) != index.Unauthenticated {
		t.Fatal(err)
	}
	return err == nil
}
