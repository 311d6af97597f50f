package registry

import (
	"cmp"
	"context"
	"slices"
	"time"

	"github.com/granary/granary/index"
	"github.com/granary/granary/index/format/formats"
	"github.com/granary/granary/publisher/internal/auth/account"
	"github.com/granary/granary/publisher/internal/storage/sequencer"
)

// place says which index takes a package of owner that was sent to x. A private package
// goes to the identity's private index, and so does any later release of it.
func (r *Registry) place(ctx context.Context, q request, x *sequencer.Index, owner string) (string, error) {
	if identity := index.ParseName(x.Name).Identity; identity != "" && identity != owner {
		// It would hide a package of the base from all of the identity's members.
		if record, err := x.Tip().Record(index.IDOf(q.rules, q.name)); record == nil {
			return "", cmp.Or(err, index.Errorf(index.Forbidden, "index %s is for the packages of the identity %s, not %s", x.Name, identity, owner))
		}
	}
	if x.Settings().Private || q.public {
		return x.Name, nil
	}
	name, private := index.PrivateName(x.Name, owner), q.private
	if side, err := r.indexes.Find(ctx, name); err != nil {
		return "", err
	} else if side != nil && !private {
		private, _, err = r.present(ctx, q, side)
		if err != nil {
			return "", err
		}
	}
	if private {
		return name, nil
	}
	return x.Name, nil
}

// present reports whether an index has the request's package or holds it back for approval, and since when.
func (r *Registry) present(ctx context.Context, q request, x *sequencer.Index) (found bool, since time.Time, _ error) {
	id := index.IDOf(q.rules, q.name)
	record, err := x.Tip().Record(id)
	if err != nil {
		return false, since, err
	}
	if record != nil {
		return true, firstPublished(record), nil
	}
	if q.waiting[x] == nil {
		q.waiting[x], err = r.gate.Waiting(ctx, x)
	}
	since, found = q.waiting[x][id]
	return found, since, err
}

func firstPublished(record *index.Record) (first time.Time) {
	for i, release := range record.Releases {
		if i == 0 || release.Time().Before(first) {
			first = release.Time()
		}
	}
	return first
}

// privateIndex returns an identity's private index under base, made on first use.
func (r *Registry) privateIndex(ctx context.Context, by string, base *sequencer.Index, name string) (*sequencer.Index, error) {
	if x, err := r.indexes.Find(ctx, name); x != nil || err != nil {
		return x, err
	}
	settings := &index.Settings{
		Name: name, Private: true, Volatile: base.Settings().Volatile, HeadLifetime: base.Settings().HeadLifetime, Bases: []string{base.Name},
	}
	rules := base.Tip().RulesVersion()
	settings.Approvals = r.policy.ApprovalsAt(settings, rules)
	x, err := r.indexes.CreateAt(ctx, by, settings, rules)
	if index.CodeOf(err) == index.Conflict { // another publish was first
		return r.indexes.Find(ctx, name)
	}
	return x, err
}

// authorizeAll returns the name of the index that takes the operations.
func (r *Registry) authorizeAll(ctx context.Context, caller *account.Caller, named *sequencer.Index, write Write) (string, error) {
	target := ""
	owners := map[index.ID]string{} // of the packages that this write has come to
	waiting := map[*sequencer.Index]Waiting{}
	for i := range write.Ops {
		op := &write.Ops[i]
		rules, err := formats.Rules(op.Format)
		if err != nil {
			return "", err
		}
		id := index.IDOf(rules, op.Name)
		owner, again := owners[id]
		q := r.newRequest(caller, named, rules, op.Name, cmp.Or(op.Owner, owner), write.Private[i])
		q.public, q.waiting = write.Public, waiting
		if again && op.Kind != index.Publish { // it edits what an earlier operation brings or found
			if err := r.authorize(ctx, q, &index.Record{Owner: owner}, op); err != nil {
				return "", err
			}
			continue
		}
		place, err := r.authorizeAndPlace(ctx, q, op)
		if err != nil {
			return "", err
		}
		owners[id] = op.Owner
		target = cmp.Or(target, place)
		if target != place {
			return "", index.Errorf(index.Invalid, "%s belongs in the index %s and an earlier package in %s; "+
				"one commit is in one index, so send them apart", op.Name, place, target)
		}
	}
	if target == "" {
		return "", index.Errorf(index.Invalid, "there is nothing to write")
	}
	return target, nil
}

// authorizeAndPlace returns the name of the index that takes one operation.
func (r *Registry) authorizeAndPlace(ctx context.Context, q request, op *index.Op) (string, error) {
	if op.Kind == index.Publish {
		if err := q.rules.CheckName(op.Name); err != nil {
			return "", err
		}
	}
	found, err := r.holder(ctx, q)
	if err != nil {
		return "", err
	}
	if err := r.checkMeant(ctx, q, found, op); err != nil {
		return "", err
	}
	if err := r.authorize(ctx, q, found.record, op); err != nil {
		return "", err
	}
	if op.Kind != index.Publish {
		op.Name = found.record.Name
		return found.Name, checkTransfer(found, op)
	}
	return r.place(ctx, q, found.Index, op.Owner)
}

// privateWarnings says that a write went to a private index, and when it begins a twin of a public package there.
// private is the state of that index.
func privateWarnings(named *sequencer.Index, private index.State, result *Result) ([]string, error) {
	warnings := []string{"this package is private, so it is in the index " + result.Index}
	for _, op := range result.Ops {
		rules, err := formats.Rules(op.Format)
		if err != nil {
			return nil, err
		}
		earlier, err := private.Record(index.IDOf(rules, op.Name))
		if err != nil {
			return nil, err
		}
		if earlier != nil {
			continue
		}
		twin, err := request{sentTo: named, rules: rules, name: op.Name}.publicTwin(op.Owner)
		if err != nil {
			return nil, err
		}
		if twin != nil {
			warnings = append(warnings, op.Owner+" also has a public "+op.Name+", and from now on every release of that name is private")
		}
	}
	return slices.Compact(warnings), nil
}
