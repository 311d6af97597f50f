package publisher

import (
	"context"

	"github.com/granary/granary/publisher/internal/account"
)

type accountParts struct{}

func (s *Service) setUpAccounts(context.Context) error { return nil }

func (s *Service) verify(ctx context.Context, _, secret, _ string) (*account.Caller, error) {
	return s.accounts.Authenticate(ctx, secret)
}

func (s *Service) writable(context.Context) error {
	if s.policy.Server.ReadOnly {
		return errReadOnly
	}
	return nil
}
