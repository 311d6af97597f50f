// Package formats lists the ecosystems that granary serves.
package formats

import (
	"strings"

	"github.com/granary/granary/index"
	"github.com/granary/granary/index/format"
	"github.com/granary/granary/index/format/cargo"
	"github.com/granary/granary/index/format/generic"
	"github.com/granary/granary/index/format/gomod"
	"github.com/granary/granary/index/format/gren"
	"github.com/granary/granary/index/format/npm"
	"github.com/granary/granary/index/format/pypi"
)

// All returns every format. Where two accept a file or folder, the first wins.
func All() []format.Format { return all }

var all = []format.Format{gren.Format{}, generic.Format{}, npm.Format{}, pypi.Format{}, cargo.Format{}, gomod.Format{}}

// Named finds a format by its name.
func Named(name string) (format.Format, error) {
	for _, f := range all {
		if f.Name() == name {
			return f, nil
		}
	}
	var names []string
	for _, f := range all {
		names = append(names, f.Name())
	}
	return nil, index.Errorf(index.Invalid, "unknown format %q; use one of %s", name, strings.Join(names, ", "))
}

// Rules is [Named] as an [index.Formats].
func Rules(name string) (index.Rules, error) { return Named(name) }

// ForFile finds the format of an archive by the file's name.
func ForFile(fileName string) (format.Format, error) {
	for _, f := range all {
		if f.Accepts(fileName) {
			return f, nil
		}
	}
	return nil, index.Errorf(index.Invalid, "%s is not a package archive; give a project folder, or a .pkg.gz, .tgz, .whl, .tar.gz, .crate or module .zip", fileName)
}
