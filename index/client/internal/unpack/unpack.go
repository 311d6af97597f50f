// Package unpack keeps a folder equal to the contents of some generic archives.
package unpack

import (
	"bytes"
	"cmp"
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path"
	"path/filepath"
	"runtime"
	"strings"

	"golang.org/x/sync/errgroup"

	"github.com/granary/granary/index/disk"
	"github.com/granary/granary/index/format"
	"github.com/granary/granary/index/format/generic"
)

// Sync makes dir hold the archives, which are given as paths by IDENTITY/PROJECT,
// and no other package. A package that is intact is not touched; any other is
// replaced whole. Nothing is written outside dir, whatever links it holds.
func Sync(ctx context.Context, dir string, archives map[string]string) error {
	root, err := os.OpenRoot(dir)
	if err != nil {
		return err
	}
	defer root.Close()
	disk.RemoveTemps(dir)
	if err := prune(root, archives); err != nil {
		return err
	}
	group, ctx := errgroup.WithContext(ctx)
	group.SetLimit(runtime.GOMAXPROCS(0))
	for name, archive := range archives {
		group.Go(func() error {
			if ctx.Err() != nil || intact(root, name, archive) {
				return ctx.Err()
			}
			if err := replace(root, name, archive); err != nil {
				return fmt.Errorf("unpacking %s: %w", name, err)
			}
			return nil
		})
	}
	return group.Wait()
}

// prune removes other packages, and links in the place of folders. Loose files stay.
func prune(root *os.Root, archives map[string]string) error {
	identities := map[string]bool{}
	for name := range archives {
		identities[path.Dir(name)] = true
	}
	return fs.WalkDir(root.FS(), ".", func(name string, entry fs.DirEntry, err error) error {
		top := !strings.Contains(name, "/")
		switch {
		case err != nil || name == "." || entry.IsDir() && identities[name]:
			return err
		case entry.IsDir() && archives[name] != "":
		case top && !identities[name] && (!entry.IsDir() || name[0] == '.'):
		default:
			err = root.RemoveAll(name)
		}
		if err == nil && entry.IsDir() {
			return fs.SkipDir
		}
		return err
	})
}

func walk(archive string, visit format.Visitor) error {
	file, err := os.Open(archive)
	if err != nil {
		return err
	}
	defer file.Close()
	info, err := file.Stat()
	if err != nil {
		return err
	}
	return generic.Format{}.Walk(format.Upload{Name: "its archive", Content: file, Size: info.Size()}, visit)
}

var errDiffers = errors.New("the folder differs from the archive")

func intact(root *os.Root, name, archive string) bool {
	present := map[string]fs.FileInfo{}
	err := fs.WalkDir(root.FS(), name, func(file string, entry fs.DirEntry, err error) error {
		if err == nil && !entry.IsDir() {
			present[file], err = entry.Info()
		}
		return err
	})
	if err != nil {
		return false
	}
	err = walk(archive, func(entry format.Entry, content io.Reader) error {
		file := path.Join(name, entry.Path)
		info := present[file]
		delete(present, file)
		if info == nil || !info.Mode().IsRegular() || info.Size() != entry.Size ||
			runtime.GOOS != "windows" && executable(info.Mode()) != executable(entry.Mode) {
			return errDiffers
		}
		installed, err := root.Open(file)
		if err != nil {
			return err
		}
		defer installed.Close()
		return compare(installed, content)
	})
	return err == nil && len(present) == 0
}

func executable(mode fs.FileMode) bool { return mode&0o100 != 0 }

func compare(a, b io.Reader) error {
	first := sha256.New()
	second := sha256.New()
	_, errA := io.Copy(first, a)
	_, errB := io.Copy(second, b)
	if !bytes.Equal(first.Sum(nil), second.Sum(nil)) {
		return errDiffers
	}
	return cmp.Or(errA, errB)
}

func replace(root *os.Root, name, archive string) error {
	staging, err := os.MkdirTemp(root.Name(), disk.TempPrefix)
	if err != nil {
		return err
	}
	defer os.RemoveAll(staging)
	fresh := path.Join(filepath.Base(staging), "new")
	if err := root.Mkdir(fresh, 0o777); err != nil {
		return err
	}
	err = walk(archive, func(entry format.Entry, content io.Reader) error {
		return writeFile(root, path.Join(fresh, entry.Path), executable(entry.Mode), content)
	})
	if err != nil {
		return err
	}
	if err := root.MkdirAll(path.Dir(name), 0o777); err != nil {
		return err
	}
	if err := root.Rename(name, path.Join(filepath.Base(staging), "old")); err != nil && !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	return root.Rename(fresh, name)
}

func writeFile(root *os.Root, name string, executable bool, content io.Reader) error {
	mode := fs.FileMode(0o666)
	if executable {
		mode = 0o777
	}
	if err := root.MkdirAll(path.Dir(name), 0o777); err != nil {
		return err
	}
	file, err := root.OpenFile(name, os.O_WRONLY|os.O_CREATE|os.O_EXCL, mode)
	if err != nil {
		return err
	}
	_, err = io.Copy(file, content)
	closeErr := file.Close()
	return cmp.Or(err, closeErr)
}
