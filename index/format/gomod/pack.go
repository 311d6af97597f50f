package gomod

import (
	"io"
	"io/fs"
	"path"
	"slices"

	"golang.org/x/mod/module"
	modzip "golang.org/x/mod/zip"

	"github.com/granary/granary/index"
	"github.com/granary/granary/index/format"
	"github.com/granary/granary/index/internal/sources"
)

var versionControl = []string{".bzr", ".git", ".hg", ".svn"}

// Manifest implements [format.Packer].
func (Format) Manifest() string { return "go.mod" }

// Pack implements [format.Packer]. It leaves out what go does (nested modules,
// vendored packages, links) and what .gitignore lists, so that a clean checkout
// has the hash that go computes from the repository.
func (f Format) Pack(project fs.FS, version string, archive io.Writer) (format.Packed, error) {
	data, err := fs.ReadFile(project, f.Manifest())
	if err != nil {
		return format.Packed{}, err
	}
	goMod, err := parseGoMod(data)
	if err != nil {
		return format.Packed{}, err
	}
	if version == "" {
		return format.Packed{}, index.Errorf(index.Invalid, "go.mod holds no version; give one, like --version v1.2.3")
	}
	id := module.Version{Path: goMod.Module.Mod.Path, Version: withV(version)}
	if err := f.checkID(id); err != nil {
		return format.Packed{}, err
	}
	var files []modzip.File
	err = sources.Walk(project, f.Manifest(), func(name string, entry fs.DirEntry) error {
		if slices.Contains(versionControl, entry.Name()) {
			return fs.SkipDir
		}
		if !entry.IsDir() {
			files = append(files, projectFile{project, name, entry})
		} else if nested, err := fs.Stat(project, path.Join(name, f.Manifest())); err == nil && !nested.IsDir() {
			return fs.SkipDir
		}
		return nil
	})
	if err != nil {
		return format.Packed{}, err
	}
	if err := modzip.Create(archive, id, files); err != nil {
		return format.Packed{}, index.Errorf(index.Invalid, "%s: %w; rename or remove those files, or list them in .gitignore", id, err)
	}
	return format.Packed{FileName: id.Version + ".zip"}, nil
}

// projectFile implements [modzip.File].
type projectFile struct {
	project fs.FS
	name    string
	entry   fs.DirEntry
}

func (f projectFile) Path() string                 { return f.name }
func (f projectFile) Lstat() (fs.FileInfo, error)  { return f.entry.Info() }
func (f projectFile) Open() (io.ReadCloser, error) { return f.project.Open(f.name) }
