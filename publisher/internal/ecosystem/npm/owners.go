package npm

import (
	"encoding/json"
	"net/http"
	"slices"
	"strings"

	"github.com/granary/granary/index"
	"github.com/granary/granary/index/client"
	npmformat "github.com/granary/granary/index/format/npm"
	"github.com/granary/granary/publisher/internal/auth/account"
)

type maintainer struct {
	Name  string `json:"name"`
	Email string `json:"email"` // never an address; npm prints it, so it says what the member is
}

// ownersView is as much of a packument as `npm owner` reads. The static one cannot
// list members, who are not in git, and names only the identity.
type ownersView struct {
	ID          string       `json:"_id"`
	Name        string       `json:"name"`
	Rev         string       `json:"_rev"`
	Maintainers []maintainer `json:"maintainers"`
}

func (x *exchange) ownersOf(record *index.Record) (ownersView, error) {
	identity, members, err := x.service.OwnersOf(x.R.Context(), x.caller, x.Index, ref(record.Name))
	view := ownersView{ID: record.Name, Name: record.Name, Maintainers: []maintainer{}}
	for _, member := range members {
		view.Maintainers = append(view.Maintainers, maintainer{member.User, member.Standing(identity)})
	}
	view.Rev = "0-" + string(index.Sum([]byte(identity + " " + strings.Join(namesOf(view.Maintainers), " "))))[:32]
	return view, err
}

func namesOf(maintainers []maintainer) []string {
	var names []string
	for _, m := range maintainers {
		names = append(names, m.Name)
	}
	return names
}

func (x *exchange) showOwners(name string) error {
	return x.showOwn(name, func(record *index.Record) error {
		view, err := x.ownersOf(record)
		if err == nil {
			reply(x.W, http.StatusOK, view)
		}
		return err
	})
}

// user answers for any name; whether the user exists is told to an admin who adds it.
func (x *exchange) user(name string) error {
	if err := x.caller.Require(account.Read); err != nil {
		return err
	}
	reply(x.W, http.StatusOK, maintainer{Name: name})
	return nil
}

// changeOwners finds the one user in which a list differs from the one that was read.
func (x *exchange) changeOwners(name, revision string, doc *document) error {
	var sent []maintainer
	if err := json.Unmarshal(doc.Maintainers, &sent); err != nil || len(sent) == 0 {
		return index.Errorf(index.Invalid, "the request for %s has neither versions nor a list of maintainers", name)
	}
	record, err := x.own(name)
	if err != nil {
		return err
	}
	if err := x.service.MayChange(x.R.Context(), x.caller, account.Login); err != nil {
		return err
	}
	// Before the lists are compared, since a stranger's lacks those who are invited.
	if !x.caller.Is(account.Reader, record.Owner) && !x.caller.InstanceAdmin {
		return index.Errorf(index.Forbidden, "only an admin of the identity %s changes the owners of %s", record.Owner, name)
	}
	view, err := x.ownersOf(record)
	if err != nil {
		return err
	}
	before := namesOf(view.Maintainers)
	after := namesOf(sent)
	if revision == npmformat.Revision(record) { // read from the static packument, as by Yarn
		before = nil
		after = without(after, []string{record.Owner})
	} else if revision != view.Rev {
		return stale(name)
	}
	added := without(after, before)
	removed := without(before, after)
	changed := slices.Concat(added, removed)
	if len(changed) != 1 {
		return index.Errorf(index.Invalid, "the request changes %d owners of %s; add or remove one at a time", len(changed), name)
	}
	outcome, err := x.service.SetOwner(x.R.Context(), x.caller, x.Index, ref(name), changed[0], len(added) > 0)
	if err == nil {
		x.done(http.StatusOK, client.Receipt{Warnings: []string{outcome}})
	}
	return err
}

func without(names, others []string) []string {
	others = slices.Sorted(slices.Values(others))
	return slices.DeleteFunc(slices.Clone(names), func(name string) bool {
		_, found := slices.BinarySearch(others, name)
		return found
	})
}
