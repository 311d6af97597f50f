package site

import (
	"bytes"
	"context"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"strconv"
	"syscall"
	"time"

	"github.com/granary/granary/index"
	"github.com/granary/granary/index/blob"
	"github.com/granary/granary/index/disk"
	"github.com/granary/granary/index/format"
)

// Dir is a [Tree] in a folder, with one writing process. Nothing in it is synced:
// after an unclean stop, [Site.Rebuild] repairs it.
type Dir struct {
	Root  string
	Blobs blob.Source
	// Link shares the files of a [blob.Dir] by hard links, where the disk allows.
	// Otherwise they are copied, and checked on the way.
	Link bool
}

func (d Dir) path(path string) (string, error) {
	local, err := filepath.Localize(path)
	if err != nil {
		return "", fmt.Errorf("the path %q cannot be in a tree: %w", path, fs.ErrNotExist)
	}
	return d.Root + string(filepath.Separator) + local, nil
}

func absent(err error) bool {
	return errors.Is(err, fs.ErrNotExist) || errors.Is(err, syscall.ENOTDIR) || errors.Is(err, syscall.ENAMETOOLONG)
}

// Open implements [Tree].
func (d Dir) Open(_ context.Context, path string) (*Content, error) {
	local, err := d.path(path)
	if err != nil {
		return nil, err
	}
	file, err := os.Open(local)
	if absent(err) {
		return nil, fs.ErrNotExist
	} else if err != nil {
		return nil, err
	}
	info, err := file.Stat()
	if err == nil && !info.Mode().IsRegular() {
		err = fs.ErrNotExist
	}
	if err != nil {
		return nil, errors.Join(err, file.Close())
	}
	version := strconv.FormatInt(info.ModTime().UnixNano(), 36) + "-" + strconv.FormatInt(info.Size(), 36)
	return &Content{ReadSeekCloser: file, Size: info.Size(), Version: version, Modified: info.ModTime()}, nil
}

func (d Dir) linkSource(digest index.Digest) (string, bool) {
	store, local := d.Blobs.(blob.Dir)
	if !local || !d.Link {
		return "", false
	}
	return store.Path(digest), true
}

// Holds implements [Tree].
func (d Dir) Holds(ctx context.Context, file format.File) (bool, error) {
	content, err := d.Open(ctx, file.Path)
	if errors.Is(err, fs.ErrNotExist) {
		return false, nil
	} else if err != nil {
		return false, err
	}
	defer content.Close()
	if file.Blob == "" {
		if content.Size != int64(len(file.Data)) {
			return false, nil
		}
		data, err := content.bytes()
		return bytes.Equal(data, file.Data), err
	}
	if source, linked := d.linkSource(file.Blob); linked {
		ours, errOurs := content.ReadSeekCloser.(*os.File).Stat()
		stored, errStored := os.Stat(source)
		if errOurs == nil && errStored == nil && os.SameFile(ours, stored) {
			return true, nil
		}
	}
	hash := sha256.New()
	_, err = io.Copy(hash, content.ReadSeekCloser)
	return hex.EncodeToString(hash.Sum(nil)) == string(file.Blob), err
}

// Write implements [Tree].
func (d Dir) Write(ctx context.Context, _ int64, files ...format.File) error {
	for _, file := range files {
		local, err := d.path(file.Path)
		if err != nil {
			return err
		}
		if err := d.write(ctx, local, file); err != nil {
			return fmt.Errorf("writing %s: %w", file.Path, err)
		}
	}
	return nil
}

// inFolder runs create, making the folder only once that turns out to be missing.
func inFolder(path string, create func() error) error {
	err := create()
	if errors.Is(err, fs.ErrNotExist) {
		err = os.MkdirAll(filepath.Dir(path), 0o755)
		if err == nil {
			err = create()
		}
	}
	return err
}

func (d Dir) write(ctx context.Context, local string, file format.File) error {
	if file.Blob != "" {
		if source, linked := d.linkSource(file.Blob); linked {
			if err := inFolder(local, func() error { return os.Link(source, local) }); err == nil {
				return nil
			}
		}
	}
	temp := disk.TempName(filepath.Dir(local))
	err := d.fill(ctx, temp, file)
	if err == nil {
		err = moveIntoPlace(temp, local, file)
	}
	if err != nil {
		_ = os.Remove(temp) // the first error matters
	}
	return err
}

func (d Dir) fill(ctx context.Context, temp string, file format.File) error {
	if file.Blob == "" {
		return inFolder(temp, func() error { return createFile(temp, file.Data) })
	}
	if source, linked := d.linkSource(file.Blob); linked {
		if err := os.Link(source, temp); err == nil {
			return nil
		}
	}
	var out *os.File
	err := inFolder(temp, func() (err error) {
		out, err = os.OpenFile(temp, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o644)
		return err
	})
	if err != nil {
		return err
	}
	err = blob.Copy(ctx, out, d.Blobs, file.Blob)
	return errors.Join(err, out.Close())
}

func moveIntoPlace(temp, local string, file format.File) error {
	old, err := os.Lstat(local)
	if err != nil {
		return rename(temp, local)
	}
	// nginx's ETag is the size and the second of the change, so those must not both
	// stay. The head changes too often for this; [Site.Flush] sees to it.
	next := old.ModTime().Truncate(time.Second).Add(time.Second)
	if file.Blob == "" && old.Size() == int64(len(file.Data)) && file.Path != index.HeadPath && next.After(time.Now()) {
		if err := os.Chtimes(temp, next, next); err != nil {
			return err
		}
	}
	if old.IsDir() {
		if err := os.RemoveAll(local); err != nil {
			return err
		}
		return rename(temp, local)
	}
	return replace(temp, local)
}

// Remove implements [Tree]. Folders left empty go too.
func (d Dir) Remove(_ context.Context, _ int64, paths ...string) error {
	for _, path := range paths {
		local, err := d.path(path)
		if err != nil {
			return err
		}
		if err := os.Remove(local); err != nil && !absent(err) {
			return err
		}
		for dir := filepath.Dir(local); len(dir) > len(d.Root) && os.Remove(dir) == nil; {
			dir = filepath.Dir(dir)
		}
	}
	return nil
}

// Walk implements [Tree].
func (d Dir) Walk(ctx context.Context, folder string, visit func(path string) error) error {
	entries, err := os.ReadDir(filepath.Join(d.Root, filepath.FromSlash(folder)))
	if absent(err) {
		return nil
	}
	if folder != "" {
		folder += "/"
	}
	for _, entry := range entries {
		err = errors.Join(err, ctx.Err())
		if err != nil {
			break
		}
		if entry.IsDir() {
			err = d.Walk(ctx, folder+entry.Name(), visit)
		} else {
			err = visit(folder + entry.Name())
		}
	}
	return err
}
