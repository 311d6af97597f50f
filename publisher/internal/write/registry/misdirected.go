package registry

import (
	"context"

	"github.com/granary/granary/index"
	"github.com/granary/granary/publisher/internal/auth/account"
	"github.com/granary/granary/publisher/internal/auth/audit"
)

// checkMeant refuses an operation that its sender may have meant for another package than the one found.
func (r *Registry) checkMeant(ctx context.Context, q request, found home, op *index.Op) error {
	switch {
	case op.Tally != nil:
		return nil // it was checked when the question opened
	case op.Kind != index.Publish:
		return q.checkTwin(found, op)
	case op.From != "":
		return q.checkPromotedOwner(found)
	case len(q.named()) > 0:
		return nil
	}
	// Otherwise whoever removes a member could redirect that member's next release, or make it public.
	last, err := audit.LastPublish(ctx, r.db, q.caller.User, q.sentTo.Name, q.rules.Name(), q.name)
	if err != nil {
		return err
	}
	if err := q.checkLastPublish(found, last); err != nil {
		return err
	}
	return r.checkFormerIdentities(ctx, q, last)
}

// checkLastPublish refuses a bare name that the caller last published for an identity, and that would now go to another.
func (q request) checkLastPublish(found home, last audit.Publication) error {
	if last.Identity == "" || q.caller.Joined(account.Publisher, last.Identity) {
		return nil
	}
	if found.record != nil && found.record.Owner == last.Identity {
		return nil // the check of rights says more
	}
	if transferred := last.Index == found.Name && publishedBy(found.record, q.caller.User); transferred {
		return nil
	}
	remedy := "ask one of its admins"
	if q.caller.Is(account.Publisher, last.Identity) {
		remedy = acceptOrName(last.Identity)
	}
	return index.Errorf(index.Forbidden, "%s last published %s for the identity %s, and is not among its publishers now; %s. %s",
		q.caller.User, q.name, last.Identity, remedy, forAnotherIdentity)
}

const forAnotherIdentity = "For another identity, use `granary publish --identity NAME`; without --private, that may be public"

// checkFormerIdentities refuses a name if the caller has lost a private package of that name, by leaving
// its identity, since they last published it. Packages that came after they left stay secret.
func (r *Registry) checkFormerIdentities(ctx context.Context, q request, last audit.Publication) error {
	removals, err := audit.RemovalsAfter(ctx, r.db, q.caller.User, last.Row)
	if err != nil {
		return err
	}
	for _, left := range removals {
		side, err := r.indexes.Find(ctx, index.PrivateName(q.sentTo.Name, left.Identity))
		if err != nil {
			return err
		}
		if rejoined := q.caller.Joined(account.Reader, left.Identity); side == nil || rejoined {
			continue
		}
		found, since, err := r.present(ctx, q, side)
		if err != nil {
			return err
		}
		if found && since.Unix() <= left.Time.Unix() {
			return index.Errorf(index.Forbidden, "%s is a private package of the identity %s, of which %s is no longer a member; "+
				"ask one of its admins. %s", q.name, left.Identity, q.caller.User, forAnotherIdentity)
		}
	}
	return nil
}

// checkPromotedOwner keeps one identity's release out of another's private package.
func (q request) checkPromotedOwner(found home) error {
	if found.Index == q.sentTo || found.record.Owner == q.asked {
		return nil
	}
	return index.Errorf(index.Conflict, "this release of %s belongs to the identity %s, and would join %s's package in the index %s; "+
		"promote it with a token from `granary token create --scope publish --identity %[2]s`", q.name, q.asked, found.record.Owner, found.Name)
}

// publicTwin returns the public package that has the name and the owner of a private one, or nil.
func (q request) publicTwin(owner string) (*index.Record, error) {
	record, err := q.sentTo.Tip().Record(index.IDOf(q.rules, q.name))
	if record == nil || record.Owner != owner {
		return nil, err
	}
	return record, nil
}

// checkTwin refuses an edit of a private package that fits only its public twin, or that fits both and cannot be undone.
func (q request) checkTwin(found home, op *index.Op) error {
	if found.Index == q.sentTo {
		return nil
	}
	twin, err := q.publicTwin(found.record.Owner)
	if twin == nil {
		return err
	}
	fits := func(record *index.Record) bool { return op.Version == "" || record.Release(q.rules, op.Version) != nil }
	final := op.Kind == index.Revoke || op.Kind == index.Delete || op.Kind == index.Transfer
	if !fits(twin) || fits(found.record) && !final {
		return nil
	}
	return index.Errorf(index.Invalid, "%s has both a public and a private %s; choose with granary's --public, or with --index %s",
		twin.Owner, q.name, found.Name)
}

// checkTransfer keeps a package with the identity whose private index holds it. Its next owner could not
// read it there, and would publish the next release in public.
func checkTransfer(found home, op *index.Op) error {
	identity := index.ParseName(found.Name).Identity
	if op.Kind != index.Transfer || identity == "" || identity == op.To {
		return nil
	}
	return index.Errorf(index.Invalid, "%s is in the index %s, which holds only the packages of %s, so it cannot be transferred; "+
		"download its files, and send them with `granary publish FILE --identity %s --private`", op.Name, found.Name, identity, op.To)
}
