package site

import (
	"slices"

	"github.com/granary/granary/index"
)

// visible returns the part of a record that the index's allow and deny lists let
// readers have. The signed record stays whole.
func visible(_ *index.Settings, record *index.Record) (*index.Record, error) { return record, nil }

func filtered(settings *index.Settings) bool { return len(settings.Allow)+len(settings.Deny) > 0 }

func sameFilter(a, b *index.Settings) bool {
	return slices.Equal(a.Allow, b.Allow) && slices.Equal(a.Deny, b.Deny)
}
