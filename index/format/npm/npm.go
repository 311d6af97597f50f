// Package npm is the npm format: gzipped tarballs with a package.json, read by
// npm, pnpm and Yarn.
//
// The static files, where N is a name, B the name without its scope, and V a
// version without build metadata:
//
//	N/index.html                 the packument, which is JSON
//	N/-/B-V.tgz                  a tarball
//	N/-/B-V.provenance-v1.json   its attestations, if it came with any
//	-/package/N/dist-tags        the tags
//
// A tarball's [index.File.Hashes] holds "sha512" and "sha1", in hexadecimal.
package npm

import (
	"regexp"
	"strings"

	"deps.dev/util/semver"

	"github.com/granary/granary/index"
	"github.com/granary/granary/index/format"
)

// Format implements [format.Format] and [format.Protocol].
type Format struct{ format.SemVer }

const maxNameBytes = 214

var namePattern = regexp.MustCompile(`^(?:@[\w~'!()*-][\w.~'!()*-]*/[\w~'!()*-]|[A-Za-z0-9~'!()*-])[\w.~'!()*-]*$`)

// Name implements [index.Rules].
func (Format) Name() string { return "npm" }

// CheckName implements [index.Rules]. It allows what old packages have and a new
// upload may not, such as capitals.
func (Format) CheckName(name string) error {
	if len(name) > maxNameBytes || !namePattern.MatchString(name) {
		return index.Errorf(index.Invalid,
			"npm name %.250q: write name or @scope/name, in up to %d lower-case letters, digits and -._, not starting with '.' or '_'",
			name, maxNameBytes)
	}
	if name == "-" || strings.EqualFold(unscoped(name), documentName) {
		return index.Errorf(index.Invalid, "npm name %q is reserved; choose another", name)
	}
	return nil
}

// checkNewName adds npm's rules for packages that are published today.
func checkNewName(name string) error {
	if err := (Format{}).CheckName(name); err != nil {
		return err
	}
	switch {
	case name != strings.ToLower(name):
		return index.Errorf(index.Invalid, "npm name %q has capitals; write %q", name, strings.ToLower(name))
	case name[0] == '-' || strings.ContainsAny(name, "~'!()*"):
		return index.Errorf(index.Invalid, "npm name %q: use lower-case letters, digits and -._, and do not start with '-'", name)
	case name == "node_modules" || name == "favicon.ico":
		return index.Errorf(index.Invalid, "npm name %q is reserved; choose another", name)
	}
	return nil
}

// Key implements [index.Rules]. npm tells JSONStream from jsonstream, so a cache must too.
func (Format) Key(name string) string { return name }

// Identity implements [index.Rules]: a scope is an identity.
func (Format) Identity(name string) string {
	if scope, _, scoped := strings.Cut(name, "/"); scoped && strings.HasPrefix(scope, "@") {
		return strings.ToLower(scope[1:])
	}
	return ""
}

// Satisfies implements [format.Format].
func (f Format) Satisfies(version, versionRange string) (bool, error) {
	if err := f.CheckVersion(version); err != nil {
		return false, err
	}
	constraint, err := semver.NPM.ParseConstraint(versionRange)
	if err != nil {
		return false, index.Errorf(index.Invalid, "%q is not an npm version range; write it like ^1.2.0, 1.x or >=1.2.0 <2.0.0", versionRange)
	}
	return constraint.Match(version), nil
}

// Accepts implements [format.Format].
func (Format) Accepts(fileName string) bool { return strings.HasSuffix(fileName, tarballSuffix) }

// Walk implements [format.Format].
func (Format) Walk(upload format.Upload, visit format.Visitor) error {
	return upload.WalkTarGz(format.WithoutTopFolder(visit))
}

// TarballName is the name of a release's archive.
func TarballName(name, version string) string { return fileStem(name, version) + tarballSuffix }

func fileStem(name, version string) string { return unscoped(name) + "-" + withoutBuild(version) }

func unscoped(name string) string { return name[strings.IndexByte(name, '/')+1:] }

// withoutBuild spells a version as npm's clients do.
func withoutBuild(version string) string {
	version, _, _ = strings.Cut(version, "+")
	return version
}

var looseVersion = regexp.MustCompile(`^[v=\s]*(\d+\.\d+\.\d+)(?:-?([0-9A-Za-z.-]+))?(\+[0-9A-Za-z.-]+)?\s*$`)

// cleanVersion mends what npm itself mends on publishing: v1.0.0, 1.0.0beta, 1.01.0.
func cleanVersion(version string) string {
	parts := looseVersion.FindStringSubmatch(version)
	if parts == nil || strings.HasPrefix(parts[2], ".") {
		return version
	}
	clean := withoutLeadingZeros(parts[1])
	if parts[2] != "" {
		clean += "-" + withoutLeadingZeros(parts[2])
	}
	return clean + parts[3]
}

func withoutLeadingZeros(dotted string) string {
	parts := strings.Split(dotted, ".")
	for i, part := range parts {
		if part != "" && strings.Trim(part, "0123456789") == "" {
			parts[i] = strings.TrimLeft(part[:len(part)-1], "0") + part[len(part)-1:]
		}
	}
	return strings.Join(parts, ".")
}
