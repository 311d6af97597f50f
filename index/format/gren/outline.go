package gren

import (
	"cmp"
	"maps"
	"regexp"
	"slices"
	"strings"

	"github.com/granary/granary/index"
	"github.com/granary/granary/index/format"
	"github.com/granary/granary/index/internal/manifest"
	"github.com/granary/granary/index/internal/ranges"
)

const (
	summaryLimit = 80
	kernelAuthor = "gren-lang"
	kernelPrefix = "Gren.Kernel."
)

var modulePattern = regexp.MustCompile(`^\p{Lu}[\pL\pN_]*(\.\p{Lu}[\pL\pN_]*)*$`)

// outline is a package's gren.json, checked.
type outline struct {
	manifest.Object
	name    string
	private bool
	exposed []string
	release index.Release
}

func parseOutline(file string, data []byte) (*outline, error) {
	object, err := manifest.ParseObject(file, data)
	if err != nil {
		return nil, err
	}
	o := &outline{Object: object}
	var kind string
	// Each step reports its own field, and the first refusal wins.
	err = cmp.Or(
		o.text("type", `"package"`, &kind, checkKind),
		o.text("name", `"author/project"`, &o.name, Format{}.CheckName),
		o.text("version", `"1.0.0"`, &o.release.Version, Format{}.CheckVersion),
		o.text("summary", `"What the package is for"`, &o.release.Summary, checkSummary),
		o.text("license", `"BSD-3-Clause"`, &o.release.License, checkLicense),
		o.readCompiler(),
		o.readExposed(),
		o.readDependencies(),
	)
	if err == nil && o.Has("private") {
		o.private, err = manifest.Get[bool](object, "private", "true")
	}
	if err != nil {
		return nil, err
	}
	o.release.Summary = format.WithoutAddresses(o.release.Summary)
	o.release.Manifest, err = manifest.Stored(o.Fields)
	return o, err
}

func (o *outline) text(field, example string, into *string, check func(string) error) (err error) {
	*into, err = manifest.Get[string](o.Object, field, example)
	if err != nil {
		return err
	}
	return manifest.At(o.File, field, check(*into))
}

func checkKind(kind string) error {
	if kind != "package" {
		return index.Errorf(index.Invalid, `only a "package" can be published, not %q; move the code to share into a package project`, kind)
	}
	return nil
}

func checkSummary(summary string) error {
	if len(summary) >= summaryLimit {
		return index.Errorf(index.Invalid, "it has %d bytes; shorten it to under %d", len(summary), summaryLimit)
	}
	return nil
}

func (o *outline) readCompiler() error {
	var text string
	var compiler ranges.Range
	err := o.text("gren-version", `"0.6.0 <= v < 0.7.0"`, &text, func(text string) (err error) {
		compiler, err = ranges.ParseGren(text)
		return err
	})
	if err != nil {
		return err
	}
	o.release.Compiler = compiler.String()
	if beforePlatforms := compiler.Low.Major() == 0 && compiler.Low.Minor() < 2; beforePlatforms && !o.Has("platform") {
		return nil
	}
	return o.text("platform", `"common"`, &o.release.Platform, manifest.CheckGrenPlatform)
}

func (o *outline) readExposed() error {
	const field, example = "exposed-modules", `["Main"] or {"Heading": ["Main"]}`
	var err error
	o.exposed, err = manifest.Get[[]string](o.Object, field, example)
	if err == nil {
		return nil
	}
	headings, err := manifest.Get[map[string][]string](o.Object, field, example)
	for _, heading := range slices.Sorted(maps.Keys(headings)) {
		o.exposed = append(o.exposed, headings[heading]...)
	}
	return err
}

func (o *outline) readDependencies() error {
	table, err := manifest.Get[map[string]string](o.Object, "dependencies", `{"gren-lang/core": "7.0.0 <= v < 8.0.0"}`)
	if err != nil {
		return err
	}
	o.release.Dependencies, err = manifest.Dependencies(o.File, "dependencies", table, Format{}, func(text string) (ranges.Range, error) {
		if strings.HasPrefix(text, "local:") {
			return ranges.Range{}, index.Errorf(index.Invalid, "a local dependency cannot be published; publish it first, and give its range here")
		}
		return ranges.ParseGren(text)
	})
	if err != nil {
		return err
	}
	return manifest.CheckNotOwnDependency(o.File, o.name, o.release.Dependencies, Format{})
}

// checkSources holds the modules against what the outline promises and may hold.
func (o *outline) checkSources(sources map[string]string) error {
	for _, module := range slices.Sorted(maps.Keys(sources)) {
		if !modulePattern.MatchString(module) {
			return index.Errorf(index.Invalid,
				"%s: %.200q is not a module name; name each folder and file under src with a capital first, then letters and digits", o.name, module)
		}
		if strings.HasPrefix(module, kernelPrefix) && !strings.HasPrefix(o.name, kernelAuthor+"/") {
			return index.Errorf(index.Invalid,
				"%s holds %s, but only %s packages may hold kernel code; remove it", o.name, sourcePath(module), kernelAuthor)
		}
	}
	for _, module := range o.exposed {
		if _, present := sources[module]; !present {
			return manifest.At(o.File, "exposed-modules",
				index.Errorf(index.Invalid, "%q is not among the sources; add %s or take it off the list", module, sourcePath(module)))
		}
	}
	return nil
}

func sourcePath(module string) string {
	extension := ".gren"
	if strings.HasPrefix(module, kernelPrefix) {
		extension = ".js"
	}
	return "src/" + strings.ReplaceAll(module, ".", "/") + extension
}
