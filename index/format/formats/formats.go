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

var all = []format.Format{
	gren.Format{},
	generic.Format{},
	npm.Format{},
	pypi.Format{},
	cargo.Format{},
	gomod.Format{},
}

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
	var suffixes []string
	for _, f := range all {
		for _, archive := range format.Describe(f).Archives {
			suffixes = append(suffixes, archive.Suffix)
		}
	}
	last := len(suffixes) - 1
	return nil, index.Errorf(index.Invalid, "%s is not a package archive; give a project folder, or a %s or %s",
		fileName, strings.Join(suffixes[:last], ", "), suffixes[last])
}

// Examples returns the first example of each kind that any format gives. Names, patterns and
// rules start with FORMAT:, and the host with FORMAT=.
func Examples() format.Examples {
	var first format.Examples
	for _, f := range all {
		take := func(into *string, prefix, example string) {
			if *into == "" && example != "" {
				*into = prefix + example
			}
		}
		own := format.Describe(f).Examples
		take(&first.Name, f.Name()+":", own.Name)
		take(&first.Pattern, f.Name()+":", own.Pattern)
		take(&first.Upstream, f.Name()+":", own.Upstream)
		take(&first.Rule, f.Name()+":", own.Rule)
		take(&first.Files, "", own.Files)
		take(&first.FileHost, f.Name()+"=", own.FileHost)
	}
	return first
}
