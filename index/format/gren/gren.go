// Package gren is the format of the Gren language.
//
// A release is one bundle, as the compiler keeps it in gren_packages: gzip of
// {"outline": gren.json, "sources": {"Module.Name": text}}. Two bundles are the
// same release if the JSON inside is the same, however it was compressed.
package gren

import (
	"regexp"
	"strings"

	"github.com/granary/granary/index"
	"github.com/granary/granary/index/format"
	"github.com/granary/granary/index/internal/ranges"
)

const (
	bundleSuffix = ".pkg.gz"
	maxAuthor    = 64
	maxProject   = 128
)

var (
	namePattern = regexp.MustCompile(`^([A-Za-z0-9]+(?:-[A-Za-z0-9]+)*)/([a-z][a-z0-9]*(?:-[a-z0-9]+)*)$`)
	underscores = strings.NewReplacer("-", "_", ".", "_", "/", "_")
)

// Format implements [format.Format] and [format.Packer].
type Format struct{ format.SemVer }

// Name implements [index.Rules].
func (Format) Name() string { return "gren" }

// CheckName implements [index.Rules].
func (Format) CheckName(name string) error {
	match := namePattern.FindStringSubmatch(name)
	if match == nil || len(match[1]) > maxAuthor || len(match[2]) > maxProject {
		return index.Errorf(index.Invalid,
			"%q is not a Gren package name; write author/project in letters, digits and single inner hyphens (at most %d and %d), "+
				"the project in lower case and starting with a letter", name, maxAuthor, maxProject)
	}
	return nil
}

// Key implements [index.Rules]. Names are equal if the compiler would keep them in one file.
func (Format) Key(name string) string { return underscores.Replace(strings.ToLower(name)) }

// Identity implements [index.Rules].
func (Format) Identity(name string) string {
	author, _, _ := strings.Cut(name, "/")
	return strings.ToLower(author)
}

// CheckVersion implements [index.Rules].
func (Format) CheckVersion(version string) error {
	_, err := ranges.GrenVersion(version)
	return err
}

// Satisfies implements [format.Format], for ranges as gren.json or a record spells them.
func (Format) Satisfies(version, versionRange string) (bool, error) {
	return ranges.Satisfies(version, versionRange)
}

// Accepts implements [format.Format].
func (Format) Accepts(fileName string) bool { return strings.HasSuffix(fileName, bundleSuffix) }

// BundleName is the file in gren_packages from which the compiler reads a release.
func BundleName(name, version string) string {
	return underscores.Replace(name+"__"+version) + bundleSuffix
}
