// Package gomod is the format of Go modules: it packs and reads module zips and
// renders the module proxy protocol.
//
//	M/@v/list    the live versions, less pseudo-versions
//	M/@latest    the best live version
//	M/@v/V.info  the version and its time
//	M/@v/V.mod   go.mod, from the zip
//	M/@v/V.zip   the archive
//
// In M and V, a capital is written as '!' and its lower case.
//
// A release has the files V.zip and V.mod. Each has, as Hashes["h1"], its hash as
// go.sum spells it, with the "h1:" in front.
package gomod

import (
	"io"
	"regexp"
	"strings"

	"golang.org/x/mod/module"
	"golang.org/x/mod/semver"

	"github.com/granary/granary/index"
	"github.com/granary/granary/index/format"
)

// Format implements [format.Format], [format.Protocol] and [format.Packer].
type Format struct{}

// SumHash is the key in [index.File.Hashes] of the hash that go.sum holds.
const SumHash = "h1"

// The limits keep every path within what file systems take.
const (
	maxPathBytes    = 512
	maxElementBytes = 240
)

// Name implements [index.Rules].
func (Format) Name() string { return "go" }

// CheckName implements [index.Rules].
func (Format) CheckName(name string) error {
	if err := module.CheckPath(name); err != nil {
		return index.Errorf(index.Invalid, "%w; write it like example.com/acme/json", err)
	}
	escaped := escape(name)
	for element := range strings.SplitSeq(escaped, "/") {
		if len(escaped) > maxPathBytes || len(element) > maxElementBytes {
			return index.Errorf(index.Invalid,
				"module path %.200q is too long; use up to %d characters, and %d between slashes, counting capitals twice",
				name, maxPathBytes, maxElementBytes)
		}
	}
	return nil
}

// Key implements [index.Rules]. Paths that differ in case are different modules.
func (Format) Key(name string) string { return name }

// Identity implements [index.Rules]. A module's path spells none.
func (Format) Identity(string) string { return "" }

func canonical(version string) bool {
	return version != "" && module.CanonicalVersion(version) == version
}

// CheckVersion implements [index.Rules].
func (Format) CheckVersion(version string) error {
	if !canonical(version) || len(escape(version)) > maxElementBytes {
		return index.Errorf(index.Invalid, "version %.200q is not a Go module version; write it like v1.2.3 or v1.2.3-beta.1", version)
	}
	return nil
}

// Compare implements [index.Rules].
func (Format) Compare(a, b string) int {
	switch validA, validB := canonical(a), canonical(b); {
	case validA && validB:
		return semver.Compare(a, b)
	case validA:
		return 1
	case validB:
		return -1
	default:
		return strings.Compare(a, b)
	}
}

// Prerelease implements [index.Rules]. Pseudo-versions count.
func (Format) Prerelease(version string) bool { return semver.Prerelease(version) != "" }

// AddsFiles implements [index.Rules].
func (Format) AddsFiles() bool { return false }

var (
	comparisonPattern = regexp.MustCompile(`^[\s,]*([<>]=?|!=|==?)?\s*v?([0-9][0-9A-Za-z.+-]*)[\s,]*`)
	// What each operator says of a version below, at and above its bound.
	operators = map[string][3]bool{
		"<": {true, false, false}, "<=": {true, true, false}, ">": {false, false, true}, ">=": {false, true, true},
		"": {false, true, false}, "=": {false, true, false}, "==": {false, true, false}, "!=": {true, false, true},
	}
)

// Satisfies implements [format.Format]. A range is comparisons that must all hold,
// such as ">=v1.2.0 <v1.3.0", with "||" between alternatives. As in `go get`, a bare
// v1.2.3 is that version, and a bare v1.2 is any v1.2.x. The 'v' may be left out.
func (Format) Satisfies(version, versionRange string) (bool, error) {
	version = withV(strings.TrimPrefix(version, "go"))
	if !semver.IsValid(version) {
		return false, Format{}.CheckVersion(version)
	}
	satisfied := false
	for rest := range strings.SplitSeq(versionRange, "||") {
		all := true
		for more := strings.TrimSpace(rest) != "*"; more; more = rest != "" {
			parts := comparisonPattern.FindStringSubmatch(rest)
			if parts == nil || !semver.IsValid("v"+parts[2]) {
				return false, index.Errorf(index.Invalid,
					`%.200q is not a range of Go versions; write it like "v1.2.3", "<v1.2.3" or ">=v1.2.0 <v2.0.0"`, versionRange)
			}
			operator, bound := parts[1], "v"+parts[2]
			inSeries := operator == "" && (bound == semver.Major(version) || bound == semver.MajorMinor(version))
			all = all && (inSeries || operators[operator][1+semver.Compare(version, bound)])
			rest = rest[len(parts[0]):]
		}
		satisfied = satisfied || all
	}
	return satisfied, nil
}

func withV(version string) string { return "v" + strings.TrimPrefix(version, "v") }

// Accepts implements [format.Format].
func (Format) Accepts(fileName string) bool { return strings.HasSuffix(fileName, ".zip") }

// Walk implements [format.Format].
func (Format) Walk(upload format.Upload, visit format.Visitor) error {
	return upload.WalkZip(func(entry format.Entry, content io.Reader) error {
		if _, rest, ok := splitEntry(entry.Path); ok {
			entry.Path = rest
		}
		return visit(entry, content)
	})
}

// splitEntry takes apart M@V/FILE.
func splitEntry(name string) (id module.Version, file string, ok bool) {
	id.Path, name, _ = strings.Cut(name, "@")
	id.Version, file, ok = strings.Cut(name, "/")
	return id, file, ok
}

// escape spells a valid path or version for a disk that ignores case.
func escape(text string) string {
	if strings.ToLower(text) == text {
		return text
	}
	var escaped strings.Builder
	for _, c := range []byte(text) {
		if 'A' <= c && c <= 'Z' {
			escaped.WriteByte('!')
			c += 'a' - 'A'
		}
		escaped.WriteByte(c)
	}
	return escaped.String()
}
