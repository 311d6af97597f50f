// Package project reads what a project's manifest asks for, and edits its
// dependencies without disturbing its layout.
package project

import (
	"bytes"
	"errors"
	"io/fs"
	"os"
	"path/filepath"

	"github.com/granary/granary/index"
	"github.com/granary/granary/index/format"
	"github.com/granary/granary/index/format/generic"
	"github.com/granary/granary/index/format/gren"
	"github.com/granary/granary/index/internal/manifest"
	"github.com/granary/granary/index/internal/ranges"
	"github.com/granary/granary/index/text"
)

// Kind says how a project names the versions that it wants.
type Kind int

// The kinds of project.
const (
	Generic         Kind = iota // ranges, of which the newest versions are wanted
	GrenApplication             // exact versions, of indirect dependencies too
	GrenPackage                 // ranges, of which the compiler wants the lower bounds
)

// Project is a manifest. Ranges are in the grammar of records.
type Project struct {
	Kind     Kind
	Format   format.Format
	File     string
	Compiler string // empty admits any
	Platform string
	Direct   []index.Dependency // sorted by name, as is Indirect
	Indirect []index.Dependency
	// Local holds the dependencies of each package that the manifest takes from a folder.
	Local map[string][]index.Dependency

	saved []byte // the file as it was read
	text  string // decoded, and perhaps edited
}

// Read finds and reads the manifest in a folder.
func Read(dir string) (*Project, error) {
	for _, p := range []*Project{
		{Format: gren.Format{}, File: filepath.Join(dir, manifest.GrenFile)},
		{Format: generic.Format{}, File: filepath.Join(dir, manifest.GenericFile)},
	} {
		var err error
		p.saved, err = os.ReadFile(p.File)
		if errors.Is(err, fs.ErrNotExist) {
			continue
		}
		if err != nil {
			return nil, err
		}
		decoded, err := text.Decode(p.File, p.saved)
		if err != nil {
			return nil, err
		}
		return p.parse(string(decoded))
	}
	absolute, _ := filepath.Abs(dir) // only for the message
	return nil, index.Errorf(index.Invalid, "%s has no %s or %s; give a project's folder, or start one with an empty %[3]s",
		absolute, manifest.GrenFile, manifest.GenericFile)
}

// parse returns the project that p's file would be with this text.
func (p *Project) parse(text string) (*Project, error) {
	next := &Project{Format: p.Format, File: p.File, saved: p.saved, text: text}
	if filepath.Base(p.File) == manifest.GrenFile {
		err := next.parseGren()
		return next, err
	}
	m, err := manifest.ParseGeneric(p.File, []byte(text))
	if err != nil {
		return nil, err
	}
	if m.Compiler != "" {
		compiler, err := ranges.Parse(m.Compiler)
		if err != nil {
			return nil, manifest.At(p.File, "compiler", err)
		}
		next.Compiler = compiler.String()
	}
	next.Direct, err = manifest.Dependencies(p.File, "dependencies", m.Dependencies, p.Format, ranges.Parse)
	return next, err
}

// Edited reports whether the project differs from its file.
func (p *Project) Edited() bool {
	decoded, _ := text.Decode(p.File, p.saved) // it was decoded before
	return string(decoded) != p.text
}

// Bytes returns the manifest as UTF-8, with the line ends and byte-order mark that it had.
func (p *Project) Bytes() []byte {
	const mark = "\ufeff"
	data := []byte(p.text)
	if bytes.Contains(p.saved, []byte("\r\n")) || bytes.Contains(p.saved, []byte("\r\x00\n")) {
		data = bytes.ReplaceAll(data, []byte("\n"), []byte("\r\n"))
	}
	if bytes.HasPrefix(p.saved, []byte(mark)) {
		data = append([]byte(mark), data...)
	}
	return data
}

// Require returns the project with a direct dependency added or changed. versions is
// as the manifest will spell it.
func (p *Project) Require(name, versions string) (*Project, error) {
	for _, present := range p.Direct {
		if p.Kind == Generic && p.Format.Key(present.Name) == p.Format.Key(name) {
			name = present.Name
		}
	}
	switch p.Kind {
	case GrenApplication:
		edited := editObject(p.text, directPath, name, versions)
		edited = editObject(edited, indirectPath, name, "")
		return p.parse(edited)
	case GrenPackage:
		return p.parse(editObject(p.text, packagePath, name, versions))
	}
	return p.requireInTOML(name, versions)
}

// WithIndirect returns a Gren application whose indirect dependencies are these
// versions by name, and any local ones that it had.
func (p *Project) WithIndirect(versions map[string]string) (*Project, error) {
	edited := p.text
	for _, present := range p.Indirect {
		edited = editObject(edited, indirectPath, present.Name, versions[present.Name])
	}
	for _, name := range sortedKeys(versions) {
		edited = editObject(edited, indirectPath, name, versions[name])
	}
	return p.parse(edited)
}
