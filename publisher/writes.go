package publisher

import (
	"context"
	"time"

	"github.com/granary/granary/publisher/internal/auth/authn"
	"github.com/granary/granary/publisher/internal/auth/identities"
	"github.com/granary/granary/publisher/internal/auth/userdb"
	"github.com/granary/granary/publisher/internal/auth/users"
	"github.com/granary/granary/publisher/internal/storage/staging"
	"github.com/granary/granary/publisher/internal/write/approval"
	"github.com/granary/granary/publisher/internal/write/indexes"
	"github.com/granary/granary/publisher/internal/write/registry"
	"github.com/granary/granary/publisher/internal/write/transaction"
)

// writes is the parts under internal/write, and the files that wait for them.
type writes struct {
	staging      *staging.Area
	gate         *approval.Gate
	registry     *registry.Registry
	questions    *approval.Service
	transactions *transaction.Service
	indexes      *indexes.Manager
}

// people joins the accounts' parts that tell of users and members.
type people struct {
	*identities.Service
	*authn.Authenticator
	users *users.Service
}

func (p people) UserExists(ctx context.Context, name string) (bool, error) {
	return p.users.UserExists(ctx, name)
}

func (s *Service) setUpWrites(ctx context.Context) error {
	a := s.accounts
	known := people{a.identities, a.authn, a.users}
	s.staging = staging.New(staging.Options{
		DB:        s.db,
		Store:     s.staged,
		Released:  s.blobs,
		TempDir:   s.folder.Temp(),
		MaxUpload: int64(s.policy.Limits.Upload),
		Quota:     int64(s.policy.Transactions.Quota),
		Log:       s.log,
	})
	s.gate = approval.NewGate(approval.GateOptions{
		Policy: s.policy, DB: s.db, Indexes: s.hub, Staging: s.staging, PublicURL: s.url, Log: s.log,
	})
	s.registry = registry.New(registry.Options{
		Policy:     s.policy,
		DB:         s.db,
		Access:     s.access,
		Indexes:    s.hub,
		Identities: a.identities,
		Source:     s.views,
		Gate:       s.gate,
		Blobs:      s.blobs,
		Stage:      s.staging.Stage,
	})
	s.questions = approval.New(approval.Options{
		Gate: s.gate, Access: s.access, Accounts: known, Writer: s.registry, Throttle: a.quotas.Throttle,
	})
	s.transactions = transaction.New(transaction.Options{
		Policy:    s.policy.Transactions,
		Limits:    s.policy.Limits,
		DB:        s.db,
		Access:    s.access,
		Writer:    s.registry,
		Downloads: s.views,
		Staging:   s.staging,
		Blobs:     s.blobs,
		TempDir:   s.folder.Temp(),
	})
	s.indexes = indexes.New(indexes.Options{
		Policy:       s.policy,
		DB:           s.db,
		Access:       s.access,
		Indexes:      s.hub,
		Accounts:     known,
		Cache:        s.cache,
		Secrets:      s.secrets,
		PublicURL:    s.url,
		RevokeTokens: userdb.RevokeIndexTokens,
		Upgrade:      s.gate.Upgrade,
	})
	s.inBackground(s.questions.Run)
	s.inBackground(s.sweepHourly)
	if err := s.questions.WarnOfUnknownNames(ctx); err != nil {
		return err
	}
	if a.readOnly.Writable(ctx) != nil {
		return nil // the first write commits the rules
	}
	return s.gate.CommitRules(ctx)
}

func (s *Service) sweepHourly(ctx context.Context) {
	for {
		if err := s.sweep(ctx); err != nil && ctx.Err() == nil {
			s.log.Warn("sweeping the staged files failed; it is tried again", "error", err)
		}
		select {
		case <-ctx.Done():
			return
		case <-time.After(time.Hour):
		}
	}
}

func (s *Service) sweep(ctx context.Context) error {
	if s.accounts.readOnly.Writable(ctx) != nil {
		return nil
	}
	if err := s.transactions.Sweep(ctx); err != nil {
		return err
	}
	return s.staging.Sweep(ctx, transaction.Exists, approval.Exists)
}
