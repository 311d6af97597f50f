// Package migrate moves a registry from a data folder into a cluster, for `granary migrate`.
package migrate

import (
	"context"
	"errors"

	"golang.org/x/sync/errgroup"

	"github.com/granary/granary/index"
	"github.com/granary/granary/index/blob"
	"github.com/granary/granary/index/bucket"
	"github.com/granary/granary/index/repo"
	"github.com/granary/granary/publisher/api"
	"github.com/granary/granary/publisher/internal/auth/audit"
	"github.com/granary/granary/publisher/internal/storage/backup"
	"github.com/granary/granary/publisher/internal/storage/cluster"
	"github.com/granary/granary/publisher/internal/storage/db"
	"github.com/granary/granary/publisher/internal/storage/secrets"
	"github.com/granary/granary/signer"
)

// Move is a registry that is not running, and the empty cluster that is to take it.
type Move struct {
	From   backup.Stores
	FromDB *db.DB
	To     *cluster.Backend
	ToDB   *db.DB
	// Retire is called just before the cluster can start, so that the two never both go on.
	Retire func() error
}

// Run fills the cluster. If it is cut off, the cluster does not start, and doing it again
// finishes it. The trees are made at the next start.
func (m Move) Run(ctx context.Context) (count api.Migrated, err error) {
	if err := m.begin(ctx); err != nil {
		return count, err
	}
	count.Blobs, err = uploadBlobs(ctx, m.From.Blobs(), m.To.BlobFolder())
	if err != nil {
		return count, err
	}
	if _, err := uploadBlobs(ctx, m.From.Staging(), m.To.StagingFolder()); err != nil {
		return count, err
	}
	count.Rows, err = db.Copy(ctx, m.FromDB, m.ToDB)
	if err != nil {
		return count, err
	}
	count.Indexes, err = m.copyIndexes(ctx)
	if err != nil {
		return count, err
	}
	if err := m.copyKeys(); err != nil {
		return count, err
	}
	if err := m.Retire(); err != nil {
		return count, err
	}
	return count, m.To.EndImport(ctx)
}

// begin refuses a cluster that holds anything but an unfinished move of the same registry.
func (m Move) begin(ctx context.Context) error {
	chain, err := signer.ReadChain(m.From.Vault())
	if err != nil {
		return err
	}
	registry := chain[0].Fingerprint()
	begun, err := m.To.Importing(ctx)
	if err != nil || begun == registry {
		return err
	}
	names, errNames := m.To.Indexes(ctx)
	lastRow, errAudit := audit.LastID(ctx, m.ToDB)
	errConditions := m.To.CheckConditions(ctx)
	if err := errors.Join(errNames, errAudit, errConditions); err != nil {
		return err
	}
	if begun != "" || len(names) > 0 || lastRow > 0 {
		return index.Errorf(index.Conflict, "the cluster holds a registry already; migrate into an empty database and an empty bucket or prefix")
	}
	return m.To.BeginImport(ctx, registry)
}

func uploadBlobs(ctx context.Context, from blob.Store, to *bucket.Bucket) (count int, err error) {
	uploaded := map[string]int64{} // sizes, from a run that was cut off
	err = to.List(ctx, func(object bucket.Object) error {
		uploaded[object.Key] = object.Size
		return nil
	})
	if err != nil {
		return 0, err
	}
	uploads, ctx := errgroup.WithContext(ctx)
	uploads.SetLimit(16)
	err = from.Walk(ctx, func(info blob.Info) error {
		count++
		if size, found := uploaded[info.Digest.Path()]; !found || size != info.Size {
			uploads.Go(func() error {
				file, err := from.Open(ctx, info.Digest)
				if err != nil {
					return err
				}
				defer file.Close()
				return to.Upload(ctx, info.Digest.Path(), file, info.Size)
			})
		}
		return ctx.Err()
	})
	if failed := uploads.Wait(); failed != nil {
		return count, failed
	}
	return count, err
}

func (m Move) copyIndexes(ctx context.Context) (int, error) {
	tombstones, err := m.From.Tombstones(ctx)
	if err != nil {
		return 0, err
	}
	names, err := m.From.Indexes(ctx)
	if err != nil {
		return 0, err
	}
	var tips []*repo.Snapshot
	for _, name := range names {
		r, tip, err := backup.OpenNewest(ctx, m.From, name)
		if err != nil {
			return 0, err
		}
		if r == nil {
			continue
		}
		err = m.To.ImportHistory(ctx, r, tip)
		if err := errors.Join(err, r.Close()); err != nil {
			return 0, err
		}
		tips = append(tips, tip)
	}
	if err := m.To.ImportRefs(ctx, tips, tombstones); err != nil {
		return 0, err
	}
	return len(tips), nil
}

func (m Move) copyKeys() error {
	files, err := secrets.VaultFiles(m.From.Vault(), true)
	for name, data := range files {
		err = errors.Join(err, m.To.Vault().Write(name, data))
	}
	return err
}
