// Package lockfiles is what the ecosystems share in reading their tools' lockfiles.
package lockfiles

import (
	"errors"
	"slices"
	"strings"

	"github.com/BurntSushi/toml"

	"github.com/granary/granary/index"
	"github.com/granary/granary/index/text"
)

// WriteAgain ends the refusal of a damaged lockfile.
const WriteAgain = "restore the file, or have its tool write it again"

// DecodeTOML refuses the keys in read if they come in another case: the
// decoder would take "Checksum" for "checksum", where the tool does not.
func DecodeTOML[T any](name string, data []byte, into *T, read ...string) error {
	if err := text.CheckTOMLNesting(name, data); err != nil {
		return err
	}
	meta, err := toml.Decode(string(data), into)
	if syntax, ok := errors.AsType[toml.ParseError](err); ok {
		return index.Errorf(index.Invalid, "%s, line %d: %s; %s", name, syntax.Position.Line, syntax.Message, WriteAgain)
	}
	if err != nil {
		return index.Errorf(index.Invalid, "%s: %s; %s", name, strings.TrimPrefix(err.Error(), "toml: "), WriteAgain)
	}
	for _, key := range meta.Keys() {
		last := key[len(key)-1]
		if slices.ContainsFunc(read, func(known string) bool { return known != last && strings.EqualFold(known, last) }) {
			return index.Errorf(index.Invalid, "%s: the key %q is not in lower case; %s", name, key.String(), WriteAgain)
		}
	}
	return nil
}
