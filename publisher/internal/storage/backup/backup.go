// Package backup copies a running registry into one file, and makes a data folder from it.
//
// The file is a tar archive. It starts with backup.json and ends with contents.json; between
// them lie registry.db, blobs/, staging/, a git pack for each index under indexes/, and keys/.
package backup

import (
	"archive/tar"
	"bufio"
	"bytes"
	"context"
	"crypto/sha256"
	"encoding/hex"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"time"

	"github.com/granary/granary/index"
	"github.com/granary/granary/index/blob"
	"github.com/granary/granary/index/disk"
	"github.com/granary/granary/index/repo"
	"github.com/granary/granary/publisher/api"
	"github.com/granary/granary/publisher/internal/storage/catalog"
	"github.com/granary/granary/publisher/internal/storage/db"
	"github.com/granary/granary/publisher/internal/storage/secrets"
)

const (
	formatVersion = 1
	headerFile    = "backup.json"
	contentsFile  = "contents.json"
	databaseFile  = "registry.db"
)

type header struct {
	Format  int       `json:"format"`
	Time    time.Time `json:"time"`
	BaseURL string    `json:"baseURL"`
}

type contents struct {
	Indexes []api.IndexHead `json:"indexes"`
	// Digests covers every file but the blobs, whose names are their digests.
	Digests map[string]index.Digest `json:"digests"`
}

// Source is a registry to back up.
type Source struct {
	Stores
	// CopyDatabase writes one moment of the database to a new SQLite file.
	CopyDatabase func(ctx context.Context, path string) error
	BaseURL      string
}

var errRecreated = errors.New("an index was deleted and made again meanwhile")

// Write makes the file, whole or not at all. It takes no lock. The database is copied first,
// so the commits are never behind it, and the next start derives the rows that it lacks.
func Write(ctx context.Context, source Source, path string, withKeys bool) (result api.Backup, err error) {
	for range 3 {
		result, err = attempt(ctx, source, path, withKeys)
		if !errors.Is(err, errRecreated) {
			break
		}
	}
	return result, err
}

func attempt(ctx context.Context, source Source, path string, withKeys bool) (api.Backup, error) {
	scratch, err := os.MkdirTemp(filepath.Dir(path), disk.TempPrefix)
	if err != nil {
		return api.Backup{}, fmt.Errorf("cannot write %s: %w", path, err)
	}
	defer os.RemoveAll(scratch)
	file, err := os.OpenFile(filepath.Join(scratch, "backup"), os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o600)
	if err != nil {
		return api.Backup{}, err
	}
	defer file.Close()
	buffer := bufio.NewWriterSize(file, 1<<20)
	w := &writer{
		Source: source, tar: tar.NewWriter(buffer), scratch: scratch, copied: map[index.Digest]bool{},
		contents: contents{Digests: map[string]index.Digest{}}, time: time.Now().UTC().Truncate(time.Second),
	}
	if err := w.write(ctx, withKeys); err != nil {
		return api.Backup{}, err
	}
	for _, finish := range []func() error{w.tar.Close, buffer.Flush, file.Sync} {
		if err := finish(); err != nil {
			return api.Backup{}, err
		}
	}
	size, err := file.Seek(0, io.SeekCurrent)
	err = errors.Join(err, file.Close())
	if err == nil {
		err = disk.Rename(file.Name(), path)
	}
	return api.Backup{File: path, Time: w.time, Keys: w.hasKeys, Indexes: w.contents.Indexes, Blobs: len(w.copied), Bytes: size}, err
}

type writer struct {
	Source
	tar      *tar.Writer
	scratch  string
	time     time.Time
	contents contents
	copied   map[index.Digest]bool
	hasKeys  bool
}

func (w *writer) write(ctx context.Context, withKeys bool) error {
	first, _ := json.Marshal(header{formatVersion, w.time, w.BaseURL}) // strings and times always encode
	database := filepath.Join(w.scratch, databaseFile)
	if err := w.CopyDatabase(ctx, database); err != nil {
		return fmt.Errorf("copying the database: %w", err)
	}
	if err := w.addBytes(headerFile, first); err != nil {
		return err
	}
	if err := w.addFile(databaseFile, database); err != nil {
		return err
	}
	err := w.Staging().Walk(ctx, func(info blob.Info) error {
		if err := w.addBlob(ctx, "staging", w.Staging(), info.Digest); !errors.Is(err, fs.ErrNotExist) {
			return err
		}
		return nil // its transaction has ended
	})
	if err != nil {
		return err
	}
	if err := w.addIndexes(ctx, database); err != nil {
		return err
	}
	keys, err := secrets.VaultFiles(w.Vault(), withKeys) // last, so that no commit is under a later root
	for _, name := range slices.Sorted(maps.Keys(keys)) {
		w.hasKeys = w.hasKeys || filepath.Ext(name) == ".key"
		err = errors.Join(err, w.addBytes("keys/"+name, keys[name]))
	}
	if err != nil {
		return err
	}
	last, _ := json.Marshal(w.contents)
	return w.addBytes(contentsFile, last)
}

func (w *writer) addIndexes(ctx context.Context, databaseCopy string) error {
	database, err := db.OpenSQLite(ctx, databaseCopy) // the archive has its copy, so this one may be migrated
	if err != nil {
		return err
	}
	defer database.Close()
	names, err := w.Indexes(ctx)
	if err != nil {
		return err
	}
	for _, name := range names {
		if err := w.addIndex(ctx, name, catalog.Catalog{DB: database}); err != nil {
			return err
		}
	}
	tombstones, err := w.Tombstones(ctx)
	for _, last := range tombstones {
		err = errors.Join(err, w.addBytes("indexes/"+last.Index+".deleted", last.Bytes()))
	}
	return err
}

// addIndex goes on to a later commit for as long as a revocation takes a blob from under it.
func (w *writer) addIndex(ctx context.Context, name string, rows catalog.Catalog) error {
	var missing error
	for tried := ""; ; {
		r, tip, err := OpenNewest(ctx, w.Stores, name)
		if r == nil {
			return err
		}
		if tip.Commit == tried {
			return errors.Join(fmt.Errorf("index %s: %w; put it back from a mirror or an earlier backup", name, missing), r.Close())
		}
		tried = tip.Commit
		missing = nil
		err = eachStored(ctx, tip, func(what string, digest index.Digest) error {
			if w.copied[digest] {
				return nil
			}
			err := w.addBlob(ctx, "blobs", w.Blobs(), digest)
			if errors.Is(err, fs.ErrNotExist) {
				missing = fmt.Errorf("%s (%s) is missing from the blob store", what, digest)
				return nil
			}
			w.copied[digest] = true
			return err
		})
		if err == nil && missing == nil {
			err = w.addHistory(ctx, r, tip, rows)
		}
		err = errors.Join(err, r.Close())
		if err != nil || missing == nil {
			return err
		}
	}
}

func (w *writer) addHistory(ctx context.Context, r *repo.Repo, tip *repo.Snapshot, rows catalog.Catalog) error {
	cursor, err := rows.Cursor(ctx, tip.Head.Index)
	if err == nil && cursor != "" {
		_, err = r.Log(ctx, cursor, tip.Commit)
		if errors.Is(err, repo.ErrNotAncestor) {
			err = errRecreated
		}
	}
	if err != nil {
		return err
	}
	pack, err := os.Create(filepath.Join(w.scratch, "pack"))
	if err != nil {
		return err
	}
	err = r.Export(ctx, "", tip.Commit, pack)
	if err := errors.Join(err, pack.Close()); err != nil {
		return err
	}
	w.contents.Indexes = append(w.contents.Indexes, HeadOf(tip))
	return w.addFile("indexes/"+tip.Head.Index+".pack", pack.Name())
}

// eachStored visits every file that a commit needs in the blob store.
func eachStored(ctx context.Context, tip *repo.Snapshot, visit func(what string, digest index.Digest) error) error {
	return tip.Walk(ctx, func(entry *repo.Entry) error {
		if entry.Record == nil {
			return nil
		}
		for _, release := range entry.Record.Releases {
			for _, file := range release.Stored() {
				if err := visit(file.Name+" of "+entry.Record.Name+" "+release.Version, file.SHA256); err != nil {
					return err
				}
			}
		}
		return nil
	})
}

func (w *writer) addBlob(ctx context.Context, folder string, store blob.Store, digest index.Digest) error {
	file, err := store.Open(ctx, digest)
	if err != nil {
		return err
	}
	defer file.Close()
	actual, err := w.add(folder+"/"+digest.Path(), file)
	if err != nil {
		return fmt.Errorf("copying the blob %s: %v", digest, err) //nolint:errorlint // half copied, so never to be taken for absent
	}
	if actual != digest {
		return index.Errorf(index.Untrusted, "the blob %s is damaged; put back a good copy from a mirror or an earlier backup", digest)
	}
	return nil
}

func (w *writer) addFile(name, path string) error {
	file, err := os.Open(path)
	if err != nil {
		return err
	}
	defer file.Close()
	w.contents.Digests[name], err = w.add(name, file)
	return err
}

func (w *writer) addBytes(name string, data []byte) (err error) {
	w.contents.Digests[name], err = w.add(name, bytes.NewReader(data))
	return err
}

func (w *writer) add(name string, content io.ReadSeeker) (index.Digest, error) {
	size, err := content.Seek(0, io.SeekEnd)
	if err != nil {
		return "", err
	}
	if _, err := content.Seek(0, io.SeekStart); err != nil {
		return "", err
	}
	if err := w.tar.WriteHeader(&tar.Header{Name: name, Size: size, Mode: 0o600, ModTime: w.time}); err != nil {
		return "", err
	}
	hash := sha256.New()
	_, err = io.Copy(io.MultiWriter(w.tar, hash), content)
	return index.Digest(hex.EncodeToString(hash.Sum(nil))), err
}
