// Package cargo is the format of Rust's crates: it reads .crate archives and
// renders Cargo's sparse index.
//
//	config.json                  where downloads and writes go
//	1/a, 2/ab, 3/a/abc, ab/cd/…  a JSON line for each version, under the lower-case name
//	crates/NAME/NAME-V.crate     the archive
//
// A release's manifest is a few descriptive fields followed by the part of its
// index line that never changes. A whole index line, as another registry serves
// it, is a valid manifest too.
package cargo

import (
	"regexp"
	"strings"

	"deps.dev/util/semver"

	"github.com/granary/granary/index"
	"github.com/granary/granary/index/format"
)

// Format implements [format.Format], [format.Protocol] and [format.Configurer].
type Format struct{ format.SemVer }

var namePattern = regexp.MustCompile(`^[A-Za-z0-9_][A-Za-z0-9_-]{0,99}$`)

// Name implements [index.Rules].
func (Format) Name() string { return "cargo" }

// CheckName implements [index.Rules].
func (Format) CheckName(name string) error {
	if !namePattern.MatchString(name) {
		return badName(name)
	}
	return nil
}

func badName(name string) error {
	return index.Errorf(index.Invalid, "crate name %.200q: use up to 64 ASCII letters, digits, '-' and '_', starting with a letter", name)
}

// Key implements [index.Rules].
func (Format) Key(name string) string { return strings.ReplaceAll(strings.ToLower(name), "-", "_") }

// Identity implements [index.Rules]. A crate's name spells none.
func (Format) Identity(string) string { return "" }

// Compare implements [index.Rules]. It ignores case, since the archives of
// 1.0.0-RC1 and 1.0.0-rc1 would be one file on some disks.
func (f Format) Compare(a, b string) int {
	return f.SemVer.Compare(f.folded(a), f.folded(b))
}

func (f Format) folded(version string) string {
	if lower := strings.ToLower(version); lower != version && f.CheckVersion(version) == nil {
		return lower
	}
	return version
}

// Satisfies implements [format.Format]. As in Cargo.toml, 1.2.3 means ^1.2.3.
func (Format) Satisfies(version, versionRange string) (bool, error) {
	requirement, err := normalRequirement(versionRange)
	if err != nil {
		return false, err
	}
	constraint, err := semver.Cargo.ParseConstraint(requirement)
	if err != nil {
		return false, badRequirement(versionRange)
	}
	parsed, err := semver.Cargo.Parse(version)
	if err != nil {
		return false, index.Errorf(index.Invalid, "version %q is not a semantic version; write it like 1.2.3", version)
	}
	return constraint.MatchVersion(parsed), nil
}

// Accepts implements [format.Format].
func (Format) Accepts(fileName string) bool { return strings.HasSuffix(fileName, ".crate") }

// Walk implements [format.Format].
func (Format) Walk(upload format.Upload, visit format.Visitor) error {
	return upload.WalkTarGz(format.WithoutTopFolder(visit))
}

const number = `(?:0|[1-9]\d{0,18})`

// The groups are the operator, and then an exact version or one that ends in wildcards.
var comparatorPattern = regexp.MustCompile(`^ *(\^|~|=|[<>]=?)? *(?:` +
	`(` + number + `(?:\.` + number + `(?:\.` + number + `(?:-[0-9A-Za-z-]+(?:\.[0-9A-Za-z-]+)*)?)?)?)(?:\+[0-9A-Za-z.-]+)?|` +
	`(` + number + `(?:\.` + number + `)?)(?:\.[*xX]){1,2}) *$`)

// normalRequirement spells a version requirement as cargo prints it.
func normalRequirement(requirement string) (string, error) {
	if whole := strings.TrimSpace(requirement); whole == "*" || whole == "x" || whole == "X" {
		return "*", nil
	}
	comparators := strings.Split(requirement, ",")
	for i, comparator := range comparators {
		parts := comparatorPattern.FindStringSubmatch(comparator)
		if parts == nil {
			return "", badRequirement(requirement)
		}
		switch operator, exact, wild := parts[1], parts[2], parts[3]; {
		case operator != "":
			comparators[i] = operator + exact + wild
		case exact != "":
			comparators[i] = "^" + exact
		default:
			comparators[i] = wild + ".*"
		}
	}
	return strings.Join(comparators, ", "), nil
}

func badRequirement(requirement string) error {
	return index.Errorf(index.Invalid, `%.200q is not a Cargo version requirement; write it like "1.2", "=1.2.3" or ">=1.2, <2"`, requirement)
}
