package site

import (
	"github.com/granary/granary/index"
	"github.com/granary/granary/index/format/formats"
	"github.com/granary/granary/index/view"
)

// Visible returns the part of a record that the index's allow and deny lists let
// readers have. The signed record stays whole, and a nil record stays nil.
func Visible(settings *index.Settings, record *index.Record) (*index.Record, error) {
	if record == nil || !filtered(settings) && !settings.Partial() {
		return record, nil
	}
	f, err := formats.Named(record.Format)
	if err != nil {
		return nil, err
	}
	return withoutEvicted(f, view.FilterOf(settings).Apply(f, record)), nil
}

// withoutEvicted returns a record less the files that were pruned from a cache, which a
// static copy must not offer.
func withoutEvicted(rules index.Rules, record *index.Record) *index.Record {
	var kept []*index.Release
	pruned := false
	for _, release := range record.Releases {
		if stored := release.Stored(); release.State != index.Revoked && len(stored) < len(release.Files) {
			present := *release
			present.Files, release, pruned = stored, &present, true
		}
		if len(release.Files) > 0 {
			kept = append(kept, release)
		}
	}
	if !pruned {
		return record
	}
	return record.WithReleases(rules, kept)
}

func filtered(settings *index.Settings) bool { return len(settings.Allow)+len(settings.Deny) > 0 }
