package users

import (
	"cmp"
	"context"
	"crypto/rand"
	"strings"

	"github.com/granary/granary/index"
	"github.com/granary/granary/publisher/api"
	"github.com/granary/granary/publisher/internal/auth/account"
	"github.com/granary/granary/publisher/internal/auth/authn"
	"github.com/granary/granary/publisher/internal/auth/memberdb"
	"github.com/granary/granary/publisher/internal/auth/passwords"
	"github.com/granary/granary/publisher/internal/auth/userdb"
	"github.com/granary/granary/publisher/internal/policy"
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

// Bootstrapped is what came of [Bootstrap].
type Bootstrapped struct {
	User, Token string
	Password    string // only if it was generated
	// PasswordKept tells that the given one was not set, for want of Force.
	PasswordKept bool
}

// Bootstrap makes sure of an admin and of identities, and returns a new login token.
func Bootstrap(ctx context.Context, database *db.DB, rules *policy.Accounts, admin FirstAdmin) (result Bootstrapped, err error) {
	if admin.Email != "" {
		admin.Email, err = account.CleanEmail(admin.Email)
		if err != nil {
			return result, err
		}
	}
	u, err := admin.find(ctx, database)
	if err != nil {
		return result, err
	}
	hash, err := admin.passwordHash(ctx, &rules.Users, u, &result)
	if err != nil {
		return result, err
	}
	err = database.Write(ctx, func(tx db.Querier) error {
		u, err := admin.store(ctx, tx, hash)
		if err != nil {
			return err
		}
		for _, identity := range admin.Identities {
			if err := adopt(ctx, tx, u, identity); err != nil {
				return err
			}
		}
		token, err := authn.LogIn(ctx, tx, rules, u, authn.Entry{Label: "init", VouchedBy: authn.ByFolder})
		result.User, result.Token = u.Name, token.Token
		return err
	})
	return result, err
}

// store makes the user meant, or makes them an active admin.
func (admin FirstAdmin) store(ctx context.Context, tx db.Querier, hash string) (*userdb.User, error) {
	u, err := admin.find(ctx, tx)
	if err != nil {
		return nil, err
	}
	if u.ID == 0 {
		u.PasswordHash = hash
		return u, userdb.AddWithAnyName(ctx, tx, index.System, u)
	}
	_, err = editUser(ctx, tx, index.System, u, userdb.ActiveAdmin, hash, "")
	return u, err
}

// find returns the user meant, with no id if new. A name that only the audit log
// knows is free here: after the loss of the database, its admin comes back.
func (admin FirstAdmin) find(ctx context.Context, q db.Querier) (*userdb.User, error) {
	name := cmp.Or(admin.Name, "admin")
	if err := userdb.CheckNameForm(name); err != nil {
		return nil, err
	}
	named, err := userdb.ByName(ctx, q, name)
	if err != nil {
		return nil, err
	}
	u := named
	if admin.Email != "" {
		u, err = userdb.ByEmail(ctx, q, admin.Email)
		if err != nil {
			return nil, err
		}
	}
	others, err := userdb.HasAdmin(ctx, q)
	switch {
	case err != nil:
		return nil, err
	case u == nil && admin.Email == "":
		return nil, index.Errorf(index.Invalid, "give the admin's address with --admin-email")
	case u == nil && named != nil || u != nil && u.State == userdb.Deleted:
		return nil, index.Errorf(index.Conflict,
			"the user %s has another address, or was deleted; give that user's address, or another name with --admin-name and --force", name)
	case u == nil && others && !admin.Force:
		return nil, index.Errorf(index.Conflict, "this registry has an admin already; pass --force to add another")
	case u == nil:
		return &userdb.User{User: api.User{Name: name, Email: admin.Email, Admin: true}}, nil
	case admin.Name != "" && u.Name != admin.Name:
		return nil, index.Errorf(index.Conflict, "that is the address of %s, not of %s", u.Name, admin.Name)
	case u.Standing() != userdb.ActiveAdmin && !admin.Force:
		return nil, index.Errorf(index.Conflict, "%s is not an active admin; pass --force to make it one", u.Name)
	}
	return u, nil
}

// passwordHash returns the hash to store, or "" to leave things as they are.
func (admin FirstAdmin) passwordHash(ctx context.Context, rules *policy.Users, u *userdb.User, result *Bootstrapped) (_ string, err error) {
	password := admin.Password
	if u.ID != 0 && !admin.Force {
		if password == "" {
			return "", nil
		}
		same, err := passwords.Matches(ctx, u.PasswordHash, password)
		result.PasswordKept = !same
		return "", err
	}
	if promotes := !u.Admin; password == "" && (promotes || !rules.Passwords) {
		return "", nil
	}
	if password == "" && admin.AskPassword != nil {
		password, err = admin.AskPassword()
		if err != nil {
			return "", err
		}
	}
	if password == "" {
		password = strings.ToLower(rand.Text()[:20])
		result.Password = password
	}
	return passwords.Hash(ctx, rules, password)
}

// adopt makes a user the admin of an identity that is new or has no members.
func adopt(ctx context.Context, tx db.Querier, u *userdb.User, identity string) error {
	if _, err := memberdb.AddIdentity(ctx, tx, identity); err != nil {
		return err
	}
	taken, err := memberdb.HasMembers(ctx, tx, identity)
	if err != nil || taken {
		return err
	}
	return memberdb.ChangeMember(ctx, tx, index.System, u, memberdb.Membership{}, memberdb.Membership{Identity: identity, Role: account.Admin})
}
