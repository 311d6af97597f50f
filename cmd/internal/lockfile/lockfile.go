// Package lockfile reads the lockfiles of each ecosystem's tools, and compares the
// digests that they pin with an index's records.
package lockfile

import (
	"bytes"
	"cmp"
	"path/filepath"
	"regexp"
	"slices"
	"strings"

	"github.com/granary/granary/cmd/internal/wording"
	"github.com/granary/granary/index"
	"github.com/granary/granary/index/format"
	"github.com/granary/granary/index/format/formats"
	"github.com/granary/granary/index/text"
)

// Lockfile is the releases that a project pins, less its own and other local packages.
type Lockfile struct {
	Format string
	Pins   []format.Pin // sorted, without repeats
}

// kind is a lockfile, and the format whose releases it pins.
type kind struct {
	format.Lockfile
	format string
}

func kinds() []kind {
	var all []kind
	for _, f := range formats.All() {
		if reader, ok := f.(format.LockfileReader); ok {
			for _, file := range reader.Lockfiles() {
				all = append(all, kind{file, f.Name()})
			}
		}
	}
	return all
}

// Names lists the lockfiles that [Parse] reads.
func Names() []string {
	var names []string
	for _, k := range kinds() {
		names = append(names, k.Name)
	}
	return names
}

var conflictMarker = regexp.MustCompile(`(?m)^<<<<<<< `)

// Parse reads the lockfile called name.
func Parse(name string, data []byte) (*Lockfile, error) {
	data, err := text.Decode(name, data)
	if err != nil {
		return nil, err
	}
	if at := conflictMarker.FindIndex(data); at != nil {
		return nil, index.Errorf(index.Invalid, "%s, line %d: this is an unfinished merge; resolve the conflict first", name, lineAt(data, at[0]))
	}
	known := kinds()
	i := slices.IndexFunc(known, func(k kind) bool { return strings.EqualFold(k.Name, filepath.Base(name)) })
	if i < 0 {
		i = slices.IndexFunc(known, func(k kind) bool { return k.Mark.Match(data) })
	}
	if i < 0 {
		return nil, index.Errorf(index.Invalid, "%s is not a lockfile that granary reads; give a %s", name, wording.Or(Names()))
	}
	pins, err := known[i].Parse(name, data)
	if err != nil {
		return nil, err
	}
	if slices.ContainsFunc(pins, func(pin format.Pin) bool { return pin.Name == "" }) {
		return nil, index.Errorf(index.Invalid, "%s lists a package without a name; restore the file, or have its tool write it again", name)
	}
	return &Lockfile{Format: known[i].format, Pins: merged(pins)}, nil
}

func lineAt(data []byte, offset int) int {
	return 1 + bytes.Count(data[:min(offset, len(data))], []byte("\n"))
}

// merged joins the mentions of a release. Every digest is kept, so that one good
// mention cannot hide a bad one.
func merged(pins []format.Pin) []format.Pin {
	order := func(a, b format.Pin) int {
		return cmp.Or(cmp.Compare(a.Name, b.Name), cmp.Compare(a.Version, b.Version), cmp.Compare(a.Source, b.Source),
			cmp.Compare(min(len(a.Digests), 1), min(len(b.Digests), 1)))
	}
	slices.SortStableFunc(pins, order)
	var joined []format.Pin
	for _, pin := range pins {
		if last := len(joined) - 1; last >= 0 && order(joined[last], pin) == 0 {
			joined[last].Digests = append(joined[last].Digests, pin.Digests...)
		} else {
			joined = append(joined, pin)
		}
	}
	return joined
}
