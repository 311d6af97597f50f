package account

import (
	"cmp"
	"context"
	"net/mail"
	"regexp"
	"slices"
	"strings"
	"time"

	"github.com/granary/granary/index"
	"github.com/granary/granary/publisher/api"
	"github.com/granary/granary/publisher/internal/auth/audit"
	"github.com/granary/granary/publisher/internal/storage/db"
)

// The states of a user.
const (
	active    = "active"
	suspended = "suspended"
	deleted   = "deleted"
)

const anonymous = "anonymous"

var (
	namePattern   = regexp.MustCompile(`^[a-z0-9]([a-z0-9._-]{0,37}[a-z0-9])?$`)
	reservedNames = []string{index.System, anonymous, "authenticated"}
)

type user struct {
	api.User
	id   int64
	hash string // of the password
}

const selectUsers = `SELECT id, name, email, admin, state, password, password <> '', created, ` + hasFactor + ` FROM users u `

func (u *user) columns() []any {
	return []any{&u.id, &u.Name, &u.Email, &u.Admin, &u.State, &u.hash, &u.Password, db.Time(&u.Created), &u.SecondFactor}
}

// findUser returns nil if no user meets the condition.
func findUser(ctx context.Context, q db.Querier, condition string, args ...any) (*user, error) {
	u := new(user)
	if found, err := db.One(ctx, q, selectUsers+"WHERE "+condition, args...).Scan(u.columns()...); err != nil || !found {
		return nil, err
	}
	return u, nil
}

func userWithEmail(ctx context.Context, q db.Querier, email string) (*user, error) {
	return findUser(ctx, q, `email = ? AND email <> ''`, email)
}

// userNamed refuses a user who is missing or deleted.
func userNamed(ctx context.Context, q db.Querier, name string) (u *user, err error) {
	name = FoldName(name)
	if namePattern.MatchString(name) {
		u, err = findUser(ctx, q, `name = ? AND state <> 'deleted'`, name)
	}
	if u == nil && err == nil {
		err = errNoUser(name)
	}
	return u, err
}

func errNoUser(name string) error {
	if strings.Contains(name, "@") {
		return index.Errorf(index.NotFound, "there is no user %.100q; give a user name, not an address", name)
	}
	return index.Errorf(index.NotFound, "there is no user %.100q; check the spelling", name)
}

// FoldName returns a name or an address as it is stored and compared. It folds only ASCII:
// Unicode's rules would turn a stranger's address into a user's.
func FoldName(typed string) string {
	return strings.Map(func(r rune) rune {
		if 'A' <= r && r <= 'Z' {
			return r + 'a' - 'A'
		}
		return r
	}, strings.TrimSpace(typed))
}

// cleanEmail returns an address in the form in which it is stored and compared.
func cleanEmail(email string) (string, error) {
	email = strings.TrimSpace(email)
	if parsed, err := mail.ParseAddress(email); err != nil || parsed.Address != email || checkText("", email, 254) != nil {
		return "", index.Errorf(index.Invalid, "that is not a mail address; write one like dev1@example.com")
	}
	return FoldName(email), nil
}

func checkNameForm(name string) error {
	switch {
	case !namePattern.MatchString(name):
		return index.Errorf(index.Invalid, "a user name has up to 39 lower-case letters and digits, with '-', '_' or '.' inside")
	case slices.Contains(reservedNames, name):
		return index.Errorf(index.Conflict, "the user name %s is reserved; choose another", name)
	}
	return nil
}

// checkNewName refuses a name that anyone has had. The audit log is refilled from git, so
// it remembers the publishers of a database that was lost.
func checkNewName(ctx context.Context, q db.Querier, name string) error {
	if err := checkNameForm(name); err != nil {
		return err
	}
	for _, query := range []string{`users WHERE name = ?`, `audit WHERE actor = ?`} {
		if taken, err := exists(ctx, q, query, name); err != nil || taken {
			return cmp.Or(err, index.Errorf(index.Conflict, "the user name %s is taken, or once was; choose another", name))
		}
	}
	return nil
}

func checkNewEmail(ctx context.Context, q db.Querier, email string) error {
	if other, err := userWithEmail(ctx, q, email); err != nil || other != nil {
		return cmp.Or(err, index.Errorf(index.Conflict, "another account has that address"))
	}
	return nil
}

// standing is what the audit log keeps of a user. An address could never be erased from it.
type standing struct {
	Admin bool   `json:"admin"`
	State string `json:"state"`
}

func (u *user) standing() []byte { return audit.JSON(standing{u.Admin, u.State}) }

// addUser checks and stores a new user.
func addUser(ctx context.Context, tx db.Querier, actor string, u *user) error {
	if err := checkNewName(ctx, tx, u.Name); err != nil {
		return err
	}
	return insertUser(ctx, tx, actor, u)
}

func insertUser(ctx context.Context, tx db.Querier, actor string, u *user) error {
	if err := checkNewEmail(ctx, tx, u.Email); err != nil {
		return err
	}
	u.State, u.Created, u.Password = active, thisSecond(), u.hash != ""
	if _, err := db.One(ctx, tx, `INSERT INTO users (name, email, admin, password, created) VALUES (?, ?, ?, ?, ?) RETURNING id`,
		u.Name, u.Email, u.Admin, u.hash, u.Created.Unix()).Scan(&u.id); err != nil {
		return err
	}
	return record(ctx, tx, audit.Row{Actor: actor, Type: "user.create", Target: u.Name, After: u.standing()})
}

func thisSecond() time.Time { return time.Now().UTC().Truncate(time.Second) }

// CreateUser makes an account, whatever the policy on registration.
func (s *Store) CreateUser(ctx context.Context, caller *Caller, wanted api.NewUser) (_ api.User, err error) {
	if err := s.mayAdminister(ctx, caller); err != nil {
		return api.User{}, err
	}
	u := &user{User: api.User{Name: FoldName(wanted.Name), Admin: wanted.Admin}}
	if u.Email, err = cleanEmail(wanted.Email); err == nil && wanted.Password != "" {
		u.hash, err = s.hashPassword(ctx, wanted.Password)
	}
	if err == nil {
		err = s.DB.Write(ctx, func(tx db.Querier) error { return addUser(ctx, tx, caller.User, u) })
	}
	return u.User, err
}

// HasUsers reports whether anyone has an account.
func (s *Store) HasUsers(ctx context.Context) (bool, error) { return exists(ctx, s.DB, `users`) }

// UserExists reports whether a user has this name and is not deleted.
func (s *Store) UserExists(ctx context.Context, name string) (bool, error) {
	return exists(ctx, s.DB, `users WHERE name = ? AND state <> 'deleted'`, name)
}
