package gomod

import (
	"github.com/granary/granary/index/format"
)

// Describe implements [format.Describer].
func (Format) Describe() format.Description {
	return format.Description{
		Label:       "Go",
		Colour:      "light-dark(#0b6670, #74ced8)",
		Archives:    []format.ArchiveType{{Name: "Go module zip", Suffix: ".zip"}},
		Publishable: "a Go project",
		Unversioned: "a Go module",
	}
}
