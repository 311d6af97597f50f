package registry

import (
	"cmp"
	"context"
	"slices"
	"strings"

	"github.com/granary/granary/index"
	"github.com/granary/granary/publisher/internal/auth/account"
	"github.com/granary/granary/publisher/internal/storage/sequencer"
)

// request is what a write says of the package that it is for.
type request struct {
	caller  *account.Caller
	sentTo  *sequencer.Index
	rules   index.Rules
	name    string
	asked   string // the identity that should own it; may be empty
	private bool   // the release asks not to be public
	public  bool   // the write is not for a private package of that name
	// spelled is the identity that the name stands for, by its scope or a reserved prefix.
	spelled string
	// waiting is read once for all of a write's operations.
	waiting map[*sequencer.Index]Waiting
}

func (r *Registry) newRequest(caller *account.Caller, x *sequencer.Index, rules index.Rules, name, asked string, private bool) request {
	spelled := cmp.Or(rules.Identity(name), r.policy.ReservedFor(rules, name))
	return request{caller: caller, sentTo: x, rules: rules, name: name, asked: asked, private: private, spelled: spelled}
}

// named returns the identities that the request names. Only for those does an invitation count.
func (q request) named() []string {
	all := []string{q.spelled, q.asked, q.caller.Grant.Identity, index.ParseName(q.sentTo.Name).Identity}
	return slices.DeleteFunc(all, func(identity string) bool { return identity == "" })
}

// actsFor reports whether the request may be taken as meant for an identity.
func (q request) actsFor(role account.Role, identity string) bool {
	return q.caller.Joined(role, identity) || slices.Contains(q.named(), identity) && q.caller.Is(role, identity)
}

// otherThanAsked reports whether a bare name has led to another owner's package than the
// request asks for. One that the caller has published before is no surprise.
func (q request) otherThanAsked(record *index.Record) bool {
	return q.asked != "" && q.spelled == "" && record.Owner != q.asked && !publishedBy(record, q.caller.User)
}

func publishedBy(record *index.Record, user string) bool {
	for i := 0; record != nil && i < len(record.Releases); i++ {
		if slices.ContainsFunc(record.Releases[i].Files, func(f index.File) bool { return f.Publisher == user }) {
			return true
		}
	}
	return false
}

// home is a package in the index that holds it. The record is nil for a new one.
type home struct {
	*sequencer.Index
	record *index.Record
}

// holder finds the package that a request means: in a private index under the one that it was
// sent to, else in that one. What others have named their packages never decides that.
func (r *Registry) holder(ctx context.Context, q request) (home, error) {
	record, err := q.sentTo.Tip().Record(index.IDOf(q.rules, q.name))
	public := home{q.sentTo, record}
	if err != nil || q.sentTo.Settings().Private || q.public {
		return public, err
	}
	named, err := r.privateHomes(ctx, q, q.named())
	if err != nil {
		return home{}, err
	}
	if len(named) > 0 {
		return named[0], nil
	}
	if q.asked != "" && q.spelled == "" {
		if record != nil && record.Owner == q.asked {
			return public, nil
		}
		if q.private {
			return home{Index: q.sentTo}, nil
		}
	}
	joined, err := r.privateHomes(ctx, q, q.caller.Identities(account.Reader))
	if err != nil {
		return home{}, err
	}
	publishesPublic, err := r.publishesFor(ctx, q, record)
	if err != nil {
		return home{}, err
	}
	return q.choose(joined, public, publishesPublic)
}

// publishesFor reports whether a package is among those that the caller's bare names may mean.
// Anyone can transfer a package to any identity, so it joins them once a member has published it.
func (r *Registry) publishesFor(ctx context.Context, q request, record *index.Record) (bool, error) {
	if record == nil || !q.actsFor(account.Publisher, record.Owner) {
		return false, nil
	}
	if len(record.Transfers) == 0 || q.spelled != "" {
		return true, nil
	}
	members, err := r.identities.Members(ctx, record.Owner)
	return slices.ContainsFunc(members, func(m account.Member) bool { return !m.Invited && publishedBy(record, m.User) }), err
}

// privateHomes returns the package in the private indexes of some identities.
func (r *Registry) privateHomes(ctx context.Context, q request, identities []string) (homes []home, _ error) {
	for _, identity := range identities {
		name := index.PrivateName(q.sentTo.Name, identity)
		if !q.actsFor(account.Reader, identity) || !q.caller.CoversIndex(name) {
			continue
		}
		side, err := r.indexes.Find(ctx, name)
		if err != nil {
			return nil, err
		}
		if side == nil {
			continue
		}
		record, err := side.Tip().Record(index.IDOf(q.rules, q.name))
		if err != nil {
			return nil, err
		}
		if record != nil {
			homes = append(homes, home{side, record})
		}
	}
	return homes, nil
}

// choose takes the one package that the caller publishes, and refuses if there are several.
func (q request) choose(private []home, public home, publishesPublic bool) (home, error) {
	choices := slices.DeleteFunc(slices.Clone(private), func(h home) bool { return !q.actsFor(account.Publisher, h.record.Owner) })
	sameOwner := func(h home) bool {
		return h.record.Owner == public.record.Owner || index.ParseName(h.Name).Identity == public.record.Owner
	}
	if publishesPublic && !slices.ContainsFunc(choices, sameOwner) {
		choices = append(choices, public)
	}
	switch {
	case len(choices) == 1:
		return choices[0], nil
	case len(choices) > 1:
		return home{}, q.ambiguous(choices)
	case len(private) > 0:
		return private[0], nil // to be refused there, and not made public by mistake
	case q.private && q.spelled == "":
		return home{Index: public.Index}, nil // a stranger's public package has no hold on a private name
	}
	return public, nil
}

func (q request) ambiguous(choices []home) error {
	var places []string
	for _, h := range choices {
		places = append(places, h.record.Owner+"'s in the index "+h.Name)
	}
	return index.Errorf(index.Invalid, "%s could be %s; choose by sending it to the private index, with --index or the tool's registry URL, "+
		"with a token from `granary token create --scope publish --identity NAME`, or with `granary publish --identity NAME`", q.name,
		strings.Join(places, ", or "))
}
