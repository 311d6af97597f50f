// Package userdb owns the tables of users and their credentials: users, tokens, factors and sign_ons.
// They share an owner because every request with a token reads a credential and its user in one query.
//
// Its functions check no rights. Those that take a transaction, tx, write.
package userdb

import (
	"context"
	"slices"
	"strings"
	"time"

	"github.com/granary/granary/index"
	"github.com/granary/granary/publisher/api"
	"github.com/granary/granary/publisher/internal/auth/account"
	"github.com/granary/granary/publisher/internal/storage/db"
)

// The states of a user.
const (
	Active    = "active"
	Suspended = "suspended"
	Deleted   = "deleted"
)

// User is an account.
type User struct {
	api.User
	ID           int64
	PasswordHash string
}

// hasFactor is a column of a query that has the users as u.
const hasFactor = `EXISTS (SELECT 1 FROM factors f WHERE f.user_id = u.id)`

const selectUsers = `SELECT id, name, email, admin, state, password, password <> '', created, ` + hasFactor + ` FROM users u `

func (u *User) columns() []any {
	return []any{&u.ID, &u.Name, &u.Email, &u.Admin, &u.State, &u.PasswordHash, &u.Password, db.Time(&u.Created), &u.SecondFactor}
}

// CheckActive refuses a user who is suspended or deleted.
func (u *User) CheckActive() error {
	if u.State == Active {
		return nil
	}
	return index.Errorf(index.Unauthenticated, "the account %s is %s; ask an admin of this registry", u.Name, u.State)
}

// findUser returns nil if no user meets the condition.
func findUser(ctx context.Context, q db.Querier, condition string, args ...any) (*User, error) {
	u := new(User)
	found, err := db.One(ctx, q, selectUsers+"WHERE "+condition, args...).Scan(u.columns()...)
	if err != nil || !found {
		return nil, err
	}
	return u, nil
}

// ByID returns a user in any state, or nil.
func ByID(ctx context.Context, q db.Querier, id int64) (*User, error) {
	return findUser(ctx, q, `id = ?`, id)
}

// ByName returns a user in any state, or nil.
func ByName(ctx context.Context, q db.Querier, name string) (*User, error) {
	return findUser(ctx, q, `name = ?`, name)
}

// ByEmail returns the user who has an address, or nil.
func ByEmail(ctx context.Context, q db.Querier, email string) (*User, error) {
	return findUser(ctx, q, `email = ? AND email <> ''`, email)
}

// ByNameOrEmail returns a user in any state, or nil.
func ByNameOrEmail(ctx context.Context, q db.Querier, who string) (*User, error) {
	return findUser(ctx, q, `name = ? OR email = ? AND email <> ''`, who, who)
}

// Named takes a name as it was typed. It refuses a user who is missing or deleted.
func Named(ctx context.Context, q db.Querier, name string) (*User, error) {
	name = account.FoldName(name)
	if !namePattern.MatchString(name) {
		return nil, errNoUser(name)
	}
	u, err := findUser(ctx, q, `name = ? AND state <> 'deleted'`, name)
	if u == nil && err == nil {
		return nil, errNoUser(name)
	}
	return u, err
}

func errNoUser(name string) error {
	if strings.Contains(name, "@") {
		return index.Errorf(index.NotFound, "there is no user %.100q; give a user name, not an address", name)
	}
	return index.Errorf(index.NotFound, "there is no user %.100q; check the spelling", name)
}

// usersInQuery keeps a query within the databases' limits on parameters.
const usersInQuery = 200

// usersAmong returns those whose column has one of some values.
func usersAmong[T any](ctx context.Context, q db.Querier, column string, values []T) ([]User, error) {
	var users []User
	for chunk := range slices.Chunk(values, usersInQuery) {
		condition, args := db.In(column, chunk)
		found, err := db.All(ctx, q, (*User).columns, selectUsers+"WHERE "+condition, args...)
		if err != nil {
			return nil, err
		}
		users = append(users, found...)
	}
	return users, nil
}

// ByIDs returns several users, by their ids.
func ByIDs(ctx context.Context, q db.Querier, ids []int64) (map[int64]User, error) {
	users, err := usersAmong(ctx, q, "id", slices.Compact(slices.Sorted(slices.Values(ids))))
	byID := make(map[int64]User, len(users))
	for _, u := range users {
		byID[u.ID] = u
	}
	return byID, err
}

// ActiveAmong tells which of some names are those of active users.
func ActiveAmong(ctx context.Context, q db.Querier, names []string) (map[string]bool, error) {
	users, err := usersAmong(ctx, q, "name", names)
	active := make(map[string]bool, len(users))
	for _, u := range users {
		active[u.Name] = u.State == Active
	}
	return active, err
}

// AddressOf returns the mail address of an active user, or "".
func AddressOf(ctx context.Context, q db.Querier, name string) (email string, err error) {
	_, err = db.One(ctx, q, `SELECT email FROM users WHERE name = ? AND state = 'active'`, name).Scan(&email)
	return email, err
}

// UserQuery selects users.
type UserQuery struct {
	Search     string // part of a name or an address
	State      string // "" for all but the deleted
	OnlyAdmins bool
	After      string // a name
	Limit      int
}

// List returns users by name.
func List(ctx context.Context, q db.Querier, wanted UserQuery) ([]User, error) {
	pattern := "%" + db.Like(strings.ToLower(wanted.Search)) + "%"
	return db.All(ctx, q, (*User).columns, selectUsers+`WHERE name > ? AND name || ' ' || email LIKE ? ESCAPE '\'
		AND (state = ? OR ? AND state <> 'deleted') AND (admin OR ?) ORDER BY name LIMIT ?`,
		wanted.After, pattern, wanted.State, wanted.State == "", !wanted.OnlyAdmins, wanted.Limit)
}

func anyUser(ctx context.Context, q db.Querier, condition string, args ...any) (bool, error) {
	return db.One(ctx, q, `SELECT 1 FROM users WHERE `+condition+` LIMIT 1`, args...).Scan(new(int))
}

// HasUsers reports whether anyone has an account.
func HasUsers(ctx context.Context, q db.Querier) (bool, error) { return anyUser(ctx, q, `TRUE`) }

// HasAdmin reports whether the registry has an active instance admin.
func HasAdmin(ctx context.Context, q db.Querier) (bool, error) {
	return anyUser(ctx, q, `admin AND state = 'active'`)
}

// Exists reports whether a user has this name and is not deleted.
func Exists(ctx context.Context, q db.Querier, name string) (bool, error) {
	return anyUser(ctx, q, `name = ? AND state <> 'deleted'`, name)
}

// ThisSecond is now, as the tables hold it.
func ThisSecond() time.Time { return time.Now().UTC().Truncate(time.Second) }
