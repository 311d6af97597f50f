package client

import (
	"context"
	"errors"
	"slices"
	"strings"

	"github.com/Masterminds/semver/v3"
	"golang.org/x/sync/errgroup"

	"github.com/granary/granary/index"
	"github.com/granary/granary/index/client/internal/pubgrub"
	"github.com/granary/granary/index/format/generic"
	"github.com/granary/granary/index/format/gren"
	"github.com/granary/granary/index/internal/manifest"
	"github.com/granary/granary/index/internal/ranges"
)

// parallelism is how many records or files are fetched at once.
const parallelism = 16

// Package is a release that was chosen, as granary.lock holds it.
type Package struct {
	Name         string            `json:"name"`
	Version      string            `json:"version"`
	Index        string            `json:"index"` // the one that holds the file: the client's own, or a base
	File         string            `json:"file"`
	Size         int64             `json:"size"`
	SHA256       index.Digest      `json:"sha256"`
	Compiler     string            `json:"compiler,omitempty"`
	Platform     string            `json:"platform,omitempty"`
	Dependencies map[string]string `json:"dependencies,omitempty"` // ranges by name
	Owner        string            `json:"owner,omitempty"`        // if not the identity that the name spells
	Transfers    int               `json:"transfers,omitempty"`    // how often it has changed owner
}

// Archive describes the package's file, for [Client.Fetch].
func (p Package) Archive() index.File {
	return index.File{Name: p.File, Size: p.Size, SHA256: p.SHA256}
}

// Solve chooses the newest generic packages that meet some ranges by name, for a
// program that keeps its own manifest. compiler is a version, a range or empty.
// If nothing fits, the code is [index.Conflict] and the message says why.
func (c *Client) Solve(ctx context.Context, dependencies map[string]string, compiler string) ([]Package, error) {
	p := c.problem(generic.Format{})
	var err error
	p.needs, err = manifest.Dependencies("the requirements", "dependencies", dependencies, p.rules, ranges.Parse)
	if err != nil {
		return nil, err
	}
	if err := p.setCompiler(compiler); err != nil {
		return nil, err
	}
	return p.newest(ctx)
}

// problem is one choosing of versions.
type problem struct {
	client   *Client
	rules    index.Rules
	lookup   func(ctx context.Context, name string) (*index.Record, error) // nil for a package that is absent
	needs    []index.Dependency                                            // an empty range admits any version
	local    map[string][]index.Dependency                                 // packages that come from folders
	compiler *ranges.Range
	platform string
	// maintainers is nil when choosing from a lock, which needs no signatures.
	maintainers *maintainers

	// By the solver's name of a package:
	inUse   map[string]string // the version used so far; it is preferred, even if yanked
	updated func(string) bool // whether the newest version is wanted all the same
	urgent  map[string]bool   // whether the user named it
	records map[string]*index.Record
}

func (c *Client) problem(rules index.Rules) *problem {
	return &problem{
		client: c, rules: rules, maintainers: c.maintainers(nil),
		lookup:  func(ctx context.Context, name string) (*index.Record, error) { return c.lookup(ctx, rules, name) },
		inUse:   map[string]string{},
		updated: func(string) bool { return false },
		urgent:  map[string]bool{},
		records: map[string]*index.Record{},
	}
}

func (p *problem) setCompiler(versions string) error {
	if versions == "" {
		return nil
	}
	compiler, err := ranges.Parse(versions)
	if err != nil {
		return index.Errorf(index.Invalid, "the compiler's version: %w", err)
	}
	p.compiler = &compiler
	return nil
}

// nameOf is the solver's name for a package. Gren's Key joins names that are
// different packages to the compiler, so there the spelling must be exact.
func (p *problem) nameOf(name string) string {
	if _, exact := p.rules.(gren.Format); exact {
		return name
	}
	return p.rules.Key(name)
}

// load fetches records in parallel.
func (p *problem) load(ctx context.Context, names []string) error {
	records := make([]*index.Record, len(names))
	group, ctx := errgroup.WithContext(ctx)
	group.SetLimit(parallelism)
	for i, name := range names {
		group.Go(func() (err error) {
			records[i], err = p.lookup(ctx, name)
			return err
		})
	}
	if err := group.Wait(); err != nil {
		return err
	}
	for i, name := range names {
		if records[i] != nil && p.nameOf(records[i].Name) == name {
			p.records[name] = records[i]
		}
	}
	return nil
}

func (p *problem) requirements(dependencies []index.Dependency) []pubgrub.Requirement {
	var list []pubgrub.Requirement
	for _, d := range dependencies {
		if _, local := p.local[d.Name]; !local && d.Kind == "" {
			list = append(list, pubgrub.Requirement{Name: p.nameOf(d.Name), Range: d.Range})
		}
	}
	return list
}

// newest solves the problem with the newest versions that fit.
func (p *problem) newest(ctx context.Context) ([]Package, error) {
	needs := slices.Clone(p.needs)
	for _, name := range sortedKeys(p.local) {
		needs = append(needs, p.local[name]...)
	}
	source := func(ctx context.Context, names []string) ([]pubgrub.Package, error) {
		err := p.load(ctx, names)
		packages := make([]pubgrub.Package, len(names))
		for i, name := range names {
			packages[i] = p.candidates(name)
		}
		return packages, err
	}
	positions, err := pubgrub.Solve(ctx, source, p.requirements(needs))
	if conflict, unsolvable := errors.AsType[*pubgrub.Conflict](err); unsolvable {
		return nil, index.Errorf(index.Conflict, "%w", conflict)
	}
	if err != nil {
		return nil, err
	}
	chosen := map[string]*index.Release{}
	for name, position := range positions {
		chosen[name] = p.records[name].Releases[position]
	}
	return p.packages(ctx, chosen)
}

func (p *problem) candidates(name string) pubgrub.Package {
	record := p.records[name]
	if record == nil {
		return pubgrub.Package{}
	}
	pkg := pubgrub.Package{Urgent: p.urgent[name]}
	parsed := make([]*semver.Version, len(record.Releases))
	var kept, stable, prereleases []int
	for i, release := range record.Releases {
		version := pubgrub.Version{Name: release.Version, Requires: p.requirements(release.Dependencies), Excluded: p.unusable(release)}
		inUse := release.Version == p.inUse[name]
		keep := inUse && !p.updated(name)
		var err error
		parsed[i], err = semver.StrictNewVersion(release.Version)
		switch {
		case err != nil || p.rules.CheckName(record.Name) != nil:
			version.Excluded = "has a malformed name or version"
		case version.Excluded != "":
		case release.State == index.Yanked && !keep:
			version.Excluded = "is yanked" + inParentheses(release.Reason)
		case p.client.tooYoung(release) && !inUse:
			version.Excluded = "is younger than --min-age allows"
		}
		pkg.Versions = append(pkg.Versions, version)
		switch {
		case keep:
			kept = append(kept, i)
		case p.rules.Prerelease(release.Version):
			prereleases = append(prereleases, i)
		default:
			stable = append(stable, i)
		}
	}
	pkg.Preference = slices.Concat(prereleases, stable, kept)
	slices.Reverse(pkg.Preference)
	known := map[string]ranges.Range{}
	pkg.Admits = func(versions string) func(int) bool {
		r, seen := known[versions]
		if !seen {
			r, _ = ranges.Parse(versions) // a malformed range admits nothing
			known[versions] = r
		}
		return func(i int) bool { return versions == "" || r.Low != nil && parsed[i] != nil && r.Contains(parsed[i]) }
	}
	return pkg
}

// unusable says why a release cannot be used even if it is pinned, or is empty.
func (p *problem) unusable(release *index.Release) string {
	switch {
	case release.State == index.Revoked:
		return "is revoked" + inParentheses(release.Reason)
	case release.State != index.Live && release.State != index.Yanked || release.FileFor(index.Archive) == nil:
		return "is in a form that needs a newer granary"
	case p.platform != "" && release.Platform != "" && release.Platform != "common" && release.Platform != p.platform:
		return "is for the " + release.Platform + " platform, not " + p.platform
	}
	if p.compiler != nil && release.Compiler != "" {
		if wanted, err := ranges.Parse(release.Compiler); err != nil || !wanted.Overlaps(*p.compiler) {
			return "does not work with compiler " + p.compiler.String()
		}
	}
	return ""
}

func inParentheses(reason string) string {
	if reason == "" {
		return ""
	}
	return " (" + strings.Join(strings.Fields(reason), " ") + ")"
}

// packages lists the chosen releases by name, once their maintainers' signatures hold.
func (p *problem) packages(ctx context.Context, chosen map[string]*index.Release) ([]Package, error) {
	packages := p.describe(chosen)
	if p.maintainers == nil {
		return packages, nil
	}
	group, ctx := errgroup.WithContext(ctx)
	group.SetLimit(parallelism)
	for i, name := range sortedKeys(chosen) {
		group.Go(func() error { return p.maintainers.check(ctx, p.rules, chosen[name], &packages[i]) })
	}
	if err := group.Wait(); err != nil {
		return nil, err
	}
	return packages, nil
}

// describe lists the chosen releases by name, and warns of those that deserve it.
func (p *problem) describe(chosen map[string]*index.Release) []Package {
	packages := []Package{}
	for _, key := range sortedKeys(chosen) {
		release := chosen[key]
		name := p.records[key].Name
		file := release.FileFor(index.Archive)
		pkg := Package{
			Name: name, Version: release.Version, Index: p.client.indexHolding(file.SHA256),
			File: file.Name, Size: file.Size, SHA256: file.SHA256, Compiler: release.Compiler, Platform: release.Platform,
		}
		for _, dependency := range release.Dependencies {
			if pkg.Dependencies == nil {
				pkg.Dependencies = map[string]string{}
			}
			pkg.Dependencies[dependency.Name] = dependency.Range
		}
		if release.State == index.Yanked {
			p.client.warnf("%s %s is yanked%s; `granary update %[1]s` moves on from it", name, release.Version, inParentheses(release.Reason))
		}
		if release.Deprecated != "" {
			p.client.warnf("%s %s is deprecated%s", name, release.Version, inParentheses(release.Deprecated))
		}
		packages = append(packages, pkg)
	}
	return packages
}
