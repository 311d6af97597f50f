package registry

import (
	"context"
	"slices"
	"strings"

	"github.com/granary/granary/index"
	"github.com/granary/granary/index/format"
	"github.com/granary/granary/index/format/formats"
	"github.com/granary/granary/publisher/internal/auth/account"
	"github.com/granary/granary/publisher/internal/storage/sequencer"
)

// Found is a package and its format.
type Found struct {
	Format format.Format
	Record *index.Record
}

// Shown finds a package as the readers of an index see it. name is FORMAT:NAME, or bare
// where only one format has it.
func (r *Registry) Shown(ctx context.Context, caller *account.Caller, indexName, name string) (Found, error) {
	return r.Find(ctx, caller, indexName, name, func(x *sequencer.Index, f format.Format, bare string) (*index.Record, error) {
		return r.Source.Record(ctx, x, index.IDOf(f, bare))
	})
}

// Own finds a package that the caller's writes to an index would change: its own, or one in
// the caller's private indexes under it. name is as for [Registry.Shown].
func (r *Registry) Own(ctx context.Context, caller *account.Caller, indexName, name string) (Found, error) {
	find := func(onlyPublished bool) (Found, error) {
		return r.Find(ctx, caller, indexName, name, func(x *sequencer.Index, f format.Format, bare string) (*index.Record, error) {
			q := r.newRequest(caller, x, f, bare, "", false)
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
func (r *Registry) Public(ctx context.Context, caller *account.Caller, indexName, name string) (Found, error) {
	return r.Find(ctx, caller, indexName, name, func(x *sequencer.Index, f format.Format, bare string) (*index.Record, error) {
		if x.Settings().Private {
			return nil, errNotPublic(x)
		}
		return x.Tip().Record(index.IDOf(f, bare))
	})
}

func errNotPublic(x *sequencer.Index) error {
	return index.Errorf(index.Invalid, "the index %s is private; leave out --public, or name a public index", x.Name)
}

// GoesPrivate reports whether the caller's writes of a name go to a private index under the one named.
func (r *Registry) GoesPrivate(ctx context.Context, caller *account.Caller, indexName string, rules index.Rules, name string) (bool, error) {
	x, err := r.Readable(ctx, caller, indexName)
	if err != nil {
		return false, err
	}
	found, err := r.holder(ctx, r.newRequest(caller, x, rules, name, "", false))
	return err == nil && found.Index != x, err
}

// Find asks lookup for a name in each format that it may be of, in an index that the caller may read.
func (r *Registry) Find(ctx context.Context, caller *account.Caller, indexName, name string, lookup func(*sequencer.Index, format.Format, string) (*index.Record, error)) (Found, error) {
	x, err := r.Readable(ctx, caller, indexName)
	if err != nil {
		return Found{}, err
	}
	candidates, bare := formats.All(), name
	if prefix, rest, found := strings.Cut(name, ":"); found {
		f, err := formats.Named(prefix)
		if err != nil {
			return Found{}, err
		}
		candidates, bare = []format.Format{f}, rest
	}
	var found Found
	for _, f := range candidates {
		record, err := lookup(x, f, bare)
		switch {
		case err != nil:
			return Found{}, err
		case record != nil && found.Record != nil:
			return Found{}, index.Errorf(index.Invalid, "%s is in more than one format; write %s:%[1]s or %[3]s:%[1]s", bare, found.Format.Name(), f.Name())
		case record != nil:
			found = Found{f, record}
		}
	}
	if found.Record == nil {
		return Found{}, index.Errorf(index.NotFound, "index %s has no package %s", x.Name, name)
	}
	return found, nil
}

// Owners returns the identity that owns a package, and its members. Only they see who is invited.
func (r *Registry) Owners(ctx context.Context, caller *account.Caller, indexName, name string) (string, []account.Member, error) {
	found, err := r.Own(ctx, caller, indexName, name)
	if err != nil {
		return "", nil, err
	}
	members, err := r.Accounts.Members(ctx, found.Record.Owner)
	if !caller.Is(account.Reader, found.Record.Owner) && !caller.InstanceAdmin {
		members = slices.DeleteFunc(members, func(m account.Member) bool { return m.Invited })
	}
	return found.Record.Owner, members, err
}

// SetOwner invites a user to publish for the whole identity that owns a package, or removes
// the user from it. It returns a sentence that says so.
func (r *Registry) SetOwner(ctx context.Context, caller *account.Caller, indexName, name, user string, add bool) (string, error) {
	if err := r.MayChange(ctx, caller, account.Login); err != nil {
		return "", err
	}
	identity, members, err := r.Owners(ctx, caller, indexName, name)
	if err != nil {
		return "", err
	}
	isAdmin := func(m account.Member) bool { return m.User == account.FoldName(user) && m.Role == account.Admin }
	role, outcome := account.Publisher, " is now a publisher of the identity "
	switch {
	case !add:
		role, outcome = "", " is no longer a member of the identity "
	case slices.ContainsFunc(members, isAdmin):
		role, outcome = account.Admin, " is already an admin of the identity "
	}
	change, err := r.Accounts.SetMember(ctx, caller, identity, user, role)
	if change.Invited {
		outcome = " is invited, and once they accept is a " + string(role) + " of the identity "
	}
	return user + outcome + identity + "; this covers the whole identity, with all of its packages", err
}
