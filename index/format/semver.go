package format

import (
	"strings"

	"github.com/Masterminds/semver/v3"

	"github.com/granary/granary/index"
)

// SemVer gives a format the version rules of Semantic Versioning 2.0, by embedding.
// Build metadata is kept, and plays no part in telling versions apart.
type SemVer struct{}

// CheckVersion implements [index.Rules].
func (SemVer) CheckVersion(version string) error {
	if _, err := semver.StrictNewVersion(version); err != nil {
		return index.Errorf(index.Invalid, "version %q is not a semantic version; write it like 1.2.3 or 1.2.3-beta.1", version)
	}
	return nil
}

// Compare implements [index.Rules].
func (SemVer) Compare(a, b string) int {
	return CompareParsed(a, b, semver.StrictNewVersion, (*semver.Version).Compare)
}

// Prerelease implements [index.Rules].
func (SemVer) Prerelease(version string) bool {
	core, _, _ := strings.Cut(version, "+")
	return strings.Contains(core, "-")
}

// AddsFiles implements [index.Rules].
func (SemVer) AddsFiles() bool { return false }

// CompareParsed orders two versions as [index.Rules] asks: what does not parse
// sorts first, bytewise.
func CompareParsed[V any](a, b string, parse func(string) (V, error), compare func(V, V) int) int {
	if a == b {
		return 0
	}
	first, errA := parse(a)
	second, errB := parse(b)
	switch {
	case errA == nil && errB == nil:
		return compare(first, second)
	case errA == nil:
		return 1
	case errB == nil:
		return -1
	default:
		return strings.Compare(a, b)
	}
}
