package sequencer

import (
	"context"

	"github.com/granary/granary/index"
	"github.com/granary/granary/index/blob"
	"github.com/granary/granary/index/repo"
	"github.com/granary/granary/index/site"
	"github.com/granary/granary/signer"
)

// Stores is the part of a [Backend] that a backup reads.
type Stores interface {
	Vault() signer.Vault
	Blobs() blob.Store
	// Staging keeps files that wait in a transaction or for approval. It is never served.
	Staging() blob.Store
	// Indexes names the indexes that may have a commit.
	Indexes(ctx context.Context) ([]string, error)
	// Newest opens an index at its newest commit, taking no lock. Both results are nil if
	// it has none. The caller closes the repository.
	Newest(ctx context.Context, name string) (*repo.Repo, *repo.Snapshot, error)
	// Tombstones returns the last heads of deleted indexes.
	Tombstones(ctx context.Context) ([]*index.Head, error)
}

// Backend is where a registry keeps everything but SQL: [Local] on one machine, or the
// stores that the instances of a [Cluster] share.
type Backend interface {
	Stores
	// Shared reports whether other instances write too.
	Shared() bool
	// cluster is nil on one machine.
	cluster() *Cluster
	// LockBlobs is shared by commits, and exclusive while unused blobs are removed.
	LockBlobs(ctx context.Context, exclusive bool) (unlock func(), err error)
	// LockKeys is held from reading the trust roots to writing the next.
	LockKeys(ctx context.Context) (unlock func(), err error)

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
	// Lock makes the caller the index's one writer. unlock fails if the lock was lost meanwhile.
	Lock(ctx context.Context) (unlock func() error, err error)
	// KeepBlobs is the writer's share of [Backend.LockBlobs]. Swap fails if it was lost.
	KeepBlobs(ctx context.Context) (release func(), err error)
	// peer is nil on one machine.
	peer() *sharedLedger
	// Ref returns the newest commit, or "". It needs no lock.
	Ref(ctx context.Context) (string, error)
	// CatchUp makes the newest commit durable and present in Repo, and returns it.
	CatchUp(ctx context.Context) (string, error)
	// Store makes a commit's objects durable.
	Store(ctx context.Context, draft *repo.Draft) error
	// Swap is the commit point. It fails with repo.ErrMoved if from is not the newest.
	Swap(ctx context.Context, from, to string) error
}
