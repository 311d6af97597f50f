package registry

import (
	"cmp"
	"context"
	"slices"
	"strings"

	"github.com/granary/granary/index"
	"github.com/granary/granary/index/view"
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

// Family is an index and its bases at one moment.
type Family struct {
	view.Family
	// Members starts with the index itself, and is in the order in which they are asked.
	Members []*sequencer.Index
}

// Member returns the member of that name.
func (f Family) Member(name string) *sequencer.Index {
	return f.Members[slices.IndexFunc(f.Members, func(x *sequencer.Index) bool { return x.Name == name })]
}

// Family finds the bases of an index, and theirs. It checks no right.
func (r *Registry) Family(ctx context.Context, x *sequencer.Index) (Family, error) {
	family := Family{Family: view.Family{Top: x.Name, Settings: map[string]*index.Settings{}}}
	return family, r.gather(ctx, &family, x)
}

func (r *Registry) gather(ctx context.Context, family *Family, x *sequencer.Index) error {
	settings := x.Settings()
	family.Settings[x.Name], family.Members = settings, append(family.Members, x)
	for _, name := range settings.Bases {
		base, err := r.Hub.Find(ctx, name)
		// A public index never shows a private one, even one made in the place of a deleted base.
		if base != nil && family.Settings[name] == nil && (settings.Private || !base.Settings().Private) {
			err = r.gather(ctx, family, base)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// Known returns an index whose existence is no secret to the caller. Reading its packages
// takes [Registry.Readable].
func (r *Registry) Known(ctx context.Context, caller *account.Caller, name string) (*sequencer.Index, error) {
	x, err := r.Hub.Find(ctx, name)
	if err != nil || x != nil && !x.Settings().Private {
		return x, err
	}
	if x == nil || caller.Anonymous() {
		return nil, noSuchIndex(caller)
	}
	may, err := r.userMayRead(ctx, caller, x)
	if may && !caller.CoversIndex(name) {
		var heirs []*sequencer.Index
		heirs, err = r.Heirs(ctx, caller, x)
		may = len(heirs) > 0
	}
	if err == nil && !may {
		err = cmp.Or(caller.CheckProtected(IdentityOf(name)), noSuchIndex(caller))
	}
	if err != nil {
		return nil, err
	}
	return x, nil
}

// Heirs returns the indexes that the caller's token names and may read, and that inherit x.
func (r *Registry) Heirs(ctx context.Context, caller *account.Caller, x *sequencer.Index) (heirs []*sequencer.Index, err error) {
	for _, name := range caller.Grant.Indexes {
		heir, err := r.Hub.Find(ctx, name)
		if err != nil {
			return nil, err
		}
		if heir == nil {
			continue
		}
		family, err := r.Family(ctx, heir)
		if err != nil {
			return nil, err
		}
		if family.Settings[x.Name] == nil {
			continue
		}
		if may, err := r.userMayRead(ctx, caller, family.Members...); err != nil {
			return nil, err
		} else if may {
			heirs = append(heirs, heir)
		}
	}
	return heirs, nil
}

// Readable returns an index that the caller may read, with all its bases. A public one
// costs no query.
func (r *Registry) Readable(ctx context.Context, caller *account.Caller, name string) (*sequencer.Index, error) {
	x, err := r.Known(ctx, caller, name)
	if err != nil || !x.Settings().Private || len(x.Settings().Bases) == 0 {
		return x, err
	}
	family, err := r.Family(ctx, x)
	if err != nil {
		return nil, err
	}
	may, err := r.userMayRead(ctx, caller, family.Members[1:]...)
	if err == nil && !may {
		err = index.Errorf(index.Forbidden, "index %s inherits from an index that %s may not read, and is never shown in part; ask its owner for access to its bases", name, caller.User)
	}
	if err != nil {
		return nil, err
	}
	return x, nil
}

// AllReadable returns the indexes that the caller may read, by name. An invitation adds none.
func (r *Registry) AllReadable(ctx context.Context, caller *account.Caller) (readable []*sequencer.Index, err error) {
	if err := r.Hub.Sync(ctx); err != nil {
		return nil, err
	}
	caller = caller.WithoutInvitations()
	for _, x := range r.Hub.All() {
		if _, err := r.Readable(ctx, caller, x.Name); err == nil {
			readable = append(readable, x)
		} else if code := index.CodeOf(err); code == "" || code == index.Unavailable {
			return nil, err
		}
	}
	return readable, nil
}

// userMayRead goes by who the caller is, whichever indexes the token is for.
func (r *Registry) userMayRead(ctx context.Context, caller *account.Caller, indexes ...*sequencer.Index) (bool, error) {
	for _, x := range indexes {
		identity := IdentityOf(x.Name)
		if !x.Settings().Private || caller.InstanceAdmin || identity != "" && caller.Is(account.Reader, identity) {
			continue
		}
		if rights, err := LoadRights(ctx, r.DB, x.Name); err != nil || !rights.mayRead(caller) {
			return false, err
		}
	}
	return true, nil
}

// IdentityOf returns the identity whose private packages an index holds, or "".
func IdentityOf(indexName string) string {
	_, rest, _ := strings.Cut(indexName, ".")
	return strings.TrimSuffix(rest, ".private")
}

// MayChange admits a caller with a scope to a write.
func (r *Registry) MayChange(ctx context.Context, caller *account.Caller, scope account.Scope) error {
	if err := caller.Require(scope); err != nil {
		return err
	}
	return r.Writable(ctx)
}

// Publishable returns an index that the caller may write packages to. Which packages is
// checked for each operation.
func (r *Registry) Publishable(ctx context.Context, caller *account.Caller, name string) (*sequencer.Index, error) {
	if err := caller.Require(account.Publish); err != nil {
		return nil, err
	}
	x, err := r.Readable(ctx, caller, name)
	switch identity := IdentityOf(name); {
	case err != nil:
		return nil, err
	case !caller.CoversIndex(name):
		return nil, index.Errorf(index.Forbidden, "this token is not for the index %s; make one with --index %[1]s", name)
	case x.Settings().Partial():
		return nil, index.Errorf(index.Forbidden, "index %s is a cache of an upstream and takes no publishes; publish to an index that has it as a base", name)
	case caller.InstanceAdmin:
		return x, r.Writable(ctx)
	case identity != "" && !caller.Is(account.Publisher, identity):
		return nil, index.Errorf(index.Forbidden, "only publishers of the identity %s write to the index %s; ask one of its admins", identity, name)
	}
	ruling, _, _ := strings.Cut(name, ".") // an identity's private index falls under its base
	rights, err := LoadRights(ctx, r.DB, ruling)
	if err != nil {
		return nil, err
	}
	if !rights.mayPublish(caller) {
		return nil, index.Errorf(index.Forbidden, "%s may not publish to the index %s; its owner can allow it with `granary index edit %[2]s --publisher user:%[1]s`", caller.User, ruling)
	}
	return x, r.Writable(ctx)
}
