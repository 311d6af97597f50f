// Package ranges holds the version ranges of the gren and generic formats.
//
// Records spell a range in one of two ways: ">=A <B", or an exact version.
// Versions are ordered by Semantic Versioning. The prereleases of B lie outside
// ">=A <B", unless A or B is itself one of them.
package ranges

import (
	"regexp"
	"strings"

	"github.com/Masterminds/semver/v3"

	"github.com/granary/granary/index"
)

// Range is a set of versions.
type Range struct {
	Low  *semver.Version // inside the range
	High *semver.Version // outside it; nil for exactly Low
}

const versionPattern = `([0-9][0-9A-Za-z.+-]*)`

var (
	boundsPattern = regexp.MustCompile(`^>=\s*` + versionPattern + `[\s,]*<\s*` + versionPattern + `$`)
	grenPattern   = regexp.MustCompile(`^` + versionPattern + ` <= v < ` + versionPattern + `$`)
	singlePattern = regexp.MustCompile(`^([\^~=]?)\s*` + versionPattern + `$`)
)

// Parse reads ">=A <B", "^A", "~A" or an exact version.
func Parse(text string) (Range, error) {
	trimmed := strings.TrimSpace(text)
	if match := boundsPattern.FindStringSubmatch(trimmed); match != nil {
		low := padded(match[1])
		high := padded(match[2])
		if low != nil && high != nil {
			return between(text, low, high)
		}
	}
	if match := singlePattern.FindStringSubmatch(trimmed); match != nil {
		if r, ok := single(match[1], match[2]); ok {
			return r, nil
		}
	}
	return Range{}, index.Errorf(index.Invalid, `%q is not a version range; write ">=1.2.0 <2.0.0", "^1.2.0", "~1.2.0" or "1.2.0"`, text)
}

// ParseGren reads "A <= v < B".
func ParseGren(text string) (Range, error) {
	if match := grenPattern.FindStringSubmatch(text); match != nil {
		low, errLow := GrenVersion(match[1])
		high, errHigh := GrenVersion(match[2])
		if errLow == nil && errHigh == nil {
			return between(text, low, high)
		}
	}
	return Range{}, index.Errorf(index.Invalid, `%q is not a Gren version range; write it like "1.0.0 <= v < 2.0.0"`, text)
}

// GrenVersion reads X.Y.Z, within the compiler's bounds.
func GrenVersion(text string) (*semver.Version, error) {
	const largest = 65535
	v, err := semver.StrictNewVersion(text)
	if err != nil || strings.ContainsAny(text, "+-") || max(v.Major(), v.Minor(), v.Patch()) > largest {
		return nil, index.Errorf(index.Invalid, "%q is not a Gren version; write three numbers of at most %d, like 1.2.3", text, largest)
	}
	return v, nil
}

func between(text string, low, high *semver.Version) (Range, error) {
	if !low.LessThan(high) {
		return Range{}, index.Errorf(index.Invalid, "the range %q is empty; its lower bound must be below its upper bound", text)
	}
	return Range{low, high}, nil
}

// padded reads a version whose last numbers may be left out.
func padded(text string) *semver.Version {
	if !strings.ContainsAny(text, "+-") {
		text += strings.Repeat(".0", max(0, 2-strings.Count(text, ".")))
	}
	v, _ := semver.StrictNewVersion(text) // nil says enough
	return v
}

func single(operator, text string) (Range, bool) {
	low := padded(text)
	dots := strings.Count(text, ".")
	var high *semver.Version
	switch {
	case low == nil:
		return Range{}, false
	case operator == "" || operator == "=":
		return Range{Low: low}, dots >= 2 // ecosystems disagree on what "1.2" means
	case dots == 0 || operator == "^" && low.Major() > 0:
		high = semver.New(low.Major()+1, 0, 0, "", "")
	case dots == 1 || operator == "~" || low.Minor() > 0:
		high = semver.New(low.Major(), low.Minor()+1, 0, "", "")
	default:
		high = semver.New(0, 0, low.Patch()+1, "", "")
	}
	return Range{low, high}, low.LessThan(high) // false if a number overflowed
}

// String spells the range as records do.
func (r Range) String() string {
	if r.High == nil {
		return r.Low.String()
	}
	return ">=" + r.Low.String() + " <" + r.High.String()
}

// Contains reports whether v lies in the range.
func (r Range) Contains(v *semver.Version) bool {
	if r.High == nil {
		return v.Equal(r.Low)
	}
	if v.LessThan(r.Low) || !v.LessThan(r.High) {
		return false
	}
	return !sameNumbers(v, r.High) || r.High.Prerelease() != "" || sameNumbers(r.Low, r.High)
}

func sameNumbers(a, b *semver.Version) bool {
	return a.Major() == b.Major() && a.Minor() == b.Minor() && a.Patch() == b.Patch()
}

// Overlaps reports whether some version lies in both ranges.
func (r Range) Overlaps(other Range) bool { return r.Contains(other.Low) || other.Contains(r.Low) }

// Satisfies reports whether version lies in a range of either format. It also
// takes the open comparisons that rules and queries use, such as "<1.2.0".
func Satisfies(version, text string) (bool, error) {
	v, err := semver.StrictNewVersion(version)
	if err != nil {
		return false, index.Errorf(index.Invalid, "%q is not a version; write it like 1.2.3", version)
	}
	if r, err := ParseGren(text); err == nil {
		return r.Contains(v), nil
	}
	r, refusal := Parse(text)
	if refusal == nil {
		return r.Contains(v), nil
	}
	if strings.TrimSpace(text) == "" {
		return true, nil
	}
	constraints, err := semver.NewConstraint(strings.ReplaceAll(text, "==", "="))
	if err != nil {
		return false, refusal
	}
	constraints.IncludePrerelease = true
	return constraints.Check(v), nil
}
