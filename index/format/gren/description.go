package gren

import (
	"github.com/granary/granary/index/format"
)

// Describe implements [format.Describer].
func (Format) Describe() format.Description {
	return format.Description{
		Label:       "Gren",
		Colour:      "light-dark(#a2440c, #f5ab7d)",
		Archives:    []format.ArchiveType{{Name: "Gren bundle", Suffix: bundleSuffix, Gzipped: true}},
		Publishable: "a Gren project",
	}
}
