package sequencer

import (
	"context"
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"sync"

	"github.com/granary/granary/index"
	"github.com/granary/granary/index/blob"
	"github.com/granary/granary/index/disk"
	"github.com/granary/granary/index/repo"
	"github.com/granary/granary/index/site"
	"github.com/granary/granary/publisher/internal/storage/layout"
	"github.com/granary/granary/signer"
)

// Local is the [Backend] of one machine.
type Local struct {
	folder layout.Folder
	blobs  sync.RWMutex
	stamps map[string]string // as the last run left them
}

// OpenLocal takes over a prepared folder.
func OpenLocal(folder layout.Folder) (*Local, error) {
	return &Local{folder: folder, stamps: site.CleanStop(folder.CleanStop()).Stamps()}, disk.Remove(folder.CleanStop())
}

// Beside returns the stores of a folder that a service may be running on.
func Beside(folder layout.Folder) *Local { return &Local{folder: folder} }

// Shared implements [Backend].
func (*Local) Shared() bool { return false }

func (*Local) cluster() *Cluster { return nil }

// LockKeys implements [Backend]. It also keeps out `granary trust rotate`, which is another process.
func (l *Local) LockKeys(context.Context) (func(), error) {
	lock, err := disk.Lock(string(l.folder.Keys()))
	return func() { _ = lock.Close() }, err
}

// Newest implements [Stores].
func (l *Local) Newest(_ context.Context, name string) (*repo.Repo, *repo.Snapshot, error) {
	r, err := repo.Open(l.folder.Repo(name))
	if errors.Is(err, fs.ErrNotExist) {
		return nil, nil, nil
	} else if err != nil {
		return nil, nil, err
	}
	return tipOf(r)
}

func tipOf(r *repo.Repo) (*repo.Repo, *repo.Snapshot, error) {
	tip, err := r.Tip()
	if index.CodeOf(err) == index.NotFound {
		return nil, nil, r.Close()
	} else if err != nil {
		return nil, nil, errors.Join(err, r.Close())
	}
	return r, tip, nil
}

// Tombstones implements [Stores].
func (l *Local) Tombstones(ctx context.Context) ([]*index.Head, error) {
	entries, err := os.ReadDir(l.folder.Path("indexes"))
	var heads []*index.Head
	for _, entry := range entries {
		if name, found := strings.CutSuffix(entry.Name(), ".deleted"); found && err == nil {
			var head *index.Head
			if head, err = l.Deleted(ctx, name); head != nil {
				heads = append(heads, head)
			}
		}
	}
	return heads, err
}

// Vault implements [Backend].
func (l *Local) Vault() signer.Vault { return l.folder.Keys() }

// Blobs implements [Backend].
func (l *Local) Blobs() blob.Store { return l.folder.Blobs() }

// Staging implements [Backend].
func (l *Local) Staging() blob.Store { return blob.Dir(l.folder.Path("staging")) }

// LockBlobs implements [Backend].
func (l *Local) LockBlobs(_ context.Context, exclusive bool) (func(), error) {
	if exclusive {
		l.blobs.Lock()
		return l.blobs.Unlock, nil
	}
	l.blobs.RLock()
	return l.blobs.RUnlock, nil
}

// Indexes implements [Backend].
func (l *Local) Indexes(context.Context) ([]string, error) { return l.folder.Indexes() }

// Ledger implements [Backend].
func (l *Local) Ledger(_ context.Context, name string) (Ledger, error) {
	r, err := repo.Init(l.folder.Repo(name))
	return localLedger{r, l}, err
}

// Tree implements [Backend].
func (l *Local) Tree(settings *index.Settings) site.Tree { return l.folder.Tree(settings) }

// Top implements [Backend].
func (l *Local) Top() site.Tree { return site.Dir{Root: l.folder.Path("site")} }

// Trusted implements [Backend].
func (l *Local) Trusted(_ context.Context, name, stamp string) (bool, error) {
	return l.stamps[name] == stamp, nil
}

// Trust implements [Backend].
func (l *Local) Trust(_ context.Context, stamps map[string]string) error {
	return site.CleanStop(l.folder.CleanStop()).Note(stamps, l.folder.Path("site"), l.folder.Path("private"))
}

// Delete implements [Backend]. The rename of the repository is the moment of deletion;
// before it, a crash leaves an index whose tree is made again.
func (l *Local) Delete(_ context.Context, last *repo.Snapshot) error {
	name := last.Head.Index
	if err := disk.WriteFile(l.folder.Tombstone(name), last.Head.Bytes(), 0o600); err != nil {
		return err
	}
	tree := l.folder.Tree(last.Settings()).Root
	if err := errors.Join(disk.Remove(filepath.Join(tree, filepath.FromSlash(index.HeadPath))), os.RemoveAll(tree), disk.SyncDir(filepath.Dir(tree))); err != nil {
		return err
	}
	trash := l.folder.Path("indexes", disk.TempPrefix+name+"-"+last.Commit)
	if err := disk.Rename(l.folder.Repo(name), trash); err != nil {
		return err
	}
	return os.RemoveAll(trash)
}

// Deleted implements [Backend].
func (l *Local) Deleted(_ context.Context, name string) (*index.Head, error) {
	data, err := os.ReadFile(l.folder.Tombstone(name))
	if errors.Is(err, fs.ErrNotExist) {
		return nil, nil
	} else if err != nil {
		return nil, err
	}
	return index.ParseHead(data)
}

type localLedger struct {
	repo  *repo.Repo
	local *Local
}

func (localLedger) peer() *sharedLedger { return nil }

func (l localLedger) KeepBlobs(ctx context.Context) (func(), error) {
	return l.local.LockBlobs(ctx, false)
}

func (l localLedger) Repo() *repo.Repo { return l.repo }

// Lock has nothing to do: the data folder's lock keeps other processes out.
func (localLedger) Lock(context.Context) (func() error, error) {
	return func() error { return nil }, nil
}

func (l localLedger) Ref(context.Context) (string, error) { return l.repo.Ref() }

func (l localLedger) CatchUp(context.Context) (string, error) {
	if err := l.repo.Settle(); err != nil {
		return "", err
	}
	return l.repo.Ref()
}

func (l localLedger) Store(_ context.Context, draft *repo.Draft) error {
	return l.repo.Store(draft.Pack)
}

func (l localLedger) Swap(_ context.Context, from, to string) error { return l.repo.Swap(from, to) }
