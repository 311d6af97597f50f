package logins

import (
	"context"

	"github.com/granary/granary/index"
	"github.com/granary/granary/publisher/api"
	"github.com/granary/granary/publisher/internal/auth/account"
	"github.com/granary/granary/publisher/internal/auth/audit"
	"github.com/granary/granary/publisher/internal/auth/logindb"
	"github.com/granary/granary/publisher/internal/auth/userdb"
	"github.com/granary/granary/publisher/internal/storage/db"
)

// Logout ends the token in use, of any scope.
func (s *Service) Logout(ctx context.Context, caller *account.Caller) error {
	caller = caller.Person()
	if err := caller.Require(account.Read); err != nil {
		return err
	}
	id := caller.Grant.ID
	if id == "" {
		return index.Errorf(index.Invalid, "only its issuer can end an OIDC token")
	}
	return s.db.Write(ctx, func(tx db.Querier) error {
		_, err := userdb.RevokeToken(ctx, tx, audit.Row{Actor: caller.User, Type: "user.logout", Target: id}, id)
		return err
	})
}

// EndAll ends every login of every user, the caller's too, and those under way. Access tokens stay.
func (s *Service) EndAll(ctx context.Context, caller *account.Caller) (count api.Count, err error) {
	if err := caller.RequireAdmin(); err != nil {
		return count, err
	}
	err = s.db.Write(ctx, func(tx db.Querier) error {
		if err := logindb.DeleteAllLogins(ctx, tx); err != nil {
			return err
		}
		count, err = userdb.RevokeAllLogins(ctx, tx, audit.Row{Actor: caller.User, Type: "user.logout", Target: "*"})
		return err
	})
	return count, err
}
