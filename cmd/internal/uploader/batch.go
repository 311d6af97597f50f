// Package uploader turns folders, files and git tags into checked archives, and
// sends many of them at once.
package uploader

import (
	"bufio"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"runtime"
	"strings"

	"golang.org/x/sync/errgroup"

	"github.com/granary/granary/index"
	"github.com/granary/granary/index/format"
	"github.com/granary/granary/index/format/formats"
)

// generous is far above the default limits, since the service's policy decides.
var generous = format.Limits{Upload: 1 << 40, Unpacked: 1 << 40, Manifest: 256 << 20, Files: 5_000_000, Depth: 1024}

// Item is one archive on its way to an index.
type Item struct {
	Source     string // the path or tag that the user knows it by
	Err        error  // why it cannot be sent; the other fields may then be unset
	Format     format.Format
	Package    *format.Package
	FileName   string
	Path       string               // of the archive
	Readme     []byte               // nil unless it travels beside the archive
	Signatures index.FileSignatures // from [Batch.Sign]
}

// Batch is items, with the temporary folder for those that had to be packed.
type Batch struct {
	Items []*Item

	only format.Format // nil to tell formats by manifest or file name
	dir  string
}

// NewBatch starts a batch, of one format if that is named. The caller closes it.
func NewBatch(formatName string) (*Batch, error) {
	b := new(Batch)
	var err error
	if formatName != "" {
		b.only, err = formats.Named(formatName)
		if err != nil {
			return nil, err
		}
	}
	b.dir, err = os.MkdirTemp("", "granary-publish-")
	return b, err
}

// Close removes the archives that the batch packed.
func (b *Batch) Close() { _ = os.RemoveAll(b.dir) } // leftovers only waste space

// AddPaths adds project folders and built files. version is for projects that hold none.
func (b *Batch) AddPaths(paths []string, version string) {
	var group errgroup.Group
	group.SetLimit(runtime.GOMAXPROCS(0))
	for _, path := range paths {
		item := &Item{Source: path}
		b.Items = append(b.Items, item)
		group.Go(func() error {
			item.Err = b.prepare(item, version)
			return nil
		})
	}
	_ = group.Wait() // each item keeps its own error
}

// AddProject packs a project and adds it.
func (b *Batch) AddProject(source string, project fs.FS, version string) {
	item := &Item{Source: source}
	item.Err = b.pack(item, project, version)
	b.Items = append(b.Items, item)
}

func (b *Batch) prepare(item *Item, version string) error {
	info, err := os.Stat(item.Source)
	if errors.Is(err, fs.ErrNotExist) {
		return index.Errorf(index.Invalid, "there is no such file or folder")
	}
	if err != nil {
		return err
	}
	if info.IsDir() {
		return b.pack(item, os.DirFS(item.Source), version)
	}
	item.Path = item.Source
	item.FileName = filepath.Base(item.Source)
	item.Format = b.only
	if item.Format == nil {
		item.Format, err = formats.ForFile(item.FileName)
		if err != nil {
			return err
		}
	}
	if err := item.inspect(); err != nil {
		return err
	}
	if own := item.Package.Release.Version; version != "" && item.Format.Compare(own, version) != 0 && own != "v"+version {
		return index.Errorf(index.Invalid, "it holds version %s, not %s; leave out --version", own, version)
	}
	return nil
}

func (b *Batch) pack(item *Item, project fs.FS, version string) error {
	var packer format.Packer
	var err error
	item.Format, packer, err = b.packerFor(project)
	if err != nil {
		return err
	}
	file, err := os.CreateTemp(b.dir, "")
	if err != nil {
		return err
	}
	buffered := bufio.NewWriter(file)
	packed, err := packer.Pack(project, version, buffered)
	if err == nil {
		err = buffered.Flush()
	}
	closing := file.Close()
	if err == nil {
		err = closing
	}
	if err == nil && packed.Readme != "" {
		item.Readme, err = fs.ReadFile(project, packed.Readme)
	}
	if err != nil {
		return err
	}
	if len(item.Readme) == 0 {
		item.Readme = nil
	}
	item.Path = file.Name()
	item.FileName = packed.FileName
	return item.inspect()
}

func (b *Batch) packerFor(project fs.FS) (format.Format, format.Packer, error) {
	has := func(name string) bool {
		info, err := fs.Stat(project, name)
		return err == nil && !info.IsDir()
	}
	var manifests []string
	for _, f := range formats.All() {
		if packer, packs := f.(format.Packer); packs && (b.only == nil || b.only.Name() == f.Name()) {
			if has(packer.Manifest()) {
				return f, packer, nil
			}
			manifests = append(manifests, packer.Manifest())
		}
	}
	for _, f := range formats.All() {
		if built := format.Describe(f); built.BuildCommand != "" && has(built.Manifest) {
			return nil, nil, index.Errorf(index.Invalid, "granary does not build a project with a %s; run `%s` and publish the file that it makes",
				built.Manifest, built.BuildCommand)
		}
	}
	if manifests == nil {
		return nil, nil, index.Errorf(index.Invalid, "granary does not build %s projects; publish a built file", b.only.Name())
	}
	return nil, nil, index.Errorf(index.Invalid, "it has no %s; give a project's top folder, or built files", strings.Join(manifests, " or "))
}

// inspect reads the archive as the service will, to refuse early and to learn its dependencies.
func (item *Item) inspect() error {
	file, err := os.Open(item.Path)
	if err != nil {
		return err
	}
	defer file.Close()
	hash := sha256.New()
	size, err := io.Copy(hash, file)
	if err != nil {
		return err
	}
	item.Package, err = format.Inspect(item.Format, format.Upload{
		Name: item.FileName, Content: file, Size: size, SHA256: index.Digest(hex.EncodeToString(hash.Sum(nil))), Limits: generous,
	})
	return err
}
