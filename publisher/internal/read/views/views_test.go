package views_test

import (
	"errors"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"testing"

	"github.com/granary/granary/index"
	"github.com/granary/granary/index/format"
	"github.com/granary/granary/index/format/generic"
	"github.com/granary/granary/publisher/api"
	"github.com/granary/granary/publisher/internal/auth/account"
	"github.com/granary/granary/publisher/internal/read/views"
	"github.com/granary/granary/publisher/internal/servicetest"
)

var must, refused = servicetest.Must, servicetest.Refused

var anonymous = new(account.Caller)

// family is a service whose public index "top" inherits from "main".
type family struct {
	*servicetest.Service
	t    *testing.T
	root *account.Caller
}

func start(t *testing.T) family {
	s := servicetest.Start(t, "")
	root := s.Admin("root", "acme=admin")
	s.Create(root, api.NewIndex{Name: "top", IndexEdit: api.IndexEdit{Bases: api.ListEdit{Add: []string{"main"}}}})
	s.MustPublish(root, "main", "acme/json", "1.0.0")
	s.MustPublish(root, "main", "acme/json", "2.0.0")
	return family{s, t, root}
}

func (s family) edit(name string, edit api.IndexEdit) {
	s.t.Helper()
	_, err := s.Indexes.Edit(s.t.Context(), s.root, name, edit)
	must(s.t, err)
}

// versions lists what "top" shows of acme/json, each with the index that supplies it.
func (s family) versions() (shown []string) {
	s.t.Helper()
	found, err := s.Views.Package(s.t.Context(), anonymous, "top", index.ParseRef("acme/json"))
	must(s.t, err)
	for _, release := range found.Record.Releases {
		shown = append(shown, release.Version+" "+found.Supplier(release.Version).Name)
	}
	return shown
}

// download asks for a release of main's, through an index, both by name and by digest.
func (s family) download(caller *account.Caller, indexName string, position int) (byName, byDigest error) {
	release := s.Record("main", "acme/json").Releases[position]
	file := release.Files[0]
	content, _, byName := s.Views.Open(s.t.Context(), caller, indexName, generic.Format{}, "acme/json", release.Version, file.Name)
	if byName == nil {
		must(s.t, content.Close())
	}
	answer := httptest.NewRecorder()
	path := strings.TrimPrefix(index.BlobPath(file.SHA256), "v1/")
	request := &views.Request{W: answer, R: httptest.NewRequest(http.MethodGet, "/", nil), Format: "v1", Path: path, Caller: caller}
	byDigest = s.Views.Serve(request, s.Hub.Get(indexName))
	if byDigest == nil && index.Sum(answer.Body.Bytes()) != file.SHA256 {
		s.t.Errorf("%s is served with other bytes", file.Name)
	}
	return byName, byDigest
}

func TestAnOwnPackageHidesThatOfABaseUnlessMerged(t *testing.T) {
	s := start(t)
	want := func(versions ...string) {
		t.Helper()
		if got := s.versions(); !slices.Equal(got, versions) {
			t.Fatalf("top shows %q, want %q", got, versions)
		}
	}
	want("1.0.0 main", "2.0.0 main")
	s.MustPublish(s.root, "top", "acme/json", "3.0.0")
	want("3.0.0 top")
	s.edit("top", api.IndexEdit{Merge: api.ListEdit{Add: []string{"acme/*"}}})
	want("1.0.0 main", "2.0.0 main", "3.0.0 top")
}

func TestADeniedReleaseIsNeitherShownNorGivenNorFound(t *testing.T) {
	s := start(t)
	s.edit("top", api.IndexEdit{Deny: api.ListEdit{Add: []string{"generic:acme/json >=2.0.0"}}})
	if got := s.versions(); !slices.Equal(got, []string{"1.0.0 main"}) {
		t.Errorf("top shows %q", got)
	}
	byName, byDigest := s.download(anonymous, "top", 0)
	must(t, errors.Join(byName, byDigest))
	byName, byDigest = s.download(anonymous, "top", 1)
	refused(t, byName, index.NotFound, "lists of the index top refuse acme/json 2.0.0")
	refused(t, byDigest, index.NotFound, "not found")
	found, _, err := s.Views.Search(t.Context(), anonymous, views.Query{Text: "json", Index: "top", Limit: 10})
	if err != nil || len(found) != 1 || found[0].Version != "1.0.0" {
		t.Errorf("search gives %+v, %v", found, err)
	}
}

func TestATokenForAnHeirGetsOnlyWhatTheHeirShows(t *testing.T) {
	s := start(t)
	s.Create(s.root, api.NewIndex{Name: "base", Private: true, IndexEdit: api.IndexEdit{Bases: api.ListEdit{Add: []string{"main"}}}})
	s.Create(s.root, api.NewIndex{Name: "heir", Private: true, IndexEdit: api.IndexEdit{
		Bases: api.ListEdit{Add: []string{"base"}}, Deny: api.ListEdit{Add: []string{"generic:acme/json >=2.0.0"}},
	}})
	token := &account.Caller{User: "root", Grant: account.Grant{Scope: account.Read, Indexes: []string{"heir"}}}
	byName, byDigest := s.download(token, "base", 0)
	must(t, errors.Join(byName, byDigest))
	byName, byDigest = s.download(token, "base", 1)
	refused(t, byName, index.NotFound, "refuse")
	refused(t, byDigest, index.NotFound, "not found")
}

func TestSearchFollowsCommitsAndRights(t *testing.T) {
	s := start(t)
	count := func(caller *account.Caller) int {
		_, total, err := s.Views.Search(t.Context(), caller, views.Query{Text: "acme", Limit: 10})
		must(t, err)
		return total
	}
	before := count(anonymous)
	s.MustPublish(s.root, "main", "acme/http", "1.0.0")
	s.MustPublish(s.root, "main", "acme/secret", "1.0.0", "private = true")
	if public, all := count(anonymous), count(s.root); before != 1 || public != 2 || all != 3 {
		t.Fatalf("search found %d, then %d for the public and %d for a member", before, public, all)
	}
}

func TestABareNameMustBeInOneFormat(t *testing.T) {
	main := start(t).Hub.Get("main")
	everywhere := func(format.Format) (*index.Record, error) { return new(index.Record), nil }
	_, err := views.FindIn(main, index.ParseRef("acme/json"), everywhere)
	refused(t, err, index.Invalid, "more than one format")
	_, err = views.FindIn(main, index.ParseRef("cobol:acme/json"), everywhere)
	refused(t, err, index.Invalid, `unknown format "cobol"`)
	_, err = views.FindIn(main, index.ParseRef(":acme/json"), everywhere)
	refused(t, err, index.Invalid, `unknown format ""`)
	found, err := views.FindIn(main, index.ParseRef("generic:acme:json"), everywhere)
	if err != nil || found.Format.Name() != "generic" {
		t.Fatalf("a name with a colon gives %+v, %v", found, err)
	}
}
