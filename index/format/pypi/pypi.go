// Package pypi is the Python format: wheels and source distributions, served by
// the HTML form of the simple repository API (PEP 503, 592, 658, 714 and 740).
//
// A record's name is in the normal form of PEP 503 and its versions in that of
// PEP 440. A file keeps the name it was uploaded under. The static files:
//
//	simple/index.html      a link for each project
//	simple/N/index.html    a link for each file
//	files/N/F              a wheel or source distribution
//	files/N/F.metadata     a wheel's METADATA, unchanged
//	files/N/F.provenance   its attestations, if it came with any
package pypi

import (
	"regexp"
	"slices"
	"strconv"
	"strings"

	pep440 "github.com/aquasecurity/go-pep440-version"

	"github.com/granary/granary/index"
	"github.com/granary/granary/index/format"
)

// Format implements [format.Format], [format.Protocol] and [format.Lister].
type Format struct{}

const maxNameBytes = 200 // leaves room for a version and tags in a file's name

var (
	namePattern = regexp.MustCompile(`^[A-Za-z0-9](?:[A-Za-z0-9._-]*[A-Za-z0-9])?$`)
	separators  = regexp.MustCompile(`[._-]+`)
)

// Name implements [index.Rules].
func (Format) Name() string { return "pypi" }

// CheckName implements [index.Rules]. An index holds only the normal form.
func (f Format) CheckName(name string) error {
	if err := checkSpelling(name); err != nil {
		return err
	}
	if name != f.Key(name) {
		return index.Errorf(index.Invalid, "Python name %q is not in its normal form; write %q", name, f.Key(name))
	}
	return nil
}

func checkSpelling(name string) error {
	if len(name) > maxNameBytes || !namePattern.MatchString(name) {
		return index.Errorf(index.Invalid,
			"Python name %.250q: use up to %d ASCII letters, digits and ._-, with a letter or digit at each end", name, maxNameBytes)
	}
	return nil
}

// Key implements [index.Rules] with the normal form of PEP 503.
func (Format) Key(name string) string {
	if strings.ContainsAny(name, "._") || strings.Contains(name, "--") {
		name = separators.ReplaceAllString(name, "-")
	}
	return strings.ToLower(name)
}

// Identity implements [index.Rules]. Python's names spell none.
func (Format) Identity(string) string { return "" }

// CheckVersion implements [index.Rules].
func (Format) CheckVersion(version string) error {
	_, err := normalVersion(version)
	return err
}

// parseVersion also normalises the local part, which the library leaves as written.
func parseVersion(version string) (pep440.Version, error) {
	if public, local, found := strings.Cut(version, "+"); found {
		version = public + "+" + strings.NewReplacer("-", ".", "_", ".").Replace(local)
	}
	return pep440.Parse(version)
}

func normalVersion(version string) (string, error) {
	parsed, err := parseVersion(version)
	if err != nil {
		return "", index.Errorf(index.Invalid, "version %.200q does not follow PEP 440; write it like 1.2.3, 1.2.3rc1 or 1.2.3.dev4", version)
	}
	return parsed.String(), nil
}

// Compare implements [index.Rules].
func (Format) Compare(a, b string) int {
	first, plainA := plainVersion(a)
	second, plainB := plainVersion(b)
	if plainA && plainB {
		return slices.Compare(first[:], second[:])
	}
	return format.CompareParsed(a, b, parseVersion, pep440.Version.Compare)
}

// plainVersion reads a version of only numbers, as most are, far faster than the library.
func plainVersion(version string) (numbers [6]uint64, ok bool) {
	for i := range numbers {
		part, rest, more := strings.Cut(version, ".")
		number, err := strconv.ParseUint(part, 10, 63)
		numbers[i], version = number, rest
		if err != nil || !more {
			return numbers, err == nil
		}
	}
	return numbers, false
}

// Prerelease implements [index.Rules].
func (Format) Prerelease(version string) bool {
	if _, plain := plainVersion(version); plain {
		return false
	}
	parsed, err := parseVersion(version)
	return err == nil && parsed.IsPreRelease()
}

// AddsFiles implements [index.Rules]: wheels for other platforms may come later.
func (Format) AddsFiles() bool { return true }

// Satisfies implements [format.Format]. A prerelease inside the range satisfies it.
func (f Format) Satisfies(version, versionRange string) (bool, error) {
	parsed, err := parseVersion(version)
	if err != nil {
		return false, f.CheckVersion(version)
	}
	versionRange = strings.TrimSpace(versionRange)
	if versionRange == "" {
		return true, nil
	}
	specifiers, err := pep440.NewSpecifiers(versionRange)
	if err != nil || strings.Contains(versionRange, "||") {
		return false, index.Errorf(index.Invalid, "%q is not a Python version range; write it like >=1.2,<2 or ~=1.2", versionRange)
	}
	return specifiers.Check(parsed), nil
}

// Accepts implements [format.Format]. An old source distribution in a .zip is read
// too, when the format is named.
func (Format) Accepts(fileName string) bool {
	return strings.HasSuffix(fileName, wheelSuffix) || strings.HasSuffix(fileName, tarSuffix)
}

// Walk implements [format.Format]. A wheel has no top folder.
func (Format) Walk(upload format.Upload, visit format.Visitor) error {
	switch {
	case strings.HasSuffix(upload.Name, wheelSuffix):
		return upload.WalkZip(visit)
	case strings.HasSuffix(upload.Name, zipSuffix):
		return upload.WalkZip(format.WithoutTopFolder(visit))
	default:
		return upload.WalkTarGz(format.WithoutTopFolder(visit))
	}
}
