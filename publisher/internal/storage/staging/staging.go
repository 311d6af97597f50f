// Package staging keeps the files that wait in a transaction or for a vote.
//
// Several holders may name one file. Each claims it in SQL before sending it, and a file is
// deleted only inside a write transaction that finds no claim. Since those run one at a
// time, on every instance, no holder loses a file to another's leaving.
package staging

import (
	"context"
	"crypto/rand"
	"errors"
	"io/fs"
	"strings"
	"time"

	"github.com/granary/granary/index"
	"github.com/granary/granary/index/blob"
	"github.com/granary/granary/publisher/api"
	"github.com/granary/granary/publisher/internal/storage/db"
	"github.com/granary/granary/publisher/internal/storage/sequencer"
	"github.com/granary/granary/publisher/internal/write/registry"
)

// Area is the staging store of a registry.
type Area struct{ Registry *registry.Registry }

// NewID names a holder. It cannot be guessed.
func NewID() string { return strings.ToLower(rand.Text()[:16]) }

func (a Area) store() blob.Store { return a.Registry.Staging }

// Claim makes a holder one of those who keep some files, within a user's quota.
func (a Area) Claim(ctx context.Context, tx db.Querier, holder, user string, files []api.Content) error {
	for _, file := range files {
		_, err := tx.Exec(ctx, `INSERT INTO staged_files (holder, digest, size, user_name, stored, claimed) VALUES (?, ?, ?, ?, FALSE, ?)
			ON CONFLICT (holder, digest) DO UPDATE SET size = excluded.size WHERE NOT staged_files.stored`, holder, string(file.SHA256), file.Size, user, time.Now().Unix())
		if err != nil {
			return err
		}
	}
	var used int64
	_, err := db.One(ctx, tx, `SELECT CAST(COALESCE(SUM(size), 0) AS BIGINT) FROM (SELECT DISTINCT digest, size FROM staged_files WHERE user_name = ?) AS files`, user).Scan(&used)
	if quota := int64(a.Registry.Policy.Transactions.Quota); err == nil && used > quota {
		err = index.Errorf(index.TooLarge, "the files of %s that wait in transactions and questions would take %d bytes, over the quota of %d; see `granary transaction list` and `granary question list`, and end some", user, used, quota)
	}
	return err
}

// Put stores files that are claimed. Their holder has them once it calls [MarkStored].
func (a Area) Put(ctx context.Context, files ...*blob.Staged) error {
	if err := a.store().Put(ctx, files...); err != nil {
		return sequencer.Unavailable(err)
	}
	return nil
}

// MarkStored notes that a holder has sent a file. It reports false if that was known, or
// if the claim is gone.
func MarkStored(ctx context.Context, tx db.Querier, holder string, digest index.Digest) (bool, error) {
	rows, err := tx.Exec(ctx, `UPDATE staged_files SET stored = TRUE WHERE holder = ? AND digest = ? AND NOT stored`, holder, string(digest))
	return rows > 0, err
}

// Claimed is a holder's claim on a file.
type Claimed struct {
	api.Content
	Stored bool
}

// Claims lists a holder's files, by digest.
func Claims(ctx context.Context, q db.Querier, holder string) ([]Claimed, error) {
	return db.All(ctx, q, func(c *Claimed) []any { return []any{&c.SHA256, &c.Size, &c.Stored} },
		`SELECT digest, size, stored FROM staged_files WHERE holder = ? ORDER BY digest`, holder)
}

// Open reads a file from the staging store if staged is set, else from the released ones.
// The caller has checked that whoever asks may have it.
func (a Area) Open(ctx context.Context, digest index.Digest, staged bool) (blob.File, error) {
	store := a.Registry.Blobs
	if staged {
		store = a.store()
	}
	file, err := store.Open(ctx, digest)
	if errors.Is(err, fs.ErrNotExist) {
		return nil, index.Errorf(index.NotFound, "the file %s is no longer in the registry; send it again", digest)
	} else if err != nil {
		return nil, sequencer.Unavailable(err)
	}
	return file, nil
}

// Copy is [Area.Open] into a temporary file, ready for a commit. The caller discards it.
func (a Area) Copy(ctx context.Context, digest index.Digest, staged bool) (*blob.Staged, error) {
	file, err := a.Open(ctx, digest, staged)
	if err != nil {
		return nil, err
	}
	defer file.Close()
	copied, err := blob.Stage(a.Registry.TempDir, file, int64(a.Registry.Policy.Limits.Upload))
	switch {
	case err != nil && index.CodeOf(err) == "":
		return nil, sequencer.Unavailable(err)
	case err == nil && copied.Digest != digest:
		copied.Discard()
		return nil, index.Errorf(index.Conflict, "the stored copy of the file %s is damaged; start again and send it anew", digest)
	}
	return copied, err
}

// Release ends a holder's claims. Pass what it returns to [Area.Drop] once tx is committed.
func Release(ctx context.Context, tx db.Querier, holder string) ([]index.Digest, error) {
	digests, err := db.Column[index.Digest](ctx, tx, `SELECT digest FROM staged_files WHERE holder = ?`, holder)
	if err == nil {
		_, err = tx.Exec(ctx, `DELETE FROM staged_files WHERE holder = ?`, holder)
	}
	return digests, err
}

// Drop deletes those of some files that nobody claims. What it misses, [Area.Sweep] finds.
func (a Area) Drop(ctx context.Context, digests []index.Digest) {
	ctx = context.WithoutCancel(ctx)
	for _, digest := range digests {
		err := a.Registry.DB.WriteLazily(ctx, func(tx db.Querier) error {
			claimed, err := db.One(ctx, tx, `SELECT digest FROM staged_files WHERE digest = ? LIMIT 1`, string(digest)).Scan(new(string))
			if claimed || err != nil {
				return err
			}
			return a.store().Remove(ctx, digest)
		})
		if err != nil {
			a.Registry.Log.Warn("deleting a staged file failed; it is tried again within the hour", "error", err)
			return
		}
	}
}

// Sweep removes what a crash left: claims for a question that was never opened, and files
// without a claim.
func (a Area) Sweep(ctx context.Context) error {
	err := a.Registry.DB.Write(ctx, func(tx db.Querier) error {
		_, err := tx.Exec(ctx, `DELETE FROM staged_files WHERE claimed < ?
			AND holder NOT IN (SELECT id FROM transactions) AND holder NOT IN (SELECT id FROM questions)`, time.Now().AddDate(0, 0, -1).Unix())
		return err
	})
	if err != nil {
		return err
	}
	var digests []index.Digest
	err = a.store().Walk(ctx, func(info blob.Info) error {
		digests = append(digests, info.Digest)
		return nil
	})
	a.Drop(ctx, digests)
	return err
}
