package client

import (
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"sync"

	"golang.org/x/sync/errgroup"

	"github.com/granary/granary/index"
	"github.com/granary/granary/index/client/internal/project"
	"github.com/granary/granary/index/client/internal/unpack"
	"github.com/granary/granary/index/disk"
	"github.com/granary/granary/index/format/gren"
)

const (
	grenFolder    = "gren_packages"
	genericFolder = "granary_packages"
)

// install makes the project's folder of packages hold exactly these. It changes
// nothing there until all are downloaded.
func (w *workspace) install(ctx context.Context, packages []Package) error {
	generic := w.manifest.Kind == project.Generic
	folder := filepath.Join(w.Dir, grenFolder)
	if generic {
		folder = filepath.Join(w.Dir, genericFolder)
	}
	if info, err := os.Lstat(folder); err == nil && !info.IsDir() {
		return index.Errorf(index.Invalid, "%s is a link or a file, and granary deletes what it does not know in that folder; remove it", folder)
	}
	bundlePath := func(pkg Package) string { return filepath.Join(folder, gren.BundleName(pkg.Name, pkg.Version)) }
	archives, err := w.download(ctx, packages, func(pkg Package) bool { return !generic && fileMatches(bundlePath(pkg), pkg.Archive()) })
	if err != nil {
		return err
	}
	if err := os.MkdirAll(folder, 0o777); err != nil {
		return err
	}
	if generic {
		byFolder := map[string]string{}
		for i, pkg := range packages {
			byFolder[w.rules().Key(pkg.Name)] = archives[i]
		}
		return unpack.Sync(ctx, folder, byFolder)
	}
	wanted := map[string]bool{}
	for i, pkg := range packages {
		wanted[filepath.Base(bundlePath(pkg))] = true
		if archives[i] != "" {
			if err := copyBundle(archives[i], bundlePath(pkg)); err != nil {
				return err
			}
		}
	}
	entries, err := os.ReadDir(folder)
	for _, entry := range entries {
		if (gren.Format{}).Accepts(entry.Name()) && !wanted[entry.Name()] {
			err = errors.Join(err, os.Remove(filepath.Join(folder, entry.Name())))
		}
	}
	return err
}

func copyBundle(from, to string) error {
	return openFile(from, func(content io.Reader) error {
		return writeAtomically(to, func(file *os.File) error {
			if _, err := io.Copy(file, content); err != nil {
				return err
			}
			return file.Chmod(0o644)
		})
	})
}

// download returns the path in the cache of each package that is not installed already.
func (w *workspace) download(ctx context.Context, packages []Package, installed func(Package) bool) ([]string, error) {
	var done, total int64
	for _, pkg := range packages {
		total += pkg.Size
	}
	var progressMu sync.Mutex
	progress := func(bytes int64) {
		progressMu.Lock()
		defer progressMu.Unlock()
		done += bytes
		if w.Progress != nil {
			w.Progress(done, total)
		}
	}
	paths := make([]string, len(packages))
	group, ctx := errgroup.WithContext(ctx)
	group.SetLimit(parallelism)
	for i, pkg := range packages {
		group.Go(func() (err error) {
			if installed(pkg) {
				progress(pkg.Size)
				return nil
			}
			paths[i], err = w.client.fetch(ctx, pkg.Index, pkg.Archive(), progress)
			if code := index.CodeOf(err); code == index.NotFound || code == index.Gone {
				paths[i], err = w.fetchMissing(ctx, pkg, progress, err)
			}
			return err
		})
	}
	err := group.Wait()
	return paths, err
}

// fetchMissing asks the index why a host lacks a package's file. The asking makes a cache
// of an upstream pull the package, so the file may be there afterwards.
func (w *workspace) fetchMissing(ctx context.Context, pkg Package, progress func(int64), cause error) (string, error) {
	record, err := w.client.lookup(ctx, w.rules(), pkg.Name)
	switch release := record.Release(w.rules(), pkg.Version); {
	case err != nil:
		return "", fmt.Errorf("%w; %w", cause, err)
	case release == nil || release.Files[0].SHA256 != pkg.SHA256:
		return "", index.Errorf(index.NotFound,
			"index %s does not have the %s %s that %s names; check --registry and --index, or run `granary update %[2]s`",
			w.client.options.Index, pkg.Name, pkg.Version, lockFile)
	case release.State == index.Revoked:
		return "", index.Errorf(index.Gone, "%s %s is revoked%s; run `granary update %[1]s`",
			pkg.Name, pkg.Version, inParentheses(release.Reason))
	}
	if path, err := w.client.Fetch(ctx, pkg.Archive()); err == nil {
		progress(pkg.Size)
		return path, nil
	}
	return "", index.Errorf(index.Untrusted, "%s %s is in the signed index, but its file is withheld (%w); try later or use another host",
		pkg.Name, pkg.Version, cause)
}

// replaceFile replaces a user's file whole, and keeps its permissions. It replaces a
// link rather than follow it, since a checkout can hold a link to anywhere.
func replaceFile(path string, data []byte) error {
	mode := fs.FileMode(0o644)
	if info, err := os.Stat(path); err == nil {
		mode = info.Mode().Perm()
	}
	return disk.WriteFile(path, data, mode)
}
