package npm

import (
	"github.com/granary/granary/index/format"
)

// Describe implements [format.Describer].
func (Format) Describe() format.Description {
	return format.Description{
		Label:        "npm",
		Colour:       "var(--red)",
		Archives:     []format.ArchiveType{{Name: "npm tarball", Suffix: tarballSuffix, Gzipped: true}},
		Publishable:  "an npm tarball",
		Manifest:     "package.json",
		BuildCommand: "npm pack",
		Examples:     format.Examples{Name: "@acme/ui", Pattern: "@acme/*", Upstream: "left-pad", Rule: "lodash@^4"},
	}
}
