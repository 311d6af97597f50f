package registry

import (
	"context"

	"github.com/granary/granary/index"
	"github.com/granary/granary/publisher/internal/auth/account"
	"github.com/granary/granary/publisher/internal/storage/db"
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
	last, err := r.lastPublish(ctx, q)
	if err != nil {
		return err
	}
	if err := q.checkLastPublish(found, last); err != nil {
		return err
	}
	return r.checkFormerIdentities(ctx, q, last)
}

// publication is a row of the audit log. The zero value stands for none.
type publication struct {
	row             int64
	identity, index string
}

// lastPublish finds the caller's latest release of the name, in the index or a private one under it.
func (r *Registry) lastPublish(ctx context.Context, q request) (last publication, _ error) {
	// The concatenation keeps the database from reading all of the user's rows.
	_, err := db.One(ctx, r.DB, `SELECT id, identity, index_name FROM audit
		WHERE package = ? AND format = ? AND actor || '' = ? AND type = 'package.publish' AND index_name || '.' LIKE ?
		ORDER BY id DESC LIMIT 1`, q.name, q.rules.Name(), q.caller.User, q.sentTo.Name+".%").Scan(&last.row, &last.identity, &last.index)
	return last, err
}

// checkLastPublish refuses a bare name that the caller last published for an identity, and that would now go to another.
func (q request) checkLastPublish(found home, last publication) error {
	if last.identity == "" || q.caller.Joined(account.Publisher, last.identity) {
		return nil
	}
	if found.record != nil && found.record.Owner == last.identity {
		return nil // the check of rights says more
	}
	if transferred := last.index == found.Name && publishedBy(found.record, q.caller.User); transferred {
		return nil
	}
	remedy := "ask one of its admins"
	if q.caller.Is(account.Publisher, last.identity) {
		remedy = acceptOrName(last.identity)
	}
	return index.Errorf(index.Forbidden, "%s last published %s for the identity %s, and is not among its publishers now; %s. %s",
		q.caller.User, q.name, last.identity, remedy, forAnotherIdentity)
}

const forAnotherIdentity = "For another identity, use `granary publish --identity NAME`; without --private, that may be public"

// checkFormerIdentities refuses a name if the caller has lost a private package of that name, by leaving
// its identity, since they last published it. Packages that came after they left stay secret.
func (r *Registry) checkFormerIdentities(ctx context.Context, q request, last publication) error {
	type removal struct {
		identity string
		time     int64
	}
	removals, err := db.All(ctx, r.DB, func(m *removal) []any { return []any{&m.identity, &m.time} },
		`SELECT identity, MAX(time) FROM audit WHERE type = 'member.remove' AND target = ? GROUP BY identity HAVING MAX(id) > ?`,
		q.caller.User, last.row)
	if err != nil {
		return err
	}
	for _, left := range removals {
		side, err := r.Hub.Find(ctx, index.PrivateName(q.sentTo.Name, left.identity))
		if err != nil {
			return err
		}
		if rejoined := q.caller.Joined(account.Reader, left.identity); side == nil || rejoined {
			continue
		}
		found, since, err := r.present(ctx, q, side)
		if err != nil {
			return err
		}
		if found && since.Unix() <= left.time {
			return index.Errorf(index.Forbidden, "%s is a private package of the identity %s, of which %s is no longer a member; "+
				"ask one of its admins. %s", q.name, left.identity, q.caller.User, forAnotherIdentity)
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
