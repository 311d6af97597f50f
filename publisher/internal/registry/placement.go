package registry

import (
	"cmp"
	"context"

	"github.com/granary/granary/index"
	"github.com/granary/granary/publisher/internal/account"
	"github.com/granary/granary/publisher/internal/sequencer"
)

// place says which index takes a package of owner that was sent to x. A private package
// goes to the identity's private index, and so does any later release of it.
func (r *Registry) place(ctx context.Context, x *sequencer.Index, id index.ID, owner string, private bool) (string, error) {
	if identity := IdentityOf(x.Name); identity != "" && identity != owner {
		// It would hide a package of the base from all of the identity's members.
		if record, err := x.Tip().Record(id); record == nil {
			return "", cmp.Or(err, index.Errorf(index.Forbidden, "index %s is for the packages of the identity %s, not %s", x.Name, identity, owner))
		}
	}
	if x.Settings().Private {
		return x.Name, nil
	}
	name := index.PrivateName(x.Name, owner)
	if side, err := r.Hub.Find(ctx, name); err != nil {
		return "", err
	} else if side != nil && !private {
		record, err := side.Tip().Record(id)
		if err != nil {
			return "", err
		}
		private = record != nil
	}
	if private {
		return name, nil
	}
	return x.Name, nil
}

// holder returns the index that holds a package for a caller who names x: one of the
// caller's private indexes under x, else x. The record is nil if none has it.
func (r *Registry) holder(ctx context.Context, caller *account.Caller, x *sequencer.Index, id index.ID) (*sequencer.Index, *index.Record, error) {
	for _, identity := range caller.Identities(account.Reader) {
		if !caller.CoversIndex(index.PrivateName(x.Name, identity)) {
			continue
		}
		side, err := r.Hub.Find(ctx, index.PrivateName(x.Name, identity))
		if err != nil {
			return nil, nil, err
		}
		if side != nil {
			if record, err := side.Tip().Record(id); record != nil || err != nil {
				return side, record, err
			}
		}
	}
	record, err := x.Tip().Record(id)
	return x, record, err
}

// privateIndex returns an identity's private index under base, made on first use.
func (r *Registry) privateIndex(ctx context.Context, by string, base *sequencer.Index, name string) (*sequencer.Index, error) {
	if x, err := r.Hub.Find(ctx, name); x != nil || err != nil {
		return x, err
	}
	settings := &index.Settings{Name: name, Private: true, Volatile: base.Settings().Volatile, HeadLifetime: base.Settings().HeadLifetime, Bases: []string{base.Name}}
	settings.Approvals = r.Policy.ApprovalsFor(settings)
	x, err := r.Hub.Create(ctx, by, settings)
	if index.CodeOf(err) == index.Conflict { // another publish was first
		return r.Hub.Find(ctx, name)
	}
	return x, err
}
