package mirror

import (
	"errors"
	"io"
	"os"
	"path/filepath"
	"strings"

	"github.com/granary/granary/index"
	"github.com/granary/granary/index/blob"
	"github.com/granary/granary/index/disk"
	"github.com/granary/granary/index/site"
)

// folder is laid out like a service's data folder, so that generate and deploy read both.
type folder string

func (f folder) path(names ...string) string {
	return filepath.Join(append([]string{string(f)}, names...)...)
}

func (f folder) repo(name string) string   { return f.path("indexes", name+".git") }
func (f folder) blobs() blob.Dir           { return blob.Dir(f.path("blobs")) }
func (f folder) keys() disk.Vault          { return disk.Vault(f.path("keys")) }
func (f folder) baseURL() string           { return f.path("base-url") }
func (f folder) cleanStop() site.CleanStop { return site.CleanStop(f.path("clean-stop.json")) }

// lastHead holds the newest head verified of an index that is gone.
func (f folder) lastHead(name string) string { return f.path("indexes", name+".deleted") }

func (f folder) tree(name string, private bool) site.Dir {
	top := "site"
	if private {
		top = "private"
	}
	return site.Dir{Root: f.path(top, name), Blobs: f.blobs(), Link: true}
}

// take locks the folder and makes what is missing of it.
func (f folder) take() (io.Closer, error) {
	if _, err := os.Stat(f.path("registry.db")); err == nil {
		return nil, index.Errorf(index.Conflict, "%s is the data folder of a service; give the mirror a folder of its own", f)
	}
	if err := f.claim(); err != nil {
		return nil, err
	}
	lock, err := disk.Lock(string(f))
	if err != nil {
		return nil, err
	}
	// A web server must be able to reach site/; everything else is closed.
	err = disk.MkdirApart(f.path("site"), 0o755)
	for _, name := range []string{"indexes", "blobs", "private"} {
		err = errors.Join(err, disk.MkdirApart(f.path(name), 0o700))
	}
	disk.RemoveTemps(f.path("indexes"))
	if err != nil {
		return nil, errors.Join(err, lock.Close())
	}
	return lock, nil
}

// claim marks the folder as a mirror's, since a mirror deletes what its source lacks.
func (f folder) claim() error {
	marker := f.path("mirror")
	if _, err := os.Stat(marker); err == nil {
		return nil
	}
	for _, name := range []string{"indexes", "blobs", "keys", "site", "private"} {
		if entries, _ := os.ReadDir(f.path(name)); len(entries) > 0 {
			return index.Errorf(index.Conflict, "%s holds %s/, which no mirror made; give the mirror a folder of its own", f, name)
		}
	}
	if err := disk.MkdirAll(string(f), 0o755); err != nil {
		return err
	}
	return disk.WriteFile(marker, []byte("This folder is kept by `granary mirror`.\n"), 0o644)
}

func (f folder) indexes() ([]string, error) {
	entries, err := os.ReadDir(f.path("indexes"))
	var names []string
	for _, entry := range entries {
		if name, found := strings.CutSuffix(entry.Name(), ".git"); found && index.CheckName(name) == nil {
			names = append(names, name)
		}
	}
	return names, err
}
