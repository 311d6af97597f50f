package deploy

import (
	"context"
	"errors"
	"os"
	"path/filepath"
	"time"

	"github.com/granary/granary/index"
	"github.com/granary/granary/index/disk"
	"github.com/granary/granary/index/format"
	"github.com/granary/granary/index/site"
)

// Folder is a [Target] on a disk. It touches only indexes.json, its own state and the folders of indexes.
type Folder struct {
	Path    string
	BaseURL string // where the folder is served
	Purge   *Purge // optional
}

// Check implements [Target].
func (f Folder) Check() error {
	if f.Path == "" {
		return errors.New("the folder's path is missing")
	}
	return errors.Join(checkBaseURL(f.BaseURL), f.Purge.check())
}

func (f Folder) String() string { return f.Path }

func (f Folder) deploy(ctx context.Context, all, chosen []Source, full bool) ([]Report, error) {
	if _, err := os.Stat(filepath.Join(f.Path, "..", "base-url")); err == nil && filepath.Base(f.Path) == "site" {
		return nil, index.Errorf(index.Conflict, "a service or mirror keeps that folder itself; choose another")
	}
	return (&static{host: folderHost{f.Path, true}, baseURL: f.BaseURL, purge: f.Purge, full: full}).run(ctx, all, chosen)
}

func (f Folder) probe(context.Context, []Source) error {
	if err := os.MkdirAll(f.Path, 0o755); err != nil {
		return err
	}
	temp, err := disk.WriteTemp(f.Path, nil, 0o600)
	if err != nil {
		return err
	}
	return os.Remove(temp)
}

type folderHost struct {
	root   string
	served bool // and not a work folder
}

func (h folderHost) tree(source *Source) site.Tree {
	if source == nil {
		return site.Dir{Root: h.root}
	}
	dir := site.Dir{Root: filepath.Join(h.root, source.Tip.Head.Index), Blobs: source.Blobs}
	if h.served {
		return stampedDir{dir}
	}
	return dir
}

func (h folderHost) remove(_ context.Context, name string) error {
	return os.RemoveAll(filepath.Join(h.root, name))
}

func (h folderHost) settle() error {
	if !h.served {
		return nil
	}
	if err := site.SyncDisk(h.root); !errors.Is(err, errors.ErrUnsupported) {
		return err
	}
	return nil
}

// stampedDir gives each head a second of its own, since nginx's ETag is the size and the
// second. [site.Dir] leaves that to a later write, which a deploy may never make.
type stampedDir struct{ site.Dir }

func (d stampedDir) Write(ctx context.Context, serial int64, files ...format.File) error {
	if len(files) == 1 && files[0].Path == index.HeadPath {
		if old, err := os.Stat(filepath.Join(d.Root, filepath.FromSlash(index.HeadPath))); err == nil {
			const tick = 20 * time.Millisecond // by which file times may trail the clock
			time.Sleep(min(time.Until(old.ModTime().Truncate(time.Second).Add(time.Second)), time.Second) + tick)
		}
	}
	return d.Dir.Write(ctx, serial, files...)
}
