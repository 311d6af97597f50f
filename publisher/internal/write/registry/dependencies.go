package registry

import (
	"context"
	"slices"
	"strings"

	"github.com/granary/granary/index"
	"github.com/granary/granary/index/format/formats"
	"github.com/granary/granary/index/view"
	"github.com/granary/granary/publisher/internal/read/upstream"
	"github.com/granary/granary/publisher/internal/storage/sequencer"
)

// missingDependencies returns a warning for each release that needs what the index
// lacks, or by policy refuses the first. It refuses a release that the index would not show.
func (r *Registry) missingDependencies(ctx context.Context, x *sequencer.Index, ops []index.Op) ([]string, error) {
	if err := r.CheckLists(ctx, x, ops); err != nil {
		return nil, err
	}
	var warnings []string
	brought := map[index.ID]bool{}
	for _, op := range ops {
		if rules, err := formats.Rules(op.Format); err == nil && op.Release != nil {
			brought[index.IDOf(rules, op.Name)] = true
		}
	}
	for _, op := range ops {
		rules, err := formats.Rules(op.Format)
		if err != nil || op.Release == nil || len(op.Release.Files) == 0 {
			continue
		}
		var missing []string
		asked := map[index.ID]bool{}
		for _, dependency := range slices.Concat(op.Release.Dependencies, op.Release.Files[0].Dependencies) {
			if id := index.IDOf(rules, dependency.Name); dependency.Kind == "" && !brought[id] && !asked[id] {
				asked[id] = true
				if has, err := r.mayHave(ctx, x, id, map[string]bool{}); err != nil {
					return nil, err
				} else if !has {
					missing = append(missing, dependency.Name)
				}
			}
		}
		if len(missing) == 0 {
			continue
		}
		problem := op.Name + " " + op.Version + " depends on " + strings.Join(missing, ", ") + ", which the index " + x.Name + " lacks"
		if r.policy.Publish.MissingDependency == "refuse" {
			return nil, index.Errorf(index.Invalid, "%s; publish those first, or together with --atomic", problem)
		}
		warnings = append(warnings, problem)
	}
	return warnings, nil
}

// CheckLists refuses a publish that the allow and deny lists would hide as soon as it landed.
// An identity's private index falls under those of its base too.
func (r *Registry) CheckLists(ctx context.Context, x *sequencer.Index, ops []index.Op) error {
	filters := view.Filters{}.With(x.Settings())
	if name := index.ParseName(x.Name); name.Identity != "" {
		base, err := r.indexes.Find(ctx, name.Base)
		if base == nil {
			return err
		}
		filters = filters.With(base.Settings())
	}
	for _, op := range ops {
		if f, err := formats.Named(op.Format); err == nil && op.Kind == index.Publish && !filters.Admits(f, op.Name, op.Version) {
			return index.Errorf(index.Forbidden, "the allow and deny lists of the index %s refuse %s %s; "+
				"its owner can change them with `granary index edit`", x.Name, op.Name, op.Version)
		}
	}
	return nil
}

// mayHave reports whether an index or a base has a package. A publish does not wait for
// an upstream, so a cache of one counts as having every name of its format.
func (r *Registry) mayHave(ctx context.Context, x *sequencer.Index, id index.ID, seen map[string]bool) (bool, error) {
	if x == nil || seen[x.Name] {
		return false, nil
	}
	seen[x.Name] = true
	record, err := x.Tip().Record(id)
	if err != nil || record != nil {
		return record.Available(), err
	}
	if slices.ContainsFunc(x.Settings().Upstreams, func(u index.Upstream) bool {
		return u.Format == id.Format || u.Format == upstream.Granary
	}) {
		return true, nil
	}
	for _, base := range x.Settings().Bases {
		if has, err := r.mayHave(ctx, r.indexes.Get(base), id, seen); has || err != nil {
			return has, err
		}
	}
	return false, nil
}
