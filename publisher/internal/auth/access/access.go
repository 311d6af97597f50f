// Package access decides who may read, publish to and manage each index. Which packages
// they may write there is for package access to say.
package access

import (
	"context"

	"github.com/granary/granary/publisher/internal/auth/account"
	"github.com/granary/granary/publisher/internal/storage/db"
	"github.com/granary/granary/publisher/internal/storage/sequencer"
)

// Indexes is the registry's indexes, as [sequencer.Hub] keeps them.
type Indexes interface {
	Find(ctx context.Context, name string) (*sequencer.Index, error)
	All() []*sequencer.Index
	Sync(ctx context.Context) error
}

// Options is what a [Checker] is built from.
type Options struct {
	DB      db.Querier
	Indexes Indexes
	// Writable refuses while the registry is read-only.
	Writable func(ctx context.Context) error
	// Throttle counts one upload or edit against a caller's rate limit.
	Throttle func(ctx context.Context, caller *account.Caller) error
}

// Checker is safe for concurrent use.
type Checker struct {
	db       db.Querier
	indexes  Indexes
	writable func(ctx context.Context) error
	throttle func(ctx context.Context, caller *account.Caller) error
}

// New returns the checker of a registry's indexes.
func New(o Options) *Checker {
	return &Checker{
		db:       o.DB,
		indexes:  o.Indexes,
		writable: o.Writable,
		throttle: o.Throttle,
	}
}
