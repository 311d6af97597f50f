package registry

import (
	"context"

	"github.com/granary/granary/index"
	"github.com/granary/granary/index/format"
	"github.com/granary/granary/publisher/internal/auth/account"
	"github.com/granary/granary/publisher/internal/read/views"
	"github.com/granary/granary/publisher/internal/storage/sequencer"
)

// Own finds a package that the caller's writes to an index would change: its own, or one in
// the caller's private indexes under it.
func (r *Registry) Own(ctx context.Context, caller *account.Caller, indexName string, ref index.Ref) (views.Found, error) {
	x, err := r.access.Readable(ctx, caller, indexName)
	if err != nil {
		return views.Found{}, err
	}
	find := func(onlyPublished bool) (views.Found, error) {
		return views.FindIn(x, ref, func(f format.Format) (*index.Record, error) {
			q := r.newRequest(caller, x, f, ref.Name, "", false)
			found, err := r.holder(ctx, q)
			if err != nil || !onlyPublished {
				return found.record, err
			}
			if publishes, err := r.publishesFor(ctx, q, found.record); !publishes {
				return nil, err
			}
			return found.record, nil
		})
	}
	// First without strangers' packages, or one of the same name in another format would be in the way.
	found, err := find(true)
	if index.CodeOf(err) == index.NotFound {
		return find(false)
	}
	return found, err
}

// Public is [Registry.Own] without the caller's private indexes.
func (r *Registry) Public(ctx context.Context, caller *account.Caller, indexName string, ref index.Ref) (views.Found, error) {
	x, err := r.access.Readable(ctx, caller, indexName)
	if err != nil {
		return views.Found{}, err
	}
	return views.FindIn(x, ref, func(f format.Format) (*index.Record, error) {
		if x.Settings().Private {
			return nil, errNotPublic(x)
		}
		return x.Tip().Record(index.IDOf(f, ref.Name))
	})
}

func errNotPublic(x *sequencer.Index) error {
	return index.Errorf(index.Invalid, "the index %s is private; leave out --public, or name a public index", x.Name)
}

// GoesPrivate reports whether the caller's writes of a name go to a private index under the one named.
func (r *Registry) GoesPrivate(
	ctx context.Context, caller *account.Caller, indexName string, rules index.Rules, name string,
) (bool, error) {
	x, err := r.access.Readable(ctx, caller, indexName)
	if err != nil {
		return false, err
	}
	found, err := r.holder(ctx, r.newRequest(caller, x, rules, name, "", false))
	return err == nil && found.Index != x, err
}
