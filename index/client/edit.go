package client

import (
	"context"
	"fmt"
	"slices"
	"strings"

	"github.com/Masterminds/semver/v3"

	"github.com/granary/granary/index"
	"github.com/granary/granary/index/client/internal/project"
	"github.com/granary/granary/index/internal/ranges"
)

// manifestEntry is a dependency to write into a manifest.
type manifestEntry struct {
	name  string
	text  string        // the range as the user wrote it, or empty
	given *ranges.Range // nil to go by the version chosen
}

// Add makes packages direct dependencies of a project, and installs it. Each is
// NAME, for the newest version that fits, or NAME@RANGE. The manifest keeps its layout.
func (c *Client) Add(ctx context.Context, options Project, packages ...string) (*Resolution, error) {
	w, err := c.openProject(options)
	if err != nil {
		return nil, err
	}
	p, err := w.directProblem()
	if err != nil {
		return nil, err
	}
	var entries []manifestEntry
	for _, spelled := range packages {
		wanted, err := w.parseEntry(spelled)
		if err != nil {
			return nil, err
		}
		name := p.nameOf(wanted.name)
		need := index.Dependency{Name: wanted.name}
		if wanted.given != nil {
			need.Range = wanted.given.String()
		}
		p.needs = slices.DeleteFunc(p.needs, func(d index.Dependency) bool { return p.nameOf(d.Name) == name })
		p.needs = append(p.needs, need)
		p.urgent[name] = true
		entries = append(entries, wanted)
	}
	p.updated = func(name string) bool { return p.urgent[name] }
	return w.solveAndApply(ctx, p, entries)
}

// Update moves the named packages, or all, to the newest versions that fit, and
// installs the project. A generic project stays within its ranges. A Gren application
// stays within each direct dependency's major version. A Gren package has its lower
// bounds raised.
func (c *Client) Update(ctx context.Context, options Project, names ...string) (*Resolution, error) {
	w, err := c.openProject(options)
	if err != nil {
		return nil, err
	}
	named := map[string]bool{}
	w.updated = func(name string) bool { return len(names) == 0 || named[w.rules().Key(name)] }
	p, err := w.directProblem()
	if err != nil {
		return nil, err
	}
	for _, spelled := range names {
		name, err := w.bareName(spelled)
		if err != nil {
			return nil, err
		}
		same := func(d index.Dependency) bool { return p.nameOf(d.Name) == p.nameOf(name) }
		if w.lock.find(w.rules(), name) == nil && !slices.ContainsFunc(slices.Concat(w.manifest.Direct, w.manifest.Indirect), same) {
			return nil, index.Errorf(index.NotFound, "the project does not use %s; check the name, or run `granary add %[1]s`", name)
		}
		named[w.rules().Key(name)] = true
		p.urgent[p.nameOf(name)] = true
	}
	var entries []manifestEntry
	for i, need := range p.needs {
		if w.manifest.Kind == project.Generic || !w.updated(need.Name) {
			continue
		}
		entries = append(entries, manifestEntry{name: need.Name})
		if w.manifest.Kind == project.GrenApplication {
			major, _, _ := strings.Cut(need.Range, ".")
			sameMajor, err := ranges.Parse("^" + major)
			if err != nil {
				return nil, err
			}
			p.needs[i].Range = sameMajor.String()
		}
	}
	return w.solveAndApply(ctx, p, entries)
}

// directProblem is the project's problem with indirect dependencies free to move.
func (w *workspace) directProblem() (*problem, error) {
	p, err := w.problem()
	p.needs = slices.Clone(w.manifest.Direct)
	return p, err
}

func (w *workspace) bareName(spelled string) (string, error) {
	ref := index.ParseRef(spelled)
	name := ref.Name
	if ref.Format != "" && ref.Format != w.rules().Name() {
		return "", index.Errorf(index.Invalid, "%s takes %s packages, not %s", w.manifest.File, w.rules().Name(), spelled)
	}
	if _, local := w.manifest.Local[name]; local {
		return "", index.Errorf(index.Invalid, "%s takes %s from a folder; remove that line to take it from the index", w.manifest.File, name)
	}
	return name, w.rules().CheckName(name)
}

func (w *workspace) parseEntry(spelled string) (manifestEntry, error) {
	spelled, text, _ := strings.Cut(spelled, "@")
	name, err := w.bareName(spelled)
	if err != nil || text == "" {
		return manifestEntry{name: name}, err
	}
	given, err := ranges.ParseGren(text)
	if err == nil {
		text = given.String()
	} else {
		given, err = ranges.Parse(text)
	}
	return manifestEntry{name, strings.TrimSpace(text), &given}, err
}

// solveAndApply solves a changed problem, writes the entries into the manifest, and installs.
func (w *workspace) solveAndApply(ctx context.Context, p *problem, entries []manifestEntry) (*Resolution, error) {
	packages, err := p.newest(ctx)
	if err != nil {
		return nil, err
	}
	for _, wanted := range entries {
		at := slices.IndexFunc(packages, func(pkg Package) bool { return p.nameOf(pkg.Name) == p.nameOf(wanted.name) })
		chosen := packages[at]
		versions, err := w.manifestRange(wanted, chosen.Version)
		if err != nil {
			return nil, err
		}
		w.manifest, err = w.manifest.Require(chosen.Name, versions)
		if err != nil {
			return nil, err
		}
	}
	if w.manifest.Kind == project.GrenPackage {
		packages, err = w.choose(ctx, nil)
		if err != nil {
			return nil, err
		}
	}
	return w.apply(ctx, packages)
}

// manifestRange returns what the manifest is to say of a package of which a version was chosen.
func (w *workspace) manifestRange(wanted manifestEntry, chosen string) (string, error) {
	switch {
	case w.manifest.Kind == project.GrenApplication:
		return chosen, nil
	case w.manifest.Kind == project.Generic && wanted.given != nil:
		return wanted.text, nil
	case w.manifest.Kind == project.Generic:
		return "^" + chosen, nil
	}
	low, err := ranges.GrenVersion(chosen)
	if err != nil {
		return "", err
	}
	high := semver.New(low.Major()+1, 0, 0, "", "")
	if wanted.given != nil && wanted.given.High != nil {
		low, high = wanted.given.Low, wanted.given.High
	}
	for _, present := range w.manifest.Direct { // keep the upper bound, if it still serves
		if r, err := ranges.Parse(present.Range); err == nil && present.Name == wanted.name && wanted.given == nil && r.Contains(low) {
			high = r.High
		}
	}
	return fmt.Sprintf("%s <= v < %s", low, high), nil
}
