package publisher

import (
	"errors"
	"fmt"
	"io/fs"
	"os"

	"github.com/granary/granary/index"
	"github.com/granary/granary/index/blob"
	"github.com/granary/granary/index/repo"
	"github.com/granary/granary/index/site"
	"github.com/granary/granary/publisher/internal/storage/layout"
	"github.com/granary/granary/signer"
)

// Data is a data folder, to be read whether or not a service is running on it.
type Data string

func (d Data) folder() layout.Folder { return layout.Folder(d) }

// Indexes names the folder's indexes, private ones too.
func (d Data) Indexes() ([]string, error) {
	names, err := d.folder().Indexes()
	if errors.Is(err, fs.ErrNotExist) || err == nil && len(names) == 0 {
		return nil, index.Errorf(index.NotFound, "%s holds no index; give the folder that `granary serve --data` uses", d)
	}
	return names, err
}

// Repo opens the repository of an index.
func (d Data) Repo(name string) (*repo.Repo, error) {
	if err := index.CheckName(name); err != nil {
		return nil, err
	}
	return repo.Open(d.folder().Repo(name))
}

// Blobs returns the blob store.
func (d Data) Blobs() blob.Source { return d.folder().Blobs() }

// Trust returns the first trust root.
func (d Data) Trust() (*signer.Root, error) {
	data, err := d.folder().Keys().Read(signer.RootFile(1))
	if err != nil {
		return nil, fmt.Errorf("the trust root: %w; give a copy with --trust", err)
	}
	return signer.ParseRoot(data)
}

// Site returns the live tree of an index.
func (d Data) Site(settings *index.Settings) (*site.Site, error) {
	baseURL, err := os.ReadFile(d.folder().BaseURL())
	tree := d.folder().Tree(settings)
	if _, absent := os.Stat(tree.Root); absent != nil && !settings.Private {
		tree.Root = d.folder().Path("site", settings.Name) // where a mirror keeps a cache's tree
	}
	return site.New(tree, string(baseURL)), err
}
