package uploader

import (
	"slices"

	"github.com/granary/granary/index"
)

// prerequisites says which items each must wait for: one that meets each of its
// dependencies, since a policy may demand that, and an earlier item of the same
// release, so that of two rivals the first given wins. Cycles are cut.
func prerequisites(items []*Item) map[*Item][]*Item {
	byPackage := map[index.ID][]*Item{}
	needs := map[*Item][]*Item{}
	for _, item := range items {
		if item.Err != nil {
			continue
		}
		id := index.IDOf(item.Format, item.Package.Name)
		for _, earlier := range slices.Backward(byPackage[id]) {
			if earlier.Package.Release.Version == item.Package.Release.Version {
				needs[item] = append(needs[item], earlier)
				break
			}
		}
		byPackage[id] = append(byPackage[id], item)
	}
	type requirement struct {
		id           index.ID
		versionRange string
	}
	providers := map[requirement]*Item{}
	for _, item := range items {
		if item.Err != nil {
			continue
		}
		release := item.Package.Release
		for _, dependency := range slices.Concat(release.Dependencies, release.Files[0].Dependencies) {
			wanted := requirement{index.IDOf(item.Format, dependency.Name), dependency.Range}
			provider, known := providers[wanted]
			if !known {
				provider = providerOf(byPackage[wanted.id], dependency.Range)
				providers[wanted] = provider
			}
			if provider != nil {
				needs[item] = append(needs[item], provider)
			}
		}
	}
	cutCycles(items, needs)
	return needs
}

// providerOf returns a candidate in the range, else any, else nil.
func providerOf(candidates []*Item, versionRange string) *Item {
	for _, candidate := range candidates {
		if fits, _ := candidate.Format.Satisfies(candidate.Package.Release.Version, versionRange); fits {
			return candidate
		}
	}
	if len(candidates) == 0 {
		return nil
	}
	return candidates[0]
}

func cutCycles(items []*Item, needs map[*Item][]*Item) {
	open := map[*Item]bool{} // present once visited; true while on the path
	var visit func(item *Item)
	visit = func(item *Item) {
		if _, visited := open[item]; visited {
			return
		}
		open[item] = true
		needs[item] = slices.DeleteFunc(needs[item], func(needed *Item) bool { return open[needed] })
		for _, needed := range needs[item] {
			visit(needed)
		}
		open[item] = false
	}
	for _, item := range items {
		visit(item)
	}
}
