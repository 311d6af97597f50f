package indexes_test

import (
	"reflect"
	"slices"
	"strings"
	"testing"

	"github.com/granary/granary/index"
	"github.com/granary/granary/publisher/api"
	"github.com/granary/granary/publisher/internal/servicetest"
	"github.com/granary/granary/publisher/internal/write/approval"
)

var must, refused = servicetest.Must, servicetest.Refused

const anyoneCreates = "[index]\ncreators = \"users\"\nper_user = 2\n"

func add(items ...string) api.ListEdit { return api.ListEdit{Add: items} }

func TestWhoCreatesAndManages(t *testing.T) {
	s := servicetest.Start(t, "")
	alice, bob := s.User("alice"), s.User("bob")
	_, err := s.Indexes.Create(t.Context(), alice, api.NewIndex{Name: "team"})
	refused(t, err, index.Forbidden, "only instance admins create indexes")

	s.Restart(anyoneCreates)
	made := s.Create(alice, api.NewIndex{Name: "team"})
	if made.Owner != "alice" || !made.Manages || !slices.Equal(made.Publishers, []string{"user:alice"}) || made.Rules != index.RulesVersion {
		t.Fatalf("got %+v", made)
	}
	_, err = s.Indexes.Edit(t.Context(), bob, "team", api.IndexEdit{Publishers: add("bob")})
	refused(t, err, index.Forbidden, "only the owner")
	_, err = s.Indexes.Create(t.Context(), alice, api.NewIndex{Name: "main.acme.private"})
	refused(t, err, index.Invalid, "only the service makes names with dots")
	s.Create(alice, api.NewIndex{Name: "second"})
	_, err = s.Indexes.Create(t.Context(), alice, api.NewIndex{Name: "third"})
	refused(t, err, index.Conflict, "which is the limit")
}

func TestBasesMakeNoCycleAndShowNothingPrivate(t *testing.T) {
	s := servicetest.Start(t, "")
	root := s.Admin("root")
	s.Create(root, api.NewIndex{Name: "lower"})
	s.Create(root, api.NewIndex{Name: "upper", IndexEdit: api.IndexEdit{Bases: add("lower")}})
	s.Create(root, api.NewIndex{Name: "hidden", Private: true})
	_, err := s.Indexes.Edit(t.Context(), root, "lower", api.IndexEdit{Bases: add("upper")})
	refused(t, err, index.Invalid, "cycle")
	_, err = s.Indexes.Edit(t.Context(), root, "lower", api.IndexEdit{Bases: add("hidden")})
	refused(t, err, index.Invalid, "cannot have the private base")
	_, err = s.Indexes.Delete(t.Context(), root, "lower")
	refused(t, err, index.Conflict, "is a base of upper")
}

func TestARefusedEditChangesNothing(t *testing.T) {
	s := servicetest.Start(t, "")
	root := s.Admin("root")
	before := s.Create(root, api.NewIndex{Name: "team"})
	_, err := s.Indexes.Edit(t.Context(), root, "team", api.IndexEdit{Deny: add("acme/*"), Publishers: add("user:absent")})
	refused(t, err, index.Invalid, "there is no user or identity")
	after, err := s.Indexes.Show(t.Context(), root, "team")
	if err != nil || !reflect.DeepEqual(before, after) {
		t.Fatalf("it was %+v and is %+v, %v", before, after, err)
	}
}

func TestANamesakeInheritsNoRights(t *testing.T) {
	s := servicetest.Start(t, "")
	root, bob := s.Admin("root"), s.User("bob")
	s.Create(root, api.NewIndex{Name: "team", IndexEdit: api.IndexEdit{Readers: add("bob")}})
	shown, err := s.Indexes.Show(t.Context(), bob, "team")
	if err != nil || !shown.Private || shown.Readers != nil {
		t.Fatalf("a reader is shown %+v, %v", shown, err)
	}
	_, err = s.Indexes.Delete(t.Context(), root, "team")
	must(t, err)
	s.Create(root, api.NewIndex{Name: "team", Private: true})
	_, err = s.Indexes.Show(t.Context(), bob, "team")
	refused(t, err, index.NotFound, "there is no index")
}

func TestUpgrade(t *testing.T) {
	s := servicetest.Start(t, `[[approval]]
index = "*"
identities = ["acme"]
actions = ["publish"]
method = "quorum"
needed = 1
voters = ["bob"]`)
	root := s.Admin("root", "other=publisher")
	_, err := s.Hub.CreateAt(t.Context(), "root", &index.Settings{Name: "old"}, 1)
	must(t, err)
	side := s.MustPublish(root, "old", "other/secret", "1.0.0", "private = true").Index
	shown, err := s.Indexes.Show(t.Context(), root, "old")
	if err != nil || shown.Rules != 1 || !strings.Contains(strings.Join(shown.Warnings, " "), "`granary index upgrade old`") {
		t.Fatalf("before, it is %+v, %v", shown, err)
	}
	_, err = s.Indexes.Upgrade(t.Context(), s.User("bob"), "old")
	refused(t, err, index.Forbidden, "only the owner")
	_, err = s.Indexes.Upgrade(t.Context(), root, side)
	refused(t, err, index.Invalid, "`granary index upgrade old`")

	first, err := s.Indexes.Upgrade(t.Context(), root, "old")
	if err != nil || first.Rules != 2 || first.Serial != shown.Serial+1 || !slices.Contains(first.Warnings, approval.FirstReleaseWarning) {
		t.Fatalf("the upgrade gives %+v, %v", first, err)
	}
	again, err := s.Indexes.Upgrade(t.Context(), root, "old")
	if err != nil || again.Serial != first.Serial || slices.Contains(again.Warnings, approval.FirstReleaseWarning) {
		t.Fatalf("a second upgrade gives %+v, %v", again, err)
	}
	if made := s.Create(root, api.NewIndex{Name: "new"}); !slices.Contains(made.Warnings, approval.FirstReleaseWarning) {
		t.Errorf("a new index under the rule warns only %q", made.Warnings)
	}
}
