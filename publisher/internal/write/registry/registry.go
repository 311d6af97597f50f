// Package registry decides which package a write means and whether its caller may make it, and
// hands it to the sequencer. The API, each ecosystem's routes and the web pages all write through
// here, so those rights are checked in one place.
package registry

import (
	"context"
	"io"
	"time"

	"github.com/granary/granary/index"
	"github.com/granary/granary/index/blob"
	"github.com/granary/granary/index/format"
	"github.com/granary/granary/publisher/api"
	"github.com/granary/granary/publisher/internal/auth/access"
	"github.com/granary/granary/publisher/internal/auth/account"
	"github.com/granary/granary/publisher/internal/policy"
	"github.com/granary/granary/publisher/internal/read/views"
	"github.com/granary/granary/publisher/internal/storage/db"
	"github.com/granary/granary/publisher/internal/storage/sequencer"
)

// Access is the rights to indexes, as [access.Checker] decides them.
type Access interface {
	Known(ctx context.Context, caller *account.Caller, name string) (*sequencer.Index, error)
	Readable(ctx context.Context, caller *account.Caller, name string) (*sequencer.Index, error)
	Family(ctx context.Context, x *sequencer.Index) (access.Family, error)
	Publishable(ctx context.Context, caller *account.Caller, name string) (*sequencer.Index, error)
	Admit(ctx context.Context, caller *account.Caller, indexName string) error
	MayChange(ctx context.Context, caller *account.Caller, scope account.Scope) error
	Writable(ctx context.Context) error
}

// Indexes is the registry's indexes, as [sequencer.Hub] keeps them.
type Indexes interface {
	Find(ctx context.Context, name string) (*sequencer.Index, error)
	Get(name string) *sequencer.Index
	CreateAt(ctx context.Context, by string, settings *index.Settings, rules int) (*sequencer.Index, error)
}

// Identities is who owns packages.
type Identities interface {
	IdentityExists(ctx context.Context, name string) (bool, error)
	Members(ctx context.Context, identity string) ([]account.Member, error)
	SetMember(ctx context.Context, caller *account.Caller, identity, who string, role account.Role) (api.MemberChange, error)
}

// Source gives the packages that an index shows, as [views.Views] does.
type Source interface {
	Shown(ctx context.Context, caller *account.Caller, indexName string, ref index.Ref) (views.Found, error)
	Downloadable(ctx context.Context, caller *account.Caller, x *sequencer.Index) (views.Sieve, error)
	Shadow(ctx context.Context, x *sequencer.Index, target string, f format.Format, name string) (*views.Shadow, error)
}

// Gate holds back the writes that need approval.
type Gate interface {
	// Hold is given a write that its caller has the right to make, with By and Owner filled
	// in. It returns "" to let it pass. Otherwise it has staged the write, unless it is a
	// dry run, and returns the link to the question and which operations wait for it.
	Hold(ctx context.Context, caller *account.Caller, x *sequencer.Index, write Write) (question string, held []bool, err error)
	// QuestionsURL stands for the question that a dry run does not open.
	QuestionsURL() string
	// Waiting returns the packages with releases that it holds back from an index.
	Waiting(ctx context.Context, x *sequencer.Index) (Waiting, error)
}

// Waiting has for each package when its oldest release that waits for approval was sent.
type Waiting map[index.ID]time.Time

// Options is what a [Registry] is built from.
type Options struct {
	Policy     *policy.Policy
	DB         *db.DB
	Access     Access
	Indexes    Indexes
	Identities Identities
	Source     Source
	Gate       Gate
	Blobs      blob.Store
	// Stage spools a file to disk.
	Stage func(content io.Reader) (*blob.Staged, error)
}

// Registry is safe for concurrent use.
type Registry struct {
	policy     *policy.Policy
	db         *db.DB
	access     Access
	indexes    Indexes
	identities Identities
	source     Source
	gate       Gate
	blobs      blob.Store
	stage      func(content io.Reader) (*blob.Staged, error)
}

// New returns a registry that writes through a gate.
func New(o Options) *Registry {
	return &Registry{
		policy:     o.Policy,
		db:         o.DB,
		access:     o.Access,
		indexes:    o.Indexes,
		identities: o.Identities,
		source:     o.Source,
		gate:       o.Gate,
		blobs:      o.Blobs,
		stage:      o.Stage,
	}
}
