// Package generic is the format for any language: a folder with a granary.toml.
//
// A release is one gzipped tar archive, NAME-VERSION.granary.tar.gz, of regular
// files with granary.toml at its top. Two archives are the same release if the tar
// inside is the same, however it was compressed.
package generic

import (
	"cmp"
	"regexp"
	"strings"

	"github.com/granary/granary/index"
	"github.com/granary/granary/index/format"
	"github.com/granary/granary/index/internal/manifest"
	"github.com/granary/granary/index/internal/ranges"
)

const (
	archiveSuffix = ".granary.tar.gz"
	maxSummary    = 512
	maxLicense    = 256
)

var namePattern = regexp.MustCompile(`^[A-Za-z0-9._-]+/[A-Za-z0-9]([A-Za-z0-9._-]{0,98}[A-Za-z0-9_-])?$`)

// Format implements [format.Format] and [format.Packer].
type Format struct{ format.SemVer }

// Name implements [index.Rules].
func (Format) Name() string { return "generic" }

// CheckName implements [index.Rules].
func (f Format) CheckName(name string) error {
	if !namePattern.MatchString(name) || index.CheckIdentity(f.Identity(name)) != nil {
		return index.Errorf(index.Invalid,
			"%q is not a package name; write identity/project, like acme/json, in letters, digits, '-', '_' and inner dots (at most 64 and 100)",
			name)
	}
	return nil
}

// Key implements [index.Rules].
func (Format) Key(name string) string { return strings.ToLower(name) }

// Identity implements [index.Rules].
func (Format) Identity(name string) string {
	identity, _, _ := strings.Cut(name, "/")
	return strings.ToLower(identity)
}

// Satisfies implements [format.Format].
func (Format) Satisfies(version, versionRange string) (bool, error) {
	return ranges.Satisfies(version, versionRange)
}

// Accepts implements [format.Format].
func (Format) Accepts(fileName string) bool { return strings.HasSuffix(fileName, archiveSuffix) }

// describe checks a manifest and returns the release that it describes.
func (f Format) describe(file string, data []byte) (*format.Package, error) {
	m, err := manifest.ParseGeneric(file, data)
	if err != nil {
		return nil, err
	}
	if m.Name == "" || m.Version == "" {
		return nil, index.Errorf(index.Invalid,
			`%s: a package needs a name and a version; add name = "acme/json" and version = "1.0.0" at the top`, file)
	}
	release := index.Release{
		Version: m.Version, Summary: format.WithoutAddresses(m.Summary), License: format.WithoutAddresses(m.License),
		Files: []index.File{{Name: archiveName(m.Name, m.Version)}},
	}
	err = cmp.Or(
		manifest.At(file, "name", f.CheckName(m.Name)),
		manifest.At(file, "version", f.CheckVersion(m.Version)),
		manifest.At(file, "summary", checkLength(m.Summary, maxSummary)),
		manifest.At(file, "license", checkLength(m.License, maxLicense)),
	)
	if err != nil {
		return nil, err
	}
	if m.Compiler != "" {
		compiler, err := ranges.Parse(m.Compiler)
		if err != nil {
			return nil, manifest.At(file, "compiler", err)
		}
		release.Compiler = compiler.String()
	}
	release.Dependencies, err = manifest.Dependencies(file, "dependencies", m.Dependencies, f, ranges.Parse)
	if err != nil {
		return nil, err
	}
	if err := manifest.CheckNotOwnDependency(file, m.Name, release.Dependencies, f); err != nil {
		return nil, err
	}
	release.Manifest, err = manifest.Stored(m)
	return &format.Package{Name: m.Name, Private: m.Private, Release: release}, err
}

func archiveName(name, version string) string {
	return strings.ReplaceAll(name, "/", "-") + "-" + version + archiveSuffix
}

func checkLength(text string, limit int) error {
	if len(text) > limit {
		return index.Errorf(index.Invalid, "it has %d bytes; shorten it to %d", len(text), limit)
	}
	return nil
}
