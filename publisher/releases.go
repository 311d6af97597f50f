package publisher

import (
	"context"
	"time"

	"github.com/granary/granary/publisher/internal/http/routes"
	"github.com/granary/granary/publisher/internal/write/approval"
	"github.com/granary/granary/publisher/internal/write/transaction"
)

func (s *Service) setUpReleases(ctx context.Context) error {
	s.transactions, s.questions = transaction.New(s.registry), approval.New(s.registry)
	s.registry.Gate = s.questions
	routes.Transactions(s.api, s.transactions)
	routes.Questions(s.api, s.questions)
	routes.Signatures(s.api, s.registry)
	s.inBackground(s.questions.Run)
	s.inBackground(s.sweepStaging)
	if err := s.questions.WarnOfUnknownVoters(ctx); err != nil || s.accounts.Writable(ctx) != nil {
		return err // when read-only, the first write commits the rules
	}
	return s.questions.CommitRules(ctx)
}

func (s *Service) sweepStaging(ctx context.Context) {
	for {
		if s.accounts.Writable(ctx) == nil {
			if err := s.transactions.Sweep(ctx); err != nil && ctx.Err() == nil {
				s.log.Warn("sweeping the staged files failed; it is tried again", "error", err)
			}
		}
		select {
		case <-ctx.Done():
			return
		case <-time.After(time.Hour):
		}
	}
}
