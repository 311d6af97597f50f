package catalog

import (
	"context"

	"github.com/granary/granary/index"
	"github.com/granary/granary/index/repo"
	"github.com/granary/granary/index/site"
	"github.com/granary/granary/publisher/internal/storage/db"
)

// changedDigests returns the blobs that a record named and names, less those of the
// releases that both versions share.
func changedDigests(before, after *index.Record) (had, has map[string]bool) {
	var old, current []*index.Release
	if before != nil {
		old = before.Releases
	}
	if after != nil {
		current = after.Releases
	}
	shared := 0
	for shared < min(len(old), len(current)) && old[shared] == current[shared] {
		shared++
	}
	had = storedDigests(old[shared:])
	has = storedDigests(current[shared:])
	for _, release := range current[:shared] {
		for _, file := range release.Stored() {
			delete(had, string(file.SHA256))
		}
	}
	return had, has
}

func storedDigests(releases []*index.Release) map[string]bool {
	digests := map[string]bool{}
	for _, release := range releases {
		for _, file := range release.Stored() {
			digests[string(file.SHA256)] = true
		}
	}
	return digests
}

func countBlobUses(ctx context.Context, tx db.Querier, indexName string, change repo.EntryChange) error {
	had, has := changedDigests(change.Records())
	for digest := range had {
		if !has[digest] {
			if _, err := tx.Exec(ctx, `INSERT INTO dropped_blobs (digest) VALUES (?) ON CONFLICT DO NOTHING`, digest); err != nil {
				return err
			}
		}
	}
	return syncSet(ctx, tx, had, has,
		`INSERT INTO blob_uses (digest, index_name, package) VALUES (?, ?, ?) ON CONFLICT DO NOTHING`,
		`DELETE FROM blob_uses WHERE digest = ? AND index_name = ? AND package = ?`, indexName, change.Either().Key)
}

// Users returns the packages of an index, as FORMAT:KEY, that name a blob in a release that
// is not revoked. It returns the first hundred.
func (c Catalog) Users(ctx context.Context, indexName string, digest index.Digest) ([]string, error) {
	const query = `SELECT package FROM blob_uses WHERE digest = ? AND index_name = ? LIMIT 100`
	return db.Column[string](ctx, c.DB, query, string(digest), indexName)
}

// Named tells the generator which blobs an index still names.
func (c Catalog) Named(indexName string) site.Named {
	return func(ctx context.Context, digests []index.Digest) (map[index.Digest]bool, error) {
		named := map[index.Digest]bool{}
		for _, digest := range digests {
			users, err := c.Users(ctx, indexName, digest)
			if err != nil {
				return nil, err
			}
			named[digest] = len(users) > 0
		}
		return named, nil
	}
}

// Used reports whether any index names a blob.
func (c Catalog) Used(ctx context.Context, digest index.Digest) (bool, error) {
	return db.One(ctx, c.DB, `SELECT digest FROM blob_uses WHERE digest = ? LIMIT 1`, string(digest)).Scan(&digest)
}

// Dropped returns some of the blobs that lost a use since [Catalog.Handled].
func (c Catalog) Dropped(ctx context.Context) ([]index.Digest, error) {
	return db.Column[index.Digest](ctx, c.DB, `SELECT digest FROM dropped_blobs LIMIT 256`)
}

// Handled takes blobs off the list of [Catalog.Dropped].
func (c Catalog) Handled(ctx context.Context, digests []index.Digest) error {
	return c.DB.WriteLazily(ctx, func(tx db.Querier) error {
		for _, digest := range digests {
			if _, err := tx.Exec(ctx, `DELETE FROM dropped_blobs WHERE digest = ?`, string(digest)); err != nil {
				return err
			}
		}
		return nil
	})
}
