// Package local keeps a registry's indexes, blobs and keys in a data folder, on one machine.
package local

import (
	"context"
	"errors"
	"io/fs"
	"os"
	"sync"

	"github.com/granary/granary/index"
	"github.com/granary/granary/index/blob"
	"github.com/granary/granary/index/disk"
	"github.com/granary/granary/index/repo"
	"github.com/granary/granary/index/site"
	"github.com/granary/granary/publisher/internal/storage/catalog"
	"github.com/granary/granary/publisher/internal/storage/layout"
	"github.com/granary/granary/publisher/internal/storage/sequencer"
	"github.com/granary/granary/signer"
)

// Backend is the [sequencer.Backend] of a data folder.
type Backend struct {
	noPeers
	folder layout.Folder
	blobs  sync.RWMutex      // shared by commits
	stamps map[string]string // as the last run left them
}

// Open takes over a prepared folder.
func Open(folder layout.Folder) (*Backend, error) {
	stamps := site.CleanStop(folder.CleanStop()).Stamps()
	if err := disk.Remove(folder.CleanStop()); err != nil {
		return nil, err
	}
	return &Backend{folder: folder, stamps: stamps}, nil
}

// Attach returns the stores of a folder that a service may be running on.
func Attach(folder layout.Folder) *Backend { return &Backend{folder: folder} }

// noPeers is the [sequencer.Peers] of a folder, whose lock keeps every other writer out.
type noPeers struct{}

func (noPeers) Follow(context.Context, sequencer.Instance, string) error       { return nil }
func (noPeers) FollowLocked(context.Context, sequencer.Instance, string) error { return nil }
func (noPeers) FollowAll(context.Context, sequencer.Instance) error            { return nil }
func (noPeers) KeepFollowing(context.Context, sequencer.Instance)              {}

// Vault implements [sequencer.Backend].
func (b *Backend) Vault() signer.Vault { return b.folder.Keys() }

// LockKeys implements [sequencer.Backend]. It also keeps out `granary trust rotate`, which is another process.
func (b *Backend) LockKeys(context.Context) (func(), error) {
	lock, err := disk.Lock(string(b.folder.Keys()))
	return func() { _ = lock.Close() }, err
}

// Blobs implements [sequencer.Backend].
func (b *Backend) Blobs() blob.Store { return b.folder.Blobs() }

// Staging keeps files that wait in a transaction or for approval.
func (b *Backend) Staging() blob.Store { return b.folder.Staging() }

// LockBlobs implements [sequencer.Backend].
func (b *Backend) LockBlobs(context.Context) (func(), error) {
	b.blobs.Lock()
	return b.blobs.Unlock, nil
}

// AheadOfCatalog implements [sequencer.Backend].
func (*Backend) AheadOfCatalog(ctx context.Context, instance sequencer.Instance, rows catalog.Catalog) (string, error) {
	for _, x := range instance.All() {
		ref, err := x.Repo().Ref()
		if err != nil {
			return "", err
		}
		cursor, err := rows.Cursor(ctx, x.Name)
		if err != nil {
			return "", err
		}
		if ref != cursor {
			return x.Name, nil
		}
	}
	return "", nil
}

// Indexes implements [sequencer.Backend].
func (b *Backend) Indexes(context.Context) ([]string, error) { return b.folder.Indexes() }

// Exists implements [sequencer.Backend]. The folder's one instance has every index open.
func (*Backend) Exists(_ context.Context, instance sequencer.Instance, name string) (bool, error) {
	_, open := instance.Writer(name)
	return open, nil
}

// AllSettings implements [sequencer.Backend].
func (*Backend) AllSettings(_ context.Context, instance sequencer.Instance) ([]*index.Settings, error) {
	var all []*index.Settings
	for _, x := range instance.All() {
		all = append(all, x.Settings())
	}
	return all, nil
}

// OpenRepo opens the repository of an index, or returns nil. It takes no lock.
func (b *Backend) OpenRepo(_ context.Context, name string) (*repo.Repo, error) {
	r, err := repo.Open(b.folder.Repo(name))
	if errors.Is(err, fs.ErrNotExist) {
		return nil, nil
	}
	return r, err
}

// Deleted implements [sequencer.Backend].
func (b *Backend) Deleted(_ context.Context, name string) (*index.Head, error) {
	data, err := os.ReadFile(b.folder.Tombstone(name))
	if errors.Is(err, fs.ErrNotExist) {
		return nil, nil
	} else if err != nil {
		return nil, err
	}
	return index.ParseHead(data)
}

// Tombstones returns the last heads of deleted indexes.
func (b *Backend) Tombstones(ctx context.Context) ([]*index.Head, error) {
	names, err := b.folder.Tombstones()
	if err != nil {
		return nil, err
	}
	var heads []*index.Head
	for _, name := range names {
		head, err := b.Deleted(ctx, name)
		if err != nil {
			return nil, err
		}
		if head != nil {
			heads = append(heads, head)
		}
	}
	return heads, nil
}

// CollectDeleted implements [sequencer.Backend]. What a deletion leaves here goes at the next start.
func (*Backend) CollectDeleted(context.Context) (int, error) { return 0, nil }

// Tree implements [sequencer.Backend].
func (b *Backend) Tree(settings *index.Settings) site.Tree { return b.folder.Tree(settings) }

// Top implements [sequencer.Backend].
func (b *Backend) Top() site.Tree { return site.Dir{Root: b.folder.Path("site")} }

// RebuildOptions implements [sequencer.Backend]. The defaults suit a disk.
func (*Backend) RebuildOptions() site.Options { return site.Options{} }

// TreeIntact implements [sequencer.Backend].
func (b *Backend) TreeIntact(_ context.Context, name, stamp string) (bool, error) {
	return b.stamps[name] == stamp, nil
}

// NoteCleanStop implements [sequencer.Backend].
func (b *Backend) NoteCleanStop(_ context.Context, stamps map[string]string) error {
	return site.CleanStop(b.folder.CleanStop()).Note(stamps, b.folder.Path("site"), b.folder.Path("private"))
}
