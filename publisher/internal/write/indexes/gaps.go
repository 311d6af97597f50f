package indexes

import (
	"context"
	"slices"
	"strings"

	"github.com/granary/granary/index"
	"github.com/granary/granary/publisher/internal/auth/access"
	"github.com/granary/granary/publisher/internal/auth/account"
	"github.com/granary/granary/publisher/internal/storage/sequencer"
)

// mostChecked bounds the users whom one description looks at.
const mostChecked = 200

// gaps words what keeps the readers and publishers of an index from using it. family is its
// part that the manager may see.
func (m *Manager) gaps(ctx context.Context, family access.Family, rights access.Rights) (warnings []string, _ error) {
	privateBases := slices.DeleteFunc(slices.Clone(family.Members[1:]), func(x *sequencer.Index) bool { return !x.Settings().Private })
	checked := map[string]bool{}
	for _, principal := range slices.Concat(rights.Publishers, rights.Readers) {
		publishes := slices.Contains(rights.Publishers, principal) && strings.HasPrefix(principal, access.UserPrefix)
		if len(privateBases) == 0 && !publishes {
			continue
		}
		users, err := m.usersOf(ctx, principal)
		if err != nil {
			return nil, err
		}
		for _, user := range users {
			if checked[user] || len(checked) == mostChecked {
				continue
			}
			checked[user] = true
			found, err := m.gapsOf(ctx, user, publishes, privateBases)
			if err != nil {
				return nil, err
			}
			warnings = append(warnings, found...)
		}
	}
	if !access.Open(rights.Readers) {
		return warnings, nil
	}
	for _, base := range privateBases {
		theirs, err := access.LoadRights(ctx, m.db, base.Name)
		if err != nil {
			return nil, err
		}
		if !access.Open(theirs.Readers) {
			warnings = append(warnings, "anyone with an account is a reader, but only those who may read the base "+base.Name+" get in")
		}
	}
	return warnings, nil
}

func (m *Manager) usersOf(ctx context.Context, principal string) (users []string, _ error) {
	if user, isUser := strings.CutPrefix(principal, access.UserPrefix); isUser {
		return []string{user}, nil
	}
	identity, isIdentity := strings.CutPrefix(principal, access.IdentityPrefix)
	if !isIdentity {
		return nil, nil
	}
	members, err := m.accounts.Members(ctx, identity)
	for _, member := range members {
		users = append(users, member.User)
	}
	return users, err
}

func (m *Manager) gapsOf(ctx context.Context, user string, publishes bool, bases []*sequencer.Index) (warnings []string, _ error) {
	person, err := m.accounts.Recalled(ctx, account.Recall{User: user, Scope: account.Login})
	if index.CodeOf(err) == index.Forbidden { // suspended or deleted, which is meant
		return nil, nil
	}
	if err != nil {
		return nil, err
	}
	for _, base := range bases {
		_, err := m.access.Known(ctx, person, base.Name)
		if index.CodeOf(err) == index.NotFound {
			warnings = append(warnings, user+" cannot use this index without the right to read its base "+base.Name+
				"; its owner can give that with `granary index edit "+base.Name+" --reader user:"+user+"`")
		} else if err != nil {
			return nil, err
		}
	}
	if publishes && len(person.Identities(account.Publisher))+len(person.Invited) == 0 {
		warnings = append(warnings, user+" is listed as a publisher, but is a publisher of no identity, and every package belongs to one; "+
			"an identity's admin can invite them with `granary member add IDENTITY "+user+"`")
	}
	return warnings, nil
}
