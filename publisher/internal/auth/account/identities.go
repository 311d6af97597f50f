package account

import (
	"cmp"
	"context"
	"slices"
	"time"

	"github.com/granary/granary/index"
	"github.com/granary/granary/publisher/api"
	"github.com/granary/granary/publisher/internal/auth/audit"
	"github.com/granary/granary/publisher/internal/storage/db"
)

// IdentityExists reports whether an identity has been made.
func (s *Store) IdentityExists(ctx context.Context, name string) (bool, error) {
	return exists(ctx, s.DB, `identities WHERE name = ?`, name)
}

func needIdentity(ctx context.Context, q db.Querier, name string) error {
	if err := index.CheckIdentity(name); err != nil {
		return err
	}
	if found, err := exists(ctx, q, `identities WHERE name = ?`, name); err != nil || !found {
		return cmp.Or(err, index.Errorf(index.NotFound, "there is no identity %s; make it with `granary identity create %[1]s`", name))
	}
	return nil
}

// insertIdentity reports whether the identity is new.
func insertIdentity(ctx context.Context, tx db.Querier, name string) (bool, error) {
	if err := index.CheckIdentity(name); err != nil {
		return false, err
	}
	added, err := tx.Exec(ctx, `INSERT INTO identities (name, created) VALUES (?, ?) ON CONFLICT DO NOTHING`, name, time.Now().Unix())
	return added > 0, err
}

// CreateIdentity makes an identity with the caller as its admin.
func (s *Store) CreateIdentity(ctx context.Context, caller *Caller, name string) error {
	if err := s.mayChange(ctx, caller); err != nil {
		return err
	}
	if !s.MayCreateIdentities(caller) {
		return index.Errorf(index.Forbidden, "only admins of this registry create identities; ask one")
	}
	if !caller.InstanceAdmin && s.Policy.NamesIdentity(name) {
		return index.Errorf(index.Forbidden, "the identity %s is reserved; ask an admin of this registry", name)
	}
	if err := s.limitUser(ctx, caller, "new identities", s.Policy.RateLimits.Identities); err != nil {
		return err
	}
	return s.DB.Write(ctx, func(tx db.Querier) error {
		if added, err := insertIdentity(ctx, tx, name); err != nil || !added {
			return cmp.Or(err, index.Errorf(index.Conflict, "the identity %s exists; choose another name, or ask its admins (the registry's, if it has none) to add you", name))
		}
		if err := putMember(ctx, tx, caller.User, caller.UserID, membership{identity: name, role: Admin}); err != nil {
			return err
		}
		return record(ctx, tx, audit.Row{Actor: caller.User, Type: "identity.create", Target: name, Identity: name})
	})
}

// ListIdentities lists those that the caller is in or is invited to or, with all, every one, for an instance admin.
func (s *Store) ListIdentities(ctx context.Context, caller *Caller, all bool, page Page) (list api.Identities, err error) {
	if err := caller.Require(Read); err != nil {
		return list, err
	}
	if all && !caller.InstanceAdmin {
		return list, index.Errorf(index.Forbidden, "only admins of this registry list every identity")
	}
	found := slices.DeleteFunc(caller.places(), func(place api.Identity) bool { return place.Name <= page.After })
	if all {
		found, err = db.All(ctx, s.DB, func(i *api.Identity) []any { return []any{&i.Name} },
			`SELECT name FROM identities WHERE name > ? ORDER BY name LIMIT ?`, page.After, page.size()+1)
		for i := range found {
			found[i].Role = string(caller.Roles[found[i].Name])
		}
	}
	list.Identities, list.Next = cut(found, page, func(place api.Identity) string { return place.Name })
	return list, err
}

// mayAct refuses a caller who is neither an instance admin nor has a role in an identity.
func (s *Store) mayAct(ctx context.Context, caller *Caller, role Role, identity string) error {
	if err := caller.Require(Read); err != nil {
		return err
	}
	if err := needIdentity(ctx, s.DB, identity); err != nil {
		return err
	}
	if caller.Is(role, identity) || caller.InstanceAdmin {
		return nil
	}
	return cmp.Or(caller.CheckProtected(identity),
		index.Errorf(index.Forbidden, "this needs the role %s in the identity %s; ask one of its admins", role, identity))
}

// mayManage admits an identity's admin, with a login token, to a write.
func (s *Store) mayManage(ctx context.Context, caller *Caller, identity string) error {
	if err := s.mayChange(ctx, caller); err != nil {
		return err
	}
	return s.mayAct(ctx, caller, Admin, identity)
}

// MayCreateIdentities reports whether the policy lets the caller.
func (s *Store) MayCreateIdentities(caller *Caller) bool {
	return caller.InstanceAdmin || s.Policy.Users.CreateIdentities == "anyone"
}
