package authn

import (
	"context"
	"time"

	"github.com/granary/granary/publisher/api"
	"github.com/granary/granary/publisher/internal/auth/account"
	"github.com/granary/granary/publisher/internal/auth/logindb"
	"github.com/granary/granary/publisher/internal/auth/sso"
	"github.com/granary/granary/publisher/internal/auth/userdb"
	"github.com/granary/granary/publisher/internal/policy"
	"github.com/granary/granary/publisher/internal/storage/db"
)

// maxLogins is how many live ones a user has; the oldest gives way.
const maxLogins = 200

// ByFolder vouches for a login that the holder of the data folder made. No provider has such a name.
const ByFolder = "(folder)"

// Entry is how a user came to log in.
type Entry struct {
	Label, Address string
	VouchedBy      string // a provider, or ByFolder, if granary did not check the person itself
	Proved         bool   // it checked any second factor
}

// LogIn gives a user a login token.
func LogIn(ctx context.Context, tx db.Querier, rules *policy.Accounts, u *userdb.User, how Entry) (api.Token, error) {
	if err := u.CheckActive(); err != nil {
		return api.Token{}, err
	}
	if how.VouchedBy != ByFolder {
		if err := sso.CheckVouched(ctx, tx, rules, u.ID); err != nil {
			return api.Token{}, err
		}
	}
	if err := userdb.EndSurplusLogins(ctx, tx, u.ID, maxLogins-1); err != nil {
		return api.Token{}, err
	}
	now := userdb.ThisSecond()
	life := time.Duration(min(rules.Users.LoginIdle, rules.Users.LoginMaxAge))
	t := &userdb.NewToken{
		Token:  api.Token{Scope: string(account.Login), Label: how.Label, Issuer: u.Name, Address: how.Address, Expires: now.Add(life)},
		Holder: u, VouchedBy: how.VouchedBy,
	}
	if how.Proved && u.SecondFactor {
		t.Proved = now
	}
	err := userdb.IssueToken(ctx, tx, "user.login", t)
	return t.Token, err
}

// EndLogins ends a user's logins, but for the token to keep, and the links and logins under way.
func EndLogins(ctx context.Context, tx db.Querier, userID int64, keep string) error {
	if err := userdb.EndLoginTokens(ctx, tx, userID, keep); err != nil {
		return err
	}
	return logindb.Forget(ctx, tx, userID)
}
