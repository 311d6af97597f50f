package account

import (
	"cmp"
	"context"
	"crypto/rand"
	"time"

	"github.com/granary/granary/index"
	"github.com/granary/granary/publisher/internal/storage/db"
)

// The kinds of tickets.
const (
	resetTicket    = "reset"
	addressTicket  = "address"
	signOnTicket   = "sign-on"
	spentTicket    = "spent"
	passwordTicket = "password" // a right one, whose second factor is still to come
	appTicket      = "app"
	passkeyTicket  = "passkey"
	demoTicket     = "demo"
)

var errStaleLink = index.Errorf(index.NotFound, "this link was used or has expired; ask for a new one")

// ticket is what a secret stands for, once.
type ticket struct {
	kind   string
	userID int64
	data   string
}

// put reports whether the key was new.
func (t ticket) put(ctx context.Context, tx db.Querier, key string, expires time.Time) (bool, error) {
	added, err := tx.Exec(ctx, `INSERT INTO tickets (hash, kind, user_id, data, expires) VALUES (?, ?, ?, ?, ?) ON CONFLICT DO NOTHING`,
		digest(t.kind+key), t.kind, t.userID, t.data, expires.Unix())
	return added > 0, err
}

// spendTicket reports whether there was one.
func spendTicket(ctx context.Context, tx db.Querier, kind, key string) (bool, error) {
	spent, err := tx.Exec(ctx, `DELETE FROM tickets WHERE hash = ?`, digest(kind+key))
	return spent > 0, err
}

// newTicket stores a ticket, and returns its key.
func (s *Store) newTicket(ctx context.Context, t ticket, lasts time.Duration) (string, error) {
	key := rand.Text()
	return key, s.DB.Write(ctx, func(tx db.Querier) error {
		_, err := t.put(ctx, tx, key, time.Now().Add(lasts))
		return err
	})
}

func findTicket(ctx context.Context, q db.Querier, kind, key string) (ticket, error) {
	t := ticket{kind: kind}
	found, err := db.One(ctx, q, `SELECT user_id, data FROM tickets WHERE hash = ? AND expires > ?`, digest(kind+key), time.Now().Unix()).Scan(&t.userID, &t.data)
	if err != nil || !found {
		return t, cmp.Or(err, errStaleLink)
	}
	return t, nil
}

// ticketHolder returns a ticket with its user, who must be active.
func ticketHolder(ctx context.Context, q db.Querier, kind, key string) (ticket, *user, error) {
	t, err := findTicket(ctx, q, kind, key)
	if err != nil {
		return t, nil, err
	}
	u, err := findUser(ctx, q, `id = ? AND state = 'active'`, t.userID)
	if u == nil {
		return t, nil, cmp.Or(err, errStaleLink)
	}
	return t, u, nil
}

// execAll runs statements that each take the same one argument.
func execAll(ctx context.Context, tx db.Querier, id int64, statements ...string) error {
	for _, statement := range statements {
		if _, err := tx.Exec(ctx, statement, id); err != nil {
			return err
		}
	}
	return nil
}

// dropPending ends the links and logins that are under way for a user.
func dropPending(ctx context.Context, tx db.Querier, userID int64) error {
	return execAll(ctx, tx, userID, `DELETE FROM tickets WHERE user_id = ?`, `DELETE FROM logins WHERE ? IN (user_id, linking)`)
}
