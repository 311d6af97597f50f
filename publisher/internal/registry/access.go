package registry

import (
	"context"
	"strings"

	"github.com/granary/granary/index"
	"github.com/granary/granary/publisher/internal/account"
	"github.com/granary/granary/publisher/internal/sequencer"
)

// noSuchIndex is the one answer for an index that is missing and one that is not the
// caller's to see. Some clients send their credentials only after a 401.
func noSuchIndex(caller *account.Caller) error {
	if caller.Anonymous() {
		return index.Errorf(index.Unauthenticated, "there is no public index of that name; if it is private, send a token")
	}
	return index.Errorf(index.NotFound, "there is no index of that name that this token may read")
}

// Readable returns an index that the caller may read.
func (r *Registry) Readable(ctx context.Context, caller *account.Caller, name string) (*sequencer.Index, error) {
	x, err := r.Hub.Find(ctx, name)
	if err != nil {
		return nil, err
	}
	if x == nil || x.Settings().Private && !r.mayReadPrivate(caller, x.Settings()) {
		return nil, noSuchIndex(caller)
	}
	return x, nil
}

func (r *Registry) mayReadPrivate(caller *account.Caller, settings *index.Settings) bool {
	_, rest, _ := strings.Cut(settings.Name, ".")
	identity := strings.TrimSuffix(rest, ".private")
	return !caller.Anonymous() && caller.CoversIndex(settings.Name) && (caller.InstanceAdmin || caller.Is(account.Reader, identity))
}

// Publishable returns an index that the caller may write packages to. Which packages is
// checked for each operation.
func (r *Registry) Publishable(ctx context.Context, caller *account.Caller, name string) (*sequencer.Index, error) {
	if err := caller.Require(account.Publish); err != nil {
		return nil, err
	}
	x, err := r.Readable(ctx, caller, name)
	switch {
	case err != nil:
		return nil, err
	case !caller.CoversIndex(name):
		return nil, index.Errorf(index.Forbidden, "this token is not for the index %s; make one with --index %[1]s", name)
	case x.Settings().Partial():
		return nil, index.Errorf(index.Forbidden, "index %s is a cache of an upstream and takes no publishes; publish to an index that has it as a base", name)
	}
	return x, r.Writable(ctx)
}
