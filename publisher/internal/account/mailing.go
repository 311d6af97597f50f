package account

import (
	"cmp"
	"context"
	"crypto/rand"
	"net/url"
	"sync"
	"sync/atomic"
	"time"

	"github.com/granary/granary/index"
	"github.com/granary/granary/publisher/internal/db"
	"github.com/granary/granary/publisher/internal/mail"
	"github.com/granary/granary/publisher/internal/ratelimit"
)

// The pages that links lead to.
const (
	ConfirmPage = "/ui/login/confirm"
	ResetPage   = "/ui/login/reset"
	AddressPage = "/ui/login/address"
	SignOnPage  = "/ui/login/sso/" // and the provider's name
)

// link keeps its key in the query, which is never logged.
func (s *Store) link(page, key string) string { return s.URL + page + "?key=" + key }

// site names the registry in a mail.
func (s *Store) site() string {
	if u, err := url.Parse(s.URL); err == nil {
		return u.Host
	}
	return s.URL
}

// limitMail counts a mail whether or not it will be sent, which nobody may learn.
func (s *Store) limitMail(ctx context.Context, address, to string) error {
	limits := s.Policy.RateLimits
	if err := s.limitClient(ctx, address, "mails", limits.MailsByClient); err != nil {
		return err
	}
	if err := s.Limits.Take(ctx, ratelimit.Limit{What: "mails to this address", Max: limits.MailsToAddress}, to); err != nil {
		return err
	}
	return s.Limits.Take(ctx, ratelimit.Limit{What: "mails from this registry", Max: limits.Mails}, "")
}

func (s *Store) send(ctx context.Context, message mail.Message) error {
	if err := s.Mail.Send(ctx, message); err != nil {
		s.Log.Error("a mail was not sent", "error", err)
		return index.Errorf(index.Unavailable, "the registry cannot send mail just now; try again later, or tell its admins")
	}
	return nil
}

// posting is the work that goes on after its request was answered.
type posting struct {
	running sync.WaitGroup
	count   atomic.Int32
}

const maxPosting = 64

// later does what only some addresses cause, so that neither the time of the answer nor a
// failure tells whether an address has an account.
func (s *Store) later(work func(ctx context.Context) error) {
	if s.posting.count.Add(1) > maxPosting {
		s.posting.count.Add(-1)
		s.Log.Error("a mail was dropped: too many are waiting for the mail server")
		return
	}
	s.posting.running.Go(func() {
		defer s.posting.count.Add(-1)
		ctx, cancel := context.WithTimeout(context.Background(), time.Minute)
		defer cancel()
		if err := work(ctx); err != nil {
			s.Log.Error("a mail was not sent", "error", err)
		}
	})
}

// The kinds of tickets.
const (
	resetTicket   = "reset"
	addressTicket = "address"
	signOnTicket  = "sign-on"
	spentTicket   = "spent"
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

// mailable stores a ticket that lasts an hour, and returns its key.
func (s *Store) mailable(ctx context.Context, t ticket) (string, error) {
	key := rand.Text()
	return key, s.DB.Write(ctx, func(tx db.Querier) error {
		_, err := t.put(ctx, tx, key, time.Now().Add(time.Hour))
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
