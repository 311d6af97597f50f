// Package indextest builds a real, signed index for tests, without the service.
package indextest

import (
	"bytes"
	"context"
	"fmt"
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"time"

	"github.com/granary/granary/index"
	"github.com/granary/granary/index/blob"
	"github.com/granary/granary/index/format"
	"github.com/granary/granary/index/format/formats"
	"github.com/granary/granary/index/repo"
	"github.com/granary/granary/signer"
)

// Must ends a test on an error that is not its subject.
func Must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

type vault map[string][]byte

func (v vault) Read(name string) ([]byte, error) {
	if v[name] == nil {
		return nil, fs.ErrNotExist
	}
	return v[name], nil
}

func (v vault) Write(name string, data []byte) error {
	v[name] = data
	return nil
}

func (v vault) Remove(name string) error {
	delete(v, name)
	return nil
}

// Index is a repository with its keys and blobs.
type Index struct {
	Repo  *repo.Repo
	Tip   *repo.Snapshot
	Keys  *signer.Keyring
	Blobs blob.Dir
	Now   time.Time
	nodes map[index.Digest][]byte
}

// New makes an index in dir, and its first commit.
func New(dir string, settings index.Settings) *Index { return NewAtRules(dir, settings, 0) }

// NewAtRules is [New] at a version of the rules. 0 is the newest.
func NewAtRules(dir string, settings index.Settings, rules int) *Index {
	x := &Index{Blobs: blob.Dir(filepath.Join(dir, "blobs")), Now: time.Now(), nodes: map[index.Digest][]byte{}}
	x.Repo = Must(repo.Init(filepath.Join(dir, "repo.git")))
	x.Keys = Must(signer.Create(context.Background(), vault{}, x.Now))
	x.Tip = x.Repo.Empty(nil)
	Must(x.Commit(index.Op{Kind: index.Create, By: "admin", Rules: rules, Settings: &settings}))
	return x
}

// Node is a [repo.NodeSource].
func (x *Index) Node(digest index.Digest) ([]byte, error) {
	if x.nodes[digest] == nil {
		return nil, fs.ErrNotExist
	}
	return x.nodes[digest], nil
}

// Commit applies operations. The delta is nil if they change nothing.
func (x *Index) Commit(ops ...index.Op) (*repo.Delta, error) {
	change := x.Tip.NewChange(x.Keys.Chain().Last(), x.Now)
	_, err := change.Apply(ops...)
	if err != nil || len(change.Ops()) == 0 {
		return nil, err
	}
	return x.Land(change), nil
}

// Land signs and stores a change, whatever it holds.
func (x *Index) Land(change *index.Change) *repo.Delta {
	draft := Must(x.Tip.Draft(change, x.Keys, x.Node))
	Must(0, x.Repo.Store(draft.Pack))
	Must(0, x.Repo.Swap(x.Tip.Commit, draft.Delta.To.Commit))
	maps.Copy(x.nodes, draft.Delta.Nodes)
	x.Tip = draft.Delta.To
	return draft.Delta
}

// ForgeRules signs a refresh whose head names a version of the rules, with no upgrade that leads there.
func (x *Index) ForgeRules(version int) {
	tip, head := *x.Tip, *x.Tip.Head
	tip.Head = &head
	x.Tip = &tip
	head.Rules = 1
	change := tip.NewChange(x.Keys.Chain().Last(), x.Now)
	Must(change.Apply(index.Op{Kind: index.Refresh, By: index.System}))
	head.Rules = version // which the next head inherits
	x.Land(change)
}

// Publish reads an archive, stores its files, and returns the operation that releases it.
func (x *Index) Publish(fileName string, archive []byte) index.Op {
	f := Must(formats.ForFile(fileName))
	upload := format.Upload{Name: fileName, Content: bytes.NewReader(archive), Size: int64(len(archive)), SHA256: index.Sum(archive)}
	pkg := Must(format.Inspect(f, upload))
	x.store(archive)
	for _, derived := range pkg.Derived {
		x.store(derived.Data)
	}
	release := &pkg.Release
	return index.Op{
		Kind: index.Publish, Format: f.Name(), Name: pkg.Name, Version: release.Version,
		By: "admin", Owner: "acme", Release: release,
	}
}

// Generic returns the operation that releases some content as a generic package.
func (x *Index) Generic(name, version, content string) index.Op {
	file := index.File{Name: fmt.Sprint(version, ".granary.tar.gz"), Size: int64(len(content)), SHA256: x.store([]byte(content))}
	release := &index.Release{Version: version, Files: []index.File{file}}
	return index.Op{Kind: index.Publish, Format: "generic", Name: name, Version: version, By: "admin", Owner: "acme", Release: release}
}

func (x *Index) store(data []byte) index.Digest {
	digest := index.Sum(data)
	if _, err := os.Stat(x.Blobs.Path(digest)); err != nil {
		Must(0, os.MkdirAll(filepath.Dir(x.Blobs.Path(digest)), 0o700))
		Must(0, os.WriteFile(x.Blobs.Path(digest), data, 0o644))
	}
	return digest
}
