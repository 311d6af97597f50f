package account

import (
	"context"
	"time"

	"github.com/granary/granary/index"
	"github.com/granary/granary/publisher/api"
	"github.com/granary/granary/publisher/internal/auth/audit"
	"github.com/granary/granary/publisher/internal/storage/db"
)

// reading is the read-only switch as it was last read.
type reading struct {
	on    bool
	stale time.Time
}

// switchLag is how long another instance may take to notice the switch.
const switchLag = time.Second

var errReadOnly = index.Errorf(index.ReadOnly, "the registry is read-only for now; reads go on, so try this write later")

// Writable refuses while the registry is read-only, by its policy or by an admin's switch.
func (s *Store) Writable(ctx context.Context) error {
	last := s.readOnly.Load()
	if now := time.Now(); last == nil || now.After(last.stale) {
		on, err := exists(ctx, s.DB, `switches WHERE name = 'read_only'`)
		if err != nil {
			return err
		}
		fresh := &reading{on, now.Add(switchLag)}
		s.readOnly.CompareAndSwap(last, fresh) // unless SetReadOnly came between
		last = fresh
	}
	if last.on || s.Policy.Server.ReadOnly {
		return errReadOnly
	}
	return nil
}

// SetReadOnly turns the switch, for every instance.
func (s *Store) SetReadOnly(ctx context.Context, caller *Caller, on bool) error {
	if err := caller.RequireAdmin(); err != nil {
		return err
	}
	statement := `INSERT INTO switches (name) VALUES ('read_only') ON CONFLICT DO NOTHING`
	if !on {
		if statement = `DELETE FROM switches WHERE name = 'read_only'`; s.Policy.Server.ReadOnly {
			return index.Errorf(index.Conflict, "the policy file says server.read_only = true; change it there, and restart")
		}
	}
	defer s.readOnly.Store(new(reading)) // stale, so that the next call reads it
	return s.DB.Write(ctx, func(tx db.Querier) error {
		if changed, err := tx.Exec(ctx, statement); err != nil || changed == 0 {
			return err
		}
		return record(ctx, tx, audit.Row{Actor: caller.User, Type: "service.read_only", Before: audit.JSON(api.ReadOnly{On: !on}), After: audit.JSON(api.ReadOnly{On: on})})
	})
}
