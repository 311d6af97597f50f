package sequencer

import (
	"context"

	"github.com/granary/granary/index"
	"github.com/granary/granary/index/blob"
	"github.com/granary/granary/index/repo"
	"github.com/granary/granary/index/site"
	"github.com/granary/granary/signer"
)

// Backend is where a registry keeps everything but SQL: [Local] on one machine, or
// stores that several instances share.
type Backend interface {
	// Shared reports whether other instances write too.
	Shared() bool
	Vault() signer.Vault
	Blobs() blob.Store
	// Staging keeps files that wait in a transaction or for approval. It is never served.
	Staging() blob.Store
	// LockBlobs is shared by commits, and exclusive while unused blobs are removed.
	LockBlobs(ctx context.Context, exclusive bool) (unlock func(), err error)

	// Indexes names the indexes that may have a commit.
	Indexes(ctx context.Context) ([]string, error)
	// Ledger opens the commits of an index, which need not have any yet.
	Ledger(ctx context.Context, name string) (Ledger, error)
	// Tree is where the files of an index go.
	Tree(settings *index.Settings) site.Tree
	// Top is the tree above those of the public indexes, for indexes.json.
	Top() site.Tree
	// Trusted reports whether an index's tree survived whole, made with this stamp, from
	// the last run. From then on it counts as unsure until [Backend.Trust].
	Trusted(ctx context.Context, name, stamp string) (bool, error)
	// Trust makes the trees durable, and notes the stamp of each by its index's name.
	Trust(ctx context.Context, stamps map[string]string) error

	// Delete removes an index's commits and tree, and keeps its last head.
	Delete(ctx context.Context, last *repo.Snapshot) error
	// Deleted returns the last head of a deleted index, or nil.
	Deleted(ctx context.Context, name string) (*index.Head, error)
}

// Ledger is the commits of one index. A failed Store or Swap may have taken effect.
type Ledger interface {
	// Repo is the local repository. In a cluster it is a cache.
	Repo() *repo.Repo
	// Lock makes the caller the index's one writer.
	Lock(ctx context.Context) (unlock func(), err error)
	// Ref returns the newest commit, or "". It needs no lock.
	Ref(ctx context.Context) (string, error)
	// CatchUp makes the newest commit durable and present in Repo, and returns it.
	CatchUp(ctx context.Context) (string, error)
	// Store makes a commit's objects durable.
	Store(ctx context.Context, draft *repo.Draft) error
	// Swap is the commit point. It fails with repo.ErrMoved if from is not the newest.
	Swap(ctx context.Context, from, to string) error
}
