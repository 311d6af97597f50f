package views

import (
	"context"
	"path"
	"slices"

	"github.com/granary/granary/index"
	"github.com/granary/granary/index/format"
	"github.com/granary/granary/publisher/internal/storage/sequencer"
	"github.com/granary/granary/publisher/internal/write/registry"
)

// Shadow implements [registry.Source].
func (v *Views) Shadow(ctx context.Context, x *sequencer.Index, target string, f format.Format, name string) (*registry.Shadow, error) {
	served, err := v.cache.Holding(ctx, f, name)
	if err != nil || len(served) == 0 {
		return nil, err
	}
	heirs := []*sequencer.Index{x}
	if x.Name == target {
		heirs = append(heirs, v.registry.Hub.All()...)
	}
	for _, heir := range heirs {
		family, err := v.registry.Family(ctx, heir)
		if err != nil {
			return nil, err
		}
		if family.Settings[x.Name] == nil {
			continue
		}
		// What the heir shows now, by what the caches hold already.
		parts, err := family.Resolve(f, name, func(member string) (*index.Record, error) {
			if slices.Contains(served, member) {
				return &index.Record{Name: name}, nil
			}
			return family.Member(member).Tip().Record(index.IDOf(f, name))
		})
		if index.CodeOf(err) == index.Unavailable { // it lacks a base, and shows nothing
			continue
		}
		if err != nil {
			return nil, err
		}
		place := func(member string) int { return slices.Index(family.Members, family.Member(member)) }
		for _, part := range parts {
			if slices.Contains(served, part.Index) && place(x.Name) < place(part.Index) {
				shadow := &registry.Shadow{Cache: part.Index, From: heir.Name}
				if heir == x {
					shadow.From = target
				}
				return shadow, nil
			}
		}
	}
	return nil, nil
}

// underOwnModule reports whether the name is a path under a Go module of the family's own. go asks
// for each such path as if it were a module, which must not tell an upstream of them.
func (l *lookup) underOwnModule() (bool, error) {
	if l.format.Name() != "go" || l.format.CheckName(l.name) != nil {
		return false, nil
	}
	for _, x := range l.family.Members {
		if x.Settings().Partial() || index.MatchAny(x.Settings().Merge, l.format, l.name) {
			continue
		}
		for parent := path.Dir(l.name); parent != "." && parent != "/"; parent = path.Dir(parent) {
			record, err := x.Tip().Record(index.IDOf(l.format, parent))
			if record != nil || err != nil {
				return record != nil, err
			}
		}
	}
	return false, nil
}
