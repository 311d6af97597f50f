// Package cargo is the Cargo format.
package cargo

import "github.com/granary/granary/index/format"

// Format implements [format.Format].
type Format struct{ format.Format }

// Name implements [index.Rules].
func (Format) Name() string { return "cargo" }

// Accepts implements [format.Format].
func (Format) Accepts(string) bool { return false }
