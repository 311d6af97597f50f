// Package gren is the Gren format.
package gren

import "github.com/granary/granary/index/format"

// Format implements [format.Format].
type Format struct{ format.Format }

// Name implements [index.Rules].
func (Format) Name() string { return "gren" }

// Accepts implements [format.Format].
func (Format) Accepts(string) bool { return false }
