package client

import (
	"bytes"
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"os"
	"slices"

	"github.com/granary/granary/index"
	"github.com/granary/granary/index/text"
	"github.com/granary/granary/signer"
)

const (
	lockFile    = "granary.lock"
	lockVersion = 1
)

// lock is granary.lock. docs/lockfile.md specifies it.
type lock struct {
	Version  int       `json:"lockfile"`
	Format   string    `json:"format"`
	Packages []Package `json:"packages"`       // by name
	Keys     []pin     `json:"keys,omitempty"` // by identity
}

func sortedKeys[V any](table map[string]V) []string { return slices.Sorted(maps.Keys(table)) }

// readLock returns nil if there is no lockfile.
func readLock(path string, rules index.Rules) (*lock, error) {
	data, err := os.ReadFile(path)
	if errors.Is(err, fs.ErrNotExist) {
		return nil, nil
	}
	if err != nil {
		return nil, err
	}
	return parseLock(path, data, rules)
}

func parseLock(path string, data []byte, rules index.Rules) (*lock, error) {
	data, err := text.Decode(path, data)
	if err != nil {
		return nil, err
	}
	l := new(lock)
	err = json.Unmarshal(data, l)
	switch {
	case l.Version > lockVersion:
		return nil, fmt.Errorf("%s is %w", path, signer.ErrNewerFormat)
	case err != nil && bytes.Contains(data, []byte("\n=======")):
		return nil, index.Errorf(index.Invalid, "%s holds a merge conflict; keep either side, and run `granary install`", path)
	case err == nil:
		err = l.check(rules)
	}
	if err != nil {
		return nil, index.Errorf(index.Invalid, "%s is damaged (%w); restore it, or delete it to choose versions anew", path, err)
	}
	return l, nil
}

// check refuses whatever could not safely become a path.
func (l *lock) check(rules index.Rules) error {
	if l.Version < 1 || l.Format != rules.Name() {
		return fmt.Errorf("it is not the lockfile of a %s project", rules.Name())
	}
	seen := map[string]bool{}
	for _, pkg := range l.Packages {
		if err := cmp.Or(rules.CheckName(pkg.Name), rules.CheckVersion(pkg.Version), index.CheckName(pkg.Index)); err != nil {
			return err
		}
		if !pkg.SHA256.Valid() || pkg.Size < 0 || pkg.Transfers < 0 || seen[rules.Key(pkg.Name)] {
			return fmt.Errorf("%s must appear once, with a size and a SHA-256", pkg.Name)
		}
		seen[rules.Key(pkg.Name)] = true
	}
	for i, p := range l.Keys {
		if err := cmp.Or(index.CheckIdentity(p.Identity), index.CheckName(p.Index)); err != nil {
			return err
		}
		if p.Number < 1 || !p.SHA256.Valid() || l.pin(p.Identity) != &l.Keys[i] {
			return fmt.Errorf("the keys of %s must appear once, with a number and a SHA-256", p.Identity)
		}
	}
	return nil
}

// pin returns nil for an identity whose keys are not pinned. A nil lock has none.
func (l *lock) pin(identity string) *pin {
	if l != nil {
		if i := slices.IndexFunc(l.Keys, func(p pin) bool { return p.Identity == identity }); i >= 0 {
			return &l.Keys[i]
		}
	}
	return nil
}

func (l *lock) marshal() ([]byte, error) {
	var out bytes.Buffer
	encoder := json.NewEncoder(&out)
	encoder.SetEscapeHTML(false)
	encoder.SetIndent("", "  ")
	err := encoder.Encode(l)
	return out.Bytes(), err
}

// find returns nil for a package that is not locked. A nil lock has none.
func (l *lock) find(rules index.Rules, name string) *Package {
	if l == nil {
		return nil
	}
	key := rules.Key(name)
	for i := range l.Packages {
		if rules.Key(l.Packages[i].Name) == key {
			return &l.Packages[i]
		}
	}
	return nil
}

// asIndex shows the lock as an index that has nothing else. Choosing from that
// tells, with no request, whether the lock still meets the manifest.
func (l *lock) asIndex(rules index.Rules) func(context.Context, string) (*index.Record, error) {
	return func(_ context.Context, name string) (*index.Record, error) {
		pkg := l.find(rules, name)
		if pkg == nil {
			return nil, nil
		}
		release := &index.Release{
			Version:  pkg.Version,
			State:    index.Live,
			Compiler: pkg.Compiler,
			Platform: pkg.Platform,
			Files:    []index.File{pkg.Archive()},
		}
		for _, name := range sortedKeys(pkg.Dependencies) {
			release.Dependencies = append(release.Dependencies, index.Dependency{Name: name, Range: pkg.Dependencies[name]})
		}
		return &index.Record{Format: l.Format, Name: pkg.Name, Releases: []*index.Release{release}}, nil
	}
}
