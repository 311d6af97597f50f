package manifest

import (
	"maps"
	"slices"

	"github.com/granary/granary/index"
	"github.com/granary/granary/index/internal/ranges"
	"github.com/granary/granary/index/text"
)

// Generic is granary.toml.
type Generic struct {
	Name         string            `toml:"name" json:"name"`
	Version      string            `toml:"version" json:"version"`
	Summary      string            `toml:"summary" json:"summary,omitempty"`
	License      string            `toml:"license" json:"license,omitempty"`
	Compiler     string            `toml:"compiler" json:"compiler,omitempty"`
	Private      bool              `toml:"private" json:"private,omitempty"`
	Dependencies map[string]string `toml:"dependencies" json:"dependencies,omitempty"`
	Tool         toolTable         `toml:"tool" json:"-"`
}

// toolTable is a language's own settings, which granary passes over.
type toolTable struct{}

func (*toolTable) UnmarshalTOML(any) error { return nil }

// ParseGeneric reads granary.toml as an editor saved it.
func ParseGeneric(file string, data []byte) (*Generic, error) {
	if err := checkSize(file, data); err != nil {
		return nil, err
	}
	manifest := new(Generic)
	return manifest, text.DecodeTOML(file, data, manifest)
}

// Dependencies checks a manifest's table of ranges by name, and returns it as
// records hold it: sorted, in the canonical grammar.
func Dependencies(
	file, field string, table map[string]string, rules index.Rules, parse func(string) (ranges.Range, error),
) ([]index.Dependency, error) {
	var list []index.Dependency
	spelled := map[string]string{}
	for _, name := range slices.Sorted(maps.Keys(table)) {
		if err := rules.CheckName(name); err != nil {
			return nil, At(file, field, err)
		}
		if other, twice := spelled[rules.Key(name)]; twice {
			return nil, At(file, field, index.Errorf(index.Invalid, "%s and %s count as one name; remove one", other, name))
		}
		spelled[rules.Key(name)] = name
		r, err := parse(table[name])
		if err != nil {
			return nil, At(file, field+"."+name, err)
		}
		list = append(list, index.Dependency{Name: name, Range: r.String()})
	}
	return list, nil
}

// CheckNotOwnDependency refuses a package that needs itself.
func CheckNotOwnDependency(file, name string, dependencies []index.Dependency, rules index.Rules) error {
	for _, dependency := range dependencies {
		if rules.Key(dependency.Name) == rules.Key(name) {
			return At(file, "dependencies", index.Errorf(index.Invalid, "%s cannot depend on itself; remove %s", name, dependency.Name))
		}
	}
	return nil
}

// CheckTag refuses a version from --version or a git tag that is not the manifest's own.
func CheckTag(file, own, given string) error {
	if given != "" && given != own && given != "v"+own {
		return index.Errorf(index.Invalid, "%s has version %s, not %s; make the two agree", file, own, given)
	}
	return nil
}
