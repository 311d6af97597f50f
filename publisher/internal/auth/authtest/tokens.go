package authtest

import (
	"context"

	"github.com/granary/granary/index"
	"github.com/granary/granary/publisher/internal/auth/account"
	"github.com/granary/granary/publisher/internal/auth/tokens"
)

// Tokens returns a service for which every index exists, and only instance admins manage any.
func (a *Accounts) Tokens() *tokens.Service {
	reads := func(context.Context, *account.Caller, string) (*index.Settings, error) {
		return new(index.Settings), nil
	}
	manages := func(context.Context, *account.Caller, string) bool { return false }
	return tokens.New(a.DB, &a.Policy.Users, a.ReadOnly, a.Quotas, a.Authenticator, reads, manages)
}
