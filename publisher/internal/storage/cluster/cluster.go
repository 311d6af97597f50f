// Package cluster keeps a registry that several instances write. PostgreSQL has the refs and
// the locks, and a bucket has everything else. An instance's repositories are a cache.
package cluster

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"log/slog"
	"sync/atomic"

	"github.com/granary/granary/index"
	"github.com/granary/granary/index/blob"
	"github.com/granary/granary/index/bucket"
	"github.com/granary/granary/publisher/internal/storage/db"
	"github.com/granary/granary/publisher/internal/storage/secrets"
	"github.com/granary/granary/signer"
)

// The folders of a cluster's bucket. Only the first may be served.
const (
	publicTrees  = "site"
	privateTrees = "private"
	blobsFolder  = "blobs"
	stagedFolder = "staging"
	packsFolder  = "packs"
	refsFolder   = "refs"
	keysFolder   = "keys"
)

const blobsLock = "blobs"

// Options is what a [Backend] works with.
type Options struct {
	DB         *db.DB
	Bucket     *bucket.Bucket
	KeysSecret string // encrypts the private keys
	Cache      string // a folder that this process has to itself
	Log        *slog.Logger
}

// Backend is the [sequencer.Backend] of one instance of a cluster.
type Backend struct {
	db     *db.DB
	bucket *bucket.Bucket
	vault  signer.Vault
	cache  string
	log    *slog.Logger

	removing atomic.Pointer[db.Lease] // of LockBlobs, while it is held
	followed atomic.Pointer[string]   // the state of the cluster at the last FollowAll
}

// New sends nothing.
func New(options Options) *Backend {
	return &Backend{
		db:     options.DB,
		bucket: options.Bucket,
		vault:  secrets.BucketVault(options.Bucket.Under(keysFolder), options.KeysSecret),
		cache:  options.Cache,
		log:    options.Log,
	}
}

// Check refuses a bucket that the instances cannot share.
func (b *Backend) Check(ctx context.Context) error {
	if _, err := b.bucket.Read(ctx, importMarker); err == nil {
		return errors.New("a migration into this cluster has not finished; run `granary migrate` again")
	} else if !errors.Is(err, fs.ErrNotExist) {
		return fmt.Errorf("%w; check the settings under [cluster], and that the bucket exists", err)
	}
	return b.CheckConditions(ctx)
}

// CheckConditions refuses a bucket that ignores the conditions of a write.
func (b *Backend) CheckConditions(ctx context.Context) error {
	return b.bucket.CheckConditions(ctx, "probe")
}

// Vault implements [sequencer.Backend].
func (b *Backend) Vault() signer.Vault { return b.vault }

// LockKeys implements [sequencer.Backend].
func (b *Backend) LockKeys(ctx context.Context) (func(), error) { return b.db.Lock(ctx, db.KeysLock) }

// BlobFolder is the part of the bucket behind [Backend.Blobs].
func (b *Backend) BlobFolder() *bucket.Bucket { return b.bucket.Under(blobsFolder) }

// StagingFolder is the part of the bucket behind [Backend.Staging].
func (b *Backend) StagingFolder() *bucket.Bucket { return b.bucket.Under(stagedFolder) }

// Blobs implements [sequencer.Backend].
func (b *Backend) Blobs() blob.Store { return guardedBlobs{bucket.Blobs{Bucket: b.BlobFolder()}, b} }

// Staging keeps files that wait in a transaction or for approval.
func (b *Backend) Staging() blob.Store { return bucket.Blobs{Bucket: b.StagingFolder()} }

// guardedBlobs stops removing once the lock that keeps commits out is lost.
type guardedBlobs struct {
	bucket.Blobs
	backend *Backend
}

func (g guardedBlobs) Remove(ctx context.Context, digest index.Digest) error {
	if lease := g.backend.removing.Load(); lease != nil {
		if err := lease.Held(); err != nil {
			return err
		}
	}
	return g.Blobs.Remove(ctx, digest)
}

// LockBlobs implements [sequencer.Backend].
func (b *Backend) LockBlobs(ctx context.Context) (func(), error) {
	lease, err := b.db.Acquire(ctx, blobsLock)
	if err != nil {
		return nil, err
	}
	b.removing.Store(lease)
	return func() {
		b.removing.CompareAndSwap(lease, nil)
		_ = lease.Release() // each removal has checked it
	}, nil
}
