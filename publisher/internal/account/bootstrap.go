package account

import (
	"context"

	"github.com/granary/granary/publisher/api"
	"github.com/granary/granary/publisher/internal/db"
)

// Bootstrap makes the user admin and its identities, and returns a login token.
func (s *Store) Bootstrap(ctx context.Context, email string, identities []string) (token string, err error) {
	err = s.DB.Write(ctx, func(tx db.Querier) error {
		u, err := findUser(ctx, tx, `name = 'admin'`)
		if u == nil && err == nil {
			u = &user{User: api.User{Name: "admin", Email: email, Admin: true}}
			err = insertUser(ctx, tx, u.Name, u)
		}
		if err != nil {
			return err
		}
		for _, identity := range identities {
			if _, err := insertIdentity(ctx, tx, identity); err != nil {
				return err
			}
			if err := changeMember(ctx, tx, u.Name, u, membership{}, membership{identity: identity, role: Admin}); err != nil {
				return err
			}
		}
		login, err := s.logIn(ctx, tx, u, "init", "")
		token = login.Token
		return err
	})
	return token, err
}
