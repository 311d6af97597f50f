package authn

import (
	"context"

	"github.com/granary/granary/publisher/internal/auth/account"
	"github.com/granary/granary/publisher/internal/auth/memberdb"
	"github.com/granary/granary/publisher/internal/auth/userdb"
)

// protection is how far a credential is beyond the reach of a stolen password or mailbox.
type protection struct {
	hasFactor bool // its user has a second factor
	vouched   bool // a provider or the data folder's holder checked its login
	// entered is set for a login or a password, as against a token made earlier.
	entered bool
}

func (p protection) holds() bool { return p.hasFactor || p.vouched }

// admit gives a caller its memberships and invitations, unless it must set up a second factor first.
func (a *Authenticator) admit(ctx context.Context, caller *account.Caller, u *userdb.User, guard protection) (*account.Caller, error) {
	if guard.entered && !guard.holds() && a.policy.Users.RequiresFactor() {
		return caller.UntilEnrolled(), nil
	}
	places, err := memberdb.PlacesOf(ctx, a.db, u)
	caller.Protected = guard.holds()
	caller.Roles = make(map[string]account.Role, len(places))
	caller.Invited = map[string]account.Role{}
	for _, place := range places {
		shutOut := place.RequiresFactor && !guard.holds()
		switch {
		case !place.Invited:
			caller.Roles[place.Identity] = place.Role
		case shutOut && !guard.entered: // or a token made before the invitation would be a way round
			continue
		case place.Role.AtLeast(caller.Invited[place.Identity]):
			caller.Invited[place.Identity] = place.Role
		}
		if shutOut && guard.entered {
			caller.ShutOutOf = append(caller.ShutOutOf, place.Identity)
		}
	}
	return caller, err
}
