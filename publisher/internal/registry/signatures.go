package registry

import "github.com/granary/granary/index"

// attachSignatures puts maintainers' signatures on the files of a release.
func attachSignatures(_ *index.Op, signatures []byte) error {
	if len(signatures) > 0 {
		return index.Errorf(index.Invalid, "this registry takes no signatures")
	}
	return nil
}
