// Package registry decides who may read and write what, and hands the writes to the
// sequencer. The API, each ecosystem's routes and the web pages all come through here,
// so rights are checked in one place.
package registry

import (
	"context"
	"io"
	"log/slog"
	"time"

	"github.com/granary/granary/index"
	"github.com/granary/granary/index/blob"
	"github.com/granary/granary/index/format"
	"github.com/granary/granary/publisher/api"
	"github.com/granary/granary/publisher/internal/auth/account"
	"github.com/granary/granary/publisher/internal/policy"
	"github.com/granary/granary/publisher/internal/storage/catalog"
	"github.com/granary/granary/publisher/internal/storage/db"
	"github.com/granary/granary/publisher/internal/storage/secrets"
	"github.com/granary/granary/publisher/internal/storage/sequencer"
)

// Registry is safe for concurrent use, once its fields are set.
type Registry struct {
	Policy         *policy.Policy
	DB             *db.DB
	Hub            *sequencer.Hub
	Catalog        catalog.Catalog
	Accounts       Accounts
	Blobs, Staging blob.Store
	Secrets        secrets.Sealer
	Clustered      bool
	Log            *slog.Logger
	PublicURL      string // of the service, without a final slash
	TempDir        string // for uploads in progress

	// Writable refuses while the registry is read-only.
	Writable func(ctx context.Context) error
	// Throttle, if set, counts one upload or edit against a caller's rate limit.
	Throttle func(ctx context.Context, caller *account.Caller) error
	// Gate, if set, may hold a write back for approval.
	Gate Gate
	// Source supplies what an index inherits or pulls from an upstream.
	Source Source
}

// Accounts is what the writing side asks of users and identities.
type Accounts interface {
	Members(ctx context.Context, identity string) ([]account.Member, error)
	SetMember(ctx context.Context, caller *account.Caller, identity, who string, role account.Role) (api.MemberChange, error)
	IdentityExists(ctx context.Context, name string) (bool, error)
	UserExists(ctx context.Context, name string) (bool, error)
	Recalled(ctx context.Context, earlier account.Recall) (*account.Caller, error)
	RevokeIndexTokens(ctx context.Context, tx db.Querier, actor, indexName string) error
}

// Gate holds back the writes that need approval.
type Gate interface {
	// Hold is given a write that its caller has the right to make, with By and Owner filled
	// in. It returns "" to let it pass. Otherwise it has staged the write, unless it is a
	// dry run, and returns the link to the question and which operations wait for it.
	Hold(ctx context.Context, caller *account.Caller, x *sequencer.Index, write Write) (question string, held []bool, err error)
	// Waiting returns the packages with releases that it holds back from an index.
	Waiting(ctx context.Context, x *sequencer.Index) (Waiting, error)
}

// Waiting has for each package when its oldest release that waits for approval was sent.
type Waiting map[index.ID]time.Time

// Source gives the packages that an index shows.
type Source interface {
	// Record returns a package as the index's readers see it, or nil.
	Record(ctx context.Context, x *sequencer.Index, id index.ID) (*index.Record, error)
	// Search takes a query within the limits, and checks the caller's rights.
	Search(ctx context.Context, caller *account.Caller, query Query) ([]catalog.Package, int, error)
	// Downloadable returns the gate of downloads, for whatever hands out many files of an index that was found readable.
	Downloadable(ctx context.Context, caller *account.Caller, x *sequencer.Index) (Sieve, error)
	// Shadow returns what a new package in target would hide, or nil. x is target, or its base if that
	// does not exist yet. It asks no upstream.
	Shadow(ctx context.Context, x *sequencer.Index, target string, f format.Format, name string) (*Shadow, error)
}

// Sieve returns those of a package's releases that a download would give.
type Sieve func(f format.Format, name string, releases []*index.Release) ([]*index.Release, error)

// Stage spools an upload to disk, within the limit on its size. The caller discards it.
func (r *Registry) Stage(content io.Reader) (*blob.Staged, error) {
	sender := &watchedReader{Reader: content}
	staged, err := blob.Stage(r.TempDir, sender, int64(r.Policy.Limits.Upload))
	switch {
	case err == nil || index.CodeOf(err) != "":
		return staged, err
	case sender.err != nil:
		return nil, index.Errorf(index.Invalid, "the upload was cut off or is malformed (%w); send it again", sender.err)
	default:
		r.Log.Error("spooling an upload failed", "error", err)
		return nil, sequencer.Unavailable(err)
	}
}

// watchedReader tells the sender's failures from the disk's.
type watchedReader struct {
	io.Reader
	err error
}

func (w *watchedReader) Read(p []byte) (int, error) {
	n, err := w.Reader.Read(p)
	if err != nil && err != io.EOF {
		w.err = err
	}
	return n, err
}
