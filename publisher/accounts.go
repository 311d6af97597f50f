package publisher

import (
	"context"
	"path/filepath"
	"time"

	"github.com/granary/granary/publisher/internal/account"
	"github.com/granary/granary/publisher/internal/mail"
	"github.com/granary/granary/publisher/internal/ratelimit"
	"github.com/granary/granary/publisher/internal/routes"
)

type accountParts struct {
	mail *mail.Sender
}

func (s *Service) setUpAccounts(context.Context) error {
	s.mail = &mail.Sender{Settings: s.policy.Mail, Outbox: filepath.Join(string(s.folder), "outbox")}
	store := s.accounts
	store.Policy, store.Log, store.Mail, store.URL = s.policy, s.log, s.mail, s.url
	store.Limits = &ratelimit.Limiter{DB: s.db, Window: time.Duration(s.policy.RateLimits.Window)}
	store.ReadsIndex = func(ctx context.Context, caller *account.Caller, name string) error {
		_, err := s.registry.Readable(ctx, caller, name)
		return err
	}
	s.registry.Throttle = store.Throttle
	routes.Accounts(s.api, store)
	s.inBackground(store.Upkeep)
	return nil
}

func (s *Service) verify(ctx context.Context, _, secret, address string) (*account.Caller, error) {
	return s.accounts.Verify(ctx, secret, address)
}

func (s *Service) writable(ctx context.Context) error { return s.accounts.Writable(ctx) }
