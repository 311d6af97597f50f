package account

import (
	"context"

	"github.com/granary/granary/publisher/internal/ratelimit"
)

// Throttle counts one upload or edit against the caller's limit. Instance admins have none.
func (s *Store) Throttle(ctx context.Context, caller *Caller) error {
	return s.limitUser(ctx, caller, "publishes", s.Policy.RateLimits.Publishes)
}

func (s *Store) limitUser(ctx context.Context, caller *Caller, what string, limit int) error {
	if caller.ofAdmin {
		return nil
	}
	return s.Limits.Take(ctx, ratelimit.Limit{What: what + " by this user", Max: limit}, caller.User)
}

func (s *Store) limitClient(ctx context.Context, address, what string, limit int) error {
	return s.Limits.Take(ctx, ratelimit.Limit{What: what + " from this client", Max: limit}, ratelimit.Client(address))
}

func (s *Store) limitLogins(ctx context.Context, address string) error {
	return s.limitClient(ctx, address, "login attempts", s.Policy.RateLimits.Logins)
}

func (s *Store) limitRegistrations(ctx context.Context, address string) error {
	return s.limitClient(ctx, address, "registrations", s.Policy.RateLimits.Registrations)
}
