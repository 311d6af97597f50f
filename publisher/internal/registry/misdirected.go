package registry

import (
	"context"
	"slices"

	"github.com/granary/granary/index"
	"github.com/granary/granary/publisher/internal/account"
	"github.com/granary/granary/publisher/internal/db"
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
	if err := r.checkLastPublish(ctx, q, found); err != nil || publishedBy(found.record, q.caller.User) {
		return err
	}
	return r.checkFormerIdentities(ctx, q)
}

// checkLastPublish refuses a bare name that the caller last published for an identity, and that would now go to another.
func (r *Registry) checkLastPublish(ctx context.Context, q request, found home) error {
	// The concatenation keeps the database from reading all of the user's rows.
	var former, formerIndex string
	_, err := db.One(ctx, r.DB, `SELECT identity, index_name FROM audit
		WHERE package = ? AND format = ? AND actor || '' = ? AND type = 'package.publish' AND index_name || '.' LIKE ?
		ORDER BY id DESC LIMIT 1`, q.name, q.rules.Name(), q.caller.User, q.sentTo.Name+".%").Scan(&former, &formerIndex)
	if err != nil || former == "" || q.caller.Joined(account.Publisher, former) {
		return err
	}
	if found.record != nil && found.record.Owner == former {
		return nil // the check of rights says more
	}
	if transferred := formerIndex == found.Name && publishedBy(found.record, q.caller.User); transferred {
		return nil
	}
	remedy := "ask one of its admins, " + orAnotherIdentity
	if q.caller.Is(account.Publisher, former) {
		remedy = acceptOrName(former) + ", " + orAnotherIdentity
	}
	return index.Errorf(index.Forbidden, "%s last published %s for the identity %s, and is not among its publishers now; %s",
		q.caller.User, q.name, former, remedy)
}

const orAnotherIdentity = "or publish it for another identity with --identity"

// checkFormerIdentities refuses the caller's first release of a name, if they lost a private package of
// that name by leaving its identity. Packages that came later stay secret.
func (r *Registry) checkFormerIdentities(ctx context.Context, q request) error {
	type removal struct {
		identity string
		time     int64
	}
	removals, err := db.All(ctx, r.DB, func(m *removal) []any { return []any{&m.identity, &m.time} },
		`SELECT identity, MAX(time) FROM audit WHERE type = 'member.remove' AND target = ? GROUP BY identity`, q.caller.User)
	if err != nil {
		return err
	}
	for _, left := range removals {
		private, err := r.privateHome(ctx, q, left.identity)
		if err != nil {
			return err
		}
		known := func(release *index.Release) bool { return release.Time().Unix() <= left.time }
		if private.record != nil && slices.ContainsFunc(private.record.Releases, known) {
			return index.Errorf(index.Forbidden, "%s is a private package of the identity %s, of which %s is no longer a member; "+
				"ask one of its admins, %s", q.name, left.identity, q.caller.User, orAnotherIdentity)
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
	identity := IdentityOf(found.Name)
	if op.Kind != index.Transfer || identity == "" || identity == op.To {
		return nil
	}
	return index.Errorf(index.Invalid, "%s is in the index %s, which holds only the packages of %s, so it cannot be transferred; "+
		"download its files, and send them with `granary publish FILE --identity %s --private`", op.Name, found.Name, identity, op.To)
}
