package registry

import (
	"cmp"
	"context"

	"github.com/granary/granary/index"
	"github.com/granary/granary/index/format/formats"
	"github.com/granary/granary/publisher/internal/auth/account"
	"github.com/granary/granary/publisher/internal/read/views"
	"github.com/granary/granary/publisher/internal/storage/sequencer"
)

// slotted is a format in which files of different names can stand for the same thing.
type slotted interface {
	Slot(fileName string) string
}

// checkSlots refuses an archive that installers could take in place of one that is released.
// It belongs to admission alone: history that has such a pair still verifies.
func checkSlots(state index.State, ops []index.Op) error {
	type slot struct{ key, name string }
	type occupant struct{ version, fileName string }
	brought := map[slot][]occupant{}
	for _, op := range ops {
		f, _ := formats.Named(op.Format)
		slots, has := f.(slotted)
		if !has || op.Kind != index.Publish {
			continue
		}
		record, err := state.Record(index.IDOf(f, op.Name))
		if err != nil {
			return err
		}
		released := cmp.Or(record.Release(f, op.Version), new(index.Release))
		for _, file := range op.Release.Files {
			if file.Role != index.Archive || released.File(file.Name) != nil {
				continue
			}
			at := slot{f.Key(op.Name), slots.Slot(file.Name)}
			rivals := brought[at]
			for _, other := range released.Files {
				if other.Role == index.Archive && slots.Slot(other.Name) == at.name {
					rivals = append(rivals, occupant{op.Version, other.Name})
				}
			}
			for _, rival := range rivals {
				// Two that are promoted together were released together.
				if rival.fileName != file.Name && f.Compare(rival.version, op.Version) == 0 && op.Release.File(rival.fileName) == nil {
					return index.Errorf(index.Conflict, "%s %s already has %s as its %s, and %s would stand in for it; publish a new version",
						op.Name, op.Version, rival.fileName, at.name, file.Name)
				}
			}
			brought[at] = append(brought[at], occupant{op.Version, file.Name})
		}
	}
	return nil
}

// shadowed returns a warning for each new package that hides one which a cache has served, or
// by policy refuses the first. x is the index target, or its base if it does not exist yet.
func (r *Registry) shadowed(
	ctx context.Context, caller *account.Caller, x *sequencer.Index, target string, ops []index.Op,
) (warnings []string, _ error) {
	seen := map[index.ID]bool{}
	for _, op := range ops {
		f, err := formats.Named(op.Format)
		if err != nil || op.Kind != index.Publish || seen[index.IDOf(f, op.Name)] {
			continue
		}
		seen[index.IDOf(f, op.Name)] = true
		record, err := x.Tip().Record(index.IDOf(f, op.Name))
		if err != nil {
			return nil, err
		}
		if record != nil || x.Name == target && index.MatchAny(x.Settings().Merge, f, op.Name) {
			continue
		}
		shadow, err := r.source.Shadow(ctx, x, target, f, op.Name)
		if err != nil {
			return nil, err
		}
		if shadow == nil {
			continue
		}
		problem := r.describeShadow(ctx, caller, op.Name, *shadow)
		merge := "`granary index edit " + target + " --merge " + index.Ref{Format: op.Format, Name: op.Name}.String() + "`"
		if r.policy.Publish.Shadowing == "refuse" {
			return nil, index.Errorf(index.Forbidden, "%s; choose another name, or have the index's owner show the versions of both with %s",
				problem, merge)
		}
		warnings = append(warnings, problem+"; revoking it does not undo that, but "+merge+" shows them again")
	}
	return warnings, nil
}

// describeShadow names only the indexes that the caller may know of.
func (r *Registry) describeShadow(ctx context.Context, caller *account.Caller, name string, shadow views.Shadow) string {
	named := func(kind, indexName string) string {
		if _, err := r.access.Known(ctx, caller, indexName); err != nil {
			return "a private " + kind
		}
		return "the " + kind + " " + indexName
	}
	return named("cache", shadow.Cache) + " has served an upstream's " + name + ", and a package of that name hides all its versions from " +
		named("index", shadow.From)
}
