// Package pypi is the Python format.
package pypi

import "github.com/granary/granary/index/format"

// Format implements [format.Format].
type Format struct{ format.Format }

// Name implements [index.Rules].
func (Format) Name() string { return "pypi" }

// Accepts implements [format.Format].
func (Format) Accepts(string) bool { return false }
