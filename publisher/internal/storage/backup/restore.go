package backup

import (
	"archive/tar"
	"bufio"
	"bytes"
	"compress/gzip"
	"context"
	"crypto/sha256"
	"encoding/hex"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"maps"
	"math"
	"os"
	"path"
	"regexp"
	"slices"
	"strings"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/granary/granary/index"
	"github.com/granary/granary/index/blob"
	"github.com/granary/granary/index/disk"
	"github.com/granary/granary/index/repo"
	"github.com/granary/granary/publisher/api"
	"github.com/granary/granary/publisher/internal/auth/audit"
	"github.com/granary/granary/publisher/internal/auth/logindb"
	"github.com/granary/granary/publisher/internal/auth/userdb"
	"github.com/granary/granary/publisher/internal/storage/cluster"
	"github.com/granary/granary/publisher/internal/storage/db"
	"github.com/granary/granary/publisher/internal/storage/layout"
	"github.com/granary/granary/signer"
)

const maxSmallFile = 64 << 20

var (
	errNoBackup = index.Errorf(index.Invalid, "it is not a file that `granary backup` wrote")
	keyFileName = regexp.MustCompile(`^[a-z0-9][a-z0-9.-]*$`)
)

// Options adjusts [Unpack].
type Options struct {
	// Trust, if set, must be one of the backup's trust roots.
	Trust      *signer.Root
	KeepTokens bool
}

// Unpack fills an empty folder, which the caller has locked, verifies it, and leaves it under
// a [Hold]. After an error the folder is empty again. It reports how many tokens it ended.
func Unpack(ctx context.Context, archive io.Reader, folder layout.Folder, options Options) (ended int64, err error) {
	ours := func() ([]os.DirEntry, error) {
		entries, err := os.ReadDir(string(folder))
		return slices.DeleteFunc(entries, func(entry os.DirEntry) bool { return entry.Name() == "lock" || entry.Name() == "lost+found" }), err
	}
	if entries, err := ours(); err != nil {
		return 0, err
	} else if len(entries) > 0 {
		return 0, index.Errorf(index.Conflict, "%s is not empty; restore into a new folder", folder)
	}
	defer func() {
		if err != nil {
			entries, _ := ours() // what stays is marked as unfinished
			for _, entry := range entries {
				err = errors.Join(err, os.RemoveAll(folder.Path(entry.Name())))
			}
		}
	}()
	unfinished := Hold{Unfinished: true}
	if err := unfinished.Save(folder); err != nil {
		return 0, err
	}
	if err := folder.Prepare(); err != nil {
		return 0, err
	}
	u := &unpacker{folder: folder, digests: map[string]index.Digest{}}
	if err := u.read(ctx, archive); err != nil {
		return 0, err
	}
	hold := new(Hold)
	for _, head := range u.contents.Indexes {
		if err := verifyIndex(ctx, folder, head, options.Trust); err != nil {
			return 0, err
		}
		hold.Waiting = append(hold.Waiting, head.Index)
	}
	if !slices.Contains(hold.Waiting, index.Main) {
		return 0, errNoBackup
	}
	ended, err = prepareDatabase(ctx, folder, u.header.Time, options.KeepTokens)
	if err != nil {
		return 0, err
	}
	if err := disk.WriteFile(folder.BaseURL(), []byte(u.header.BaseURL), 0o600); err != nil {
		return 0, err
	}
	return ended, hold.Save(folder)
}

type unpacker struct {
	folder   layout.Folder
	header   header
	contents contents
	digests  map[string]index.Digest
	storing  errgroup.Group
}

func damaged(cause error) error {
	return index.Errorf(index.Untrusted, "the backup is damaged or cut short (%w); use another copy", cause)
}

func (u *unpacker) read(ctx context.Context, archive io.Reader) (err error) {
	u.storing.SetLimit(32) // together, they share the disk's flushes
	defer func() { err = errors.Join(err, u.storing.Wait()) }()
	buffered := bufio.NewReaderSize(archive, 1<<20)
	archive = buffered
	if magic, _ := buffered.Peek(2); bytes.Equal(magic, []byte{0x1f, 0x8b}) {
		archive, err = gzip.NewReader(buffered)
		if err != nil {
			return damaged(err)
		}
	}
	entries := tar.NewReader(archive)
	if first, err := entries.Next(); err != nil || first.Name != headerFile {
		return errNoBackup
	}
	for name := headerFile; name != contentsFile; {
		hash := sha256.New()
		err := u.take(ctx, name, io.TeeReader(entries, hash))
		if errors.Is(err, io.ErrUnexpectedEOF) {
			return damaged(err)
		}
		if err := errors.Join(err, ctx.Err()); err != nil {
			return fmt.Errorf("%s in the backup: %w", name, err)
		}
		if folder, _, _ := strings.Cut(name, "/"); folder != "blobs" && folder != "staging" {
			u.digests[name] = index.Digest(hex.EncodeToString(hash.Sum(nil)))
		}
		next, err := entries.Next()
		if err != nil {
			return damaged(err)
		}
		name = next.Name
	}
	if err := json.NewDecoder(io.LimitReader(entries, maxSmallFile)).Decode(&u.contents); err != nil {
		return damaged(err)
	}
	if !maps.Equal(u.digests, u.contents.Digests) || u.digests[databaseFile] == "" {
		return damaged(errors.New("its files do not match its table of contents"))
	}
	return nil
}

// take stores one file. No name from the archive becomes a path unchecked.
func (u *unpacker) take(ctx context.Context, name string, content io.Reader) error {
	folder, file, _ := strings.Cut(name, "/")
	indexName := strings.TrimSuffix(file, path.Ext(file))
	inIndexes := folder == "indexes" && index.CheckName(indexName) == nil
	switch {
	case folder == "blobs":
		return u.takeBlob(ctx, u.folder.Blobs(), file, content)
	case folder == "staging":
		return u.takeBlob(ctx, u.folder.Staging(), file, content)
	case name == databaseFile:
		out, err := os.OpenFile(u.folder.Database(), os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o600)
		if err != nil {
			return err
		}
		_, err = io.Copy(out, content)
		if err == nil {
			err = out.Sync()
		}
		return errors.Join(err, out.Close())
	case inIndexes && path.Ext(file) == ".pack":
		r, err := repo.Init(u.folder.Repo(indexName))
		if err != nil {
			return err
		}
		defer r.Close()
		if err := r.Import(ctx, content); err != nil {
			return damaged(err)
		}
		return nil
	}
	data, err := io.ReadAll(io.LimitReader(content, maxSmallFile))
	switch {
	case err != nil:
		return err
	case name == headerFile:
		err := json.Unmarshal(data, &u.header)
		if err != nil && u.header.Format <= formatVersion || u.header.Format < 1 {
			return errNoBackup
		} else if u.header.Format > formatVersion {
			return fmt.Errorf("it was %w", signer.ErrNewerFormat)
		}
		return nil
	case inIndexes && path.Ext(file) == ".deleted":
		return disk.WriteFile(u.folder.Tombstone(indexName), data, 0o600)
	case folder == "keys" && keyFileName.MatchString(file):
		return u.folder.Keys().Write(file, data)
	}
	return damaged(errors.New("no backup has such a file"))
}

func (u *unpacker) takeBlob(ctx context.Context, store blob.Store, name string, content io.Reader) error {
	staged, err := blob.Stage(u.folder.Temp(), content, math.MaxInt64-1)
	if err != nil {
		return err
	}
	if staged.Digest.Path() != name {
		staged.Discard()
		return damaged(errors.New("its content does not match its name"))
	}
	u.storing.Go(func() error {
		defer staged.Discard()
		return store.Put(ctx, staged)
	})
	return nil
}

func verifyIndex(ctx context.Context, folder layout.Folder, head api.IndexHead, trust *signer.Root) error {
	chain, err := signer.ReadChain(folder.Keys())
	if err := errors.Join(err, index.CheckName(head.Index)); err != nil {
		return damaged(err)
	}
	if trust != nil && !chain.Has(trust) {
		return index.Errorf(index.Untrusted,
			"the backup does not carry the trusted root %d (%s); it is another registry's, or older than that root",
			trust.Number, trust.Fingerprint())
	}
	r, err := repo.Open(folder.Repo(head.Index))
	if err != nil {
		return damaged(err)
	}
	defer r.Close()
	tip, err := r.At(head.Commit)
	if err != nil {
		return damaged(err)
	}
	if HeadOf(tip) != head || !chain.Has(tip.Chain.Last()) {
		return damaged(fmt.Errorf("index %s is not what its table of contents and its keys say", head.Index))
	}
	if _, err := r.Verify(ctx, tip, repo.Verification{Trust: chain[0]}); err != nil {
		return err
	}
	err = eachStored(ctx, tip, func(what string, digest index.Digest) error {
		if _, err := os.Stat(folder.Blobs().Path(digest)); err != nil {
			return damaged(fmt.Errorf("it lacks %s", what))
		}
		return nil
	})
	if err != nil {
		return err
	}
	return r.Swap("", tip.Commit)
}

// prepareDatabase ends the credentials: the backup knows nothing of those revoked since.
func prepareDatabase(ctx context.Context, folder layout.Folder, taken time.Time, keepTokens bool) (ended int64, err error) {
	database, err := db.OpenSQLite(ctx, folder.Database())
	if err != nil {
		return 0, err
	}
	err = database.Write(ctx, func(tx db.Querier) error {
		if err := cluster.ForgetRefs(ctx, tx); err != nil {
			return err
		}
		if !keepTokens {
			ended, err = userdb.EndAllTokens(ctx, tx)
			if err != nil {
				return err
			}
			if err := logindb.DeleteAll(ctx, tx); err != nil {
				return err
			}
		}
		after := audit.JSON(struct {
			TokensEnded int64 `json:"tokensEnded"`
		}{ended})
		row := audit.Row{Actor: index.System, Type: "registry.restore", Target: taken.Format(time.RFC3339), Private: true, After: after}
		return audit.Append(ctx, tx, row)
	})
	return ended, errors.Join(err, database.Close())
}
