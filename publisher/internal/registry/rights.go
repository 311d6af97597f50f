package registry

import (
	"cmp"
	"context"
	"strings"

	"github.com/granary/granary/index"
	"github.com/granary/granary/index/format/formats"
	"github.com/granary/granary/publisher/internal/account"
)

// ownerOfNew chooses the identity that a new name goes to. asked may be empty.
func (r *Registry) ownerOfNew(caller *account.Caller, rules index.Rules, name, asked string) (string, error) {
	spelled, reserved := rules.Identity(name), r.Policy.ReservedFor(rules, name)
	owner := cmp.Or(spelled, asked, caller.Grant.Identity, reserved)
	if reserved != "" && (owner != reserved || !caller.Is(account.Publisher, reserved)) {
		return "", index.Errorf(index.Forbidden, "names like %s are reserved for the identity %s; choose another name, or publish as one of its members", name, reserved)
	}
	if owner != "" {
		return owner, nil
	}
	switch own := caller.Identities(account.Publisher); len(own) {
	case 1:
		return own[0], nil
	case 0:
		return "", index.Errorf(index.Forbidden, "%s is new and needs an owner, but %s publishes for no identity; run `granary identity create NAME`, or ask to join one", name, caller.User)
	default:
		return "", index.Errorf(index.Invalid, "%s is new and could belong to any of %s; choose with a token from `granary token create --scope publish --identity NAME`, or with `granary publish --identity NAME`", name, strings.Join(own, ", "))
	}
}

// authorize checks the right to one operation on a package, and fills in By and Owner.
// record is the package as it stands, or nil.
func (r *Registry) authorize(ctx context.Context, caller *account.Caller, record *index.Record, op *index.Op) error {
	rules, err := formats.Rules(op.Format)
	if err != nil {
		return err
	}
	if op.By = caller.User; record != nil {
		op.Owner = record.Owner
	} else if op.Kind != index.Publish {
		return index.Errorf(index.NotFound, "there is no %s package %s here", op.Format, op.Name)
	} else if op.From == "" { // a promoted package keeps its owner
		if op.Owner, err = r.ownerOfNew(caller, rules, op.Name, op.Owner); err != nil {
			return err
		}
	}
	if !caller.CoversPackage(rules, op.Name) {
		return index.Errorf(index.Forbidden, "this token is only for %s, not %s", strings.Join(caller.Grant.Packages, ", "), op.Name)
	}
	role := account.Publisher
	if op.Kind == index.Revoke || op.Kind == index.Transfer {
		if role, err = account.Admin, caller.Require(account.Login); err != nil {
			return err
		}
	}
	// An instance admin can take a release down, but not speak for its maintainers.
	moderates := caller.InstanceAdmin && op.Kind != index.Publish && op.Kind != index.Tag
	if !caller.Is(role, op.Owner) && !moderates {
		return r.notMember(ctx, caller, *op, role)
	}
	if op.Kind == index.Transfer {
		if exists, err := r.Accounts.IdentityExists(ctx, op.To); err != nil || !exists {
			return cmp.Or(err, index.Errorf(index.NotFound, "there is no identity %q to transfer %s to", op.To, op.Name))
		}
	}
	return nil
}

func (r *Registry) notMember(ctx context.Context, caller *account.Caller, op index.Op, role account.Role) error {
	exists, err := r.Accounts.IdentityExists(ctx, op.Owner)
	switch {
	case err != nil:
		return err
	case !exists:
		return index.Errorf(index.Forbidden, "%s needs the identity %s, which does not exist; make it with `granary identity create %[2]s`", op.Name, op.Owner)
	case caller.Grant.Identity != "" && caller.Grant.Identity != op.Owner:
		return index.Errorf(index.Forbidden, "%s belongs to the identity %s, and this token is for %s", op.Name, op.Owner, caller.Grant.Identity)
	default:
		return index.Errorf(index.Forbidden, "%s belongs to the identity %s, where %s lacks the role %s; ask one of its admins", op.Name, op.Owner, caller.User, role)
	}
}
