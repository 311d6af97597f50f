package registry

import (
	"cmp"
	"context"
	"maps"
	"slices"
	"strings"

	"github.com/granary/granary/index"
	"github.com/granary/granary/publisher/internal/auth/account"
)

// ownerOfNew chooses the identity that a new name goes to.
func (r *Registry) ownerOfNew(q request) (string, error) {
	caller, name := q.caller, q.name
	reserved := r.policy.ReservedFor(q.rules, name)
	owner := cmp.Or(q.rules.Identity(name), q.asked, caller.Grant.Identity, reserved, index.ParseName(q.sentTo.Name).Identity)
	if reserved != "" && (owner != reserved || !caller.Is(account.Publisher, reserved)) {
		return "", index.Errorf(index.Forbidden, "names like %s are reserved for the identity %s; "+
			"choose another name, or publish as one of its members", name, reserved)
	}
	if owner != "" {
		return owner, nil
	}
	switch own := caller.Identities(account.Publisher); len(own) {
	case 1:
		return own[0], nil
	case 0:
		if invited := slices.Sorted(maps.Keys(caller.Invited)); len(invited) > 0 {
			return "", index.Errorf(index.Forbidden, "%s is new and needs an owner, but %s has only been invited to %s; %s",
				name, caller.User, invited[0], acceptOrName(invited[0]))
		}
		return "", index.Errorf(index.Forbidden, "%s is new and needs an owner, but %s publishes for no identity; "+
			"run `granary identity create NAME`, or ask to join one", name, caller.User)
	default:
		return "", index.Errorf(index.Invalid, "%s is new and could belong to any of %s; "+
			"choose with a token from `granary token create --scope publish --identity NAME`, or with `granary publish --identity NAME`", name,
			strings.Join(own, ", "))
	}
}

func acceptOrName(identity string) string {
	return "join with `granary invitation accept " + identity + "`, or use a token from `granary token create --scope publish --identity " +
		identity + "`"
}

// authorize checks the right to one operation on a package, and fills in By and Owner.
// record is the package as it stands, or nil.
func (r *Registry) authorize(ctx context.Context, q request, record *index.Record, op *index.Op) (err error) {
	caller, rules := q.caller, q.rules
	op.By = caller.User
	if record != nil {
		op.Owner = record.Owner
	} else if op.Kind != index.Publish {
		return index.Errorf(index.NotFound, "there is no %s package %s here", op.Format, op.Name)
	} else if op.From == "" { // a promoted package keeps its owner
		op.Owner, err = r.ownerOfNew(q)
		if err != nil {
			return err
		}
	}
	if !caller.CoversPackage(rules, op.Name) {
		return index.Errorf(index.Forbidden, "this token is only for %s, not %s", strings.Join(caller.Grant.Packages, ", "), op.Name)
	}
	role := account.Publisher
	if op.Kind == index.Revoke || op.Kind == index.Transfer {
		role = account.Admin
		err = caller.Require(account.Login)
		if err != nil {
			return err
		}
	}
	// An instance admin can take a release down, but not speak for its maintainers.
	moderates := caller.InstanceAdmin && op.Kind != index.Publish && op.Kind != index.Tag
	switch {
	case moderates:
	case !caller.Is(role, op.Owner):
		return r.notMember(ctx, caller, *op, role)
	case !q.actsFor(role, op.Owner):
		return index.Errorf(index.Forbidden, "%s belongs to the identity %s, to which %s has only been invited; %s",
			op.Name, op.Owner, caller.User, acceptOrName(op.Owner))
	case record != nil && q.otherThanAsked(record):
		return index.Errorf(index.Conflict, "%s belongs to the identity %s, not %s; "+
			"publish it with --identity %[2]s, or as %[3]s's own with --private", op.Name, op.Owner, q.asked)
	}
	if op.Kind == index.Transfer {
		if exists, err := r.identities.IdentityExists(ctx, op.To); err != nil || !exists {
			return cmp.Or(err, index.Errorf(index.NotFound, "there is no identity %q to transfer %s to", op.To, op.Name))
		}
	}
	return nil
}

func (r *Registry) notMember(ctx context.Context, caller *account.Caller, op index.Op, role account.Role) error {
	exists, err := r.identities.IdentityExists(ctx, op.Owner)
	switch {
	case err != nil:
		return err
	case !exists:
		return index.Errorf(index.Forbidden, "%s needs the identity %s, which does not exist; make it with `granary identity create %[2]s`",
			op.Name, op.Owner)
	case caller.CheckProtected(op.Owner) != nil:
		return caller.CheckProtected(op.Owner)
	case caller.Grant.Identity != "" && caller.Grant.Identity != op.Owner:
		return index.Errorf(index.Forbidden, "%s belongs to the identity %s, and this token is for %s", op.Name, op.Owner, caller.Grant.Identity)
	default:
		return index.Errorf(index.Forbidden, "%s belongs to the identity %s, where %s lacks the role %s; ask one of its admins",
			op.Name, op.Owner, caller.User, role)
	}
}
