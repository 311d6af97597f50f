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
	"github.com/granary/granary/publisher/internal/storage/db"
	"github.com/granary/granary/publisher/internal/storage/layout"
	"github.com/granary/granary/publisher/internal/storage/secrets"
	"github.com/granary/granary/publisher/internal/storage/sequencer"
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
	if err := errors.Join((&Hold{Unfinished: true}).Save(folder), folder.Prepare()); err != nil {
		return 0, err
	}
	u := &unpacking{folder: folder, digests: map[string]index.Digest{}}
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
	if ended, err = prepareDatabase(ctx, folder, u.header.Time, options.KeepTokens); err != nil {
		return 0, err
	}
	return ended, errors.Join(disk.WriteFile(folder.BaseURL(), []byte(u.header.BaseURL), 0o600), hold.Save(folder))
}

type unpacking struct {
	folder   layout.Folder
	header   header
	contents contents
	digests  map[string]index.Digest
	storing  errgroup.Group
}

func damaged(cause error) error {
	return index.Errorf(index.Untrusted, "the backup is damaged or cut short (%w); use another copy", cause)
}

func (u *unpacking) read(ctx context.Context, archive io.Reader) (err error) {
	u.storing.SetLimit(32) // together, they share the disk's flushes
	defer func() { err = errors.Join(err, u.storing.Wait()) }()
	buffered := bufio.NewReaderSize(archive, 1<<20)
	archive = buffered
	if magic, _ := buffered.Peek(2); bytes.Equal(magic, []byte{0x1f, 0x8b}) {
		if archive, err = gzip.NewReader(buffered); err != nil {
			return damaged(err)
		}
	}
	entries := tar.NewReader(archive)
	if first, err := entries.Next(); err != nil || first.Name != headerFile {
		return errNoBackup
	}
	for name := headerFile; name != contentsFile; {
		hash := sha256.New()
		if err := u.take(ctx, name, io.TeeReader(entries, hash)); errors.Is(err, io.ErrUnexpectedEOF) {
			return damaged(err)
		} else if err = errors.Join(err, ctx.Err()); err != nil {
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
func (u *unpacking) take(ctx context.Context, name string, content io.Reader) error {
	folder, file, _ := strings.Cut(name, "/")
	indexName := strings.TrimSuffix(file, path.Ext(file))
	inIndexes := folder == "indexes" && index.CheckName(indexName) == nil
	switch {
	case folder == "blobs":
		return u.takeBlob(ctx, u.folder.Blobs(), file, content)
	case folder == "staging":
		return u.takeBlob(ctx, sequencer.Beside(u.folder).Staging(), file, content)
	case name == databaseFile:
		out, err := os.OpenFile(u.folder.Database(), os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o600)
		if err != nil {
			return err
		}
		_, err = io.Copy(out, content)
		return errors.Join(err, out.Sync(), out.Close())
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
		if json.Unmarshal(data, &u.header) != nil && u.header.Format <= formatVersion || u.header.Format < 1 {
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

func (u *unpacking) takeBlob(ctx context.Context, store blob.Store, name string, content io.Reader) error {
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
	if err = errors.Join(err, index.CheckName(head.Index)); err != nil {
		return damaged(err)
	}
	if trust != nil && !chain.Has(trust) {
		return index.Errorf(index.Untrusted, "the backup does not carry the trusted root %d (%s); it is another registry's, or older than that root", trust.Number, trust.Fingerprint())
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
		statements := []string{`DELETE FROM refs`} // a cluster's
		if !keepTokens {
			now := time.Now().Unix()
			if ended, err = tx.Exec(ctx, `UPDATE tokens SET revoked = ? WHERE revoked = 0 AND expires > ?`, now, now); err != nil {
				return err
			}
			statements = append(statements, `DELETE FROM logins`, `DELETE FROM tickets`)
		}
		for _, statement := range statements {
			if _, err := tx.Exec(ctx, statement); err != nil {
				return err
			}
		}
		after := audit.JSON(struct {
			TokensEnded int64 `json:"tokensEnded"`
		}{ended})
		return audit.Append(ctx, tx, audit.Row{Actor: index.System, Type: "registry.restore", Target: taken.Format(time.RFC3339), Private: true, After: after})
	})
	return ended, errors.Join(err, database.Close())
}

// TakeKeys copies the trust roots and private keys of a folder like keys/ into a restored one.
func TakeKeys(folder layout.Folder, from string) error {
	ours, err := signer.ReadChain(folder.Keys())
	if err != nil {
		return err
	}
	theirs, err := signer.ReadChain(disk.Vault(from))
	if err != nil {
		return fmt.Errorf("--keys takes a copy of a data folder's keys/: %w", err)
	}
	if !ours.Has(theirs.Last()) && !theirs.Has(ours.Last()) {
		return index.Errorf(index.Untrusted, "the keys in %s are another registry's", from)
	}
	files, err := sequencer.VaultFiles(disk.Vault(from), true)
	for _, name := range slices.Sorted(maps.Keys(files)) {
		if len(theirs) >= len(ours) || name == secrets.KeyFile || slices.Contains(ours.Last().KeyFiles(), name) {
			err = errors.Join(err, folder.Keys().Write(name, files[name]))
		}
	}
	return errors.Join(err, dropRetiredKeys(folder))
}

// dropRetiredKeys removes the private keys that a later trust root has replaced.
func dropRetiredKeys(folder layout.Folder) error {
	chain, err := signer.ReadChain(folder.Keys())
	for _, root := range chain {
		for _, name := range root.KeyFiles() {
			if !slices.Contains(chain.Last().KeyFiles(), name) {
				err = errors.Join(err, folder.Keys().Remove(name))
			}
		}
	}
	return err
}
