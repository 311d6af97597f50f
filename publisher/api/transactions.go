package api

import (
	"time"

	"github.com/granary/granary/index"
	"github.com/granary/granary/index/client"
)

// Content names some bytes.
type Content struct {
	SHA256 index.Digest `json:"sha256"`
	Size   int64        `json:"size"`
}

// Manifest says how to publish one archive. What package it holds is read from the archive.
type Manifest struct {
	FileName string `json:"fileName"`
	Format   string `json:"format,omitempty" doc:"Where the file's name does not tell."`
	Content
	Readme     *Content             `json:"readme,omitempty" doc:"For an archive that cannot hold one."`
	Signatures index.FileSignatures `json:"signatures,omitempty" doc:"Maintainers' signatures, by the name of the file in the release."`
	Identity   string               `json:"identity,omitempty" doc:"Who should own the package, if it is new."`
	Private    bool                 `json:"private,omitempty"`
	Tags       []string             `json:"tags,omitempty"`
	Yanked     bool                 `json:"yanked,omitempty"`
	Reason     string               `json:"reason,omitempty" doc:"Why it is yanked."`
	Deprecated string               `json:"deprecated,omitempty"`
}

// Contents returns the archive, and the README if there is one.
func (m Manifest) Contents() []Content {
	if m.Readme == nil {
		return []Content{m.Content}
	}
	return []Content{m.Content, *m.Readme}
}

// Manifests is releases to add to a transaction. As the file [ManifestsFile], it also
// describes those in a bulk archive.
type Manifests struct {
	Releases []Manifest `json:"releases"`
}

// ManifestsFile is the optional first entry of a bulk archive.
const ManifestsFile = "granary-releases.json"

// NewTransaction opens a transaction.
type NewTransaction struct {
	Key      string     `json:"key,omitempty" maxLength:"128" doc:"Takes up the caller's open transaction with this key in the index, if any."`
	Releases []Manifest `json:"releases,omitempty"`
}

// Transaction is releases that will land in one commit.
type Transaction struct {
	ID       string         `json:"id"`
	Index    string         `json:"index"`
	Opener   string         `json:"opener"`
	Opened   time.Time      `json:"opened"`
	Count    int            `json:"count" doc:"The number of its manifests."`
	Bytes    int64          `json:"bytes" doc:"What it takes of its opener's quota."`
	Releases []Manifest     `json:"releases,omitempty" doc:"Left out of lists."`
	Needed   []index.Digest `json:"needed,omitempty" doc:"The files still to upload. Left out of lists."`
	Summary  *Summary       `json:"summary,omitempty" doc:"Set once it is closed."`
}

// Transactions is a list of open transactions, oldest first.
type Transactions struct {
	Transactions []Transaction `json:"transactions"`
}

// Summary is what became of many releases.
type Summary struct {
	Published int       `json:"published"`
	Unchanged int       `json:"unchanged"`
	Held      int       `json:"waiting" doc:"For approval."`
	Refused   int       `json:"refused"`
	Releases  []Outcome `json:"releases"`
}

// Waiting reports whether any release waits for approval.
func (s Summary) Waiting() bool { return s.Held > 0 }

// Outcome is what became of one archive: a receipt, or a refusal.
type Outcome struct {
	FileName string          `json:"fileName"`
	SHA256   index.Digest    `json:"sha256,omitempty"`
	Receipt  *client.Receipt `json:"receipt,omitempty"`
	Error    *client.Problem `json:"error,omitempty"`
}

// Signing adds maintainers' signatures to releases that exist.
type Signing struct {
	Releases []SignedRelease `json:"releases"`
}

// SignedRelease is an entry of a [Signing], or with no signatures of an [Unsigned].
type SignedRelease struct {
	Format     string               `json:"format"`
	Name       string               `json:"name"`
	Version    string               `json:"version"`
	Signatures index.FileSignatures `json:"signatures,omitempty"`
}

// Unsigned is an identity's releases that lack signatures by its present keys.
type Unsigned struct {
	Releases []SignedRelease `json:"releases"`
}

// WithheldHeader says how many releases an export left out, since a download would not give them.
const WithheldHeader = "Granary-Withheld"
