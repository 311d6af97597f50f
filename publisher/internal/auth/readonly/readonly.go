// Package readonly is the switch that stops writes on every instance. It owns the table switches.
package readonly

import (
	"context"
	"sync/atomic"
	"time"

	"github.com/granary/granary/index"
	"github.com/granary/granary/publisher/api"
	"github.com/granary/granary/publisher/internal/auth/account"
	"github.com/granary/granary/publisher/internal/auth/audit"
	"github.com/granary/granary/publisher/internal/storage/db"
)

// lag is how long another instance may take to notice the switch.
const lag = time.Second

var errReadOnly = index.Errorf(index.ReadOnly, "the registry is read-only for now; reads go on, so try this write later")

// Switch is safe for concurrent use.
type Switch struct {
	db       *db.DB
	byPolicy bool
	last     atomic.Pointer[reading]
}

// reading is the switch as it was last read.
type reading struct {
	on    bool
	stale time.Time
}

// New returns the switch in a database. With byPolicy it is on, whatever an admin says.
func New(database *db.DB, byPolicy bool) *Switch { return &Switch{db: database, byPolicy: byPolicy} }

// Writable refuses while the registry is read-only, by its policy or by an admin's switch.
func (s *Switch) Writable(ctx context.Context) error {
	last := s.last.Load()
	if now := time.Now(); last == nil || now.After(last.stale) {
		on, err := db.One(ctx, s.db, `SELECT 1 FROM switches WHERE name = 'read_only'`).Scan(new(int))
		if err != nil {
			return err
		}
		fresh := &reading{on, now.Add(lag)}
		s.last.CompareAndSwap(last, fresh) // unless Set came between
		last = fresh
	}
	if last.on || s.byPolicy {
		return errReadOnly
	}
	return nil
}

// MayChange admits a person, with a login token, to a write.
func (s *Switch) MayChange(ctx context.Context, caller *account.Caller) error {
	if err := caller.Require(account.Login); err != nil {
		return err
	}
	return s.Writable(ctx)
}

// MayAdminister admits an instance admin to a write.
func (s *Switch) MayAdminister(ctx context.Context, caller *account.Caller) error {
	if err := caller.RequireAdmin(); err != nil {
		return err
	}
	return s.Writable(ctx)
}

// Set turns the switch, for every instance.
func (s *Switch) Set(ctx context.Context, caller *account.Caller, on bool) error {
	if err := caller.RequireAdmin(); err != nil {
		return err
	}
	if !on && s.byPolicy {
		return index.Errorf(index.Conflict, "the policy file says server.read_only = true; change it there, and restart")
	}
	statement := `DELETE FROM switches WHERE name = 'read_only'`
	if on {
		statement = `INSERT INTO switches (name) VALUES ('read_only') ON CONFLICT DO NOTHING`
	}
	defer s.last.Store(new(reading)) // stale, so that the next call reads it
	return s.db.Write(ctx, func(tx db.Querier) error {
		changed, err := tx.Exec(ctx, statement)
		if err != nil || changed == 0 {
			return err
		}
		return audit.AppendPrivate(ctx, tx, audit.Row{
			Actor: caller.User, Type: "service.read_only", Before: audit.JSON(api.ReadOnly{On: !on}), After: audit.JSON(api.ReadOnly{On: on}),
		})
	})
}
