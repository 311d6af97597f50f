package account

import (
	"context"
	"net/url"
	"sync"
	"sync/atomic"
	"time"

	"github.com/granary/granary/index"
	"github.com/granary/granary/publisher/internal/auth/mail"
	"github.com/granary/granary/publisher/internal/auth/ratelimit"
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

// sendLater is for a notice, whose failure undoes nothing.
func (s *Store) sendLater(message mail.Message) {
	s.later(func(ctx context.Context) error { return s.Mail.Send(ctx, message) })
}
