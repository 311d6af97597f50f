package contents

import (
	"cmp"
	"slices"

	"github.com/granary/granary/index"
)

// Dependencies returns those of a release and of each of its files, once, by kind and name.
func Dependencies(release *index.Release) []index.Dependency {
	all := slices.Clone(release.Dependencies)
	for _, file := range release.Files {
		all = append(all, file.Dependencies...)
	}
	slices.SortFunc(all, func(a, b index.Dependency) int {
		return cmp.Or(cmp.Compare(a.Kind, b.Kind), cmp.Compare(a.Name, b.Name), cmp.Compare(a.Range, b.Range))
	})
	return slices.Compact(all)
}
