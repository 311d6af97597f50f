package format

import "regexp"

// LockfileReader is a format whose tools' lockfiles `granary check` reads.
type LockfileReader interface {
	Lockfiles() []Lockfile
}

// Lockfile is a kind of lockfile, known by its name or else by a mark in its text.
type Lockfile struct {
	Name string
	Mark *regexp.Regexp
	// Parse leaves out the project's own and other local packages. name is for its refusals.
	Parse func(name string, data []byte) ([]Pin, error)
}

// Pin is one locked release.
type Pin struct {
	Name    string
	Version string
	Source  string // where the lockfile says that it comes from, if it does
	Digests []PinnedDigest
}

// PinnedDigest is what a lockfile expects of one file of a release.
type PinnedDigest struct {
	File      string // its name, or "" for the release's one archive
	Algorithm string // as in [index.File.Hashes]
	Value     string // as the index spells it
}
