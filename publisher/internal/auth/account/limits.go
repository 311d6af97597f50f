package account

import (
	"context"
	"time"

	"github.com/granary/granary/index/fair"
	"github.com/granary/granary/publisher/internal/auth/ratelimit"
)

// Throttle counts one upload or edit against the caller's limit. Instance admins have none.
func (s *Store) Throttle(ctx context.Context, caller *Caller) error {
	limits := s.Policy.RateLimits
	return s.takeForUser(ctx, caller, ratelimit.Limit{What: "publishes by this user", Max: limits.Publishes, Window: time.Duration(limits.PublishWindow)})
}

func (s *Store) limitUser(ctx context.Context, caller *Caller, what string, limit int) error {
	return s.takeForUser(ctx, caller, ratelimit.Limit{What: what + " by this user", Max: limit})
}

func (s *Store) takeForUser(ctx context.Context, caller *Caller, limit ratelimit.Limit) error {
	if caller.ofAdmin {
		return nil
	}
	return s.Limits.Take(ctx, limit, caller.User)
}

func (s *Store) limitClient(ctx context.Context, address, what string, limit int) error {
	return s.Limits.Take(ctx, ratelimit.Limit{What: what + " from this client", Max: limit}, fair.Client(address))
}

func (s *Store) limitLogins(ctx context.Context, address string) error {
	return s.limitClient(ctx, address, "login attempts", s.Policy.RateLimits.Logins)
}

func (s *Store) limitRegistrations(ctx context.Context, address string) error {
	return s.limitClient(ctx, address, "registrations", s.Policy.RateLimits.Registrations)
}
