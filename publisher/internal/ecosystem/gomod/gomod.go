// Package gomod is how a cache talks to Go's module proxies and checksum databases. go
// itself only reads, so it has no routes of its own.
package gomod

import (
	"io/fs"
	"path"
	"strings"

	"golang.org/x/mod/module"

	"github.com/granary/granary/index/format"
	gomodformat "github.com/granary/granary/index/format/gomod"
	"github.com/granary/granary/publisher/internal/ecosystem"
	"github.com/granary/granary/publisher/internal/policy"
	"github.com/granary/granary/publisher/internal/read/upstream"
	"github.com/granary/granary/publisher/internal/read/views"
)

var rules gomodformat.Format

// New returns the ecosystem.
func New(settings policy.Upstream) ecosystem.Ecosystem {
	return ecosystem.Ecosystem{Format: rules.Name(), Upstream: proxies{sumDBs: settings.SumDB}}
}

// FileAt implements [views.FileNamer]. V.info is written with a release's first file, so it stands for V.mod.
func (proxies) FileAt(route format.Route, base string) (target views.Target, isFile bool, err error) {
	extension := path.Ext(base)
	if !route.Artifact && extension != ".info" {
		return target, false, nil
	}
	version, err := module.UnescapeVersion(strings.TrimSuffix(base, extension))
	if err != nil {
		return target, false, fs.ErrNotExist
	}
	if extension == ".info" {
		return views.Target{File: version + ".mod", Revision: version}, true, nil
	}
	return views.Target{File: version + extension}, true, nil
}

// Parents implements [views.Nester]. go asks for each path under a module as if it were one.
func (proxies) Parents(name string) (parents []string) {
	for parent := path.Dir(name); parent != "." && parent != "/"; parent = path.Dir(parent) {
		parents = append(parents, parent)
	}
	return parents
}

var (
	_ upstream.Linker    = proxies{}
	_ upstream.Prober    = proxies{}
	_ upstream.Describer = proxies{}
	_ upstream.Relayer   = proxies{}
	_ views.FileNamer    = proxies{}
	_ views.Nester       = proxies{}
)
