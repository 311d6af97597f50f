package project

import (
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/granary/granary/index"
	"github.com/granary/granary/index/internal/manifest"
	"github.com/granary/granary/index/internal/ranges"
)

const localPrefix = "local:"

// Where gren.json keeps dependencies.
var (
	packagePath  = []string{"dependencies"}
	directPath   = []string{"dependencies", "direct"}
	indirectPath = []string{"dependencies", "indirect"}
)

func sortedKeys(table map[string]string) []string { return slices.Sorted(maps.Keys(table)) }

func exactGren(text string) (ranges.Range, error) {
	version, err := ranges.GrenVersion(text)
	return ranges.Range{Low: version}, err
}

func (p *Project) parseGren() error {
	object, err := manifest.ParseObject(p.File, []byte(p.text))
	if err != nil {
		return err
	}
	kind, err := manifest.Get[string](object, "type", `"application"`)
	if err != nil {
		return err
	}
	p.Local = map[string][]index.Dependency{}
	parse, example := exactGren, `"0.6.3"`
	switch kind {
	case "application":
		p.Kind = GrenApplication
		err = p.readPins(object)
	case "package":
		p.Kind = GrenPackage
		parse, example = ranges.ParseGren, `"0.6.0 <= v < 0.7.0"`
		err = p.readRanges(object)
	default:
		err = manifest.At(p.File, "type", index.Errorf(index.Invalid, `%q is no kind of project; write "application" or "package"`, kind))
	}
	if err != nil {
		return err
	}
	compilerText, err := manifest.Get[string](object, "gren-version", example)
	if err != nil {
		return err
	}
	compiler, err := parse(compilerText)
	if err != nil {
		return manifest.At(p.File, "gren-version", err)
	}
	p.Compiler = compiler.String()
	p.Platform = "common"
	if object.Has("platform") {
		p.Platform, err = manifest.Get[string](object, "platform", `"common"`)
		if err != nil {
			return err
		}
	}
	return manifest.At(p.File, "platform", manifest.CheckGrenPlatform(p.Platform))
}

// readRanges reads the dependencies of a package.
func (p *Project) readRanges(object manifest.Object) error {
	table, err := manifest.Get[map[string]string](object, "dependencies", "{}")
	if err != nil {
		return err
	}
	p.Direct, err = p.readTable("dependencies", table, ranges.ParseGren)
	return err
}

// readPins reads the dependencies of an application.
func (p *Project) readPins(object manifest.Object) error {
	const example = `{"direct": {"gren-lang/core": "7.4.0"}, "indirect": {}}`
	tables, err := manifest.Get[map[string]map[string]string](object, "dependencies", example)
	if err != nil {
		return err
	}
	if tables["direct"] == nil || tables["indirect"] == nil {
		refusal := index.Errorf(index.Invalid, `an application has both "direct" and "indirect"; write it like %s`, example)
		return manifest.At(p.File, "dependencies", refusal)
	}
	for _, name := range sortedKeys(tables["indirect"]) {
		if _, twice := tables["direct"][name]; twice {
			return manifest.At(p.File, "dependencies", index.Errorf(index.Invalid, "%s is both direct and indirect; remove one", name))
		}
	}
	p.Direct, err = p.readTable("dependencies.direct", tables["direct"], exactGren)
	if err != nil {
		return err
	}
	p.Indirect, err = p.readTable("dependencies.indirect", tables["indirect"], exactGren)
	return err
}

// readTable moves a table's local packages to p.Local, and returns the rest.
func (p *Project) readTable(field string, table map[string]string, parse func(string) (ranges.Range, error)) ([]index.Dependency, error) {
	for _, name := range sortedKeys(table) {
		if folder, local := strings.CutPrefix(table[name], localPrefix); local {
			var err error
			p.Local[name], err = p.readLocal(filepath.FromSlash(folder))
			if err != nil {
				return nil, manifest.At(p.File, field+"."+name, err)
			}
			delete(table, name)
		}
	}
	return manifest.Dependencies(p.File, field, table, p.Format, parse)
}

// readLocal returns what a package in a folder needs from the index. The compiler
// demands that its own local dependencies be the project's too, so those are left out.
func (p *Project) readLocal(folder string) ([]index.Dependency, error) {
	if !filepath.IsAbs(folder) {
		folder = filepath.Join(filepath.Dir(p.File), folder)
	}
	file := filepath.Join(folder, manifest.GrenFile)
	data, err := os.ReadFile(file)
	if err != nil {
		return nil, index.Errorf(index.Invalid, "%w; give the folder of a Gren package", err)
	}
	object, err := manifest.ParseObject(file, data)
	if err != nil {
		return nil, err
	}
	table, err := manifest.Get[map[string]string](object, "dependencies", "{}")
	if err != nil {
		return nil, err
	}
	maps.DeleteFunc(table, func(_, versions string) bool { return strings.HasPrefix(versions, localPrefix) })
	return manifest.Dependencies(file, "dependencies", table, p.Format, ranges.ParseGren)
}
