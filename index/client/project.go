package client

import (
	"cmp"
	"context"
	"fmt"
	"path/filepath"
	"reflect"
	"slices"

	"github.com/granary/granary/index"
	"github.com/granary/granary/index/client/internal/project"
)

// Project is a folder with a gren.json or a granary.toml, and how to treat it.
type Project struct {
	Dir      string
	Compiler string // the compiler's version, in place of what the manifest says
	Locked   bool   // fail rather than change granary.lock or the manifest
	// Progress is told how many of the bytes to install are at hand. Calls never overlap.
	Progress func(done, total int64)
}

// Resolution is the packages of a project.
type Resolution struct {
	Format   string    `json:"format"`
	Packages []Package `json:"packages"`          // by name
	Changes  []Change  `json:"changes,omitempty"` // to granary.lock
}

// Change is a package that was added, removed, or moved to another version.
type Change struct {
	Name string `json:"name"`
	From string `json:"from,omitempty"`
	To   string `json:"to,omitempty"`
}

// Resolve chooses the newest versions that fit a project, keeping those of
// granary.lock where they still do. It writes nothing in the project. For a Gren
// package it ignores the lock, which holds the compiler's lower bounds.
func (c *Client) Resolve(ctx context.Context, options Project) (*Resolution, error) {
	w, err := c.openProject(options)
	if err != nil {
		return nil, err
	}
	p, err := w.problem()
	if err != nil {
		return nil, err
	}
	packages, err := p.newest(ctx)
	if err != nil {
		return nil, w.withConflictAdvice(err)
	}
	return &Resolution{Format: w.rules().Name(), Packages: packages}, w.checkDigests(packages)
}

// Install downloads a project's packages into gren_packages or granary_packages, and
// keeps granary.lock. While the lock meets the manifest, only its digests are
// needed, and no head is read.
func (c *Client) Install(ctx context.Context, options Project) (*Resolution, error) {
	w, err := c.openProject(options)
	if err != nil {
		return nil, err
	}
	packages, outdated := w.fromLock(ctx)
	if outdated != nil {
		if options.Locked {
			return nil, w.wouldChange(outdated)
		}
		packages, err = w.choose(ctx, nil)
		if err != nil {
			return nil, w.withConflictAdvice(err)
		}
	}
	return w.apply(ctx, packages)
}

// workspace is a project as one command has opened it.
type workspace struct {
	Project
	client      *Client
	manifest    *project.Project // with the edits so far
	lock        *lock            // as found, or nil
	updated     func(name string) bool
	maintainers *maintainers
}

func (c *Client) openProject(options Project) (*workspace, error) {
	options.Dir = cmp.Or(options.Dir, ".")
	w := &workspace{Project: options, client: c, updated: func(string) bool { return false }}
	var err error
	w.manifest, err = project.Read(options.Dir)
	if err != nil {
		return nil, err
	}
	w.lock, err = readLock(w.lockPath(), w.rules())
	w.maintainers = c.maintainers(w.lock)
	return w, err
}

func (w *workspace) rules() index.Rules { return w.manifest.Format }

func (w *workspace) lockPath() string { return filepath.Join(w.Dir, lockFile) }

// problem states what the manifest asks for.
func (w *workspace) problem() (*problem, error) {
	m := w.manifest
	p := w.client.problem(w.rules())
	p.maintainers = w.maintainers
	p.needs = slices.Concat(m.Direct, m.Indirect)
	p.local = m.Local
	p.platform = m.Platform
	p.updated = w.updated
	if w.lock != nil && m.Kind != project.GrenPackage {
		for _, pkg := range w.lock.Packages {
			p.inUse[p.nameOf(pkg.Name)] = pkg.Version
		}
	}
	if m.Kind == project.GrenApplication { // its manifest is a lock, too
		for _, pin := range p.needs {
			p.inUse[pin.Name] = pin.Range
		}
	}
	err := p.setCompiler(cmp.Or(w.Compiler, m.Compiler))
	return p, err
}

// choose returns the packages to install, from a lock or, if that is nil, the index.
func (w *workspace) choose(ctx context.Context, from *lock) ([]Package, error) {
	p, err := w.problem()
	if err != nil {
		return nil, err
	}
	if from != nil {
		p.lookup = from.asIndex(w.rules())
		p.maintainers = nil
	}
	if w.manifest.Kind == project.GrenPackage {
		return p.lowerBounds(ctx)
	}
	return p.newest(ctx)
}

// fromLock returns the locked packages that are needed, or why they do not do.
func (w *workspace) fromLock(ctx context.Context) ([]Package, error) {
	if w.lock == nil {
		return nil, fmt.Errorf("there is no %s", w.lockPath())
	}
	packages, err := w.choose(ctx, w.lock)
	if index.CodeOf(err) == index.Conflict {
		err = fmt.Errorf("%s does not meet %s", w.lockPath(), w.manifest.File)
	}
	for i, pkg := range packages {
		packages[i] = *w.lock.find(w.rules(), pkg.Name)
	}
	return packages, err
}

func (w *workspace) wouldChange(why error) error {
	return index.Errorf(index.Conflict, "%w, and --locked allows no change; run `granary install` without it, and commit the result", why)
}

// withConflictAdvice adds to a conflict how to end it.
func (w *workspace) withConflictAdvice(err error) error {
	switch {
	case index.CodeOf(err) != index.Conflict || w.manifest.Kind == project.GrenPackage:
		return err
	case w.manifest.Kind == project.GrenApplication:
		return index.Errorf(index.Conflict, "%w\nChange the versions in %s, or let `granary update` choose them.", err, w.manifest.File)
	}
	return index.Errorf(index.Conflict, "%w\nChange the dependencies in %s.", err, w.manifest.File)
}

// checkDigests refuses other bytes under a locked version, unless it is being updated.
func (w *workspace) checkDigests(packages []Package) error {
	for _, pkg := range packages {
		locked := w.lock.find(w.rules(), pkg.Name)
		if locked == nil || locked.Version != pkg.Version || locked.SHA256 == pkg.SHA256 {
			continue
		}
		difference := fmt.Sprintf("%s %s has SHA-256 %s in index %s, but %s in %s",
			pkg.Name, pkg.Version, pkg.SHA256, pkg.Index, locked.SHA256, w.lockPath())
		if !w.updated(pkg.Name) {
			return index.Errorf(index.Untrusted, "%s; check --registry and --index, or accept the new file with `granary update %s`",
				difference, pkg.Name)
		}
		w.client.warnf("%s; taking the new file", difference)
	}
	return nil
}

// apply installs packages and then records them, so that a failure changes neither
// the manifest nor the lock.
func (w *workspace) apply(ctx context.Context, packages []Package) (*Resolution, error) {
	if err := w.checkDigests(packages); err != nil {
		return nil, err
	}
	if err := w.pinIndirect(packages); err != nil {
		return nil, err
	}
	next := &lock{Version: lockVersion, Format: w.rules().Name(), Packages: packages, Keys: w.maintainers.pins()}
	lockChanges := !reflect.DeepEqual(w.lock, next)
	switch {
	case w.Locked && lockChanges:
		return nil, w.wouldChange(fmt.Errorf("%s does not match %s", w.lockPath(), w.manifest.File))
	case w.Locked && w.manifest.Edited():
		return nil, w.wouldChange(fmt.Errorf("%s lacks dependencies", w.manifest.File))
	}
	if err := w.install(ctx, packages); err != nil {
		return nil, err
	}
	if w.manifest.Edited() {
		if err := replaceFile(w.manifest.File, w.manifest.Bytes()); err != nil {
			return nil, err
		}
	}
	if lockChanges {
		data, err := next.marshal()
		if err != nil {
			return nil, err
		}
		if err := replaceFile(w.lockPath(), data); err != nil {
			return nil, err
		}
	}
	return &Resolution{Format: next.Format, Packages: packages, Changes: w.changes(next)}, nil
}

// pinIndirect lists every package in an application's gren.json, as the compiler demands.
func (w *workspace) pinIndirect(packages []Package) (err error) {
	if w.manifest.Kind != project.GrenApplication {
		return nil
	}
	indirect := map[string]string{}
	for _, pkg := range packages {
		indirect[pkg.Name] = pkg.Version
	}
	for _, direct := range w.manifest.Direct {
		delete(indirect, direct.Name)
	}
	w.manifest, err = w.manifest.WithIndirect(indirect)
	return err
}

func (w *workspace) changes(next *lock) []Change {
	byName := map[string]Change{}
	if w.lock != nil {
		for _, pkg := range w.lock.Packages {
			byName[pkg.Name] = Change{Name: pkg.Name, From: pkg.Version}
		}
	}
	for _, pkg := range next.Packages {
		byName[pkg.Name] = Change{Name: pkg.Name, From: byName[pkg.Name].From, To: pkg.Version}
	}
	var changes []Change
	for _, name := range sortedKeys(byName) {
		if change := byName[name]; change.From != change.To {
			changes = append(changes, change)
		}
	}
	return changes
}
