// Package compare shows what changed between two releases: their facts, their dependencies
// and the files in their archives. People vote on what it shows, so it names whatever it
// leaves out.
package compare

import (
	"cmp"
	"context"
	_ "embed"
	"html/template"
	"maps"
	"slices"
	"strings"
	"sync"

	"github.com/granary/granary/index"
	"github.com/granary/granary/index/format"
	"github.com/granary/granary/publisher/internal/http/web/contents"
)

// maxArchives is how many of a release's archives are opened. Only Python has more than one.
const maxArchives = 4

// Side is a release, and the way to its files.
type Side struct {
	Release *index.Release
	Open    contents.Opener
}

type change struct{ Name, Kind, Before, After string }

type comparison struct {
	Facts, Dependencies []change
	Archives            []archive
	Unopened            []string
	Dropped             []string
}

type archive struct {
	Before, After string // file names
	Excuse        string
	*changedFiles
}

//go:embed compare.html
var source string

var view = sync.OnceValue(func() *template.Template { return template.Must(template.New("").Parse(source)) })

// HTML returns a part of a page, with headings of the second level. before.Release is nil
// for a package's first release. The caller has checked the right to read both.
func HTML(ctx context.Context, f format.Format, before, after Side) (template.HTML, error) {
	old := cmp.Or(before.Release, new(index.Release))
	c := comparison{Facts: changes(facts(old), facts(after.Release)), Dependencies: changes(needs(old), needs(after.Release))}
	olds, paired := archivesOf(f, old), map[string]bool{}
	for _, file := range archivesOf(f, after.Release) {
		counterpart := counterpartOf(f, file, after.Release.Version, olds, old.Version)
		paired[counterpart.Name] = true
		if len(c.Archives) == maxArchives {
			c.Unopened = append(c.Unopened, file.Name)
			continue
		}
		files, err := compareArchives(ctx, f, input{before.Open, counterpart, old.Version}, input{after.Open, file, after.Release.Version})
		excuse := contents.Excuse(err)
		if err != nil && excuse == "" {
			return "", err
		}
		c.Archives = append(c.Archives, archive{counterpart.Name, file.Name, excuse, files})
	}
	for _, file := range olds {
		if !paired[file.Name] {
			c.Dropped = append(c.Dropped, file.Name)
		}
	}
	var out strings.Builder
	err := view().Execute(&out, c)
	return template.HTML(out.String()), err
}

func classify(f format.Format, archive index.File) (kind string, portable bool) {
	if classifier, ok := f.(format.ArchiveClassifier); ok {
		return classifier.ClassifyArchive(archive.Name)
	}
	return "", true
}

// archivesOf puts first those that are for every platform.
func archivesOf(f format.Format, release *index.Release) []index.File {
	archives := slices.DeleteFunc(slices.Clone(release.Files), func(file index.File) bool { return file.Role != index.Archive })
	rank := func(file index.File) int {
		if _, portable := classify(f, file); !portable {
			return 1
		}
		return 0
	}
	slices.SortStableFunc(archives, func(a, b index.File) int { return rank(a) - rank(b) })
	return archives
}

// counterpartOf finds the archive with the same name but for its version, else one of its kind.
func counterpartOf(f format.Format, file index.File, version string, olds []index.File, oldVersion string) index.File {
	var likeliest index.File
	kind, _ := classify(f, file)
	for _, old := range olds {
		if strings.Replace(old.Name, oldVersion, version, 1) == file.Name {
			return old
		}
		if oldKind, _ := classify(f, old); likeliest.Name == "" && oldKind == kind {
			likeliest = old
		}
	}
	return likeliest
}

type subject struct{ name, kind string }

func facts(release *index.Release) map[subject]string {
	all := map[subject]string{
		{name: "Summary"}: release.Summary, {name: "Licence"}: release.License, {name: "Toolchain"}: release.Compiler,
		{name: "Platform"}: release.Platform,
	}
	if release.Origin != nil {
		all[subject{name: "Built from"}] = release.Origin.Repository
	}
	return all
}

func needs(release *index.Release) map[subject]string {
	ranges := map[subject]string{}
	for _, dependency := range contents.Dependencies(release) {
		key, wanted := subject{dependency.Name, dependency.Kind}, cmp.Or(dependency.Range, "any")
		if ranges[key] != "" {
			wanted = ranges[key] + "; " + wanted
		}
		ranges[key] = wanted
	}
	return ranges
}

func changes(before, after map[subject]string) []change {
	all := maps.Clone(before)
	maps.Copy(all, after)
	var list []change
	for key := range all {
		if before[key] != after[key] {
			list = append(list, change{key.name, key.kind, before[key], after[key]})
		}
	}
	slices.SortFunc(list, func(a, b change) int { return cmp.Or(cmp.Compare(a.Kind, b.Kind), cmp.Compare(a.Name, b.Name)) })
	return list
}
