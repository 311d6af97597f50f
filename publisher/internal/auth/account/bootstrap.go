package account

import (
	"cmp"
	"context"
	"crypto/rand"
	"strings"

	"github.com/granary/granary/index"
	"github.com/granary/granary/publisher/api"
	"github.com/granary/granary/publisher/internal/storage/db"
)

// FirstAdmin is whom the holder of the data folder makes an instance admin.
type FirstAdmin struct {
	Name, Email string
	Identities  []string
	Password    string
	// AskPassword, if set, is called when a password is needed and none was given.
	// Without one either way, it is generated.
	AskPassword func() (string, error)
	// Force promotes a user, resets an admin's password, or adds an admin beside others.
	Force bool
}

// Bootstrapped is what came of [Store.Bootstrap].
type Bootstrapped struct {
	User, Token string
	Password    string // only if it was generated
	// PasswordKept tells that the given one was not set, for want of Force.
	PasswordKept bool
}

// Bootstrap makes sure of an admin and of identities, and returns a new login token.
func (s *Store) Bootstrap(ctx context.Context, admin FirstAdmin) (result Bootstrapped, err error) {
	if admin.Email != "" {
		if admin.Email, err = cleanEmail(admin.Email); err != nil {
			return result, err
		}
	}
	u, err := s.findFirstAdmin(ctx, s.DB, admin)
	if err != nil {
		return result, err
	}
	hash, err := s.firstPassword(ctx, u, admin, &result)
	if err != nil {
		return result, err
	}
	err = s.DB.Write(ctx, func(tx db.Querier) error {
		if u, err = s.findFirstAdmin(ctx, tx, admin); err != nil {
			return err
		}
		if u.id == 0 {
			u.hash = hash
			err = insertUser(ctx, tx, index.System, u)
		} else {
			err = editUser(ctx, tx, index.System, u, standing{true, active}, hash, "")
		}
		for _, identity := range admin.Identities {
			if err == nil {
				err = adopt(ctx, tx, u, identity)
			}
		}
		if err != nil {
			return err
		}
		token, err := s.logIn(ctx, tx, u, entry{label: "init", vouchedBy: byFolder})
		result.User, result.Token = u.Name, token.Token
		return err
	})
	return result, err
}

// findFirstAdmin returns the user meant, with no id if new. A name that only the audit log
// knows is free here: after the loss of the database, its admin comes back.
func (s *Store) findFirstAdmin(ctx context.Context, q db.Querier, admin FirstAdmin) (*user, error) {
	name := cmp.Or(admin.Name, "admin")
	if err := checkNameForm(name); err != nil {
		return nil, err
	}
	named, err := findUser(ctx, q, `name = ?`, name)
	if err != nil {
		return nil, err
	}
	u := named
	if admin.Email != "" {
		if u, err = userWithEmail(ctx, q, admin.Email); err != nil {
			return nil, err
		}
	}
	others, err := exists(ctx, q, `users WHERE admin AND state = 'active'`)
	switch {
	case err != nil:
		return nil, err
	case u == nil && admin.Email == "":
		return nil, index.Errorf(index.Invalid, "give the admin's address with --admin-email")
	case u == nil && named != nil || u != nil && u.State == deleted:
		return nil, index.Errorf(index.Conflict, "the user %s has another address, or was deleted; give that user's address, or another name with --admin-name and --force", name)
	case u == nil && others && !admin.Force:
		return nil, index.Errorf(index.Conflict, "this registry has an admin already; pass --force to add another")
	case u == nil:
		return &user{User: api.User{Name: name, Email: admin.Email, Admin: true}}, nil
	case admin.Name != "" && u.Name != admin.Name:
		return nil, index.Errorf(index.Conflict, "that is the address of %s, not of %s", u.Name, admin.Name)
	case (!u.Admin || u.State != active) && !admin.Force:
		return nil, index.Errorf(index.Conflict, "%s is not an active admin; pass --force to make it one", u.Name)
	}
	return u, nil
}

// firstPassword returns the hash to store, or "" to leave things as they are.
func (s *Store) firstPassword(ctx context.Context, u *user, admin FirstAdmin, result *Bootstrapped) (_ string, err error) {
	password := admin.Password
	if u.id != 0 && !admin.Force {
		if password != "" {
			var given string
			given, err = rehash(ctx, cmp.Or(u.hash, noPassword), password)
			result.PasswordKept = !same(given, u.hash)
		}
		return "", err
	}
	if promotes := !u.Admin; password == "" && (promotes || !s.Policy.Users.Passwords) {
		return "", nil
	}
	if password == "" && admin.AskPassword != nil {
		if password, err = admin.AskPassword(); err != nil {
			return "", err
		}
	}
	if password == "" {
		password = strings.ToLower(rand.Text()[:20])
		result.Password = password
	}
	return s.hashPassword(ctx, password)
}

// adopt makes a user the admin of an identity that is new or has no members.
func adopt(ctx context.Context, tx db.Querier, u *user, identity string) error {
	if _, err := insertIdentity(ctx, tx, identity); err != nil {
		return err
	}
	if taken, err := exists(ctx, tx, `members WHERE identity = ?`, identity); err != nil || taken {
		return err
	}
	return changeMember(ctx, tx, index.System, u, membership{}, membership{identity: identity, role: Admin})
}
