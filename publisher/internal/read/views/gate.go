package views

import (
	"context"
	"slices"

	"github.com/granary/granary/index"
	"github.com/granary/granary/index/blob"
	"github.com/granary/granary/index/format"
	"github.com/granary/granary/index/view"
	"github.com/granary/granary/publisher/internal/auth/access"
	"github.com/granary/granary/publisher/internal/auth/account"
	"github.com/granary/granary/publisher/internal/read/upstream"
	"github.com/granary/granary/publisher/internal/storage/sequencer"
)

// This file is the one gate that decides whether a caller gets a file. The right to read an
// index comes first, from [Access.Readable]. Then [Views.waysIn] applies the token's
// scope, a cache its cooldown, and [lookup.check] the lists.

// waysIn returns the families through which a caller reaches the files of x. A token that reads x
// only because its own index inherits x gets what its own index shows, so that no list is got round.
func (v *Views) waysIn(ctx context.Context, caller *account.Caller, x *sequencer.Index) (families []access.Family, err error) {
	heirs := []*sequencer.Index{x}
	if x.Settings().Private && !caller.CoversIndex(x.Name) {
		heirs, err = v.access.Heirs(ctx, caller, x)
		if err != nil {
			return nil, err
		}
	}
	for _, heir := range heirs {
		family, err := v.access.Family(ctx, heir)
		if err != nil {
			return nil, err
		}
		families = append(families, family)
	}
	return families, nil
}

// throughHeirs tries each of [Views.waysIn] until one has the file.
func (v *Views) throughHeirs(ctx context.Context, caller *account.Caller, x *sequencer.Index, try func(access.Family) error) error {
	families, err := v.waysIn(ctx, caller, x)
	if err != nil {
		return err
	}
	err = index.Errorf(index.NotFound, "not found")
	for _, family := range families {
		err = try(family)
		if index.CodeOf(err) != index.NotFound {
			break
		}
	}
	return err
}

// Sieve returns those of a package's releases that a download would give.
type Sieve func(f format.Format, name string, releases []*index.Release) ([]*index.Release, error)

// Downloadable returns the gate of downloads, for whatever hands out many files of an index that was found readable.
func (v *Views) Downloadable(ctx context.Context, caller *account.Caller, x *sequencer.Index) (Sieve, error) {
	families, err := v.waysIn(ctx, caller, x)
	return func(f format.Format, name string, releases []*index.Release) ([]*index.Release, error) {
		passes := map[*index.Release]bool{}
		for _, family := range families {
			l := &lookup{Views: v, family: family, format: f, name: name}
			parts, err := l.resolve(ctx, "")
			if err != nil {
				return nil, err
			}
			for _, release := range releases {
				passes[release] = passes[release] || l.shows(parts, release)
			}
		}
		return slices.DeleteFunc(slices.Clone(releases), func(release *index.Release) bool { return !passes[release] }), nil
	}, err
}

// shows reports whether a download through the family would give this very release.
func (l *lookup) shows(parts []view.Part, release *index.Release) bool {
	for i, part := range parts {
		offered := part.Record.Release(l.format, release.Version)
		if offered == nil {
			continue
		}
		file := offered.File(release.Files[0].Name)
		return file != nil && file.SHA256 == release.Files[0].SHA256 && l.check(parts[:i+1], offered) == nil
	}
	return false
}

// locate finds a file of the package by its name, and has a cache fetch it if need be.
func (l *lookup) locate(ctx context.Context, name string) (located, error) {
	parts, err := l.resolve(ctx, name)
	if err != nil {
		return located{}, err
	}
	wanted := upstream.Wanted{Version: l.version, Name: name}
	for i, part := range parts {
		release, file := wanted.In(part.Record)
		if release == nil {
			continue
		}
		if err := l.check(parts[:i+1], release); err != nil {
			return located{}, err
		}
		found := located{holder: l.family.Member(part.Index), file: file}
		if offer, asked := l.offers[part.Index]; asked {
			found.fetched = true
			found.file, err = offer.Fetch(ctx, wanted)
		}
		return found, err
	}
	if l.outage != nil {
		return located{}, l.outage
	}
	return located{}, l.absent()
}

// check refuses a release of the last of parts that the family does not show.
func (l *lookup) check(parts []view.Part, release *index.Release) error {
	last := len(parts) - 1
	hides := func(part view.Part) bool { return part.Record.Release(l.format, release.Version) != nil }
	switch {
	case release.State == index.Revoked || slices.ContainsFunc(parts[:last], hides):
		return index.Errorf(index.NotFound, "not found")
	case !parts[last].Filters.Admits(l.format, l.name, release.Version):
		return l.refused(release.Version)
	}
	return nil
}

// Open opens a file of a release that an index shows. version and fileName are as its record spells them.
// A cache fetches it if need be. The caller closes it.
func (v *Views) Open(
	ctx context.Context, caller *account.Caller, indexName string, f format.Format, name, version, fileName string,
) (blob.File, *index.File, error) {
	x, err := v.access.Readable(ctx, caller, indexName)
	if err != nil {
		return nil, nil, err
	}
	var found located
	err = v.throughHeirs(ctx, caller, x, func(family access.Family) (err error) {
		found, err = (&lookup{Views: v, family: family, format: f, name: name, version: version}).locate(ctx, fileName)
		return err
	})
	if err != nil {
		return nil, nil, err
	}
	if found.holder.Settings().Partial() {
		v.cache.Served(found.holder.Name, found.file.SHA256, found.fetched)
	}
	content, err := v.blobs.Open(ctx, found.file.SHA256)
	return content, found.file, err
}
