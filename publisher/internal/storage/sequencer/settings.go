package sequencer

import (
	"bytes"

	"github.com/granary/granary/index"
)

// ErrSettingsMoved is the refusal of [WhileSettings].
var ErrSettingsMoved = index.Errorf(index.Conflict, "the index was changed meanwhile; try again")

// WhileSettings is the [Write.Check] of a write that was worked out from some settings.
func WhileSettings(read *index.Settings) func(index.State) error {
	return func(state index.State) error {
		before, _ := read.Marshal() // both were decoded from JSON
		now, _ := state.Settings().Marshal()
		if !bytes.Equal(before, now) {
			return ErrSettingsMoved
		}
		return nil
	}
}
