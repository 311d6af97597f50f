package account

import (
	"context"

	"github.com/granary/granary/index"
	"github.com/granary/granary/publisher/internal/storage/db"
)

// Recall is what is stored of a caller whose write is carried out later. It is no credential.
type Recall struct {
	User     string   `json:"user"`
	Scope    Scope    `json:"scope"`
	Indexes  []string `json:"indexes,omitempty"`
	Identity string   `json:"identity,omitempty"`
	Packages []string `json:"packages,omitempty"`
}

// Recall returns what [Store.Recalled] needs.
func (c *Caller) Recall() Recall {
	return Recall{c.User, c.Grant.Scope, c.Grant.Indexes, c.Grant.Identity, c.Grant.Packages}
}

// Recalled returns an earlier caller with the user's present rights, within the limits of
// the token used then. That token may have ended, as one from CI soon does.
func (s *Store) Recalled(ctx context.Context, earlier Recall) (*Caller, error) {
	caller := &Caller{User: earlier.User, Grant: Grant{Scope: earlier.Scope, Indexes: earlier.Indexes, Identity: earlier.Identity, Packages: earlier.Packages}}
	var email string
	found, err := db.One(ctx, s.DB, `SELECT id, admin, email FROM users WHERE name = ? AND state = ?`, earlier.User, active).Scan(&caller.UserID, &caller.ofAdmin, &email)
	if err != nil {
		return nil, err
	}
	if !found {
		return nil, index.Errorf(index.Forbidden, "the account %s is no longer active", earlier.User)
	}
	caller.InstanceAdmin = caller.ofAdmin && earlier.Scope == Login
	return s.admit(ctx, caller, email, protection{vouched: true})
}
