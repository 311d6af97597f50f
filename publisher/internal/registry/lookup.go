package registry

import (
	"cmp"
	"context"
	"strings"

	"github.com/granary/granary/index"
	"github.com/granary/granary/index/format"
	"github.com/granary/granary/index/format/formats"
	"github.com/granary/granary/publisher/internal/account"
	"github.com/granary/granary/publisher/internal/sequencer"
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
	return r.Find(ctx, caller, indexName, name, func(x *sequencer.Index, f format.Format, bare string) (*index.Record, error) {
		_, record, err := r.holder(ctx, caller, x, index.IDOf(f, bare))
		return record, err
	})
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

// Owners returns the identity that owns a package, and its members.
func (r *Registry) Owners(ctx context.Context, caller *account.Caller, indexName, name string) (string, []account.Member, error) {
	found, err := r.Own(ctx, caller, indexName, name)
	if err != nil {
		return "", nil, err
	}
	members, err := r.Accounts.Members(ctx, found.Record.Owner)
	return found.Record.Owner, members, err
}

// SetOwner makes a user a publisher of the whole identity that owns a package, or removes
// the user from it. It returns a sentence that says so.
func (r *Registry) SetOwner(ctx context.Context, caller *account.Caller, indexName, name, user string, add bool) (string, error) {
	if err := cmp.Or(caller.Require(account.Login), r.Writable(ctx)); err != nil {
		return "", err
	}
	identity, members, err := r.Owners(ctx, caller, indexName, name)
	if err != nil {
		return "", err
	}
	role, outcome := account.Role(""), " is no longer a member of the identity "
	if add {
		role, outcome = account.Publisher, " is now a publisher of the identity "
		for _, member := range members {
			if member.User == user && member.Role == account.Admin {
				role, outcome = account.Admin, " is already an admin of the identity "
			}
		}
	}
	return user + outcome + identity + "; this covers the whole identity, with all of its packages", r.Accounts.SetMember(ctx, caller, identity, user, role)
}
