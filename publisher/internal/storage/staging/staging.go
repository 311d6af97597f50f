// Package staging spools uploads, and keeps the files that wait in a transaction or for a vote.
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
	"log/slog"
	"strings"
	"time"

	"github.com/granary/granary/index"
	"github.com/granary/granary/index/blob"
	"github.com/granary/granary/publisher/api"
	"github.com/granary/granary/publisher/internal/storage/db"
	"github.com/granary/granary/publisher/internal/storage/sequencer"
)

// Options is what an [Area] is built from.
type Options struct {
	DB        *db.DB
	Store     blob.Store // of the files that wait
	Released  blob.Store
	TempDir   string // for uploads in progress
	MaxUpload int64
	Quota     int64 // of one user's files that wait
	Log       *slog.Logger
}

// Area is a registry's files that are not yet released. It is safe for concurrent use.
type Area struct {
	db        *db.DB
	store     blob.Store
	released  blob.Store
	tempDir   string
	maxUpload int64
	quota     int64
	log       *slog.Logger
}

// New returns the staging area of a registry.
func New(o Options) *Area {
	return &Area{
		db:        o.DB,
		store:     o.Store,
		released:  o.Released,
		tempDir:   o.TempDir,
		maxUpload: o.MaxUpload,
		quota:     o.Quota,
		log:       o.Log,
	}
}

// NewID names a holder. It cannot be guessed.
func NewID() string { return strings.ToLower(rand.Text()[:16]) }

// Claim makes a holder one of those who keep some files, within a user's quota.
func (a *Area) Claim(ctx context.Context, tx db.Querier, holder, user string, files []api.Content) error {
	for _, file := range files {
		_, err := tx.Exec(ctx, `INSERT INTO staged_files (holder, digest, size, user_name, stored, claimed) VALUES (?, ?, ?, ?, FALSE, ?)
			ON CONFLICT (holder, digest) DO UPDATE SET size = excluded.size WHERE NOT staged_files.stored`, holder, string(file.SHA256), file.Size,
			user, time.Now().Unix())
		if err != nil {
			return err
		}
	}
	var used int64
	_, err := db.One(ctx, tx, `SELECT CAST(COALESCE(SUM(size), 0) AS BIGINT) FROM (SELECT DISTINCT digest, size FROM staged_files
		WHERE user_name = ?) AS files`, user).Scan(&used)
	if err == nil && used > a.quota {
		err = index.Errorf(index.TooLarge, "the files of %s that wait in transactions and questions would take %d bytes, over the quota of %d; "+
			"see `granary transaction list` and `granary question list`, and end some", user, used, a.quota)
	}
	return err
}

// Put stores files that are claimed. Their holder has them once it calls [MarkStored].
func (a *Area) Put(ctx context.Context, files ...*blob.Staged) error {
	if err := a.store.Put(ctx, files...); err != nil {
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
func (a *Area) Open(ctx context.Context, digest index.Digest, staged bool) (blob.File, error) {
	store := a.released
	if staged {
		store = a.store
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
func (a *Area) Copy(ctx context.Context, digest index.Digest, staged bool) (*blob.Staged, error) {
	file, err := a.Open(ctx, digest, staged)
	if err != nil {
		return nil, err
	}
	defer file.Close()
	copied, err := blob.Stage(a.tempDir, file, a.maxUpload)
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
func (a *Area) Drop(ctx context.Context, digests []index.Digest) {
	ctx = context.WithoutCancel(ctx)
	for _, digest := range digests {
		err := a.db.WriteLazily(ctx, func(tx db.Querier) error {
			claimed, err := db.One(ctx, tx, `SELECT digest FROM staged_files WHERE digest = ? LIMIT 1`, string(digest)).Scan(new(string))
			if claimed || err != nil {
				return err
			}
			return a.store.Remove(ctx, digest)
		})
		if err != nil {
			a.log.Warn("deleting a staged file failed; it is tried again within the hour", "error", err)
			return
		}
	}
}

// Size returns the bytes of all that a holder claims.
func Size(ctx context.Context, q db.Querier, holder string) (size int64, err error) {
	_, err = db.One(ctx, q, `SELECT CAST(COALESCE(SUM(size), 0) AS BIGINT) FROM staged_files WHERE holder = ?`, holder).Scan(&size)
	return size, err
}

// ClaimOn reports whether a holder claims a file, and of what size.
func ClaimOn(ctx context.Context, q db.Querier, holder string, digest index.Digest) (size int64, claimed bool, err error) {
	claimed, err = db.One(ctx, q, `SELECT size FROM staged_files WHERE holder = ? AND digest = ?`, holder, string(digest)).Scan(&size)
	return size, claimed, err
}

// Holders reports whether a holder of one kind exists.
type Holders func(ctx context.Context, q db.Querier, id string) (bool, error)

// Sweep removes what a crash left: claims for a holder that never came to be, and files
// without a claim. It must be given every kind of holder.
func (a *Area) Sweep(ctx context.Context, kinds ...Holders) error {
	if err := a.db.Write(ctx, func(tx db.Querier) error { return releaseOrphans(ctx, tx, kinds) }); err != nil {
		return err
	}
	var digests []index.Digest
	err := a.store.Walk(ctx, func(info blob.Info) error {
		digests = append(digests, info.Digest)
		return nil
	})
	a.Drop(ctx, digests)
	return err
}

func releaseOrphans(ctx context.Context, tx db.Querier, kinds []Holders) error {
	yesterday := time.Now().AddDate(0, 0, -1).Unix()
	holders, err := db.Column[string](ctx, tx, `SELECT DISTINCT holder FROM staged_files WHERE claimed < ?`, yesterday)
	if err != nil {
		return err
	}
	for _, holder := range holders {
		known, err := anyKnows(ctx, tx, kinds, holder)
		if err == nil && !known {
			_, err = tx.Exec(ctx, `DELETE FROM staged_files WHERE claimed < ? AND holder = ?`, yesterday, holder)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

func anyKnows(ctx context.Context, q db.Querier, kinds []Holders, holder string) (bool, error) {
	for _, exists := range kinds {
		if known, err := exists(ctx, q, holder); known || err != nil {
			return known, err
		}
	}
	return false, nil
}
