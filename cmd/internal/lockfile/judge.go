package lockfile

import (
	"cmp"
	"fmt"
	"strings"

	"github.com/granary/granary/index"
	"github.com/granary/granary/index/format"
)

// Status is what an index says of a pin.
type Status string

// The statuses, worst first.
const (
	Changed   Status = "changed"   // the index has other bytes under that name
	Revoked   Status = "revoked"   // withdrawn for good
	Unlisted  Status = "unlisted"  // the index should have it, and proves that it does not
	Yanked    Status = "yanked"    // the same bytes, no longer recommended
	Unchecked Status = "unchecked" // the lockfile has no digest that the index has too
	Absent    Status = "absent"    // not in this index, so presumably from another registry
	OK        Status = "ok"
)

// Statuses lists the statuses, worst first.
func Statuses() []Status { return []Status{Changed, Revoked, Unlisted, Yanked, Unchecked, Absent, OK} }

// Fails reports whether a status means that the lockfile must not be used.
func (s Status) Fails() bool { return s == Changed || s == Revoked || s == Unlisted }

// Finding is the verdict on one pin.
type Finding struct {
	Name    string `json:"name"`
	Version string `json:"version"`
	Status  Status `json:"status"`
	Detail  string `json:"detail,omitempty"`
}

// Evidence is what a signed index holds on one package.
type Evidence struct {
	Rules  index.Rules
	Record *index.Record // nil if the index has no such package
	// Partial says that a cache of an upstream was asked, where absence proves nothing.
	Partial bool
	URL     string // of the index; a pin that claims to come from there must be in it
}

// Judge compares a pin with the index.
func (e Evidence) Judge(pin format.Pin) Finding {
	status, detail := e.judge(pin)
	return Finding{Name: pin.Name, Version: pin.Version, Status: status, Detail: detail}
}

func (e Evidence) judge(pin format.Pin) (Status, string) {
	release := e.Record.Release(e.Rules, pin.Version)
	switch {
	case release != nil:
	case e.Partial:
		return Absent, "not in this index or its cache"
	case e.Record != nil && len(pin.Digests) > 0 && pin.Version != "":
		return Unlisted, "the index has this package, but no such version"
	case e.Record != nil:
		return Unchecked, "the lockfile has no version and digest to compare"
	case e.URL != "" && strings.Contains(pin.Source, e.URL+"/"):
		return Unlisted, "the lockfile takes it from this index, which has no such package"
	default:
		return Absent, "not in this index"
	}
	status, detail := e.compare(release, pin.Digests)
	switch {
	case status == Changed:
	case release.State == index.Revoked:
		return Revoked, release.Reason
	case release.State == index.Yanked && !status.Fails():
		return Yanked, release.Reason
	}
	return status, detail
}

// compare holds every digest to the index: a tool may install from any of them.
func (e Evidence) compare(release *index.Release, digests []format.PinnedDigest) (status Status, detail string) {
	if len(digests) == 0 {
		return Unchecked, "the lockfile has no digest for it"
	}
	status = OK
	for _, digest := range digests {
		file := release.FileFor(index.Archive)
		if digest.File != "" {
			file = release.File(digest.File)
		}
		if file == nil {
			if !e.Partial { // a cache holds only the files that were asked for
				status, detail = Unlisted, "the release has no file "+digest.File
			} else if status == OK {
				status = Unchecked
				detail = "the cache has not fetched " + cmp.Or(digest.File, "its archive")
			}
			continue
		}
		signed := file.Hashes[digest.Algorithm]
		if digest.Algorithm == "sha256" {
			signed = string(file.SHA256)
		}
		if signed != "" && signed != digest.Value {
			return Changed, fmt.Sprintf("%s: the lockfile has %s %s, the index %s", file.Name, digest.Algorithm, digest.Value, signed)
		}
		if signed == "" && status == OK {
			status = Unchecked
			detail = file.Name + ": the lockfile has no digest of a kind that the index keeps"
		}
	}
	return status, detail
}
