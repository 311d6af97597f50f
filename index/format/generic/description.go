package generic

import (
	"github.com/granary/granary/index/format"
)

// Describe implements [format.Describer].
func (Format) Describe() format.Description {
	return format.Description{
		Label:    "Generic",
		Colour:   "var(--muted)",
		Archives: []format.ArchiveType{{Name: "generic archive", Suffix: archiveSuffix, Gzipped: true}},
	}
}
