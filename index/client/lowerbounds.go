package client

import (
	"context"
	"slices"
	"strings"

	"github.com/granary/granary/index"
	"github.com/granary/granary/index/internal/ranges"
)

// demand is one package's need of another.
type demand struct {
	index.Dependency
	by string
}

// lowerBounds chooses what the Gren compiler loads for a package project. It goes
// breadth first, by name, and takes the lower bound of the first range that it meets
// for each package; a later range must only overlap the earlier ones.
func (p *problem) lowerBounds(ctx context.Context) ([]Package, error) {
	const project = "the project"
	var level []demand
	for _, dependency := range p.needs {
		level = append(level, demand{dependency, project})
	}
	for name := range p.local {
		level = append(level, demand{index.Dependency{Name: name}, project})
	}
	slices.SortFunc(level, func(a, b demand) int { return strings.Compare(a.Name, b.Name) })
	met := map[string][]demand{}
	chosen := map[string]*index.Release{}
	for len(level) > 0 {
		fresh := map[string]bool{}
		for _, d := range level {
			if _, local := p.local[d.Name]; !local && met[d.Name] == nil {
				fresh[d.Name] = true
			}
		}
		if err := p.load(ctx, sortedKeys(fresh)); err != nil {
			return nil, err
		}
		var next []demand
		for _, d := range level {
			earlier := met[d.Name]
			met[d.Name] = append(earlier, d)
			dependencies, local := p.local[d.Name]
			by := d.Name
			if earlier != nil {
				if local {
					continue
				}
				if err := p.checkAgreement(earlier, d, chosen[d.Name].Version); err != nil {
					return nil, err
				}
				continue
			}
			if !local {
				release, err := p.lowerBound(d)
				if err != nil {
					return nil, err
				}
				chosen[d.Name] = release
				dependencies = release.Dependencies
				by = d.Name + " " + release.Version
			}
			for _, dependency := range dependencies {
				next = append(next, demand{dependency, by})
			}
		}
		level = next
	}
	return p.packages(ctx, chosen)
}

func (p *problem) lowerBound(d demand) (*index.Release, error) {
	r, err := ranges.Parse(d.Range)
	if err != nil {
		return nil, err
	}
	if p.records[d.Name] == nil || p.rules.CheckName(d.Name) != nil {
		return nil, index.Errorf(index.Conflict, "%s needs %s %s (the index has no such package)", d.by, d.Name, d.Range)
	}
	release := p.records[d.Name].Release(p.rules, r.Low.String())
	obstacle := "is not in the index"
	if release != nil {
		obstacle = p.unusable(release)
	}
	if obstacle != "" {
		return nil, index.Errorf(index.Conflict,
			"%s needs %s %s, of which the compiler takes the lower bound, but %s %s; `granary add %[2]s` sets a higher one in gren.json",
			d.by, d.Name, d.Range, r.Low, obstacle)
	}
	return release, nil
}

// checkAgreement holds a demand against the earlier ones for its package.
func (p *problem) checkAgreement(earlier []demand, d demand, chosen string) error {
	r, err := ranges.Parse(d.Range)
	if err != nil {
		return err
	}
	for _, other := range earlier { // intervals that overlap in pairs share a version
		if otherRange, err := ranges.Parse(other.Range); err != nil || !r.Overlaps(otherRange) {
			return index.Errorf(index.Conflict, "%s needs %s %s, but %s needs %s; change a range in gren.json so that they overlap",
				other.by, d.Name, other.Range, d.by, d.Range)
		}
	}
	if p.rules.Compare(chosen, r.Low.String()) < 0 {
		p.client.warnf("%s needs %s %s, but the compiler will load %s; `granary add %[2]s` raises the bound", d.by, d.Name, d.Range, chosen)
	}
	return nil
}
