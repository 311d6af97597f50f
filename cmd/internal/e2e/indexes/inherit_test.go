package indexes

import (
	"net/http"
	"path/filepath"
	"strings"
	"testing"

	"github.com/granary/granary/cmd/internal/e2e"
	"github.com/granary/granary/cmd/internal/e2e/sample"
	"github.com/granary/granary/index"
	"github.com/granary/granary/index/client"
	"github.com/granary/granary/publisher/api"
)

func TestAHigherPublicVersionNeverShadowsAnOwnName(t *testing.T) {
	r, upstream := cached(t, "", "--merge", "*")
	r.index(t, "create", "wheels", "--base", "cache", "--merge", "*")
	r.index(t, "create", "dev", "--base", "wheels")
	public, own := npmRelease("keen", "99.0.0"), sample.Npm("keen", "1.0.0", nil)
	upstream.npm(upstream, "99.0.0", public)
	crate := sample.Crate("tokio", "1.23.0")
	upstream.put("/config.json", `{"dl":"`+upstream.URL+`/{sha256-checksum}"}`)
	upstream.put("/to/ki/tokio", crateLine(crate, false))
	upstream.put("/"+string(index.Sum(crate.Data)), string(crate.Data))
	r.download(t, "/dev/npm"+tarballPath(public.Package), public.Package)
	r.get(t, "/dev/npm/keen", http.StatusOK, "99.0.0")
	r.download(t, "/dev/cargo/crates/tokio/"+crate.FileName, crate)

	// What is cached decides no publish, and the merging of bases does not widen dev.
	fork := sample.CrateOf("tokio", "1.23.0", "", "// a fork")
	r.publish(t, "dev", own, fork)
	r.download(t, "/dev/cargo/crates/tokio/"+crate.FileName, fork)
	hidden := func(status int) {
		t.Helper()
		r.get(t, "/dev/npm/keen", status, "!99.0.0")
		r.get(t, "/dev/npm/-/package/keen/dist-tags", status, "!99.0.0")
		r.get(t, "/api/v1/indexes/dev/latest?package=npm:keen", status, "!99.0.0")
		r.get(t, "/api/v1/search?index=dev&q=keen", http.StatusOK, "!99.0.0")
		r.get(t, "/dev/npm"+tarballPath(public.Package), http.StatusNotFound)
		r.get(t, "/dev"+blobPath(public.Package), http.StatusNotFound)
		mentions(t, r.Try(t, "granary", "latest", "npm:keen", "--index", "dev").Stdout, "!99.0.0")
	}
	hidden(http.StatusOK)

	shown := r.index(t, "edit", "dev", "--merge", "npm:keen")
	mentions(t, strings.Join(shown.Warnings, "\n"), "an upstream can add versions to npm:keen")
	r.get(t, "/dev/npm/keen", http.StatusOK, `"latest":"1.0.0"`, "99.0.0")
	r.download(t, "/dev/npm"+tarballPath(public.Package), public.Package)
	r.download(t, "/dev/npm"+tarballPath(own), own)
	r.index(t, "edit", "dev", "--remove-merge", "npm:keen")

	r.Granary(t, "revoke", "npm:keen", "--all", "--yes", "--index", "dev")
	hidden(http.StatusNotFound) // a tombstone counts as having the name
}

func TestADeniedFileCannotBeHadByAnyPath(t *testing.T) {
	r, upstream := cached(t, "", "--private")
	r.index(t, "create", "team", "--private", "--base", "cache")
	bad := npmRelease("urllib3", "1.26.4")
	beta := npmRelease("urllib3", "1.26.3-beta.1")
	good := npmRelease("urllib3", "1.26.5")
	own := sample.Npm("mycompany-a", "1.0.0", nil)
	upstream.npm(upstream, "1.26.4", bad, beta, good)
	r.publish(t, "team", own)
	reader := r.as(r.AccessToken(t, "--index", "team", "--scope", "read"))
	fetchAll := func() {
		for _, p := range []sample.Package{bad.Package, beta.Package, good.Package, own} {
			reader.download(t, "/team/npm"+tarballPath(p), p)
			reader.download(t, "/team"+blobPath(p), p)
		}
	}
	fetchAll()
	fetches := len(upstream.requests(".tgz"))
	const requirements = "\ufeff# audit\r\n" +
		"urllib3[socks] <1.26.5 ; python_version > '3' \\\r\n    --hash=sha256:00\r\nmycompany-*\r\n"
	list := filepath.Join(e2e.Files(t, map[string]string{"requirements.txt": requirements}), "requirements.txt")

	for _, where := range []string{"team", "cache"} {
		r.index(t, "edit", where, "--deny-file", list, "--allow", "urllib3", "--allow", "mycompany-*")
		denied := []sample.Package{bad.Package, beta.Package}
		if where == "team" {
			denied = append(denied, own)
			want(t, r.tryPublish(t, "team", sample.Npm(own.Name, "2.0.0", nil), ""), http.StatusForbidden, "lists of the index team refuse")
			reader.get(t, "/team/npm/mycompany-a", http.StatusNotFound)
			reader.get(t, "/api/v1/search?index=team&q=mycompany", http.StatusOK, `"total":0`)
		}
		reader.get(t, "/team/npm/urllib3", http.StatusOK, `"latest":"1.26.5"`, "!1.26.4", "!beta")
		reader.get(t, "/api/v1/search?index=team&q=urllib", http.StatusOK, "1.26.5")
		reader.get(t, "/team/npm/not-allowed", http.StatusNotFound)
		out := t.TempDir()
		r.Granary(t, "generate", "--data", r.Data, "--index", "team", "--flatten", "--base-url", r.URL, "--out", out)
		equal(t, "exported copies of the allowed file", len(sample.Copies(t, out, good.Data)), 2)
		for _, p := range denied {
			for _, prefix := range []string{"/team", "/cache"} {
				for _, path := range []string{
					"/npm" + tarballPath(p), "/npm" + tarballPath(p) + "/",
					"/npm/" + p.Name + "/-/./" + p.FileName, "/npm/" + p.Name + "%2f-%2f" + p.FileName,
					"//npm" + tarballPath(p), "/npm/" + tarballPath(p), blobPath(p), blobPath(p) + "/", "/v1/." + blobPath(p)[3:],
				} {
					if reply := e2e.HTTP(t, http.MethodGet, r.URL+prefix+path, reader.token, ""); reply.Status != http.StatusNotFound {
						t.Errorf("denied in %s, %s gives %d", where, prefix+path, reply.Status)
					}
				}
			}
			equal(t, "exported copies of "+p.FileName, len(sample.Copies(t, out, p.Data)), 0)
			if r.As(reader.token).Try(t, "granary", "download", "npm:"+p.Name, p.Version, "--index", "team").Err == nil {
				t.Errorf("granary downloads %s", p.FileName)
			}
			r.Fails(t, "", "granary", "promote", "npm:"+p.Name, p.Version, "--index", "team", "--to", "main")
		}
		r.Granary(t, "verify", "--data", r.Data)
		r.index(t, "edit", where, "--clear", "deny", "--clear", "allow")
		fetchAll()
	}
	equal(t, "fetches after lifting the rules", len(upstream.requests(".tgz")), fetches)
	equal(t, "requests for a name that is not allowed", len(upstream.requests("not-allowed")), 0)
}

func TestBasesAreOrderedAndTransitive(t *testing.T) {
	t.Parallel()
	r := start(t, "")
	r.index(t, "create", "scratch", "--volatile", "--base", "main")
	r.index(t, "create", "second")
	r.index(t, "create", "secret", "--private")
	top := r.index(t, "create", "top", "--base", "scratch", "--base", "second")
	equal(t, "the chain", strings.Join(top.Inherits, " "), "scratch main second")
	r.Fails(t, "cycle", "granary", "index", "edit", "main", "--base", "top")
	r.Fails(t, "cycle", "granary", "index", "edit", "top", "--base", "top")
	r.Fails(t, "cannot have the private base", "granary", "index", "edit", "top", "--base", "secret")
	r.Fails(t, "no index nowhere", "granary", "index", "edit", "top", "--base", "nowhere")
	r.Fails(t, "is a base of top", "granary", "index", "delete", "second", "--yes")
	r.Fails(t, "cannot become volatile", "granary", "index", "edit", "second", "--volatile")

	deep, next := sample.Wheel("a", "1.0", nil), sample.Wheel("a", "2.0", nil)
	r.publish(t, "second", next)
	r.get(t, "/top/pypi/simple/a/", http.StatusOK, "2.0")
	r.publish(t, "main", deep)
	r.get(t, "/top/pypi/simple/a/", http.StatusOK, "a-1.0", "!a-2.0")
	mentions(t, r.download(t, "/top/pypi/files/a/"+deep.FileName, deep).Header.Get("Cache-Control"), "immutable")
	r.get(t, "/top/v1/packages/pypi/a.json", http.StatusNotFound)
	r.index(t, "edit", "top", "--clear", "base", "--base", "second", "--base", "scratch")
	r.get(t, "/top/pypi/simple/a/", http.StatusOK, "a-2.0", "!a-1.0")

	for _, content := range []string{"first", "second"} {
		replaced := sample.Wheel("b", "1.0", sample.Files{"b.py": content})
		r.publish(t, "scratch", replaced)
		equal(t, "Cache-Control", r.download(t, "/top/pypi/files/b/"+replaced.FileName, replaced).Header.Get("Cache-Control"), "no-cache")
		r.get(t, "/top/pypi/simple/", http.StatusOK, `"a/"`, `"b/"`)
	}

	// A second run changes nothing, and one after a deletion leaves what a fresh one would.
	flatten := func(out string) string {
		return r.Granary(t, "generate", "--data", r.Data, "--flatten", "--base-url", "https://example.com", "--out", out, "--json")
	}
	out, fresh := t.TempDir(), t.TempDir()
	flatten(out)
	for _, report := range e2e.JSON[struct {
		Indexes []struct{ Written, Removed int }
	}](t, flatten(out)).Indexes {
		equal(t, "files changed by a second run", report.Written+report.Removed, 0)
	}
	r.Granary(t, "delete", "b", "1.0", "--index", "scratch", "--yes")
	r.get(t, "/top/pypi/simple/", http.StatusOK, `"a/"`, `!"b/"`)
	flatten(out)
	flatten(fresh)
	e2e.SameTree(t, out, fresh)
	flattened := r.In(out).Run(t, "cat", "top/pypi/simple/a/index.html")
	equal(t, "the flattened page", flattened, strings.TrimSpace(r.get(t, "/top/pypi/simple/a/", http.StatusOK).Body))
}

func TestPromote(t *testing.T) {
	t.Parallel()
	r := startWith(t, e2e.Options{Alone: true})
	r.index(t, "create", "staging", "--private", "--publisher", "identity:acme", "--reader", "authenticated")
	p, marked := sample.Npm("a", "1.0.0", nil), sample.Generic("acme/inner", "1.0.0", "private = true")
	r.publish(t, "staging", p, marked)
	eve := r.As(r.User(t, "eve", "other=publisher"))
	eve.Fails(t, "belongs to the identity acme", "granary", "promote", "a", "1.0.0", "--index", "staging", "--to", "main")
	r.Fails(t, "no version 2.0.0", "granary", "promote", "a", "2.0.0", "--index", "staging", "--to", "main")
	promote := func(name string, flags ...string) client.Receipt {
		args := append([]string{"promote", name, "1.0.0", "--index", "staging", "--to", "main", "--json"}, flags...)
		return e2e.JSON[client.Receipt](t, r.Granary(t, args...))
	}
	promote("a", "--dry-run")
	r.get(t, "/main/npm/a", http.StatusNotFound)
	equal(t, "the digest", promote("a").Files[0].SHA256, index.Sum(p.Data))
	equal(t, "a change by promoting again", promote("a").Changed, false)
	equal(t, "the place of a private package", promote("acme/inner").Index, "main.acme.private")
	r.Granary(t, "index", "delete", "staging", "--yes")
	r.as("").download(t, "/main/npm"+tarballPath(p), p)
	r.get(t, "/main/v1/packages/npm/a.json", http.StatusOK, `"owner":"acme"`, `"latest":"1.0.0"`)
	mentions(t, r.In(filepath.Join(r.Data, "indexes", "main.git")).Run(t, "git", "log", "-p", "main"), "!staging", "!inner")
	r.Granary(t, "verify", "--data", r.Data)
}

func TestSearchRanksAndFollowsCommits(t *testing.T) {
	t.Parallel()
	r := start(t, "")
	r.index(t, "create", "team", "--private", "--volatile", "--base", "main")
	found := func(token, query string) string {
		t.Helper()
		results := e2e.JSON[api.SearchResults](t, r.API(t, token, http.MethodGet, "/search?"+query, ""))
		var names []string
		for _, p := range results.Packages {
			names = append(names, p.Index+"/"+p.Name)
		}
		return strings.Join(names, " ")
	}
	r.publish(t, "main", sample.Npm("my-left.pad", "1.0.0", nil), sample.Npm("left-pad-more", "1.0.0", nil))
	equal(t, "the results", found("", "q=LEFT_pad"), "main/left-pad-more main/my-left.pad")
	r.publish(t, "main", sample.Wheel("z", "1.0", nil, "Summary: Like  left_pad"),
		sample.Crate("Left_Pad", "1.0.0"), sample.Npm("left-pads", "1.0.0", nil))
	r.publish(t, "team", sample.Npm("left-pads", "1.0.0", nil))
	equal(t, "the public's results", found("", "q=LEFT_pad"), "main/Left_Pad main/left-pads main/left-pad-more main/my-left.pad main/z")
	equal(t, "a page of the team's", found(r.Token, "q=left+pad&index=team&format=npm&limit=2"), "team/left-pads main/left-pad-more")
	equal(t, "a later page of all", found(r.Token, "q=left-pad&offset=1&limit=2"), "main/left-pads team/left-pads")
	r.Granary(t, "delete", "left-pads", "1.0.0", "--index", "team", "--yes")
	r.Granary(t, "revoke", "left-pad-more", "--all", "--yes")
	equal(t, "the results after removals", found(r.Token, "q=left-pad&index=team&format=npm"), "main/left-pads main/my-left.pad")
}
