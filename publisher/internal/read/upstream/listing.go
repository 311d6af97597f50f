package upstream

import (
	"cmp"
	"encoding/hex"
	"encoding/json"
	"slices"
	"time"

	"github.com/granary/granary/index"
	"github.com/granary/granary/index/format"
)

// NewListing makes the document of releases in any order, or refuses if there are none.
// Of two with one version and state, the first counts.
func NewListing(
	f format.Format, name string, tags map[string]string, releases []*index.Release, links map[string]string,
) (*Document, error) {
	if len(releases) == 0 {
		return nil, ErrAbsent
	}
	order := func(a, b *index.Release) int {
		return cmp.Or(f.Compare(a.Version, b.Version), cmp.Compare(a.State, b.State)) // live first
	}
	slices.SortStableFunc(releases, order)
	releases = slices.CompactFunc(releases, func(a, b *index.Release) bool { return order(a, b) == 0 })
	record := &index.Record{Format: f.Name(), Name: name, Tags: tags}
	return &Document{Record: record.WithReleases(f, releases), Links: links}, nil
}

// dateNewcomers gives a file that its upstream does not date the time when it appeared.
// Those of the first list stay undated, and count as old.
func dateNewcomers(record, before *index.Record) {
	known := map[string]time.Time{}
	for _, release := range before.Releases {
		for _, file := range release.Files {
			known[file.Name] = file.Time
		}
	}
	for _, release := range record.Releases {
		for i, file := range release.Files {
			when, listed := known[file.Name]
			if !listed {
				when = time.Now().UTC().Truncate(time.Second)
			}
			if file.Time.IsZero() {
				release.Files[i].Time = when
			}
		}
	}
}

// AddDigest keeps a well-formed digest in hexadecimal.
func AddDigest(hashes map[string]string, algorithm, digest string) {
	if sum, err := hex.DecodeString(digest); err == nil && algorithms[algorithm] != nil && len(sum) == algorithms[algorithm]().Size() {
		hashes[algorithm] = hex.EncodeToString(sum)
	}
}

// Lenient is a string where old packages have anything, and then reads as empty.
type Lenient string

// UnmarshalJSON implements json.Unmarshaler.
func (l *Lenient) UnmarshalJSON(data []byte) error {
	_ = json.Unmarshal(data, (*string)(l))
	return nil
}
