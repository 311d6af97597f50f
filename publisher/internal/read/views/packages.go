package views

import (
	"context"

	"github.com/granary/granary/index"
	"github.com/granary/granary/index/format"
	"github.com/granary/granary/index/view"
	"github.com/granary/granary/publisher/internal/auth/access"
	"github.com/granary/granary/publisher/internal/auth/account"
	"github.com/granary/granary/publisher/internal/read/upstream"
	"github.com/granary/granary/publisher/internal/storage/sequencer"
)

// Package is a package as an index shows it.
type Package struct {
	Format format.Format
	// Record may have files that a cache has not fetched yet. Those have no Serial, and may
	// lack a size and a SHA-256. A version that its upstream has yanked in part is in it twice.
	Record *index.Record
	// Index supplies it: the index itself or a base, which the caller may read too.
	Index *sequencer.Index

	parts  []view.Part
	family access.Family
}

// Supplier returns the index that supplies a version. It is Index unless that merges the name.
func (p Package) Supplier(version string) *sequencer.Index {
	for _, part := range p.parts {
		if part.Record.Release(p.Format, version) != nil {
			return p.family.Member(part.Index)
		}
	}
	return p.Index
}

// show returns a package without a record if the index does not show it.
func (v *Views) show(ctx context.Context, x *sequencer.Index, f format.Format, name string) (Package, error) {
	family, err := v.access.Family(ctx, x)
	if err != nil {
		return Package{}, err
	}
	parts, err := (&lookup{Views: v, family: family, format: f, name: name}).resolve(ctx, "")
	record := view.Join(f, parts)
	if err != nil || record == nil || len(record.Releases) == 0 {
		return Package{}, err
	}
	return Package{f, record, family.Member(parts[0].Index), parts, family}, nil
}

// Found is a package and its format.
type Found struct {
	Format format.Format
	Record *index.Record
}

// FindIn asks lookup for a package in each format that it may be of. A bare name must be in only one.
func FindIn(x *sequencer.Index, ref index.Ref, lookup func(format.Format) (*index.Record, error)) (Found, error) {
	candidates, err := upstream.FormatsOf(ref)
	if err != nil {
		return Found{}, err
	}
	var found Found
	for _, f := range candidates {
		record, err := lookup(f)
		switch {
		case err != nil:
			return Found{}, err
		case record != nil && found.Record != nil:
			return Found{}, index.Errorf(index.Invalid, "%s is in more than one format; write %s:%[1]s or %[3]s:%[1]s",
				ref.Name, found.Format.Name(), f.Name())
		case record != nil:
			found = Found{f, record}
		}
	}
	if found.Record == nil {
		return Found{}, index.Errorf(index.NotFound, "index %s has no package %s", x.Name, ref)
	}
	return found, nil
}

// Package finds a package as the readers of an index see it, asking upstreams if need be.
func (v *Views) Package(ctx context.Context, caller *account.Caller, indexName string, ref index.Ref) (found Package, _ error) {
	x, err := v.access.Readable(ctx, caller, indexName)
	if err != nil {
		return Package{}, err
	}
	_, err = FindIn(x, ref, func(f format.Format) (*index.Record, error) {
		p, err := v.show(ctx, x, f, ref.Name)
		if p.Record != nil {
			found = p
		}
		return p.Record, err
	})
	if err != nil {
		return Package{}, err
	}
	return found, nil
}

// Shown is [Views.Package] by the normal form of a name, so that any spelling finds an upstream's package.
func (v *Views) Shown(ctx context.Context, caller *account.Caller, indexName string, ref index.Ref) (Found, error) {
	x, err := v.access.Readable(ctx, caller, indexName)
	if err != nil {
		return Found{}, err
	}
	return FindIn(x, ref, func(f format.Format) (*index.Record, error) { return v.recordByKey(ctx, x, f, f.Key(ref.Name)) })
}

func (v *Views) recordByKey(ctx context.Context, x *sequencer.Index, f format.Format, key string) (*index.Record, error) {
	p, err := v.show(ctx, x, f, key)
	respeller, respells := v.cache.Protocol(f.Name()).(upstream.Respeller)
	if err != nil || p.Record != nil || !respells || respeller.OtherSpelling(key) == "" {
		return p.Record, err
	}
	p, err = v.show(ctx, x, f, respeller.OtherSpelling(key))
	return p.Record, err
}
