package indexes

import (
	"context"
	"fmt"
	"slices"
	"strings"

	"github.com/granary/granary/index"
	"github.com/granary/granary/publisher/api"
	"github.com/granary/granary/publisher/internal/auth/access"
	"github.com/granary/granary/publisher/internal/auth/account"
	"github.com/granary/granary/publisher/internal/auth/audit"
	"github.com/granary/granary/publisher/internal/storage/db"
)

func (d *draft) principals(ctx context.Context) error {
	rights, err := d.rightsBefore(ctx, d.db)
	if err != nil {
		return err
	}
	for _, list := range []*[]string{&d.edit.Readers.Add, &d.edit.Readers.Remove, &d.edit.Publishers.Add, &d.edit.Publishers.Remove} {
		*list = slices.Clone(*list)
		for i, principal := range *list {
			if slices.Contains(rights.Readers, principal) || slices.Contains(rights.Publishers, principal) {
				continue // also a user who has been deleted since
			}
			(*list)[i], err = d.principal(ctx, account.FoldName(principal))
			if err != nil {
				return err
			}
		}
	}
	s, readers := d.settings, d.edit.Readers
	switch public := slices.Contains(readers.Add, access.Anonymous); {
	case s.Private && public:
		return index.Errorf(index.Invalid, "index %s is private, so anonymous cannot read it; "+
			"allow authenticated, or promote its releases to a public index", s.Name)
	case !s.Private && !readers.IsZero() && (!public || len(readers.Remove) > 0):
		return index.Errorf(index.Invalid, "index %s is public, and stays so: anyone may have copied it; "+
			"create one with --private, and promote its releases", s.Name)
	case !s.Private:
		d.edit.Readers = api.ListEdit{}
	}
	if name := index.ParseName(s.Name); name.Identity != "" && !d.edit.Publishers.IsZero() {
		return index.Errorf(index.Invalid, "index %s takes its publishers from %s and from its identity; edit those", s.Name, name.Base)
	}
	if s.Partial() && len(d.edit.Publishers.Add) > 0 {
		return index.Errorf(index.Invalid, "index %s is a cache of an upstream and takes no publishes; "+
			"give publishers to an index that has it as a base", s.Name)
	}
	_, err = d.rightsAfter(rights) // so that a refused edit commits nothing
	return err
}

// principal spells one in full. A bare name will do where only a user or only an identity has it.
func (d *draft) principal(ctx context.Context, text string) (string, error) {
	if text == access.Anonymous || text == access.Authenticated {
		return text, nil
	}
	accounts := d.accounts
	var found []string
	for prefix, exists := range map[string]func(context.Context, string) (bool, error){
		access.UserPrefix: accounts.UserExists, access.IdentityPrefix: accounts.IdentityExists,
	} {
		name := strings.TrimPrefix(text, prefix)
		if index.CheckIdentity(name) != nil {
			continue
		}
		if has, err := exists(ctx, name); err != nil {
			return "", err
		} else if has {
			found = append(found, prefix+name)
		}
	}
	switch len(found) {
	case 1:
		return found[0], nil
	case 0:
		return "", index.Errorf(index.Invalid, "there is no user or identity %.100q; write user:NAME, identity:NAME, authenticated or anonymous",
			text)
	}
	return "", index.Errorf(index.Invalid, "%s is both a user and an identity; write user:%[1]s or identity:%[1]s", text)
}

func (d *draft) rightsBefore(ctx context.Context, q db.Querier) (access.Rights, error) {
	if d.fresh {
		return access.Rights{}, nil
	}
	return access.LoadRights(ctx, q, d.settings.Name)
}

func (d *draft) rightsAfter(rights access.Rights) (_ access.Rights, err error) {
	asIs := checked(func(string) error { return nil })
	set(&rights.Owner, d.edit.Owner)
	rights.Readers, err = edited("the list of readers", rights.Readers, d.edit.Readers, asIs)
	if err == nil {
		rights.Publishers, err = edited("the list of publishers", rights.Publishers, d.edit.Publishers, asIs)
	}
	return rights, err
}

// store makes the edit's changes in SQL, to the rows as they are then.
func (d *draft) store(ctx context.Context) error {
	name := d.settings.Name
	type granted struct {
		access.Rights
		Secrets []string `json:"secretsChanged,omitempty"` // formats
	}
	return d.db.Write(ctx, func(tx db.Querier) error {
		if err := d.storeReasons(ctx, tx); err != nil {
			return err
		}
		before, err := d.rightsBefore(ctx, tx)
		if err != nil {
			return err
		}
		var after granted
		after.Rights, err = d.rightsAfter(before)
		if err != nil {
			return err
		}
		after.Secrets, err = d.storeSecrets(ctx, tx)
		if err != nil || after.Secrets == nil && fmt.Sprint(before) == fmt.Sprint(after.Rights) {
			return err
		}
		if err := after.Store(ctx, tx, name); err != nil {
			return err
		}
		return audit.Append(ctx, tx, audit.Row{
			Actor: d.caller.User, Type: "index.access", Target: name, Index: name, Private: true, Before: audit.JSON(before),
			After: audit.JSON(after),
		})
	})
}
