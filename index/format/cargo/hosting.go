package cargo

import (
	"github.com/granary/granary/index/format"
)

// Hosting implements [format.Hosted].
func (Format) Hosting() format.Hosting {
	return format.Hosting{Artifacts: `crates/`, NeedsNotFound: true, AbsoluteURLs: true}
}
