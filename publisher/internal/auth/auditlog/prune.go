package auditlog

import (
	"context"
	"time"

	"github.com/granary/granary/index"
	"github.com/granary/granary/publisher/api"
	"github.com/granary/granary/publisher/internal/auth/account"
	"github.com/granary/granary/publisher/internal/auth/audit"
	"github.com/granary/granary/publisher/internal/auth/userdb"
	"github.com/granary/granary/publisher/internal/storage/db"
)

// pruneBatch keeps a transaction short, since every other write waits for it.
const pruneBatch = 20_000

// Prune deletes the rows older than an age, but none that a hook has yet to deliver.
func (s *Service) Prune(ctx context.Context, caller *account.Caller, olderThan time.Duration) (total api.Count, err error) {
	if err := s.readOnly.MayAdminister(ctx, caller); err != nil {
		return total, err
	}
	if olderThan < time.Second {
		return total, index.Errorf(index.Invalid, "the age must be a second or more")
	}
	before := userdb.ThisSecond().Add(-olderThan)
	for {
		var count int64
		err := s.db.Write(ctx, func(tx db.Querier) (err error) {
			count, err = s.pruneSome(ctx, tx, caller.User, before)
			return err
		})
		total.Count += count
		if err != nil || count < pruneBatch {
			return total, err
		}
	}
}

func (s *Service) pruneSome(ctx context.Context, tx db.Querier, by string, before time.Time) (int64, error) {
	floor, err := s.floor(ctx, tx)
	if err != nil {
		return 0, err
	}
	batch := audit.Batch{Before: before, LastID: floor, Size: pruneBatch}
	actors, err := batch.Actors(ctx, tx)
	if err != nil {
		return 0, err
	}
	// A name that only the log knows, from before the loss of a database, must stay taken.
	for _, actor := range actors {
		if err := userdb.KeepTaken(ctx, tx, actor); err != nil {
			return 0, err
		}
	}
	count, err := batch.Delete(ctx, tx)
	if err != nil || count == 0 {
		return 0, err
	}
	row := audit.Row{Actor: by, Type: "audit.prune", Target: before.Format(time.RFC3339), After: audit.JSON(api.Count{Count: count})}
	return count, audit.AppendPrivate(ctx, tx, row)
}
