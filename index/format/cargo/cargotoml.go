package cargo

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/BurntSushi/toml"

	"github.com/granary/granary/index/format"
	"github.com/granary/granary/index/text"
)

// maxCargoTomlBytes leaves room for the crates that have 20,000 features.
const maxCargoTomlBytes = 2 << 20

// cargoToml is the manifest in a .crate, as `cargo package` rewrote it.
type cargoToml struct {
	name, version, description, license string
	private                             bool
	manifest
	// namedRegistries holds, by position in Deps, registries given by a name that
	// only the author's configuration can resolve.
	namedRegistries map[int]string
}

// table is a TOML table read key by key. Decoding into a struct would also match
// keys in another case, which cargo ignores.
type table struct {
	*document
	path string
	keys map[string]toml.Primitive
}

type document struct {
	meta toml.MetaData
	err  error // the first fault
}

func (t table) fail(key, problem string) {
	if t.err == nil {
		t.err = fmt.Errorf("in Cargo.toml, %.200s %s", t.path+key, problem)
	}
}

// peek returns the value of a key if it has that type.
func peek[T any](t table, key string) (value T, ok bool) {
	raw, present := t.keys[key]
	return value, present && t.meta.PrimitiveDecode(raw, &value) == nil
}

// get returns the value of a key, which old manifests may spell with '_' for '-'.
func get[T any](t table, key string, fallback T) T {
	for _, spelling := range []string{key, strings.ReplaceAll(key, "-", "_")} {
		if _, present := t.keys[spelling]; present {
			value, ok := peek[T](t, spelling)
			if !ok {
				t.fail(spelling, "has the wrong type, or is inherited from a workspace; build the archive with `cargo package`")
			}
			return value
		}
	}
	return fallback
}

func (t table) table(key string) table {
	return table{t.document, t.path + key + ".", get[map[string]toml.Primitive](t, key, nil)}
}

func (t table) sortedKeys() []string { return slices.Sorted(maps.Keys(t.keys)) }

// prose returns text that is bound for git.
func (t table) prose(key string) string { return format.WithoutAddresses(get(t, key, "")) }

func (t table) proseList(key string) []string {
	list := get[[]string](t, key, nil)
	for i, item := range list {
		list[i] = format.WithoutAddresses(item)
	}
	return list
}

func parseCargoToml(source []byte) (*cargoToml, error) {
	if len(source) > maxCargoTomlBytes {
		return nil, fmt.Errorf("its Cargo.toml is over the limit of %d bytes; shorten it", maxCargoTomlBytes)
	}
	source, err := text.Decode("Cargo.toml", source)
	if err != nil {
		return nil, err
	}
	if err := text.CheckTOMLNesting("Cargo.toml", source); err != nil {
		return nil, err
	}
	if err := text.CheckTOMLValues("Cargo.toml", source); err != nil {
		return nil, err
	}
	root := table{document: new(document)}
	root.meta, err = toml.Decode(string(source), &root.keys)
	if syntax, ok := errors.AsType[toml.ParseError](err); ok {
		return nil, fmt.Errorf("in Cargo.toml, line %d: %s", syntax.Position.Line, syntax.Message)
	} else if err != nil {
		return nil, fmt.Errorf("in Cargo.toml: %w", err)
	}
	pkg := root.table("package")
	if pkg.keys == nil {
		pkg = root.table("project") // its name before Rust 1.0
	}
	if pkg.keys == nil {
		root.fail("[package]", "is missing; a workspace cannot be published, only its members")
	}
	crate := &cargoToml{
		name: get(pkg, "name", ""), version: get(pkg, "version", "0.0.0"),
		description: pkg.prose("description"), license: pkg.prose("license"),
		private: forbidsPublishing(pkg), namedRegistries: map[int]string{},
		manifest: manifest{
			Homepage: pkg.prose("homepage"), Repository: pkg.prose("repository"), Documentation: pkg.prose("documentation"),
			Keywords: pkg.proseList("keywords"), Categories: pkg.proseList("categories"), Edition: pkg.prose("edition"),
			resolution: resolution{
				Features: get[map[string][]string](root, "features", nil),
				Links:    get(pkg, "links", ""), RustVersion: get(pkg, "rust-version", ""),
			},
		},
	}
	crate.addDependencies(root, nil)
	targets := root.table("target")
	for _, target := range targets.sortedKeys() {
		crate.addDependencies(targets.table(target), &target)
	}
	return crate, root.err
}

func forbidsPublishing(pkg table) bool {
	if allowed, ok := peek[bool](pkg, "publish"); ok {
		return !allowed
	}
	registries, ok := peek[[]string](pkg, "publish")
	return ok && len(registries) == 0
}

func (c *cargoToml) addDependencies(parent table, target *string) {
	for _, section := range []struct{ key, kind string }{
		{"dependencies", "normal"}, {"build-dependencies", "build"}, {"dev-dependencies", "dev"},
	} {
		listed := parent.table(section.key)
		for _, name := range listed.sortedKeys() {
			c.addDependency(listed, dependency{Name: name, Kind: section.kind, Target: target})
		}
	}
}

func (c *cargoToml) addDependency(listed table, dep dependency) {
	details := table{document: listed.document}
	requirement, short := peek[string](listed, dep.Name)
	if !short {
		details = listed.table(dep.Name)
		requirement = get(details, "version", "")
	}
	if requirement == "" {
		if dep.Kind != "dev" { // cargo drops these when it packages
			listed.fail(dep.Name, "has no version; a published crate cannot depend on a path, git repository or workspace alone")
		}
		return
	}
	var err error
	dep.Req, err = normalRequirement(requirement)
	if err != nil {
		listed.fail(dep.Name, "is wrong: "+err.Error())
	}
	dep.Features = get[[]string](details, "features", nil)
	dep.Optional = get(details, "optional", false)
	dep.DefaultFeatures = get(details, "default-features", true)
	dep.Package = get(details, "package", "")
	if err := (Format{}).CheckName(cmp.Or(dep.Package, dep.Name)); err != nil {
		listed.fail(dep.Name, "is wrong: "+err.Error())
	}
	dep.Registry = get(details, "registry-index", "")
	if dep.Registry == "" {
		if name := get(details, "registry", ""); name != "" && name != "crates-io" {
			c.namedRegistries[len(c.Deps)] = name
		}
	}
	c.Deps = append(c.Deps, dep)
}
