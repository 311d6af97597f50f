package access

import (
	"cmp"
	"context"

	"github.com/granary/granary/index"
	"github.com/granary/granary/publisher/internal/auth/account"
	"github.com/granary/granary/publisher/internal/storage/sequencer"
)

// noSuchIndex is the one answer for an index that is missing and one that is not the
// caller's to see. Some clients send their credentials only after a 401.
func noSuchIndex(caller *account.Caller) error {
	if caller.MustEnrol() {
		return caller.Require(account.Read)
	}
	if caller.Anonymous() {
		return index.Errorf(index.Unauthenticated, "there is no public index of that name; if it is private, send a token")
	}
	return index.Errorf(index.NotFound, "there is no index of that name that this token may read")
}

// Known returns an index whose existence is no secret to the caller. Reading its packages
// takes [Checker.Readable].
func (c *Checker) Known(ctx context.Context, caller *account.Caller, name string) (*sequencer.Index, error) {
	x, err := c.indexes.Find(ctx, name)
	if err != nil || x != nil && !x.Settings().Private {
		return x, err
	}
	if x == nil || caller.Anonymous() {
		return nil, noSuchIndex(caller)
	}
	may, err := c.userMayRead(ctx, caller, x)
	if may && !caller.CoversIndex(name) {
		var heirs []*sequencer.Index
		heirs, err = c.Heirs(ctx, caller, x)
		may = len(heirs) > 0
	}
	if err == nil && !may {
		err = cmp.Or(caller.CheckProtected(index.ParseName(name).Identity), noSuchIndex(caller))
	}
	if err != nil {
		return nil, err
	}
	return x, nil
}

// Heirs returns the indexes that the caller's token names and may read, and that inherit x.
func (c *Checker) Heirs(ctx context.Context, caller *account.Caller, x *sequencer.Index) (heirs []*sequencer.Index, err error) {
	for _, name := range caller.Grant.Indexes {
		heir, err := c.indexes.Find(ctx, name)
		if err != nil {
			return nil, err
		}
		if heir == nil {
			continue
		}
		family, err := c.Family(ctx, heir)
		if err != nil {
			return nil, err
		}
		if family.Settings[x.Name] == nil {
			continue
		}
		if may, err := c.userMayRead(ctx, caller, family.Members...); err != nil {
			return nil, err
		} else if may {
			heirs = append(heirs, heir)
		}
	}
	return heirs, nil
}

// Readable returns an index that the caller may read, with all its bases. A public one
// costs no query.
func (c *Checker) Readable(ctx context.Context, caller *account.Caller, name string) (*sequencer.Index, error) {
	x, err := c.Known(ctx, caller, name)
	if err != nil || !x.Settings().Private || len(x.Settings().Bases) == 0 {
		return x, err
	}
	family, err := c.Family(ctx, x)
	if err != nil {
		return nil, err
	}
	may, err := c.userMayRead(ctx, caller, family.Members[1:]...)
	if err == nil && !may {
		err = index.Errorf(index.Forbidden, "index %s inherits from an index that %s may not read, and is never shown in part; "+
			"ask its owner for access to its bases", name, caller.User)
	}
	if err != nil {
		return nil, err
	}
	return x, nil
}

// AllReadable returns the indexes that the caller may read, by name. An invitation adds none.
func (c *Checker) AllReadable(ctx context.Context, caller *account.Caller) (readable []*sequencer.Index, err error) {
	if err := c.indexes.Sync(ctx); err != nil {
		return nil, err
	}
	caller = caller.WithoutInvitations()
	for _, x := range c.indexes.All() {
		if _, err := c.Readable(ctx, caller, x.Name); err == nil {
			readable = append(readable, x)
		} else if code := index.CodeOf(err); code == "" || code == index.Unavailable {
			return nil, err
		}
	}
	return readable, nil
}

// userMayRead goes by who the caller is, whichever indexes the token is for.
func (c *Checker) userMayRead(ctx context.Context, caller *account.Caller, indexes ...*sequencer.Index) (bool, error) {
	for _, x := range indexes {
		identity := index.ParseName(x.Name).Identity
		if !x.Settings().Private || caller.InstanceAdmin || identity != "" && caller.Is(account.Reader, identity) {
			continue
		}
		if rights, err := LoadRights(ctx, c.db, x.Name); err != nil || !rights.mayRead(caller) {
			return false, err
		}
	}
	return true, nil
}

// ReadableSettings is [Checker.Readable] for the parts that know nothing of the sequencer.
func (c *Checker) ReadableSettings(ctx context.Context, caller *account.Caller, name string) (*index.Settings, error) {
	x, err := c.Readable(ctx, caller, name)
	if err != nil {
		return nil, err
	}
	return x.Settings(), nil
}
