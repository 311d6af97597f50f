package npm

import (
	"slices"

	"github.com/granary/granary/index"
)

// Latest is the tag that installers take when given no version.
const Latest = "latest"

// Tags returns the dist-tags that clients see. They leave out yanked releases and
// always include [Latest], without which pnpm and Yarn fail.
func Tags(record *index.Record) map[string]string {
	tags := make(map[string]string, len(record.Tags)+1)
	tagged := map[*index.Release]bool{}
	for tag, version := range record.Tags {
		if release := record.Release(Format{}, version); release != nil && release.State == index.Live {
			tags[tag] = withoutBuild(release.Version)
			tagged[release] = true
		}
	}
	if tags[Latest] == "" {
		if release := standIn(record, tagged); release != nil {
			tags[Latest] = withoutBuild(release.Version)
		}
	}
	return tags
}

// standIn picks the release to call latest when that tag is missing or unusable. It
// prefers, in this order: not yanked, stable, not above the version that was tagged
// latest, not published under another tag, and newest.
func standIn(record *index.Record, tagged map[*index.Release]bool) *index.Release {
	var best *index.Release
	bestFlaws := 0
	former := record.Release(Format{}, record.Tags[Latest])
	aboveFormer := former != nil
	for _, release := range slices.Backward(record.Releases) {
		aboveFormer = aboveFormer && release != former
		if release.State == index.Revoked {
			continue
		}
		flaws := 0
		for _, flawed := range [...]bool{release.State != index.Live, Format{}.Prerelease(release.Version), aboveFormer, tagged[release]} {
			flaws <<= 1
			if flawed {
				flaws++
			}
		}
		if best == nil || flaws < bestFlaws {
			best, bestFlaws = release, flaws
		}
		if flaws == 0 {
			break
		}
	}
	return best
}

// DefaultTags returns the tags of a release whose publisher named none: it becomes
// the latest unless it is a prerelease or a later one is. The record may be nil.
func (f Format) DefaultTags(record *index.Record, version string) []string {
	if f.Prerelease(version) {
		return nil
	}
	if record.Available() {
		if latest := Tags(record)[Latest]; !f.Prerelease(latest) && f.Compare(version, latest) < 0 {
			return nil
		}
	}
	return []string{Latest}
}
