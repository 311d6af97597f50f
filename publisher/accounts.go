package publisher

import (
	"context"
	"time"

	"github.com/granary/granary/index"
	"github.com/granary/granary/publisher/internal/auth/account"
	"github.com/granary/granary/publisher/internal/auth/mail"
	"github.com/granary/granary/publisher/internal/auth/ratelimit"
	"github.com/granary/granary/publisher/internal/auth/signon"
	"github.com/granary/granary/publisher/internal/http/routes"
	"github.com/granary/granary/publisher/internal/storage/db"
)

type accounts = account.Store

func (s *Service) openAccounts(context.Context) error {
	s.accounts = &account.Store{DB: s.db}
	return nil
}

func (s *Service) setUpAccounts(context.Context) (err error) {
	s.mail = &mail.Sender{Settings: s.policy.Mail, Outbox: s.folder.Path("outbox")}
	store := s.accounts
	store.Policy, store.Log, store.Mail, store.URL = s.policy, s.log, s.mail, s.url
	store.Secrets = s.secrets
	store.Limits = &ratelimit.Limiter{DB: s.db, Window: time.Duration(s.policy.RateLimits.Window)}
	store.ReadsIndex = func(ctx context.Context, caller *account.Caller, name string) (*index.Settings, error) {
		x, err := s.registry.Readable(ctx, caller, name)
		if err != nil {
			return nil, err
		}
		return x.Settings(), nil
	}
	store.AuditFloor = func(ctx context.Context, q db.Querier) (int64, error) { return s.hooks.Floor(ctx, q) } // hooks are set up later
	if store.SignOns, err = signon.New(s.policy.Accounts, s.log); err != nil {
		return err
	}
	store.ManagesIndex = func(ctx context.Context, caller *account.Caller, name string) bool {
		return s.indexes.Manages(ctx, caller, name)
	}
	routes.Accounts(s.api, store)
	routes.Status(s.api, s.status)
	s.inBackground(store.Upkeep)
	s.inBackground(store.FollowTeams)
	s.inBackground(store.FollowProviders)
	return nil
}

func (s *Service) warnWithoutAdmin(ctx context.Context) {
	if hasAdmin, err := s.accounts.HasAdmin(ctx); err == nil && !hasAdmin {
		s.log.Warn("this registry has no admin yet; make one, also while it runs, with: granary init --data " + string(s.folder) + " --admin-email ADDRESS")
	}
}
