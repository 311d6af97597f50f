package access

import (
	"context"

	"github.com/granary/granary/index"
	"github.com/granary/granary/publisher/internal/auth/account"
	"github.com/granary/granary/publisher/internal/storage/sequencer"
)

// MayChange admits a caller with a scope to a write.
func (c *Checker) MayChange(ctx context.Context, caller *account.Caller, scope account.Scope) error {
	if err := caller.Require(scope); err != nil {
		return err
	}
	return c.writable(ctx)
}

// Publishable returns an index that the caller may write packages to. Which packages is
// checked for each operation.
func (c *Checker) Publishable(ctx context.Context, caller *account.Caller, name string) (*sequencer.Index, error) {
	if err := caller.Require(account.Publish); err != nil {
		return nil, err
	}
	x, err := c.Readable(ctx, caller, name)
	switch identity := index.ParseName(name).Identity; {
	case err != nil:
		return nil, err
	case !caller.CoversIndex(name):
		return nil, index.Errorf(index.Forbidden, "this token is not for the index %s; make one with --index %[1]s", name)
	case x.Settings().Partial():
		return nil, index.Errorf(index.Forbidden, "index %s is a cache of an upstream and takes no publishes; "+
			"publish to an index that has it as a base", name)
	case caller.InstanceAdmin:
		return x, c.writable(ctx)
	case identity != "" && !caller.Is(account.Publisher, identity):
		return nil, index.Errorf(index.Forbidden, "only publishers of the identity %s write to the index %s; ask one of its admins",
			identity, name)
	}
	ruling := index.ParseName(name).Base // an identity's private index falls under its base
	rights, err := LoadRights(ctx, c.db, ruling)
	if err != nil {
		return nil, err
	}
	if !rights.mayPublish(caller) {
		return nil, index.Errorf(index.Forbidden, "%s may not publish to the index %s; "+
			"its owner can allow it with `granary index edit %[2]s --publisher user:%[1]s`", caller.User, ruling)
	}
	return x, c.writable(ctx)
}

// Admit is the checks that need no upload. Routes call it before they read one.
func (c *Checker) Admit(ctx context.Context, caller *account.Caller, indexName string) error {
	if _, err := c.Publishable(ctx, caller, indexName); err != nil {
		return err
	}
	return c.throttle(ctx, caller)
}

// Writable refuses while the registry is read-only.
func (c *Checker) Writable(ctx context.Context) error { return c.writable(ctx) }

// Manages reports whether the caller may edit and delete an index. See [Rights.Manages].
func (c *Checker) Manages(ctx context.Context, caller *account.Caller, name string) bool {
	rights, err := LoadRights(ctx, c.db, name)
	return err == nil && rights.Manages(caller, name)
}
