package upstream

import (
	"cmp"
	"slices"
	"time"

	"github.com/granary/granary/index"
	"github.com/granary/granary/index/format"
	"github.com/granary/granary/index/view"
)

const removedUpstream = "removed from the upstream"

// overlay lays what the history records over what an upstream offers. Recorded digests
// win, and what the upstream dropped stays for the lockfiles that name it.
func (c *Cache) overlay(f format.Format, offered, signed *index.Record) *index.Record {
	if signed == nil {
		return offered
	}
	if offered == nil {
		offered = &index.Record{Format: signed.Format, Name: signed.Name, Tags: signed.Tags}
	}
	releases := slices.Clone(offered.Releases)
	_, probes := c.Protocol(f.Name()).(Prober)
	var dropped []*index.Release
	for _, mine := range signed.Releases {
		first, _ := slices.BinarySearchFunc(releases, mine.Version, func(r *index.Release, version string) int {
			return f.Compare(r.Version, version)
		})
		rest := *mine
		rest.Files = slices.Clone(mine.Files)
		for i := first; i < len(releases) && f.Compare(releases[i].Version, mine.Version) == 0; i++ {
			releases[i] = withRecorded(releases[i], &rest, c.Traits(f.Name()))
		}
		if rest.State == index.Live && !probes {
			rest.State, rest.Reason = index.Yanked, removedUpstream
		}
		// A derived file goes with its archive.
		if len(rest.Files) == len(mine.Files) || rest.FileFor(index.Archive) != nil {
			dropped = append(dropped, &rest)
		}
	}
	if len(dropped) > 0 {
		releases = append(releases, dropped...)
		slices.SortStableFunc(releases, func(a, b *index.Release) int { return f.Compare(a.Version, b.Version) })
	}
	named := *offered
	named.Name = signed.Name
	return named.WithReleases(f, releases)
}

// withRecorded returns an offered release with the recorded files that it names, which it
// takes out of mine.
func withRecorded(offered, mine *index.Release, traits Traits) *index.Release {
	r := *offered
	r.Files = slices.Clone(r.Files)
	r.Summary = cmp.Or(r.Summary, mine.Summary)
	r.License = cmp.Or(r.License, mine.License)
	if len(r.Manifest) == 0 {
		r.Manifest, r.Dependencies, r.Compiler = mine.Manifest, mine.Dependencies, mine.Compiler
	}
	if mine.State == index.Revoked {
		r.State, r.Reason = mine.State, mine.Reason
	}
	mine.Files = slices.DeleteFunc(mine.Files, func(recorded index.File) bool {
		if file := r.File(recorded.Name); file != nil {
			recorded.Time, recorded.Requires, recorded.Evicted = file.Time, file.Requires, false
			*file = recorded
			return true
		}
		if archive, _ := traits.archiveOf(recorded.Name); r.File(archive) != nil {
			recorded.Time = r.File(archive).Time
			recorded.Evicted = false
			r.Files = append(r.Files, recorded)
			return true
		}
		return false
	})
	return &r
}

// cooled leaves out the files that are too young, and brings Until forward to when the
// first of them comes of age.
func (p *Package) cooled(record *index.Record) *index.Record {
	cooldown := p.origin.x.Settings().Cooldown
	if cooldown == nil || record == nil {
		return record
	}
	var exempt *view.Filter
	now := time.Now()
	age := time.Duration(cooldown.Age) * time.Second
	young := func(file index.File) bool {
		ofAge := file.Time.Add(age)
		if now.Before(ofAge) && ofAge.Before(p.Until) {
			p.Until = ofAge
		}
		return now.Before(ofAge)
	}
	var kept []*index.Release
	for _, release := range record.Releases {
		if release.State != index.Revoked && release.Reason != removedUpstream && slices.ContainsFunc(release.Files, young) {
			if exempt == nil {
				exempt = view.FilterOf(&index.Settings{Allow: cooldown.Except})
			}
			if exempt == nil || !exempt.Admits(p.format, record.Name, release.Version) {
				older := *release
				older.Files = slices.DeleteFunc(slices.Clone(release.Files), young)
				release = &older
			}
		}
		if len(release.Files) > 0 {
			kept = append(kept, release)
		}
	}
	return record.WithReleases(p.format, kept)
}
