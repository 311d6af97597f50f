package sequencer

import (
	"context"
	"errors"
	"io/fs"

	"golang.org/x/sync/errgroup"

	"github.com/granary/granary/index"
	"github.com/granary/granary/index/blob"
	"github.com/granary/granary/index/bucket"
	"github.com/granary/granary/publisher/api"
	"github.com/granary/granary/publisher/internal/storage/db"
	"github.com/granary/granary/publisher/internal/storage/secrets"
	"github.com/granary/granary/signer"
)

// importMarker is in the bucket from the start of an import to its end. It names the registry.
const importMarker = "migrating"

// Import fills an empty cluster from a registry that is not running. If it is cut off, the
// cluster does not start, and doing it again finishes it. The trees are made at the next start.
// retire is called just before the cluster can start.
func (c *Cluster) Import(ctx context.Context, from Stores, database *db.DB, retire func() error) (count api.Migrated, err error) {
	chain, err := signer.ReadChain(from.Vault())
	if err != nil {
		return count, err
	}
	if err := c.beginImport(ctx, chain[0].Fingerprint()); err != nil {
		return count, err
	}
	if count.Blobs, err = uploadBlobs(ctx, from.Blobs(), c.bucket.Under(blobsFolder)); err != nil {
		return count, err
	}
	if _, err = uploadBlobs(ctx, from.Staging(), c.bucket.Under(stagedFolder)); err != nil {
		return count, err
	}
	if count.Rows, err = db.Copy(ctx, database, c.db); err != nil {
		return count, err
	}
	if count.Indexes, err = c.importIndexes(ctx, from); err != nil {
		return count, err
	}
	files, err := VaultFiles(from.Vault(), true)
	for name, data := range files {
		err = errors.Join(err, c.vault.Write(name, data))
	}
	if err == nil {
		err = retire()
	}
	if err != nil {
		return count, err
	}
	return count, c.bucket.Remove(ctx, importMarker)
}

func (c *Cluster) beginImport(ctx context.Context, registry string) error {
	begun, err := c.bucket.Read(ctx, importMarker)
	if string(begun) == registry || err != nil && !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	names, errNames := c.Indexes(ctx)
	used, errUsed := db.One(ctx, c.db, `SELECT id FROM audit LIMIT 1`).Scan(new(int64))
	if err := errors.Join(errNames, errUsed, c.bucket.CheckConditions(ctx, "probe")); err != nil {
		return err
	}
	if len(begun)+len(names) > 0 || used {
		return index.Errorf(index.Conflict, "the cluster holds a registry already; migrate into an empty database and an empty bucket or prefix")
	}
	return c.bucket.Write(ctx, importMarker, []byte(registry))
}

func uploadBlobs(ctx context.Context, from blob.Store, to *bucket.Bucket) (count int, err error) {
	there := map[string]int64{} // from a run that was cut off
	if err := to.List(ctx, func(object bucket.Object) error { there[object.Key] = object.Size; return nil }); err != nil {
		return 0, err
	}
	uploads, ctx := errgroup.WithContext(ctx)
	uploads.SetLimit(16)
	err = from.Walk(ctx, func(info blob.Info) error {
		count++
		if size, found := there[info.Digest.Path()]; !found || size != info.Size {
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
		err = failed
	}
	return count, err
}

func (c *Cluster) importIndexes(ctx context.Context, from Stores) (count int, err error) {
	refs := map[string]refCopy{}
	tombstones, errTombstones := from.Tombstones(ctx)
	names, err := from.Indexes(ctx)
	if err = errors.Join(err, errTombstones); err != nil {
		return 0, err
	}
	for _, last := range tombstones {
		refs[last.Index] = refCopy{Serial: last.Serial, LastHead: string(last.Bytes())}
	}
	for _, name := range names {
		r, tip, err := from.Newest(ctx, name)
		if r != nil {
			count, refs[name] = count+1, refCopy{Commit: tip.Commit, Serial: tip.Head.Serial, Since: tip.Head.Since}
			pack := storedPack{first: max(tip.Head.Since, 1), last: tip.Head.Serial, commit: tip.Commit, merged: true}
			err = errors.Join(c.uploadMerged(ctx, name, r, "", pack), r.Close())
		}
		if err != nil {
			return 0, err
		}
	}
	for name, ref := range refs {
		if err := errors.Join(c.copyRef(ctx, name, ref), c.adoptRef(ctx, name, ref, "")); err != nil {
			return 0, err
		}
	}
	return count, nil
}

// VaultFiles returns a vault's trust roots by file name, and if asked the private keys
// of the last that it holds.
func VaultFiles(vault signer.Vault, withKeys bool) (map[string][]byte, error) {
	chain, err := signer.ReadChain(vault)
	if err != nil {
		return nil, err
	}
	files, names := map[string][]byte{}, []string{signer.CommitKeysFile}
	for _, root := range chain {
		files[signer.RootFile(root.Number)] = root.Bytes()
	}
	if withKeys {
		names = append(append(names, secrets.KeyFile), chain.Last().KeyFiles()...)
	}
	for _, name := range names {
		if data, err := vault.Read(name); err == nil {
			files[name] = data
		} else if !errors.Is(err, fs.ErrNotExist) {
			return nil, err
		}
	}
	if _, err := vault.Read(signer.RootFile(len(chain) + 1)); err == nil { // a rotation may have taken keys away
		return VaultFiles(vault, withKeys)
	}
	return files, nil
}
