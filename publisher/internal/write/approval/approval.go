// Package approval holds back the writes that a rule matches, runs the votes on them and on
// free-standing questions, and carries out what is approved.
//
// A question is open, then decided in one SQL transaction, which freezes its votes. An
// approved write is pending until a commit names the question. Whoever finds it pending, on
// any instance, may carry it out: the index's writer first looks for such a commit.
package approval

import (
	"context"
	"log/slog"
	"sync/atomic"

	"github.com/granary/granary/index"
	"github.com/granary/granary/publisher/internal/auth/account"
	"github.com/granary/granary/publisher/internal/policy"
	"github.com/granary/granary/publisher/internal/storage/db"
	"github.com/granary/granary/publisher/internal/storage/sequencer"
	"github.com/granary/granary/publisher/internal/storage/staging"
	"github.com/granary/granary/publisher/internal/write/registry"
)

// Indexes is the registry's indexes, as [sequencer.Hub] keeps them.
type Indexes interface {
	Find(ctx context.Context, name string) (*sequencer.Index, error)
	All() []*sequencer.Index
}

// GateOptions is what a [Gate] is built from.
type GateOptions struct {
	Policy    *policy.Policy
	DB        *db.DB
	Indexes   Indexes
	Staging   *staging.Area
	PublicURL string
	Log       *slog.Logger
}

// Gate holds writes back and opens their questions. It implements [registry.Gate], and needs nothing
// of the registry. It is safe for concurrent use.
type Gate struct {
	policy    *policy.Policy
	db        *db.DB
	indexes   Indexes
	staging   *staging.Area
	publicURL string
	log       *slog.Logger

	// committed is set once the policy's rules have been committed to every index.
	committed atomic.Bool
}

// NewGate commits no rules yet: see [Gate.CommitRules].
func NewGate(o GateOptions) *Gate {
	return &Gate{
		policy:    o.Policy,
		db:        o.DB,
		indexes:   o.Indexes,
		staging:   o.Staging,
		publicURL: o.PublicURL,
		log:       o.Log,
	}
}

// Access is the rights to indexes, as [access.Checker] decides them.
type Access interface {
	MayChange(ctx context.Context, caller *account.Caller, scope account.Scope) error
	Writable(ctx context.Context) error
}

// Accounts is who asks and votes.
type Accounts interface {
	Members(ctx context.Context, identity string) ([]account.Member, error)
	UserExists(ctx context.Context, name string) (bool, error)
	IdentityExists(ctx context.Context, name string) (bool, error)
	Recalled(ctx context.Context, earlier account.Recall) (*account.Caller, error)
}

// Writer carries out what is approved, as [registry.Registry] does.
type Writer interface {
	Submit(ctx context.Context, caller *account.Caller, indexName string, write registry.Write) (*registry.Result, error)
	KeysIn(x *sequencer.Index, identity string) (*index.KeyList, error)
	CheckLists(ctx context.Context, x *sequencer.Index, ops []index.Op) error
}

// Options is what a [Service] is built from.
type Options struct {
	Gate     *Gate
	Access   Access
	Accounts Accounts
	Writer   Writer
	// Throttle counts one question against a caller's rate limit.
	Throttle func(ctx context.Context, caller *account.Caller) error
}

// Service runs the votes. It is safe for concurrent use. Its methods check the caller's rights.
type Service struct {
	*Gate
	access   Access
	accounts Accounts
	writer   Writer
	throttle func(ctx context.Context, caller *account.Caller) error

	feed feedCache
}

// New returns the votes on the questions of a gate. Call [Service.Run] to have them settled.
func New(o Options) *Service {
	return &Service{
		Gate:     o.Gate,
		access:   o.Access,
		accounts: o.Accounts,
		writer:   o.Writer,
		throttle: o.Throttle,
	}
}

// Exists implements [staging.Holders].
func Exists(ctx context.Context, q db.Querier, id string) (bool, error) {
	return db.One(ctx, q, `SELECT 1 FROM questions WHERE id = ?`, id).Scan(new(int))
}
