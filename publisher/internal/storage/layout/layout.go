// Package layout says where things lie in a data folder.
package layout

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"time"

	"github.com/granary/granary/index"
	"github.com/granary/granary/index/blob"
	"github.com/granary/granary/index/disk"
	"github.com/granary/granary/index/site"
)

// Folder is the layout of a data folder.
type Folder string

// Path joins names to the folder.
func (f Folder) Path(names ...string) string {
	return filepath.Join(append([]string{string(f)}, names...)...)
}

// Repo is the repository of an index.
func (f Folder) Repo(name string) string { return f.Path("indexes", name+".git") }

// Blobs is the blob store.
func (f Folder) Blobs() blob.Dir { return blob.Dir(f.Path("blobs")) }

// Keys is the vault.
func (f Folder) Keys() disk.Vault { return disk.Vault(f.Path("keys")) }

// Database is the SQLite file.
func (f Folder) Database() string { return f.Path("registry.db") }

// Temp holds uploads in progress, and is emptied at each start.
func (f Folder) Temp() string { return f.Path("tmp") }

// Tree is the static tree of an index. Only what anyone may read as it lies is under site/.
func (f Folder) Tree(settings *index.Settings) site.Dir {
	top := "site"
	if settings.Private || settings.Partial() {
		top = "private"
	}
	return site.Dir{Root: f.Path(top, settings.Name), Blobs: f.Blobs(), Link: true}
}

// Indexes names the folder's repositories.
func (f Folder) Indexes() ([]string, error) {
	entries, err := os.ReadDir(f.Path("indexes"))
	var names []string
	for _, entry := range entries {
		if name, found := strings.CutSuffix(entry.Name(), ".git"); found && index.CheckName(name) == nil {
			names = append(names, name)
		}
	}
	return names, err
}

// Prepare makes what is missing of the folder, which the caller has locked.
func (f Folder) Prepare() error {
	err := errors.Join(os.RemoveAll(f.Temp()), disk.MkdirApart(f.Path("site"), 0o755), f.Blobs().Prepare())
	for _, name := range []string{"indexes", "staging", "private", "tmp"} {
		err = errors.Join(err, disk.MkdirApart(f.Path(name), 0o700))
	}
	disk.RemoveTemps(f.Path("indexes"))
	return err
}

// BaseURL is the file that says which URL the trees were made for.
func (f Folder) BaseURL() string { return f.Path("base-url") }

// Tombstone is the file with the last head of a deleted index.
func (f Folder) Tombstone(name string) string { return f.Path("indexes", name+".deleted") }

// CleanStop is the file in which a clean stop notes the commits of its trees.
func (f Folder) CleanStop() string { return f.Path("clean-stop.json") }

// RemoveTemps deletes the temporary files that nothing has written to for a day, and
// reports how many. With dry it only counts.
func (f Folder) RemoveTemps(dry bool) (removed int) {
	for _, top := range []string{"tmp", "blobs", "staging", "indexes", "keys"} {
		_ = filepath.WalkDir(f.Path(top), func(path string, entry fs.DirEntry, err error) error { // leftovers only waste space
			if err != nil || entry.IsDir() || !strings.HasPrefix(entry.Name(), disk.TempPrefix) && !strings.HasPrefix(entry.Name(), "tmp_") {
				return nil
			}
			if info, err := entry.Info(); err == nil && time.Since(info.ModTime()) > 24*time.Hour && (dry || os.Remove(path) == nil) {
				removed++
			}
			return nil
		})
	}
	return removed
}
