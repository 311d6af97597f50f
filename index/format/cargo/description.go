package cargo

import (
	"github.com/granary/granary/index/format"
)

// Describe implements [format.Describer].
func (Format) Describe() format.Description {
	return format.Description{
		Label:        "Cargo",
		Colour:       "var(--amber)",
		Archives:     []format.ArchiveType{{Name: "crate", Suffix: ".crate", Gzipped: true}},
		Publishable:  "a crate",
		Manifest:     "Cargo.toml",
		BuildCommand: "cargo package",
		Examples:     format.Examples{Name: "acme-json"},
	}
}
