// Package upkeep is the periodic work on accounts: it writes what authenticating has noted, and deletes what has run out.
package upkeep

import (
	"context"
	"log/slog"
	"time"

	"github.com/granary/granary/publisher/internal/auth/authn"
	"github.com/granary/granary/publisher/internal/auth/logindb"
	"github.com/granary/granary/publisher/internal/auth/mail"
	"github.com/granary/granary/publisher/internal/auth/memberdb"
	"github.com/granary/granary/publisher/internal/auth/ratelimit"
	"github.com/granary/granary/publisher/internal/auth/userdb"
	"github.com/granary/granary/publisher/internal/storage/db"
)

const (
	flushEvery = 5 * time.Second
	sweepEvery = 10 * time.Minute
	// keepTokens is how long an expired token stays in the lists.
	keepTokens = 30 * 24 * time.Hour
)

// Run works until ctx ends. It then waits for the mail under way.
func Run(ctx context.Context, database *db.DB, authenticator *authn.Authenticator, queue *mail.Queue, log *slog.Logger) {
	flushes := time.NewTicker(flushEvery)
	defer flushes.Stop()
	nextSweep := time.NewTimer(flushEvery)
	defer nextSweep.Stop()
	for ctx.Err() == nil {
		var err error
		select {
		case now := <-nextSweep.C:
			err = sweep(ctx, database, now)
			nextSweep.Reset(sweepEvery)
		case <-flushes.C:
			err = authenticator.Flush(context.WithoutCancel(ctx))
		case <-ctx.Done():
		}
		if err != nil && ctx.Err() == nil {
			log.Error("the upkeep of accounts failed", "error", err)
		}
	}
	queue.Wait()
	if err := authenticator.Flush(context.WithoutCancel(ctx)); err != nil {
		log.Error("noting the last uses of tokens failed", "error", err)
	}
}

// sweep deletes what has run out.
func sweep(ctx context.Context, database *db.DB, now time.Time) error {
	return database.WriteLazily(ctx, func(tx db.Querier) error {
		if err := logindb.DeleteExpired(ctx, tx, now); err != nil {
			return err
		}
		if err := memberdb.DeleteExpiredInvitations(ctx, tx, now); err != nil {
			return err
		}
		if err := ratelimit.DeleteEnded(ctx, tx, now); err != nil {
			return err
		}
		return userdb.DeleteExpiredTokens(ctx, tx, now.Add(-keepTokens))
	})
}
