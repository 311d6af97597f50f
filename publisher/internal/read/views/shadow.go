package views

import (
	"context"
	"slices"

	"github.com/granary/granary/index"
	"github.com/granary/granary/index/format"
	"github.com/granary/granary/publisher/internal/storage/sequencer"
)

// Shadow is a package of a cache that a new one would hide from the readers of an index.
type Shadow struct{ Cache, From string }

// Shadow returns what a new package in target would hide, or nil. x is target, or its base if that
// does not exist yet. It asks no upstream.
func (v *Views) Shadow(ctx context.Context, x *sequencer.Index, target string, f format.Format, name string) (*Shadow, error) {
	served, err := v.cache.Holding(ctx, f, name)
	if err != nil || len(served) == 0 {
		return nil, err
	}
	heirs := []*sequencer.Index{x}
	if x.Name == target {
		heirs = append(heirs, v.indexes.All()...)
	}
	for _, heir := range heirs {
		family, err := v.access.Family(ctx, heir)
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
				shadow := &Shadow{Cache: part.Index, From: heir.Name}
				if heir == x {
					shadow.From = target
				}
				return shadow, nil
			}
		}
	}
	return nil, nil
}

// underOwnPackage reports whether the name lies under a package of the family's own. See [Nester].
func (l *lookup) underOwnPackage() (bool, error) {
	nester, nests := l.cache.Protocol(l.format.Name()).(Nester)
	if !nests || l.format.CheckName(l.name) != nil {
		return false, nil
	}
	for _, x := range l.family.Members {
		if x.Settings().Partial() || index.MatchAny(x.Settings().Merge, l.format, l.name) {
			continue
		}
		for _, parent := range nester.Parents(l.name) {
			record, err := x.Tip().Record(index.IDOf(l.format, parent))
			if record != nil || err != nil {
				return record != nil, err
			}
		}
	}
	return false, nil
}
