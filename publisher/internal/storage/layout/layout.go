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

// Staging keeps files that wait in a transaction or for approval. It is never served.
func (f Folder) Staging() blob.Dir { return blob.Dir(f.Path("staging")) }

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
	err := os.RemoveAll(f.Temp())
	err = errors.Join(err, disk.MkdirApart(f.Path("site"), 0o755))
	err = errors.Join(err, f.Blobs().Prepare())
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

// Tombstones names the indexes that have a [Folder.Tombstone].
func (f Folder) Tombstones() ([]string, error) {
	entries, err := os.ReadDir(f.Path("indexes"))
	var names []string
	for _, entry := range entries {
		if name, found := strings.CutSuffix(entry.Name(), ".deleted"); found {
			names = append(names, name)
		}
	}
	return names, err
}

// ClusterCache holds the repositories of a cluster's instance. Any of them can be fetched again.
func (f Folder) ClusterCache() string { return f.Path("cache") }

// Migrated is the file that marks a folder whose registry has moved into a cluster.
func (f Folder) Migrated() string { return f.Path("migrated") }

// CleanStop is the file in which a clean stop notes the commits of its trees.
func (f Folder) CleanStop() string { return f.Path("clean-stop.json") }

// RemoveTemps deletes the temporary files that nothing has written to for a day, and
// reports how many. With dry it only counts.
func (f Folder) RemoveTemps(dry bool) (removed int) {
	for _, top := range []string{"tmp", "blobs", "staging", "indexes", "keys"} {
		_ = filepath.WalkDir(f.Path(top), func(path string, entry fs.DirEntry, err error) error { // leftovers only waste space
			if err != nil || !isStaleTemp(entry) {
				return nil
			}
			if !dry {
				err = os.Remove(path)
			}
			if err == nil {
				removed++
			}
			return nil
		})
	}
	return removed
}

func isStaleTemp(entry fs.DirEntry) bool {
	const gitPrefix = "tmp_"
	if entry.IsDir() || !strings.HasPrefix(entry.Name(), disk.TempPrefix) && !strings.HasPrefix(entry.Name(), gitPrefix) {
		return false
	}
	info, err := entry.Info()
	return err == nil && time.Since(info.ModTime()) > 24*time.Hour
}
