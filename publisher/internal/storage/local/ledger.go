package local

import (
	"context"
	"errors"
	"os"
	"path/filepath"

	"github.com/granary/granary/index"
	"github.com/granary/granary/index/disk"
	"github.com/granary/granary/index/repo"
	"github.com/granary/granary/publisher/internal/storage/sequencer"
)

// ledger is the [sequencer.Ledger] of a repository in the folder.
type ledger struct {
	repo    *repo.Repo
	backend *Backend
}

// Ledger implements [sequencer.Backend].
func (b *Backend) Ledger(_ context.Context, name string) (sequencer.Ledger, error) {
	r, err := repo.Init(b.folder.Repo(name))
	return ledger{r, b}, err
}

func (l ledger) Repo() *repo.Repo { return l.repo }

// Lock has nothing to do: the data folder's lock keeps other processes out.
func (ledger) Lock(context.Context) (func() bool, error) {
	return func() bool { return false }, nil
}

// CatchUp asks the disk only if the writer is in doubt, since nobody else moves the ref.
func (l ledger) CatchUp(_ context.Context, settled *repo.Snapshot) (sequencer.Newest, error) {
	if settled != nil {
		return sequencer.Newest{Commit: settled.Commit}, nil
	}
	if err := l.repo.Settle(); err != nil {
		return sequencer.Newest{}, err
	}
	commit, err := l.repo.Ref()
	return sequencer.Newest{Commit: commit}, err
}

func (l ledger) KeepBlobs(context.Context) (func(), error) {
	l.backend.blobs.RLock()
	return l.backend.blobs.RUnlock, nil
}

func (l ledger) Store(_ context.Context, draft *repo.Draft) error { return l.repo.Store(draft.Pack) }

func (l ledger) Swap(_ context.Context, from, to string) error { return l.repo.Swap(from, to) }

// Finish has nobody to tell.
func (ledger) Finish(context.Context, *repo.Snapshot, string, bool) error { return nil }

// Compact has nothing to do: the repository is all that is stored, and the writer repacks that.
func (ledger) Compact(sequencer.Writer) {}

func (ledger) Flush(ctx context.Context, writer sequencer.Writer) error {
	return writer.Site().Flush(ctx, writer.Tip())
}

func (ledger) Sweep(ctx context.Context, writer sequencer.Writer) (waiting int, err error) {
	_, waiting, err = writer.Site().Sweep(ctx)
	return waiting, err
}

func (l ledger) Collect(ctx context.Context, writer sequencer.Writer) (removed int, err error) {
	err = l.repo.Prune(ctx, func(finish func() error) error {
		return writer.BetweenCommits(ctx, func() error {
			before := l.repo.Packs()
			err := finish()
			removed = max(0, before-l.repo.Packs())
			return err
		})
	})
	return removed, err
}

func (l ledger) Delete(_ context.Context, writer sequencer.Writer) error {
	errClose := l.repo.Close()
	errDelete := l.backend.delete(writer.Tip())
	return errors.Join(errClose, errDelete)
}

// delete removes an index. The rename of the repository is the moment of deletion; before
// it, a crash leaves an index whose tree is made again.
func (b *Backend) delete(last *repo.Snapshot) error {
	name := last.Head.Index
	if err := disk.WriteFile(b.folder.Tombstone(name), last.Head.Bytes(), 0o600); err != nil {
		return err
	}
	// The head goes first, since a tree without one is never taken for whole.
	tree := b.folder.Tree(last.Settings()).Root
	if err := disk.Remove(filepath.Join(tree, filepath.FromSlash(index.HeadPath))); err != nil {
		return err
	}
	if err := os.RemoveAll(tree); err != nil {
		return err
	}
	if err := disk.SyncDir(filepath.Dir(tree)); err != nil {
		return err
	}
	trash := b.folder.Path("indexes", disk.TempPrefix+name+"-"+last.Commit)
	if err := disk.Rename(b.folder.Repo(name), trash); err != nil {
		return err
	}
	return os.RemoveAll(trash)
}
