package indexes

import (
	"fmt"
	"maps"
	"net/http"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/granary/granary/cmd/internal/e2e"
	"github.com/granary/granary/cmd/internal/e2e/sample"
	"github.com/granary/granary/index/client"
)

// indexRoutes returns "METHOD PATH" for every route that can name an index, with INDEX for its name.
func indexRoutes(t *testing.T, r registry, p sample.Package) []string {
	t.Helper()
	var routes []string
	for _, path := range []string{
		"", "/", "/v1/head.json", "/v1/keys/1.json", "/v1/packages/npm/a.json", blobPath(p), "/feed.atom",
		"/npm/a", "/npm/a?write=true", "/npm" + tarballPath(p),
		"/npm/-/ping", "/npm/-/whoami", "/npm/-/v1/search?text=a", "/npm/-/package/a/dist-tags", "/npm/-/package/a/dist-tags/x",
		"/npm/a/-rev/1", "/npm/-/v1/login",
		"/pypi/simple", "/pypi/simple/", "/pypi/simple/A", "/pypi/legacy/",
		"/cargo/config.json", "/cargo/1/a", "/cargo/api/v1/crates?q=a", "/cargo/api/v1/crates/new",
		"/cargo/api/v1/crates/a/owners", "/cargo/api/v1/crates/a/1.0.0/yank", "/go/example.com/a/@v/list", "/go/sumdb/x/supported",
		".git/info/refs?service=git-upload-pack", ".git/HEAD", ".git/git-upload-pack",
	} {
		for _, method := range []string{http.MethodGet, http.MethodHead, http.MethodPut, http.MethodPost, http.MethodDelete} {
			routes = append(routes, method+" /INDEX"+path)
		}
	}
	type operation struct{ Parameters []struct{ Name string } }
	document := e2e.JSON[struct {
		Paths map[string]map[string]operation
	}](t, r.get(t, "/api/openapi.json", http.StatusOK).Body)
	for path, methods := range document.Paths {
		for method, op := range methods {
			if slices.Contains(op.Parameters, struct{ Name string }{"index"}) {
				path := regexp.MustCompile(`\{\w+\}`).ReplaceAllString(strings.Replace(path, "{index}", "INDEX", 1), "1")
				routes = append(routes, strings.ToUpper(method)+" "+path+"?index=INDEX&package=a&version=1.0.0&filename=a.tgz")
			}
		}
	}
	return routes
}

// loginSecrets are new in each answer to `npm login`.
var loginSecrets = regexp.MustCompile(`\?(key|secret)=\w+`)

func TestPrivateAndMissingIndexesGiveEqualAnswers(t *testing.T) {
	t.Parallel()
	r, p := start(t, "[rate_limits]\npublishes_per_user = 0\n"), sample.Npm("a", "1.0.0", nil)
	r.index(t, "create", "hidden", "--private", "--base", "main")
	r.publish(t, "hidden", p)
	receipt := e2e.JSON[client.Receipt](t, r.tryPublish(t, "main", p, "&identity=acme&private=true").Body)
	equal(t, "the place of a private package", receipt.Index, "main.acme.private")
	outsider := r.User(t, "eve", "other=admin")
	routes := indexRoutes(t, r, p)
	if len(routes) < 175 {
		t.Fatalf("only %d routes were found", len(routes))
	}
	for who, token := range map[string]string{
		"nobody":                     "",
		"an outsider":                outsider,
		"an outsider's access token": r.AccessToken(t, "--user", "eve", "--scope", "publish", "--index", "*"),
	} {
		answer := func(route, name string) string {
			method, path, _ := strings.Cut(strings.ReplaceAll(route, "INDEX", name), " ")
			body := ""
			if method != http.MethodGet && method != http.MethodHead {
				edits := regexp.MustCompile(`yank|revoke|deprecate|tag|transfer|delete`).MatchString(path)
				body = map[bool]string{false: "{}", true: `{"package":"a","version":"1.0.0"}`}[edits]
			}
			reply := e2e.HTTP(t, method, r.URL+path, token, body)
			reply.Header.Del("Date")
			reply.Body = loginSecrets.ReplaceAllString(reply.Body, "")
			return strings.ReplaceAll(fmt.Sprint(reply.Status, reply.Header, reply.Body), name, "INDEX")
		}
		for _, route := range routes {
			for private, missing := range map[string]string{"hidden": "absent", "main.acme.private": "main.nope.private"} {
				if got, want := answer(route, private), answer(route, missing); got != want {
					t.Errorf("%s by %s:\n%s gives %s\n%s gives %s", route, who, private, got, missing, want)
				}
			}
		}
		for _, path := range []string{
			"/indexes.json", "/api/v1/indexes", "/api/v1/search?q=a", "/metrics",
			"/healthz", "/main/feed.atom", "/main/npm/a", "/main" + blobPath(p), "/",
		} {
			answer := e2e.HTTP(t, http.MethodGet, r.URL+path, token, "").Body
			mentions(t, answer, `!"hidden"`, "!/hidden", "!acme.private", `!"name":"a"`, "!"+string(p.Data))
		}
	}
	// The admin's token for another index is as blind.
	r.index(t, "create", "side")
	r.as(r.AccessToken(t, "--index", "side", "--scope", "read")).get(t, "/hidden/npm/a", http.StatusNotFound, "there is no index")
	r.publish(t, "main", sample.Npm("b", "1.0.0", nil))
	for _, path := range []string{
		"/npm/a", "/npm" + tarballPath(p), "/v1/head.json", "/npm/b", "/npm/b/-/b-1.0.0.tgz", "/cargo/config.json", "/pypi/simple/",
	} {
		mentions(t, r.get(t, "/hidden"+path, http.StatusOK).Header.Get("Cache-Control"), "private")
	}
	for path := range e2e.Digests(t, filepath.Join(r.Data, "site")) {
		mentions(t, path, "!hidden", "!private", "!a-1.0.0")
	}
}

func TestReadersAndPublishers(t *testing.T) {
	t.Parallel()
	r := startWith(t, e2e.Options{Alone: true, Policy: "[index]\ncreators = 'users'\nper_user = 2\n"})
	adaToken, bobToken := r.User(t, "ada", "acme=publisher"), r.User(t, "bob", "other=publisher")
	ada, bob := r.as(adaToken), r.as(bobToken)
	r.As(adaToken).Fails(t, "only an instance admin sets upstreams", "granary", "index", "create", "x", "--upstream", "npm="+r.URL+"/main/npm")
	r.As(r.AccessToken(t, "--scope", "publish")).Fails(t, "login token", "granary", "index", "create", "x")
	r.Fails(t, "only the service makes names with dots", "granary", "index", "create", "main.acme.private")
	r.Fails(t, "is public, and stays so", "granary", "index", "edit", "main", "--reader", "ada")
	r.As(adaToken).Run(t, "granary", "index", "create", "base", "--private")
	r.As(adaToken).Run(t, "granary", "index", "create", "team", "--base", "base", "--reader", "other")
	r.As(adaToken).Fails(t, "which is the limit", "granary", "index", "create", "third")
	ada.publish(t, "base", sample.Npm("a", "1.0.0", nil))
	ada.publish(t, "team", sample.Npm("b", "1.0.0", nil))

	// Never a partial view.
	bob.get(t, "/team/npm/b", http.StatusForbidden, "never shown in part", "!base ")
	bob.get(t, "/team/v1/head.json", http.StatusForbidden)
	bob.get(t, "/api/v1/search?q=b", http.StatusOK, `"total":0`)
	r.As(bobToken).Fails(t, "only the owner", "granary", "index", "edit", "team", "--publisher", "bob")
	r.As(adaToken).Run(t, "granary", "index", "edit", "base", "--reader", "user:bob")
	bob.get(t, "/team/npm/a", http.StatusOK)
	want(t, bob.tryPublish(t, "team", sample.Npm("c", "1.0.0", nil), ""), http.StatusForbidden, "--publisher user:bob")
	opened := r.As(adaToken).Try(t, "granary", "index", "edit", "team", "--publisher", "authenticated")
	mentions(t, opened.Stderr, "anyone with an account may publish")
	want(t, bob.tryPublish(t, "team", sample.Npm("c", "1.0.0", nil), ""), http.StatusOK)
	mentions(t, r.As(adaToken).Try(t, "granary", "index", "edit", "team", "--clear", "publisher").Stderr, "nobody")
	want(t, ada.tryPublish(t, "team", sample.Npm("d", "1.0.0", nil), ""), http.StatusForbidden)

	// A token for an index reads what that inherits, and no longer once it does not.
	token := r.as(r.AccessToken(t, "--user", "bob", "--index", "team", "--scope", "read"))
	token.get(t, "/base/v1/head.json", http.StatusOK)
	r.index(t, "edit", "team", "--remove-base", "base")
	token.get(t, "/base/v1/head.json", http.StatusNotFound)
	token.get(t, "/team/npm/a", http.StatusNotFound)

	// Edits at one time all land.
	var editing sync.WaitGroup
	for i := range 8 {
		editing.Go(func() {
			edit := fmt.Sprintf(`{"deny":{"add":["p%d"]}}`, i)
			reply, err := e2e.Send(http.MethodPatch, r.URL+"/api/v1/indexes/team", adaToken, edit)
			if err != nil || reply.Status != http.StatusOK {
				t.Errorf("got %v, %v", reply, err)
			}
		})
	}
	editing.Wait()
	serial := r.index(t, "show", "team").Serial
	r.Fails(t, "no user or identity", "granary", "index", "edit", "team", "--deny", "q", "--reader", "nobody-at-all")
	r.Fails(t, "version range in no format", "granary", "index", "edit", "team", "--deny", "q<<1")
	equal(t, "rules", len(r.index(t, "show", "team").Deny), 8)

	// A successor continues the serial, and has none of the rights or tokens.
	r.As(adaToken).Run(t, "granary", "index", "delete", "team", "--yes")
	if again := r.index(t, "create", "team", "--private"); again.Serial <= serial || again.Packages != 0 {
		t.Errorf("after serial %d: %+v", serial, again)
	}
	token.get(t, "/team/v1/head.json", http.StatusUnauthorized)
	bob.get(t, "/team/v1/head.json", http.StatusNotFound)
	r.get(t, "/team/npm/b", http.StatusNotFound)

	// Without the database, only an instance admin gets in: git's word on the owner counts for nothing.
	e2e.Must(t, r.Stop())
	files, _ := filepath.Glob(filepath.Join(r.Data, "registry.db*"))
	for _, file := range files {
		e2e.Must(t, os.Remove(file))
	}
	r.Token = e2e.JSON[struct{ Token string }](t, r.Granary(t, "init", "--json", "--data", r.Data, "--admin-email", e2e.AdminEmail)).Token
	r.Serve(t)
	r.Shell = r.As(r.Token)
	r.as(r.AccessToken(t, "--index", "team", "--scope", "read")).get(t, "/team/v1/head.json", http.StatusNotFound)
	r.as(r.User(t, "cy")).get(t, "/base/npm/a", http.StatusNotFound)
	r.as(r.Token).get(t, "/base/npm/a", http.StatusOK)
}

func TestPrivatePackages(t *testing.T) {
	t.Parallel()
	r := start(t, "")
	reader := r.as(r.User(t, "rex", "acme=reader", "other=publisher"))
	r.publish(t, "main", sample.Npm("open", "1.0.0", nil))
	sent := map[string]sample.Package{
		"": sample.Npm("@acme/marked", "1.0.0", sample.Files{
			"package.json": `{"name":"@acme/marked","version":"1.0.0","private":true}`,
		}),
		"&private=true": sample.Npm("@acme/flagged", "1.0.0", nil),
	}
	for _, query := range slices.Sorted(maps.Keys(sent)) {
		want(t, r.tryPublish(t, "main", sent[query], query), http.StatusOK, `"index":"main.acme.private"`)
		r.get(t, "/main/npm/"+sent[query].Name, http.StatusNotFound)
		reader.download(t, "/main.acme.private/npm"+tarballPath(sent[query]), sent[query])
	}
	want(t, r.tryPublish(t, "main", sample.Npm("@acme/flagged", "1.1.0", nil), ""), http.StatusOK, `"index":"main.acme.private"`)
	rex := r.as(r.AccessToken(t, "--user", "rex", "--scope", "read"))
	rex.get(t, "/main.acme.private/npm/open", http.StatusOK, r.URL+"/main.acme.private/npm/open/-/")

	// Nobody else's package may hide one of the base from the identity's members.
	want(t, reader.tryPublish(t, "main.acme.private", sample.Npm("open", "9.0.0", nil), "&identity=other"), http.StatusForbidden)
	want(t, r.tryPublish(t, "main.acme.private", sample.Npm("open", "9.0.0", nil), "&identity=other"), http.StatusForbidden)
	r.index(t, "edit", "main", "--clear", "publisher")
	pat := r.as(r.User(t, "pat", "acme=publisher"))
	want(t, pat.tryPublish(t, "main.acme.private", sample.Npm("@acme/new", "1.0.0", nil), ""), http.StatusForbidden, "index main")
}
