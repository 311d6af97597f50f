package mirror

import (
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"sync"

	"golang.org/x/sync/errgroup"

	"github.com/granary/granary/index"
	"github.com/granary/granary/index/blob"
	"github.com/granary/granary/index/disk"
	"github.com/granary/granary/index/repo"
	"github.com/granary/granary/index/site"
	"github.com/granary/granary/index/view"
)

const (
	downloads = 16 // at once
	// syncOneByOne is the most files that are cheaper to sync than their whole disk.
	syncOneByOne = 64
)

var errMissingBlobs = errors.New("the source lacks files that its index names")

// fileChanges is what a commit does to the blobs of a tree. Sizes are by digest.
type fileChanges struct {
	gained map[index.Digest]int64
	lost   []index.Digest // another release may still name them
}

// compareFiles returns the changes of a delta, or without one all the files of tip.
func compareFiles(ctx context.Context, delta *repo.Delta, tip *repo.Snapshot) (fileChanges, error) {
	changes := fileChanges{gained: map[index.Digest]int64{}}
	compare := func(before, after *index.Record) error {
		old, errOld := site.Served(tip.Settings(), before)
		current, errCurrent := site.Served(tip.Settings(), after)
		kept := make(map[index.Digest]bool, len(old))
		for _, file := range old {
			kept[file.SHA256] = false
		}
		for _, file := range current {
			if _, held := kept[file.SHA256]; held {
				kept[file.SHA256] = true
			} else {
				changes.gained[file.SHA256] = file.Size
			}
		}
		for digest, stays := range kept {
			if !stays {
				changes.lost = append(changes.lost, digest)
			}
		}
		return errors.Join(errOld, errCurrent)
	}
	if delta == nil || !view.SameLists(delta.From.Settings(), tip.Settings()) {
		err := tip.Walk(ctx, func(entry *repo.Entry) error { return compare(nil, entry.Record) })
		return changes, err
	}
	for _, change := range delta.Entries {
		if err := compare(change.Records()); err != nil {
			return changes, err
		}
	}
	return changes, nil
}

// fetchBlobs makes files durable in the store, and returns how many it had to fetch.
//
// They are written in place and synced together. So a file that is there already may be
// torn, and is checked again: only what a commit on main names is known to be whole.
func (m *Mirror) fetchBlobs(ctx context.Context, settings *index.Settings, files map[index.Digest]int64) (int, error) {
	store := m.folder.blobs()
	source := m.source.blobsOf(settings)
	var mu sync.Mutex
	var done, total int64
	var missing []index.Digest
	fetched := 0
	for _, size := range files {
		total += size
	}
	digests := slices.Sorted(maps.Keys(files))
	err := inParallel(ctx, digests, func(ctx context.Context, digest index.Digest) error {
		err := blob.Copy(ctx, io.Discard, store, digest)
		needed := err != nil
		if needed {
			err = download(ctx, store.Path(digest), source, digest, files[digest], !errors.Is(err, fs.ErrNotExist))
		}
		mu.Lock()
		defer mu.Unlock()
		switch {
		case errors.Is(err, fs.ErrNotExist):
			missing = append(missing, digest)
		case err != nil:
			return fmt.Errorf("fetching the file %s: %w", digest, err)
		case needed:
			fetched++
		}
		done += files[digest]
		if m.options.Progress != nil {
			m.options.Progress(settings.Name, done, total)
		}
		return nil
	})
	if err != nil {
		return fetched, err
	}
	if len(missing) > 0 {
		return fetched, fmt.Errorf("%w (%d, such as %s); the last whole state is still served",
			errMissingBlobs, len(missing), slices.Min(missing))
	}
	return fetched, syncBlobs(ctx, store, digests)
}

func inParallel[T any](ctx context.Context, items []T, do func(context.Context, T) error) error {
	workers, ctx := errgroup.WithContext(ctx)
	queue := make(chan T, len(items))
	for _, item := range items {
		queue <- item
	}
	close(queue)
	for range min(downloads, len(items)) {
		workers.Go(func() error {
			for item := range queue {
				if err := ctx.Err(); err != nil {
					return err
				}
				if err := do(ctx, item); err != nil {
					return err
				}
			}
			return nil
		})
	}
	return workers.Wait()
}

func download(ctx context.Context, path string, source blob.Source, digest index.Digest, size int64, damaged bool) error {
	if damaged {
		_ = os.Remove(path) // the next step says so if it stays
	}
	create := func() (*os.File, error) { return os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o644) }
	file, err := create()
	if errors.Is(err, fs.ErrNotExist) {
		err = os.MkdirAll(filepath.Dir(path), 0o700)
		if err == nil {
			file, err = create()
		}
	}
	if err != nil {
		return err
	}
	err = blob.Copy(ctx, &boundedWriter{file, size}, source, digest)
	err = errors.Join(err, file.Close())
	if err != nil {
		_ = os.Remove(path) // the first error matters
	}
	return err
}

// boundedWriter keeps a source from filling the disk with one file.
type boundedWriter struct {
	file io.Writer
	left int64
}

func (w *boundedWriter) Write(p []byte) (int, error) {
	w.left -= int64(len(p))
	if w.left < 0 {
		return 0, index.Errorf(index.Untrusted, "the source sends more bytes than the signed record says")
	}
	return w.file.Write(p)
}

func syncBlobs(ctx context.Context, store blob.Dir, digests []index.Digest) error {
	if len(digests) == 0 {
		return nil
	}
	if len(digests) > syncOneByOne {
		if err := site.SyncDisk(string(store)); !errors.Is(err, errors.ErrUnsupported) {
			return err
		}
	}
	err := inParallel(ctx, digests, func(_ context.Context, digest index.Digest) error {
		file, err := os.OpenFile(store.Path(digest), os.O_WRONLY, 0)
		if err != nil {
			return err
		}
		err = file.Sync()
		err = errors.Join(err, file.Close())
		if err != nil {
			return err
		}
		return disk.SyncDir(filepath.Dir(file.Name()))
	})
	return errors.Join(err, disk.SyncDir(string(store)))
}

// removeIfUnused deletes those of some blobs that no tree holds. The trees must be whole.
func (m *Mirror) removeIfUnused(digests []index.Digest) error {
	var trees []site.Dir
	for _, r := range m.all() {
		if r.needsRebuild && len(digests) > 0 {
			m.mayHaveUnusedBlobs = true
			return nil
		}
		if s := r.served.Load(); s != nil {
			trees = append(trees, m.folder.tree(r.name, s.tip.Settings().Private))
		}
	}
	for _, digest := range digests {
		used := slices.ContainsFunc(trees, func(tree site.Dir) bool {
			_, err := os.Lstat(filepath.Join(tree.Root, filepath.FromSlash(index.BlobPath(digest))))
			return !errors.Is(err, fs.ErrNotExist)
		})
		if used {
			continue
		}
		if err := os.Remove(m.folder.blobs().Path(digest)); err != nil && !errors.Is(err, fs.ErrNotExist) {
			return err
		}
	}
	return nil
}

func (m *Mirror) removeUnusedBlobs(ctx context.Context) error {
	return site.Dir{Root: string(m.folder.blobs())}.Walk(ctx, "", func(path string) error {
		if digest := index.Digest(filepath.Base(path)); digest.Valid() {
			return m.removeIfUnused([]index.Digest{digest})
		}
		return nil
	})
}
