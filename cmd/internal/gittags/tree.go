package gittags

import (
	"io"
	"io/fs"
	"path"
	"time"

	"github.com/go-git/go-git/v5"
	"github.com/go-git/go-git/v5/plumbing/filemode"
	"github.com/go-git/go-git/v5/plumbing/object"
)

// treeFS is a git tree as an [fs.FS]. Submodules are left out, and links are not followed.
type treeFS struct {
	git  *git.Repository
	root *object.Tree
}

// Committed tells packers that .gitignore has had its say.
func (treeFS) Committed() {}

func (t treeFS) Open(name string) (fs.File, error) {
	if !fs.ValidPath(name) {
		return nil, &fs.PathError{Op: "open", Path: name, Err: fs.ErrInvalid}
	}
	entry := &object.TreeEntry{Name: ".", Mode: filemode.Dir, Hash: t.root.Hash}
	if name != "." {
		var err error
		entry, err = t.root.FindEntry(name)
		if err != nil || entry.Mode == filemode.Submodule {
			return nil, &fs.PathError{Op: "open", Path: name, Err: fs.ErrNotExist}
		}
	}
	info, err := t.stat(*entry)
	if err != nil {
		return nil, err
	}
	if info.IsDir() {
		return t.openFolder(name, *entry, info)
	}
	blob, err := t.git.BlobObject(entry.Hash)
	if err != nil {
		return nil, err
	}
	content, err := blob.Reader()
	return file{content, info}, err
}

func (t treeFS) openFolder(name string, entry object.TreeEntry, info fs.FileInfo) (fs.File, error) {
	tree, err := t.git.TreeObject(entry.Hash)
	if err != nil {
		return nil, err
	}
	opened := &folder{info: info}
	for _, child := range tree.Entries {
		if child.Mode == filemode.Submodule {
			continue
		}
		if child.Name == "." || !fs.ValidPath(child.Name) || path.Base(child.Name) != child.Name {
			return nil, &fs.PathError{Op: "open", Path: name + "/" + child.Name, Err: fs.ErrInvalid}
		}
		childInfo, err := t.stat(child)
		if err != nil {
			return nil, err
		}
		opened.entries = append(opened.entries, fs.FileInfoToDirEntry(childInfo))
	}
	return opened, nil
}

func (t treeFS) stat(entry object.TreeEntry) (fs.FileInfo, error) {
	mode, err := entry.Mode.ToOSFileMode()
	info := fileInfo{name: entry.Name, mode: mode}
	if err == nil && !mode.IsDir() {
		var blob *object.Blob
		blob, err = t.git.BlobObject(entry.Hash)
		if err == nil {
			info.size = blob.Size
		}
	}
	return info, err
}

type fileInfo struct {
	name string
	size int64
	mode fs.FileMode
}

func (i fileInfo) Name() string      { return i.name }
func (i fileInfo) Size() int64       { return i.size }
func (i fileInfo) Mode() fs.FileMode { return i.mode }
func (i fileInfo) IsDir() bool       { return i.mode.IsDir() }
func (fileInfo) ModTime() time.Time  { return time.Time{} }
func (fileInfo) Sys() any            { return nil }

type file struct {
	io.ReadCloser
	info fs.FileInfo
}

func (f file) Stat() (fs.FileInfo, error) { return f.info, nil }

type folder struct {
	info    fs.FileInfo
	entries []fs.DirEntry // not yet read
}

func (f *folder) Stat() (fs.FileInfo, error) { return f.info, nil }
func (*folder) Close() error                 { return nil }

func (f *folder) Read([]byte) (int, error) {
	return 0, &fs.PathError{Op: "read", Path: f.info.Name(), Err: fs.ErrInvalid}
}

func (f *folder) ReadDir(count int) ([]fs.DirEntry, error) {
	if count > 0 && len(f.entries) == 0 {
		return nil, io.EOF
	}
	if count <= 0 || count > len(f.entries) {
		count = len(f.entries)
	}
	read := f.entries[:count]
	f.entries = f.entries[count:]
	return read, nil
}
