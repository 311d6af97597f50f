package client

import (
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/granary/granary/index"
)

func TestLatestAndPrevious(t *testing.T) {
	i := newMain(t)
	i.now = time.Now().Add(-48 * time.Hour)
	i.publish("acme/a", "1.10.0", `compiler = "~0.5"`)
	i.publish("acme/a", "1.2.0", `compiler = "~0.5"`)
	i.publish("acme/a", "1.3.0")
	i.now = time.Now()
	i.publish("acme/a", "2.0.0", `compiler = "~0.6"`)
	i.publish("acme/a", "3.0.0-rc.1")
	i.edit(index.Revoke, "generic", "acme/a", "1.3.0", "")
	reader, ctx := i.open(), t.Context()
	equal(t, must(reader.Latest(ctx, "ACME/A", "")), Version{"generic", "acme/a", "2.0.0"})
	equal(t, must(reader.Latest(ctx, "acme/a", "0.5.9")).Version, "1.10.0")
	equal(t, must(reader.Latest(ctx, "acme/a", "0.9.0")).Version, "3.0.0-rc.1")
	equal(t, must(reader.Previous(ctx, "acme/a", "1.10.0")).Version, "1.2.0")
	_, err := reader.Previous(ctx, "acme/a", "1.2.0")
	wantError(t, err, index.NotFound, "no release before")
	i.wantLatest("acme/a", "1.10.0", func(o *Options) { o.MinAge = 24 * time.Hour })

	i.publishGren("acme/a", "7.0.0", "common", "")
	_, err = i.latest("acme/a")
	wantError(t, err, index.Invalid, "gren:acme/a or generic:acme/a")
	i.wantLatest("gren:acme/a", "7.0.0")
	_, err = i.open().Latest(ctx, "gren:acme/a", "0.5.0")
	wantError(t, err, index.NotFound, "for compiler 0.5.0")
	_, err = i.open().Latest(ctx, "gren:acme/a", "new")
	wantError(t, err, index.Invalid, "not a version")
}

func TestBases(t *testing.T) {
	r := newRegistry(t)
	deep := r.create(index.Settings{Name: "deep"})
	first := r.create(index.Settings{Name: "first", Bases: []string{"deep"}})
	second := r.create(index.Settings{Name: "second", Bases: []string{"deep"}})
	top := r.create(index.Settings{Name: "main", Bases: []string{"first", "second"}, Merge: []string{"acme/merged*"}})
	top.publish("acme/own", "1.0.0")
	deep.publish("acme/own", "9.0.0")
	deep.publish("acme/order", "1.0.0")
	second.publish("acme/order", "9.0.0")
	second.publish("acme/last", "1.0.0")
	top.publish("acme/merged", "1.0.0")
	first.publish("acme/merged", "1.0.0")
	first.publish("acme/merged", "2.0.0")
	deep.publish("acme/merged", "9.0.0")
	top.publish("acme/dead", "1.0.0")
	top.edit(index.Revoke, "generic", "acme/dead", "", "")
	first.publish("acme/dead", "9.0.0")

	for name, want := range map[string]string{"acme/own": "1.0.0", "acme/order": "1.0.0", "acme/last": "1.0.0", "acme/merged": "2.0.0"} {
		r.wantLatest(name, want)
	}
	_, err := r.latest("acme/dead")
	wantError(t, err, index.NotFound, "no live release")

	project := newProject(t, "granary.toml", needs(`"acme/merged" = "1.0.0"`, `"acme/order" = "^1"`))
	must(r.open().Install(t.Context(), project))
	must(r.open(func(o *Options) { o.Home = t.TempDir() }).Install(t.Context(), project)) // the lock names each index
	equal(t, read(project, "granary_packages/acme/merged/src/lib.txt"), "acme/merged 1.0.0 from main")
	equal(t, read(project, "granary_packages/acme/order/src/lib.txt"), "acme/order 1.0.0 from deep")

	deep.sign(func(head *index.Head) { head.Expires = time.Now().Add(-time.Minute) })
	_, err = r.latest("acme/own")
	wantError(t, err, index.Untrusted, "the head of deep expired")
	r.set(deep.path(index.HeadPath), nil)
	_, err = r.latest("acme/own")
	wantError(t, err, index.Unavailable, "no index deep")
}

func TestCycleOfBases(t *testing.T) {
	r := newRegistry(t)
	r.create(index.Settings{Name: "main", Bases: []string{"other"}})
	r.create(index.Settings{Name: "other", Bases: []string{"main"}})
	_, err := r.latest("acme/a")
	wantError(t, err, index.Invalid, "main → other → main")
}

func TestCacheOfAnUpstreamIsAskedByName(t *testing.T) {
	r := newRegistry(t)
	i := r.create(index.Settings{Name: "main", Upstreams: []index.Upstream{{Format: "generic", URL: "https://example.com"}}})
	r.setIntercept(func(_ http.ResponseWriter, request *http.Request) bool {
		if path := i.path(index.RecordPath("generic", "acme/a")); request.URL.Path == "/"+path {
			i.publish("acme/a", "1.0.0")
			r.set(path, []byte("never believed"))
		}
		return false
	})
	r.wantLatest("generic:acme/a", "1.0.0")
	_, err := r.latest("generic:acme/b")
	wantError(t, err, index.NotFound)

	r.setIntercept(func(w http.ResponseWriter, request *http.Request) bool {
		down := strings.Contains(request.URL.Path, "/packages/")
		if down {
			w.WriteHeader(http.StatusServiceUnavailable)
		}
		return down
	})
	r.wantLatest("generic:acme/a", "1.0.0")
	_, err = r.latest("generic:acme/b")
	wantError(t, err, index.Unavailable, "503")
}

func TestTokenGoesOnlyWhereNeeded(t *testing.T) {
	r := newRegistry(t)
	r.create(index.Settings{Name: "main"}).publish("acme/open", "1.0.0")
	r.create(index.Settings{Name: "team", Private: true, Bases: []string{"main"}}).publish("acme/closed", "1.0.0", needs(`"acme/open" = "^1"`))
	r.setIntercept(func(w http.ResponseWriter, request *http.Request) bool {
		private, authorized := strings.HasPrefix(request.URL.Path, "/team/"), request.Header.Get("Authorization") == "Bearer secret"
		if authorized && !private {
			t.Errorf("%s got the token", request.URL.Path)
		}
		if private && !authorized {
			http.NotFound(w, request)
		}
		return private && !authorized
	})
	member := func(o *Options) { o.Index, o.Token = "team", "secret" }
	project := newProject(t, "granary.toml", needs(`"acme/closed" = "^1"`))
	equal(t, versions(r.open(member).Install(t.Context(), project)), "acme/closed 1.0.0, acme/open 1.0.0")
	must(r.open(member, func(o *Options) { o.Home = t.TempDir() }).Install(t.Context(), project))
	r.taken()
	must(r.open(member).Resolve(t.Context(), project))
	equal(t, strings.Join(r.taken(), " "), "/team/v1/head.json /main/v1/head.json")
	_, err := r.latest("acme/closed", inIndex("team"))
	wantError(t, err, index.Unavailable, "log in")
}
