package blob

import (
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"slices"

	"golang.org/x/sync/errgroup"

	"github.com/granary/granary/index"
	"github.com/granary/granary/index/disk"
)

// Dir is a [Store] in a folder.
type Dir string

// Path is where a blob with a valid digest lies.
func (d Dir) Path(digest index.Digest) string {
	return filepath.Join(string(d), filepath.FromSlash(digest.Path()))
}

// Prepare makes the store's folders at one sync, which a Put would otherwise pay for each.
func (d Dir) Prepare() error {
	if err := disk.MkdirAll(string(d), 0o700); err != nil {
		return err
	}
	for i := range 256 {
		if err := os.Mkdir(filepath.Join(string(d), fmt.Sprintf("%02x", i)), 0o700); err != nil && !errors.Is(err, fs.ErrExist) {
			return err
		}
	}
	return disk.SyncDir(string(d))
}

// Open implements [Store].
func (d Dir) Open(_ context.Context, digest index.Digest) (File, error) {
	if !digest.Valid() {
		return nil, fs.ErrNotExist
	}
	file, err := os.Open(d.Path(digest))
	if err != nil {
		return nil, err
	}
	return file, nil
}

// Read implements [Source].
func (d Dir) Read(ctx context.Context, digest index.Digest) (io.ReadCloser, error) {
	return d.Open(ctx, digest)
}

// Put implements [Store].
func (d Dir) Put(_ context.Context, files ...*Staged) error {
	var syncs errgroup.Group
	syncs.SetLimit(32) // together, they share the disk's flushes
	for _, file := range distinct(files) {
		syncs.Go(file.Sync)
	}
	if err := syncs.Wait(); err != nil {
		return err
	}
	folders := map[string]bool{}
	for _, file := range files {
		path := d.Path(file.Digest)
		// Also for a blob that is there: whoever put it may have died before syncing.
		folders[filepath.Dir(path)] = true
		if info, err := os.Stat(path); err == nil && info.Size() == file.Size {
			continue
		}
		if err := file.moveTo(path); err != nil {
			return err
		}
	}
	for folder := range folders {
		syncs.Go(func() error { return disk.SyncDir(folder) })
	}
	return syncs.Wait()
}

func distinct(files []*Staged) []*Staged {
	seen := map[*Staged]bool{}
	return slices.DeleteFunc(slices.Clone(files), func(file *Staged) bool {
		repeated := seen[file]
		seen[file] = true
		return repeated
	})
}

func (s *Staged) moveTo(path string) error {
	if err := disk.MkdirAll(filepath.Dir(path), 0o700); err != nil {
		return err
	}
	if !s.moved {
		if err := os.Rename(s.path, path); err == nil {
			s.path, s.moved = path, true
			return nil
		}
	}
	// The store is on another disk, or a second store wants the file.
	twin, err := Stage(filepath.Dir(path), s.Reader(), s.Size)
	if err != nil {
		return err
	}
	defer twin.Discard()
	if err := twin.Sync(); err != nil {
		return err
	}
	return os.Rename(twin.path, path)
}

// Remove implements [Store].
func (d Dir) Remove(_ context.Context, digest index.Digest) error {
	if !digest.Valid() {
		return nil
	}
	return disk.Remove(d.Path(digest))
}

// Walk implements [Store].
func (d Dir) Walk(ctx context.Context, visit func(Info) error) error {
	return filepath.WalkDir(string(d), func(_ string, entry fs.DirEntry, err error) error {
		var info fs.FileInfo
		if err == nil && !entry.IsDir() && index.Digest(entry.Name()).Valid() {
			info, err = entry.Info()
			if err == nil {
				return visit(Info{Digest: index.Digest(entry.Name()), Size: info.Size(), Stored: info.ModTime()})
			}
		}
		if errors.Is(err, fs.ErrNotExist) {
			return nil // removed meanwhile
		}
		return errors.Join(err, ctx.Err())
	})
}
