// Package site is the generator: it turns a commit of an index into static files,
// keeps them in step with later commits, and serves them.
//
// The files are a pure function of a commit, its blobs and a base URL. They are
// written in the order that no reader meets a name before what it names: content,
// then documents, then head.json.
package site

import (
	"context"
	"encoding/json"
	"errors"
	"io/fs"
	"slices"
	"strings"
	"sync"

	"github.com/granary/granary/index"
	"github.com/granary/granary/index/format"
	"github.com/granary/granary/index/internal/cache"
	"github.com/granary/granary/index/repo"
)

// Revision counts the changes to what the generator writes for the same commit. Who
// keeps a tree across versions of granary rebuilds it when this moves.
const Revision = 1

// Site is the static files of one index. Reads may run at any time, and so may
// [Site.Sweep]; the other writes take turns.
type Site struct {
	tree    Tree
	baseURL string
	hot     hotFiles

	mu sync.Mutex // held while writing
	// The rest spares reading the whole index again. It holds for the commit at.
	at       string
	feed     []feedEntry                // nil if not loaded
	listed   map[string]map[string]bool // package names by format, for those loaded
	unlisted map[string]bool            // formats whose listing trails
	restamp  bool                       // the head may share its second with the one before

	sweeping sync.Mutex
	doomed   map[index.Digest]bool // objects that were garbage at the last sweep; under mu
	written  map[index.Digest]bool // objects written while a sweep looks; under mu
}

// New returns the site in a tree. baseURL is where the top of all trees is served,
// the folder that holds INDEX/.
func New(tree Tree, baseURL string) *Site {
	return &Site{
		tree: tree, baseURL: strings.TrimRight(baseURL, "/"), hot: hotFiles{id: siteIDs.Add(1)},
		listed: map[string]map[string]bool{}, unlisted: map[string]bool{},
	}
}

// Tree returns where the files lie.
func (s *Site) Tree() Tree { return s.tree }

// Location says where an index is served, as its formats need to know.
func (s *Site) Location(settings *index.Settings) format.Site {
	return format.Site{URL: s.baseURL + "/" + settings.Name, Private: settings.Private}
}

// Head returns the head that the tree has reached, or nil if it has none that can be read.
func (s *Site) Head(ctx context.Context) (*index.Head, error) {
	data, err := readFile(ctx, s.tree, index.HeadPath)
	if errors.Is(err, fs.ErrNotExist) {
		return nil, nil
	} else if err != nil {
		return nil, err
	}
	head, _ := index.ParseHead(data) // a torn file is as good as none
	return head, nil
}

var nodes = cache.New[index.Digest, []byte](8 << 20)

// Nodes reads the trie from the tree, which is the only place where it is stored.
func (s *Site) Nodes(ctx context.Context) repo.NodeSource {
	return func(digest index.Digest) ([]byte, error) {
		if data, found := nodes.Get(digest); found {
			return data, nil
		}
		data, err := readFile(ctx, s.tree, index.ObjectPath(digest))
		if err == nil && index.Sum(data) == digest {
			nodes.Put(digest, data, len(data))
		}
		return data, err
	}
}

// write is the one way into the tree. The caller holds mu.
func (s *Site) write(ctx context.Context, serial int64, files ...format.File) error {
	if len(files) == 0 {
		return nil
	}
	err := s.tree.Write(ctx, serial, files...)
	for _, file := range files {
		s.hot.forget(file.Path)
	}
	return err
}

func (s *Site) remove(ctx context.Context, serial int64, paths ...string) error {
	if len(paths) == 0 {
		return nil
	}
	err := s.tree.Remove(ctx, serial, paths...)
	for _, path := range paths {
		s.hot.forget(path)
	}
	return err
}

// Listing returns /indexes.json for the settings of some indexes. It leaves out the private ones.
func Listing(indexes []*index.Settings) format.File {
	listing := index.Listing{Format: index.FormatVersion, Indexes: []index.ListedIndex{}}
	for _, settings := range indexes {
		if !settings.Private {
			listing.Indexes = append(listing.Indexes, index.ListedIndex{Name: settings.Name, Title: settings.Title, Partial: settings.Partial()})
		}
	}
	slices.SortFunc(listing.Indexes, func(a, b index.ListedIndex) int { return strings.Compare(a.Name, b.Name) })
	data, _ := json.Marshal(listing) // strings always encode
	return format.File{Path: index.ListingPath, Data: append(data, '\n')}
}
