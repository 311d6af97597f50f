package logindb

import (
	"cmp"
	"context"
	"crypto/rand"
	"time"

	"github.com/granary/granary/index"
	"github.com/granary/granary/publisher/internal/auth/secret"
	"github.com/granary/granary/publisher/internal/auth/userdb"
	"github.com/granary/granary/publisher/internal/storage/db"
)

// Kind is what a ticket is for.
type Kind string

// The kinds of tickets.
const (
	ResetTicket    Kind = "reset"
	AddressTicket  Kind = "address"
	SignOnTicket   Kind = "sign-on"
	SpentTicket    Kind = "spent"    // a CI run's token, which must not be swapped again
	PasswordTicket Kind = "password" // a right one, whose second factor is still to come
	AppTicket      Kind = "app"
	PasskeyTicket  Kind = "passkey"
	DemoTicket     Kind = "demo"
)

func (k Kind) digest(key string) string { return secret.Digest(string(k) + key) }

// ErrStaleLink is the answer for a ticket that is not found.
var ErrStaleLink = index.Errorf(index.NotFound, "this link was used or has expired; ask for a new one")

// Ticket is what a secret stands for, once.
type Ticket struct {
	Kind   Kind
	UserID int64
	Data   string
}

// PutTicket stores a ticket under a key, and reports whether the key was new.
func PutTicket(ctx context.Context, tx db.Querier, t Ticket, key string, expires time.Time) (bool, error) {
	added, err := tx.Exec(ctx, `INSERT INTO tickets (hash, kind, user_id, data, expires) VALUES (?, ?, ?, ?, ?) ON CONFLICT DO NOTHING`,
		t.Kind.digest(key), string(t.Kind), t.UserID, t.Data, expires.Unix())
	return added > 0, err
}

// NewTicket stores a ticket in a transaction of its own, and returns its key.
func NewTicket(ctx context.Context, database *db.DB, t Ticket, lasts time.Duration) (string, error) {
	key := rand.Text()
	return key, database.Write(ctx, func(tx db.Querier) error {
		_, err := PutTicket(ctx, tx, t, key, time.Now().Add(lasts))
		return err
	})
}

// SpendTicket reports whether there was one.
func SpendTicket(ctx context.Context, tx db.Querier, kind Kind, key string) (bool, error) {
	spent, err := tx.Exec(ctx, `DELETE FROM tickets WHERE hash = ?`, kind.digest(key))
	return spent > 0, err
}

// FindTicket returns a live ticket.
func FindTicket(ctx context.Context, q db.Querier, kind Kind, key string) (Ticket, error) {
	t := Ticket{Kind: kind}
	found, err := db.One(ctx, q, `SELECT user_id, data FROM tickets WHERE hash = ? AND expires > ?`, kind.digest(key), time.Now().Unix()).
		Scan(&t.UserID, &t.Data)
	if err != nil || !found {
		return t, cmp.Or(err, ErrStaleLink)
	}
	return t, nil
}

// TicketHolder returns a live ticket with its user, who must be active.
func TicketHolder(ctx context.Context, q db.Querier, kind Kind, key string) (Ticket, *userdb.User, error) {
	t, err := FindTicket(ctx, q, kind, key)
	if err != nil {
		return t, nil, err
	}
	u, err := userdb.ByID(ctx, q, t.UserID)
	if u == nil || u.State != userdb.Active {
		return t, nil, cmp.Or(err, ErrStaleLink)
	}
	return t, u, nil
}

// PendingEmail is the address that a user was last asked to confirm, or "".
func PendingEmail(ctx context.Context, q db.Querier, userID int64) (email string, err error) {
	_, err = db.One(ctx, q, `SELECT data FROM tickets WHERE user_id = ? AND kind = ? AND expires > ? ORDER BY expires DESC LIMIT 1`,
		userID, string(AddressTicket), time.Now().Unix()).Scan(&email)
	return email, err
}

// DeleteSurplusTickets deletes those of a user's tickets of a kind that expire first, to leave a number.
func DeleteSurplusTickets(ctx context.Context, tx db.Querier, kind Kind, userID int64, leave int) error {
	_, err := tx.Exec(ctx, `DELETE FROM tickets WHERE hash IN
		(SELECT hash FROM tickets WHERE user_id = ? AND kind = ? ORDER BY expires DESC LIMIT 10 OFFSET ?)`, userID, string(kind), leave)
	return err
}
