package index

import (
	"bytes"
	"encoding/json"
	"fmt"
	"slices"
	"time"

	"github.com/granary/granary/signer"
)

// ReleaseState says whether a release may be chosen and fetched.
type ReleaseState string

// The states of a release.
const (
	Live    ReleaseState = "live"
	Yanked  ReleaseState = "yanked"  // kept for lockfiles, skipped by new resolves
	Revoked ReleaseState = "revoked" // a tombstone: the content is deleted for good
)

// Role says what a file is for.
type Role string

// The roles of a file.
const (
	Archive    Role = ""           // what gets installed
	Readme     Role = "readme"     // beside an archive that cannot hold one
	Metadata   Role = "metadata"   // taken out of an archive, such as go.mod
	Provenance Role = "provenance" // a Sigstore bundle or attestation
)

// Record is everything an index knows of one package.
type Record struct {
	Format string            `json:"format"`
	Name   string            `json:"name"`
	Owner  string            `json:"owner,omitempty"` // an identity; none in a cache of an upstream
	Tags   map[string]string `json:"tags,omitempty"`
	// Transfers is every change of owner in this index, oldest first.
	Transfers []Handover `json:"transfers,omitempty"`
	// Latest holds, best first, the best live version for each compiler range.
	// The first entry whose range admits a compiler is the latest for it.
	Latest   []Latest   `json:"latest,omitempty"`
	Releases []*Release `json:"releases,omitempty"` // in ascending version order
}

// Latest is an entry of [Record.Latest].
type Latest struct {
	Version  string `json:"version"`
	Compiler string `json:"compiler,omitempty"`
}

// Release is one version of a package.
type Release struct {
	Version      string          `json:"version"`
	State        ReleaseState    `json:"state"`
	Reason       string          `json:"reason,omitempty"` // why it is yanked or revoked
	Deprecated   string          `json:"deprecated,omitempty"`
	Previous     string          `json:"previous,omitempty"` // the next lower version not revoked
	Summary      string          `json:"summary,omitempty"`
	License      string          `json:"license,omitempty"`
	Compiler     string          `json:"compiler,omitempty"` // a range; empty admits any
	Platform     string          `json:"platform,omitempty"`
	Dependencies []Dependency    `json:"dependencies,omitempty"`
	Files        []File          `json:"files"`
	Origin       *Origin         `json:"origin,omitempty"`
	Manifest     json.RawMessage `json:"manifest,omitempty"` // less the README and people's addresses
}

// Dependency is a requirement on another package of the same format.
type Dependency struct {
	Name  string `json:"name"`
	Range string `json:"range,omitempty"`
	Kind  string `json:"kind,omitempty"` // empty if always needed; else "dev", "optional", "peer", "build", …
}

// File is one stored file of a release.
type File struct {
	Name      string    `json:"name"`
	Role      Role      `json:"role,omitempty"`
	Size      int64     `json:"size"`
	SHA256    Digest    `json:"sha256"`
	Time      time.Time `json:"time"`
	Serial    int64     `json:"serial"`    // of the head that added it
	Publisher string    `json:"publisher"` // a user name
	// Content is the digest of the unpacked file, where that decides whether two
	// uploads are the same.
	Content Digest `json:"content,omitempty"`
	// Hashes holds other digests that the ecosystem's clients want, by algorithm.
	Hashes       map[string]string  `json:"hashes,omitempty"`
	Requires     string             `json:"requires,omitempty"`     // this file's Requires-Python
	Dependencies []Dependency       `json:"dependencies,omitempty"` // this file's own requirements
	Signatures   []signer.Signature `json:"signatures,omitempty"`   // by maintainers
	Evicted      bool               `json:"evicted,omitempty"`      // pruned from a cache; the digest still binds
}

// Origin is the CI run that published a release, as its issuer vouched.
type Origin struct {
	Issuer     string `json:"issuer"`
	Repository string `json:"repository"`
	Commit     string `json:"commit,omitempty"`
	Workflow   string `json:"workflow,omitempty"`
}

// ParseRecord decodes a record.
func ParseRecord(data []byte) (*Record, error) {
	record := new(Record)
	if err := json.Unmarshal(data, record); err != nil {
		return nil, fmt.Errorf("unreadable record: %w", err)
	}
	for _, release := range record.Releases {
		if release == nil || len(release.Files) == 0 || slices.ContainsFunc(release.Files, func(f File) bool { return !f.SHA256.Valid() }) {
			return nil, fmt.Errorf("the record of %s has a release without well-formed files", record.Name)
		}
	}
	return record, nil
}

// Marshal encodes the record with one release a line, so that diffs read well.
func (r *Record) Marshal() ([]byte, error) {
	var out bytes.Buffer
	encoder := newEncoder(&out)
	header := *r
	header.Releases = nil
	if err := encoder.Encode(header); err != nil {
		return nil, err
	}
	out.Truncate(out.Len() - len("}\n"))
	out.WriteString(",\"releases\":[\n")
	for i, release := range r.Releases {
		if i > 0 {
			out.WriteByte(',') // leading, so that adding a release changes no other line
		}
		if err := encoder.Encode(release); err != nil {
			return nil, err
		}
	}
	out.WriteString("]}\n")
	return out.Bytes(), nil
}

func newEncoder(out *bytes.Buffer) *json.Encoder {
	encoder := json.NewEncoder(out)
	encoder.SetEscapeHTML(false) // ranges are full of < and >
	return encoder
}

func marshalIndented[T any](value T) ([]byte, error) {
	var out bytes.Buffer
	encoder := newEncoder(&out)
	encoder.SetIndent("", "  ")
	err := encoder.Encode(value)
	return out.Bytes(), err
}

func (r *Record) search(rules Rules, version string) (int, bool) {
	return slices.BinarySearchFunc(r.Releases, version, func(release *Release, version string) int {
		return rules.Compare(release.Version, version)
	})
}

// Release returns a version in any state, or nil. A nil record has none.
func (r *Record) Release(rules Rules, version string) *Release {
	if r == nil {
		return nil
	}
	if i, found := r.search(rules, version); found {
		return r.Releases[i]
	}
	return nil
}

// LatestFor returns the latest live version whose compiler range satisfies
// admits, or "". A nil admits accepts any.
func (r *Record) LatestFor(admits func(compilerRange string) bool) string {
	for _, latest := range r.Latest {
		if admits == nil || latest.Compiler == "" || admits(latest.Compiler) {
			return latest.Version
		}
	}
	return ""
}

// Before returns the highest version below version that is not revoked, or "".
// The version itself need not exist.
func (r *Record) Before(rules Rules, version string) string {
	i, _ := r.search(rules, version)
	for _, release := range slices.Backward(r.Releases[:i]) {
		if release.State != Revoked {
			return release.Version
		}
	}
	return ""
}

// Available reports whether any release is not revoked. A nil record has none.
func (r *Record) Available() bool {
	return r != nil && slices.ContainsFunc(r.Releases, func(release *Release) bool { return release.State != Revoked })
}

// WithReleases returns a copy that holds only releases, which are in ascending
// order. Derived fields follow, and tags of absent or revoked versions go.
func (r *Record) WithReleases(rules Rules, releases []*Release) *Record {
	next := &Record{Format: r.Format, Name: r.Name, Owner: r.Owner, Transfers: r.Transfers, Releases: slices.Clone(releases)}
	previous := ""
	for i, release := range next.Releases {
		if release.Previous != previous {
			changed := *release
			changed.Previous = previous
			next.Releases[i] = &changed
		}
		if release.State != Revoked {
			previous = release.Version
		}
	}
	for tag, version := range r.Tags {
		if release := next.Release(rules, version); release != nil && release.State != Revoked {
			if next.Tags == nil {
				next.Tags = map[string]string{}
			}
			next.Tags[tag] = release.Version
		}
	}
	next.Latest = latest(rules, next.Releases)
	return next
}

// latest lists stable versions before prereleases, each newest first, and one
// version for each compiler range.
func latest(rules Rules, releases []*Release) []Latest {
	var list []Latest
	seen := map[string]bool{}
	for _, prerelease := range []bool{false, true} {
		for _, release := range slices.Backward(releases) {
			if release.State != Live || seen[release.Compiler] || rules.Prerelease(release.Version) != prerelease {
				continue
			}
			seen[release.Compiler] = true
			list = append(list, Latest{Version: release.Version, Compiler: release.Compiler})
			if release.Compiler == "" {
				return list
			}
		}
	}
	return list
}

// File returns the file of that name, or nil.
func (r *Release) File(name string) *File {
	return r.find(func(file File) bool { return file.Name == name })
}

// FileFor returns the first file with a role, or nil.
func (r *Release) FileFor(role Role) *File {
	return r.find(func(file File) bool { return file.Role == role })
}

func (r *Release) find(wanted func(File) bool) *File {
	if i := slices.IndexFunc(r.Files, wanted); i >= 0 {
		return &r.Files[i]
	}
	return nil
}

// Time is when the release's first file was published.
func (r *Release) Time() time.Time {
	if len(r.Files) == 0 {
		return time.Time{}
	}
	return r.Files[0].Time
}

// Stored returns the files whose content the index holds. A nil release has none.
func (r *Release) Stored() []File {
	if r == nil || r.State == Revoked {
		return nil
	}
	evicted := func(file File) bool { return file.Evicted }
	if !slices.ContainsFunc(r.Files, evicted) {
		return r.Files
	}
	return slices.DeleteFunc(slices.Clone(r.Files), evicted)
}
