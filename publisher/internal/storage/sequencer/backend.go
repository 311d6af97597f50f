package sequencer

import (
	"context"

	"github.com/granary/granary/index"
	"github.com/granary/granary/index/blob"
	"github.com/granary/granary/index/repo"
	"github.com/granary/granary/index/site"
	"github.com/granary/granary/publisher/internal/storage/catalog"
	"github.com/granary/granary/signer"
)

// Backend is where a registry keeps everything but SQL. It serves one [Hub].
type Backend interface {
	Peers

	Vault() signer.Vault
	// LockKeys is held from reading the trust roots to writing the next.
	LockKeys(ctx context.Context) (unlock func(), err error)

	Blobs() blob.Store
	// LockBlobs keeps commits out while unused blobs are removed.
	LockBlobs(ctx context.Context) (unlock func(), err error)
	// AheadOfCatalog names an index with a commit that has landed without its rows, or returns "".
	AheadOfCatalog(ctx context.Context, instance Instance, rows catalog.Catalog) (string, error)

	// Indexes names the indexes that may have a commit.
	Indexes(ctx context.Context) ([]string, error)
	// Exists reports whether an index has a commit. The caller keeps creation and deletion out.
	Exists(ctx context.Context, instance Instance, name string) (bool, error)
	// AllSettings returns the settings of every index, as their trees show them.
	AllSettings(ctx context.Context, instance Instance) ([]*index.Settings, error)
	// Ledger opens the commits of an index, which need not have any yet.
	Ledger(ctx context.Context, name string) (Ledger, error)
	// Deleted returns the last head of a deleted index, or nil.
	Deleted(ctx context.Context, name string) (*index.Head, error)
	// CollectDeleted removes the packs that a deletion left when it was cut off, and counts them.
	CollectDeleted(ctx context.Context) (int, error)

	// Tree is where the files of an index go.
	Tree(settings *index.Settings) site.Tree
	// Top is the tree above those of the public indexes, for indexes.json.
	Top() site.Tree
	// RebuildOptions says how a whole tree is best written.
	RebuildOptions() site.Options
	// TreeIntact reports whether an index's tree survived whole, made with this stamp, from
	// the last run. From then on it counts as unsure until NoteCleanStop.
	TreeIntact(ctx context.Context, name, stamp string) (bool, error)
	// NoteCleanStop makes the trees durable, and notes the stamp of each by its index's name.
	NoteCleanStop(ctx context.Context, stamps map[string]string) error
}

// Peers brings an instance up to what other instances have written.
type Peers interface {
	// Follow makes the instance show every acknowledged write to an index. Every request calls it.
	Follow(ctx context.Context, instance Instance, name string) error
	// FollowLocked is Follow for a caller that holds the lock of [Instance.Change].
	FollowLocked(ctx context.Context, instance Instance, name string) error
	// FollowAll is Follow for every index.
	FollowAll(ctx context.Context, instance Instance) error
	// KeepFollowing follows unasked, and has the instance finish what another left when it died.
	// It returns once ctx has ended, if not before.
	KeepFollowing(ctx context.Context, instance Instance)
}

// Ledger is the commits of one index. A failed Store or Swap may have taken effect.
type Ledger interface {
	// Repo is the repository on this machine.
	Repo() *repo.Repo

	// Lock makes the caller the index's one writer, who calls the methods down to Finish, in that order.
	// unlock reports whether the lock was lost meanwhile, to a writer that may have got ahead.
	Lock(ctx context.Context) (unlock func() (overtaken bool), err error)
	// CatchUp makes the newest commit durable and present in Repo. settled is the writer's tip,
	// or nil if the writer cannot tell what became of its own writes.
	CatchUp(ctx context.Context, settled *repo.Snapshot) (Newest, error)
	// KeepBlobs holds off [Backend.LockBlobs]. Swap fails if the hold was lost.
	KeepBlobs(ctx context.Context) (release func(), err error)
	// Store makes a commit's objects durable.
	Store(ctx context.Context, draft *repo.Draft) error
	// Swap is the commit point. It fails with repo.ErrMoved if from is not the newest.
	Swap(ctx context.Context, from, to string) error
	// Finish notes that the tree shows a commit. generator is the start of the tree's stamp, and
	// whole means that this generator has written or checked every file.
	Finish(ctx context.Context, tip *repo.Snapshot, generator string, whole bool) error

	// Compact is called on the writer's goroutine after each batch, and may start to merge what is stored.
	Compact(writer Writer)
	// Flush writes the lists of all packages, which trail the commits. The caller may use [Writer.Locked].
	Flush(ctx context.Context, writer Writer) error
	// Sweep removes replaced trie nodes and records from the tree, and counts those that are not yet due.
	Sweep(ctx context.Context, writer Writer) (waiting int, err error)
	// Collect removes the git objects that nothing refers to, and counts the packs that went.
	Collect(ctx context.Context, writer Writer) (int, error)
	// Delete closes Repo, removes the commits and the tree, and keeps the last head. The writer has stopped.
	Delete(ctx context.Context, writer Writer) error
}

// Newest is the newest commit of an index, with what other writers have noted of its tree.
type Newest struct {
	Commit     string // empty if there is none
	Unfinished bool   // its writer did not get as far as [Ledger.Finish]
	Damaged    bool   // any file of the tree may be missing
}
