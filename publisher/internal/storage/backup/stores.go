package backup

import (
	"context"
	"errors"

	"github.com/granary/granary/index"
	"github.com/granary/granary/index/blob"
	"github.com/granary/granary/index/repo"
	"github.com/granary/granary/publisher/api"
	"github.com/granary/granary/signer"
)

// Stores is all that a registry keeps outside SQL, as read by whoever copies it.
type Stores interface {
	Vault() signer.Vault
	Blobs() blob.Store
	Staging() blob.Store
	// Indexes names the indexes that may have a commit.
	Indexes(ctx context.Context) ([]string, error)
	// OpenRepo opens the repository of an index, taking no lock. It may return nil if there is none.
	OpenRepo(ctx context.Context, name string) (*repo.Repo, error)
	// Tombstones returns the last heads of deleted indexes.
	Tombstones(ctx context.Context) ([]*index.Head, error)
}

// OpenNewest opens an index at its newest commit. Both results are nil if it has none. The
// caller closes the repository.
func OpenNewest(ctx context.Context, stores Stores, name string) (*repo.Repo, *repo.Snapshot, error) {
	r, err := stores.OpenRepo(ctx, name)
	if r == nil || err != nil {
		return nil, nil, err
	}
	tip, err := r.Tip()
	if index.CodeOf(err) == index.NotFound {
		return nil, nil, r.Close()
	} else if err != nil {
		return nil, nil, errors.Join(err, r.Close())
	}
	return r, tip, nil
}

// Heads says how far each index has got.
func Heads(ctx context.Context, stores Stores) (heads []api.IndexHead, err error) {
	names, err := stores.Indexes(ctx)
	for _, name := range names {
		r, tip, failed := OpenNewest(ctx, stores, name)
		err = errors.Join(err, failed)
		if r != nil {
			heads = append(heads, HeadOf(tip))
			err = errors.Join(err, r.Close())
		}
	}
	return heads, err
}

// HeadOf says how far an index has got.
func HeadOf(tip *repo.Snapshot) api.IndexHead {
	return api.IndexHead{Index: tip.Head.Index, Serial: tip.Head.Serial, Commit: tip.Commit, Root: tip.Head.Root}
}
