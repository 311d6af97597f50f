package ecosystem

import (
	"context"

	"github.com/granary/granary/publisher/api"
	"github.com/granary/granary/publisher/internal/auth/account"
)

// Logins is what a client's own login command needs of the accounts.
type Logins interface {
	StartBrowserLogin(ctx context.Context, caller *account.Caller, tool string) (api.Login, error)
	PollLogin(ctx context.Context, secret string) (*api.Token, error)
	PasswordLogin(ctx context.Context, caller *account.Caller, given api.PasswordLogin) (api.Token, error)
	Verify(ctx context.Context, secret, address string) (*account.Caller, error)
	Logout(ctx context.Context, caller *account.Caller) error
}
