// Package logindb owns the tables of what is under way and soon expires: logins, which holds logins in
// progress, and tickets, which holds what links and other secrets stand for. They are always ended together.
//
// Its functions check no rights. Those that take a transaction, tx, write.
package logindb

import (
	"cmp"
	"context"
	"time"

	"github.com/granary/granary/index"
	"github.com/granary/granary/publisher/internal/auth/secret"
	"github.com/granary/granary/publisher/internal/storage/db"
)

const (
	// LoginLasts is how long a person has to finish a login.
	LoginLasts = 15 * time.Minute
	// MaxAttempts is how many wrong codes end a login.
	MaxAttempts = 5
)

// ErrLoginOver is the answer for a login that is not found.
var ErrLoginOver = index.Errorf(index.NotFound,
	"this login is over: it was used or declined, took too long, or got too many wrong codes; start again")

// Login is a login in progress. Its client holds the secret to poll with and shows the
// code; the link goes to the person. Neither is enough without the other.
type Login struct {
	Poll, Link, Code string // digests
	Email, Name      string
	Provider         string
	Profile          string // JSON; if a browser's login approved this one, who vouched for that
	Linking          int64  // the user who adds this sign-on, or 0
	UserID           int64  // 0 until confirmed
	Address          string
	Attempts         int
	Expires          time.Time
}

// AddLogin stores a login that is not confirmed yet.
func AddLogin(ctx context.Context, tx db.Querier, l *Login) error {
	_, err := tx.Exec(ctx, `INSERT INTO logins (poll, link, code, email, name, provider, profile, linking, user_id, address, attempts, expires)
		VALUES (?, ?, ?, ?, ?, ?, ?, ?, 0, ?, 0, ?)`,
		l.Poll, l.Link, l.Code, l.Email, l.Name, l.Provider, l.Profile, l.Linking, l.Address, l.Expires.Unix())
	return err
}

// LoginByLink finds a live login by the key in its link.
func LoginByLink(ctx context.Context, q db.Querier, key string) (*Login, error) {
	return findLogin(ctx, q, "link", key)
}

// LoginByPoll finds a live login by the secret that its client polls with.
func LoginByPoll(ctx context.Context, q db.Querier, pollSecret string) (*Login, error) {
	return findLogin(ctx, q, "poll", pollSecret)
}

func findLogin(ctx context.Context, q db.Querier, column, key string) (*Login, error) {
	l := new(Login)
	found, err := db.One(ctx, q, `SELECT poll, link, code, email, name, provider, profile, linking, user_id, address, attempts, expires
		FROM logins WHERE `+column+` = ? AND expires > ? AND attempts < ?`, secret.Digest(key), time.Now().Unix(), MaxAttempts).
		Scan(&l.Poll, &l.Link, &l.Code, &l.Email, &l.Name, &l.Provider, &l.Profile,
			&l.Linking, &l.UserID, &l.Address, &l.Attempts, db.Time(&l.Expires))
	if err != nil || !found {
		return nil, cmp.Or(err, ErrLoginOver)
	}
	return l, nil
}

// Confirm gives a login its user, and stores its profile.
func (l *Login) Confirm(ctx context.Context, tx db.Querier, userID int64) error {
	_, err := tx.Exec(ctx, `UPDATE logins SET user_id = ?, profile = ? WHERE poll = ?`, userID, l.Profile, l.Poll)
	return err
}

// CountWrongCode uses up one of a login's attempts.
func (l *Login) CountWrongCode(ctx context.Context, tx db.Querier) error {
	_, err := tx.Exec(ctx, `UPDATE logins SET attempts = attempts + 1 WHERE poll = ?`, l.Poll)
	return err
}

// Delete ends a login.
func (l *Login) Delete(ctx context.Context, tx db.Querier) error {
	_, err := tx.Exec(ctx, `DELETE FROM logins WHERE poll = ?`, l.Poll)
	return err
}

// AttachProfile gives the login with a poll digest the profile that a provider vouched for, and a new key for its link.
// Only the first profile counts.
func AttachProfile(ctx context.Context, tx db.Querier, poll, key, profile string) error {
	_, err := tx.Exec(ctx, `UPDATE logins SET link = ?, profile = ? WHERE poll = ? AND profile = ''`, secret.Digest(key), profile, poll)
	return err
}

// DeleteAllLogins ends every login in progress.
func DeleteAllLogins(ctx context.Context, tx db.Querier) error {
	_, err := tx.Exec(ctx, `DELETE FROM logins`)
	return err
}

// DeleteAll ends every login in progress and every ticket.
func DeleteAll(ctx context.Context, tx db.Querier) error {
	if err := DeleteAllLogins(ctx, tx); err != nil {
		return err
	}
	_, err := tx.Exec(ctx, `DELETE FROM tickets`)
	return err
}

// Forget ends a user's tickets and logins in progress.
func Forget(ctx context.Context, tx db.Querier, userID int64) error {
	if _, err := tx.Exec(ctx, `DELETE FROM tickets WHERE user_id = ?`, userID); err != nil {
		return err
	}
	_, err := tx.Exec(ctx, `DELETE FROM logins WHERE ? IN (user_id, linking)`, userID)
	return err
}

// DeleteExpired deletes the logins and tickets that expired before a time.
func DeleteExpired(ctx context.Context, tx db.Querier, before time.Time) error {
	if _, err := tx.Exec(ctx, `DELETE FROM logins WHERE expires < ?`, before.Unix()); err != nil {
		return err
	}
	_, err := tx.Exec(ctx, `DELETE FROM tickets WHERE expires < ?`, before.Unix())
	return err
}
