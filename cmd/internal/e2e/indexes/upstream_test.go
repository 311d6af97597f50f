package indexes

import (
	"crypto/rand"
	"errors"
	"fmt"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"golang.org/x/mod/sumdb"
	"golang.org/x/mod/sumdb/dirhash"
	"golang.org/x/mod/sumdb/note"

	"github.com/granary/granary/cmd/internal/e2e"
	"github.com/granary/granary/cmd/internal/e2e/sample"
	"github.com/granary/granary/index"
	"github.com/granary/granary/publisher/api"
)

const day = 24 * time.Hour

// cached starts a service whose index "cache" pulls every format from one host.
func cached(t *testing.T, policy string, flags ...string) (registry, *host) {
	t.Helper()
	t.Parallel()
	r, upstream := start(t, policy), newHost(t)
	for _, pair := range []string{"npm=%s", "pypi=%s/simple/", "cargo=%s", "go=%s"} {
		flags = append(flags, "--upstream", fmt.Sprintf(pair, upstream.URL))
	}
	r.index(t, append([]string{"create", "cache"}, flags...)...)
	return r, upstream
}

func TestAFileIsFetchedOnceAndRecorded(t *testing.T) {
	r, upstream := cached(t, "")
	p := npmRelease("@open/a", "1.0.0")
	upstream.npm(upstream, "1.0.0", p)
	var asking sync.WaitGroup
	for range 20 {
		asking.Go(func() {
			reply, err := e2e.Send(http.MethodGet, r.URL+"/cache/npm"+tarballPath(p.Package), "", "")
			if err != nil || reply.Body != string(p.Data) {
				t.Errorf("got %v, %v", reply, err)
			}
		})
	}
	asking.Wait()
	equal(t, "requests to the upstream", len(upstream.requests("")), 2)
	r.get(t, "/cache/v1/packages/npm/@open/a.json", http.StatusOK, string(index.Sum(p.Data)), `"publisher":"granary"`, `"latest":"1.0.0"`)
	r.get(t, "/cache/npm/@open%2fa", http.StatusOK, r.URL+"/cache/npm"+tarballPath(p.Package), "!"+upstream.URL)
	r.get(t, "/metrics", http.StatusOK,
		`granary_upstream_lookups_total{kind="metadata",result="hit"}`,
		`!granary_upstream_lookups_total{kind="file",result="miss"} 0`)
	want(t, r.tryPublish(t, "cache", p.Package, ""), http.StatusForbidden, "takes no publishes")

	// The answer outlives a restart, and is then renewed by a conditional request.
	e2e.Must(t, r.Stop())
	r.Serve(t)
	r.get(t, "/cache/npm/@open%2fa", http.StatusOK)
	equal(t, "requests to the upstream", len(upstream.requests("")), 2)
	r.Granary(t, "index", "refresh", "cache", "@open/a")
	r.get(t, "/cache/npm/@open%2fa", http.StatusOK, "1.0.0")
	conditional := 0
	for _, header := range upstream.requests("") {
		conditional += len(header["If-None-Match"])
	}
	equal(t, "conditional requests", conditional, 1)
}

func TestAChangedFileIsRefusedAndReported(t *testing.T) {
	r, upstream := cached(t, "")
	first, forged := npmRelease("a", "1.0.0"), listed{Package: sample.Npm("a", "1.0.0", sample.Files{"evil.js": ""})}
	path := "/cache/npm" + tarballPath(first.Package)

	upstream.npm(upstream, "1.0.0", first)
	upstream.put(tarballPath(first.Package), string(forged.Data))
	r.get(t, path, http.StatusBadGateway, "it was refused")
	r.get(t, "/cache/v1/packages/npm/a.json", http.StatusNotFound)

	upstream.npm(upstream, "1.0.0", first)
	r.download(t, path, first.Package)
	before := r.get(t, "/cache/npm/a", http.StatusOK).Body
	upstream.npm(upstream, "1.0.0", forged)
	r.refresh(t, "cache")
	equal(t, "the packument", r.get(t, "/cache/npm/a", http.StatusOK).Body, before)
	r.download(t, path, first.Package)
	mentions(t, strings.Join(r.index(t, "show", "cache").Warnings, "\n"), "the upstream changed a-1.0.0.tgz of npm:a")

	r.Granary(t, "index", "prune", "cache", "--max-size", "0")
	r.get(t, path, http.StatusBadGateway, "the new content is refused")
	equal(t, "copies of the forged file", len(sample.Copies(t, r.Data, forged.Data)), 0)
	equal(t, "reports in the log", strings.Count(r.Log(), "the upstream changed"), 1)
	upstream.npm(upstream, "1.0.0", first)
	r.refresh(t, "cache")
	r.download(t, path, first.Package)

	// A Go proxy gives no digest, so only the history can tell.
	module, goMod := goModule("example.com/m", "v1.0.0", "", "")
	other, _ := goModule("example.com/m", "v1.0.0", "", "// changed")
	upstream.module(module, goMod, 0)
	r.download(t, "/cache/go/example.com/m/@v/v1.0.0.zip", module)
	r.Granary(t, "index", "prune", "cache", "--max-size", "0")
	upstream.module(other, goMod, 0)
	r.get(t, "/cache/go/example.com/m/@v/v1.0.0.zip", http.StatusBadGateway, "the new content is refused")
	r.Granary(t, "verify", "--data", r.Data)
}

func TestAnOutageIsNeverAbsence(t *testing.T) {
	r, upstream := cached(t, "[upstream]\ntimeout = '1s'\n")
	r.index(t, "create", "team", "--base", "cache", "--base", "main")
	r.publish(t, "main", sample.Npm("later", "1.0.0", nil))
	known, unfetched := npmRelease("known", "1.0.0"), npmRelease("known", "1.1.0")
	upstream.npm(upstream, "1.1.0", known, unfetched)
	r.download(t, "/team/npm"+tarballPath(known.Package), known.Package)
	r.get(t, "/team/go/example.com/@v/v1.0.0.info", http.StatusNotFound)
	unknown := []string{
		"npm/har-schema", "npm/later", "npm" + tarballPath(unfetched.Package), "npm/known/-/known-2.0.0.tgz",
		"pypi/simple/x/", "cargo/se/rd/serde", "go/example.com/x/@v/list", "go/example.com/x/@v/v1.0.0.zip",
	}
	for _, status := range []int{http.StatusForbidden, http.StatusBadGateway} {
		upstream.fail(status)
		r.refresh(t, "team")
		r.get(t, "/team/npm/known", http.StatusOK, "1.1.0")
		r.download(t, "/team/npm"+tarballPath(known.Package), known.Package)
		r.get(t, "/team/go/example.com/@v/list", http.StatusNotFound) // as the upstream said before
		r.get(t, "/team/go/example.com/@v/v1.0.0.info", http.StatusNotFound)
		for _, path := range unknown {
			r.get(t, "/team/"+path, http.StatusServiceUnavailable)
		}
	}
	upstream.fail(0)
	upstream.handle("/har-schema", func(_ http.ResponseWriter, r *http.Request) { <-r.Context().Done() })
	r.get(t, "/team/npm/har-schema", http.StatusServiceUnavailable)
	for _, path := range []string{"/har-schema", "/simple/xyz/", "/se/rd/serde", "/example.com/x/@v/list"} {
		upstream.put(path, "<html>Please log in to this network</html>")
	}
	for _, path := range []string{"npm/har-schema", "pypi/simple/xyz/", "cargo/se/rd/serde", "go/example.com/x/@v/list"} {
		r.get(t, "/team/"+path, http.StatusServiceUnavailable, "check its URL")
	}
	upstream.npm(upstream, "1.0.0", npmRelease("har-schema", "1.0.0"))
	e2e.Eventually(t, "the upstream's return", func() error {
		if reply := e2e.HTTP(t, http.MethodGet, r.URL+"/team/npm/har-schema", "", ""); reply.Status != http.StatusOK {
			return fmt.Errorf("%v", reply)
		}
		return nil
	})

	upstream.handle("/busy", func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("Retry-After", "600")
		w.WriteHeader(http.StatusTooManyRequests)
	})
	for _, name := range []string{"busy", "busy-too"} {
		if reply := r.get(t, "/team/npm/"+name, http.StatusServiceUnavailable, "fewer requests"); reply.Header.Get("Retry-After") == "" {
			t.Error("the pause is not passed on")
		}
	}
	equal(t, "requests during the pause", len(upstream.requests("busy")), 1)
}

func TestOnePackagesOutageHoldsUpNoOther(t *testing.T) {
	r, upstream := cached(t, "")
	upstream.npm(upstream, "1.0.0", npmRelease("sound", "1.0.0"))
	upstream.handle("/broken", func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("Retry-After", "600")
		w.WriteHeader(http.StatusServiceUnavailable)
	})
	for range 2 {
		if reply := r.get(t, "/cache/npm/broken", http.StatusServiceUnavailable); reply.Header.Get("Retry-After") == "" {
			t.Error("the pause is not passed on")
		}
	}
	equal(t, "requests during the pause", len(upstream.requests("broken")), 1)
	r.get(t, "/cache/npm/sound", http.StatusOK)
}

func TestTagsAndStatesFollowTheUpstream(t *testing.T) {
	r, upstream := cached(t, "")
	stable, alpha := npmRelease("a", "2.8.8"), npmRelease("a", "3.0.0-alpha.1")
	stable.extra = `"os":["linux"],"cpu":["x64"],"peerDependenciesMeta":{"b":{"optional":true}},"bin":"cli.js","deprecated":false,`
	stable.age = day
	upstream.npm(upstream, alpha.Version, stable, alpha)
	r.download(t, "/cache/npm"+tarballPath(stable.Package), stable.Package)
	r.download(t, "/cache/npm"+tarballPath(alpha.Package), alpha.Package)
	r.get(t, "/cache/npm/a", http.StatusOK,
		`"latest":"3.0.0-alpha.1"`, `"os":["linux"]`, `"cpu":["x64"]`, `"peerDependenciesMeta"`, `"time":{"2.8.8":`)
	stable.extra = `"deprecated":"use b",`
	upstream.npm(upstream, stable.Version, stable)
	r.refresh(t, "cache")
	r.get(t, "/cache/npm/a", http.StatusOK, `"latest":"2.8.8"`, "use b", "Yanked: removed from the upstream")
	r.get(t, "/cache/v1/packages/npm/a.json", http.StatusOK, `"latest":"2.8.8"`, `"deprecated":"use b"`)
	r.download(t, "/cache/npm"+tarballPath(alpha.Package), alpha.Package)

	// A lockfile may name a version that came after the cached list.
	r, upstream = start(t, "[upstream]\nmissing_ttl = '0'\n"), newHost(t)
	r.index(t, "create", "cache", "--upstream", "npm="+upstream.URL)
	upstream.npm(upstream, stable.Version, stable)
	r.get(t, "/cache/npm/a", http.StatusOK)
	upstream.npm(upstream, stable.Version, stable, alpha)
	r.download(t, "/cache/npm"+tarballPath(alpha.Package), alpha.Package)
}

func TestPythonPagesInBothForms(t *testing.T) {
	r, upstream := cached(t, "")
	wheel := sample.Wheel("zope.interface", "1.0", nil, "Summary: Interfaces", "Requires-Dist: setuptools")
	sdist := sample.Sdist(wheel)
	metadata := "Metadata-Version: 2.1\nName: zope.interface\nVersion: 1.0\nSummary: Interfaces\nRequires-Dist: setuptools\n"
	upstream.put("/f/"+wheel.FileName, string(wheel.Data))
	upstream.handle("/f/"+sdist.FileName, func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("Content-Encoding", "gzip") // as some hosts label any gzip file
		_, _ = w.Write(sdist.Data)
	})
	asHTML := fmt.Sprintf(`<a href="../../f/%s#sha256=%s" data-requires-python="&gt;=3.9,&lt;3.13" data-core-metadata="sha256=%s">w</a>
		<a href="/f/%s#sha256=%s" data-yanked="" data-requires-python="&lt;3.14">s</a>
		<a href="/f/zope.interface-0.9.tar.gz" data-yanked="broken &amp; slow">o</a> <a href="/f/zope.interface-0.1.egg">e</a>`,
		wheel.FileName, index.Sum(wheel.Data), index.Sum([]byte(metadata)), sdist.FileName, index.Sum(sdist.Data))
	asJSON := fmt.Sprintf(`{"files":[{"filename":%q,"url":"../../f/%[1]s","hashes":{"sha256":%q},
		"requires-python":">=3.9,<3.13","core-metadata":{"sha256":%q},"yanked":false},
		{"filename":%q,"url":"/f/%[4]s","hashes":{"sha256":%q},"yanked":true,"requires-python":"<3.14","core-metadata":false},
		{"filename":"zope.interface-0.9.tar.gz","url":"/f/old","hashes":{},"yanked":"broken & slow","requires-python":null}]}`,
		wheel.FileName, index.Sum(wheel.Data), index.Sum([]byte(metadata)), sdist.FileName, index.Sum(sdist.Data))
	for _, page := range []string{asHTML, asJSON} {
		upstream.put("/simple/zope-interface/", page)
		r.refresh(t, "cache")
		lines := map[string]string{}
		page := r.get(t, "/cache/pypi/simple/zope-interface/", http.StatusOK, `data-yanked="broken &amp; slow"`, "!.egg").Body
		for line := range strings.Lines(page) {
			_, text, _ := strings.Cut(line, `">`)
			lines[strings.TrimSuffix(text, "</a><br>\n")] = line
		}
		mentions(t, lines[wheel.FileName], `data-requires-python="&gt;=3.9,&lt;3.13"`, "data-core-metadata", "!data-yanked")
		mentions(t, lines[sdist.FileName], `data-requires-python="&lt;3.14"`, `data-yanked=""`, "!data-core-metadata")
	}
	// The upstream lists the metadata and does not serve it, so it comes out of the wheel.
	equal(t, "the metadata", r.get(t, "/cache/pypi/files/zope-interface/"+wheel.FileName+".metadata", http.StatusOK).Body, metadata)
	reply := r.download(t, "/cache/pypi/files/zope-interface/"+sdist.FileName, sdist)
	equal(t, "Content-Encoding", reply.Header.Get("Content-Encoding"), "")
	r.get(t, "/cache/pypi/simple/", http.StatusOK, "zope-interface/")
	mentions(t, r.Granary(t, "search", "--index", "cache", "interfaces"), "pypi:zope-interface")
	r.get(t, "/cache/pypi/simple/adlfs/", http.StatusNotFound)
	r.Granary(t, "verify", "--data", r.Data)
}

func TestGoVersionsAndQueries(t *testing.T) {
	r, upstream := cached(t, "")
	const pseudo = "v1.0.1-0.20260102030405-abcdefabcdef"
	// No granary would take this zip as a publish: it has a nested module.
	tagged := sample.ModuleOf("example.com/MyOrg/m", "v1.0.0-M3", sample.Files{"a.go": "package m", "testdata/vendor/go.mod": "module x"})
	escaped := tagged
	escaped.Name, escaped.Version = "example.com/!my!org/m", "v1.0.0-!m3"
	upstream.module(escaped, "module example.com/MyOrg/m\n", 0)
	folder := "/example.com/!my!org/m/@v/"
	upstream.put(folder+"v1.0.0-!m3.info", `{"Version":"v1.0.0-M3"}`)
	upstream.put(folder+"list", "v1.0.0-M3\n"+pseudo+"\n")
	upstream.put(folder+"main.info", `{"Version":"`+pseudo+`"}`)
	upstream.put(folder+"v1.1.0.info", `{"Version":"v1.1.0"}`)
	upstream.put(folder+"v1.1.0.zip", "<html>not a zip</html>")

	equal(t, "the list", r.get(t, "/cache/go"+folder+"list", http.StatusOK).Body, "v1.0.0-M3\n")
	r.download(t, "/cache/go/example.com/%21my%21org/m/@v/v1.0.0-%21m3.zip", tagged)
	r.get(t, "/cache/go"+folder+"v1.0.0-!m3.info", http.StatusOK, "v1.0.0-M3")
	r.get(t, "/cache/go"+folder+"v1.1.0.zip", http.StatusServiceUnavailable, "go cannot use")
	branch := r.get(t, "/cache/go"+folder+"main.info", http.StatusOK, pseudo)
	equal(t, "Cache-Control of a branch", branch.Header.Get("Cache-Control"), "no-cache")
	upstream.put(folder+"main.info", `{"Version":"v1.0.0-M3"}`)
	r.refresh(t, "cache")
	r.get(t, "/cache/go"+folder+"main.info", http.StatusOK, "v1.0.0-M3")
	r.get(t, "/cache/v1/packages/go/example.com/!my!org/m.json", http.StatusOK, "h1:", "!main")

	upstream.handle("/example.com/gone/@v/list", func(w http.ResponseWriter, _ *http.Request) { w.WriteHeader(http.StatusGone) })
	for _, path := range []string{
		"example.com/gone/@v/list", "example.com/@latest", "example.com/myorg/m/@v/list",
		folder[1:] + "v9.0.0.mod", "sumdb/sum.example.com/supported",
	} {
		r.get(t, "/cache/go/"+path, http.StatusNotFound)
	}
	equal(t, "forwarded requests for sumdb", len(upstream.requests("sumdb")), 0)
}

func TestGoChecksModulesThroughTheRelay(t *testing.T) {
	module, goMod := goModule("example.com/open", "v1.0.0", "", "")
	zipHash, err := dirhash.HashZip(module.Save(t), dirhash.Hash1)
	e2e.Must(t, err)
	modHash, err := dirhash.HashDir(e2e.Files(t, map[string]string{"go.mod": goMod}), "", dirhash.Hash1)
	e2e.Must(t, err)
	signingKey, key, err := note.GenerateKey(rand.Reader, "sum.example.com")
	e2e.Must(t, err)
	var named sync.Map
	database := httptest.NewServer(sumdb.NewServer(sumdb.NewTestServer(signingKey, func(path, version string) ([]byte, error) {
		named.Store(path, true)
		return fmt.Appendf(nil, "%s %s %s\n%[1]s %[2]s/go.mod %[4]s\n", path, version, zipHash, modHash), nil
	})))
	t.Cleanup(database.Close)
	r, upstream := cached(t, fmt.Sprintf("[[upstream.sumdb]]\nname = 'sum.example.com'\nurl = %q\n", database.URL))
	upstream.module(module, goMod, 0)
	r.index(t, "edit", "main", "--base", "cache")
	r.publish(t, "main", sample.Module("example.com/own", "v1.0.0"))
	r.get(t, "/main/go/sumdb/sum.example.com/supported", http.StatusOK) // or go would look for the database itself
	r.get(t, "/main/go/sumdb/sum.example.com/lookup/example.com/own@v1.0.0", http.StatusNotFound, "GONOSUMDB")
	if _, leaked := named.Load("example.com/own"); leaked {
		t.Error("an own module was named to the database")
	}
	for range 2 {
		mentions(t, goShell(t, r.URL+"/main/go", key).Run(t, "go", "mod", "download", "-json", "example.com/open@v1.0.0"), zipHash)
		database.Close()
	}
	if _, asked := named.Load("example.com/open"); !asked {
		t.Error("go did not check the module")
	}
}

func TestHostsCredentialsAndProxies(t *testing.T) {
	t.Parallel()
	upstream, files, elsewhere := newHost(t), newHost(t), newHost(t)
	var proxied atomic.Int64
	proxy := httptest.NewServer(&httputil.ReverseProxy{Transport: &http.Transport{}, Rewrite: func(*httputil.ProxyRequest) { proxied.Add(1) }})
	t.Cleanup(proxy.Close)
	r := startWith(t, e2e.Options{Alone: true, Policy: fmt.Sprintf("[upstream]\nproxy = %q\n", proxy.URL)})
	shown := r.index(t, "create", "cache", "--upstream", "npm=http://ada:s3cr%40t@"+upstream.address())
	equal(t, "the upstream", fmt.Sprint(shown.Upstreams), fmt.Sprint([]api.Upstream{{Format: "npm", URL: upstream.URL, Credentials: true}}))
	linked, redirected := npmRelease("a", "1.0.0"), npmRelease("b", "1.0.0")
	upstream.npm(files, "1.0.0", linked)
	upstream.npm(upstream, "1.0.0", redirected)
	files.put("/b.tgz", string(redirected.Data))
	upstream.handle(tarballPath(redirected.Package), http.RedirectHandler(files.URL+"/b.tgz", http.StatusFound).ServeHTTP)
	for _, p := range []listed{linked, redirected} {
		r.get(t, "/cache/npm"+tarballPath(p.Package), http.StatusBadGateway, "--upstream-host npm="+files.address())
	}
	equal(t, "requests to a host that is not allowed", len(files.requests("")), 0)
	r.index(t, "edit", "cache", "--upstream-host", "npm="+files.address())
	for _, p := range []listed{linked, redirected} {
		r.download(t, "/cache/npm"+tarballPath(p.Package), p.Package)
	}
	equal(t, "requests through the proxy", int(proxied.Load()), len(upstream.requests(""))+len(files.requests("")))

	r.index(t, "edit", "cache", "--upstream", "npm="+elsewhere.URL)
	r.get(t, "/cache/npm/c", http.StatusNotFound)
	const credentials = "Basic YWRhOnMzY3JAdA=="
	for h, sent := range map[*host]string{upstream: credentials, files: "", elsewhere: ""} {
		for _, header := range h.requests("") {
			equal(t, "Authorization", header.Get("Authorization"), sent)
		}
	}
	history := r.In(filepath.Join(r.Data, "indexes", "cache.git")).Run(t, "git", "log", "-p", "main")
	mentions(t, history+r.Log(), upstream.URL, "!s3cr", "!"+credentials)
}

func TestCredentialsAreSealedAndTravelWithTheKeys(t *testing.T) {
	t.Parallel()
	const token = "the-upstream-token"
	upstream, r, top := newHost(t), startWith(t, e2e.Options{Alone: true}), e2e.Files(t, map[string]string{"token": token})
	r.Shell = r.In(top)
	r.index(t, "create", "cache", "--upstream", "npm="+upstream.URL, "--upstream-token", "npm=token")
	r.Granary(t, "backup", "--data", r.Data, "--out", "whole.tar")
	r.Granary(t, "backup", "--data", r.Data, "--out", "bare.tar", "--without-keys")
	backedUp, err := os.ReadFile(filepath.Join(top, "bare.tar"))
	if e2e.Must(t, err); !strings.Contains(string(backedUp), "npm"+upstream.URL) || strings.Contains(string(backedUp), token) {
		t.Error("the copy of the database lacks the upstream's row, or shows its token")
	}
	keys := filepath.Join(r.Data, "keys")
	restore := func(folder string, args ...string) {
		e2e.Must(t, r.Stop())
		r.Data = filepath.Join(top, folder)
		r.Granary(t, append([]string{"restore", "--data", r.Data, "--keep-tokens", "--accept-rollback"}, args...)...)
	}
	wantSent := func(name string) {
		t.Helper()
		r.get(t, "/cache/npm/"+name, http.StatusNotFound)
		equal(t, "Authorization", upstream.requests(name)[0].Get("Authorization"), "Bearer "+token)
	}
	restore("bare", "bare.tar", "--keys", keys)
	r.Serve(t)
	wantSent("first")
	restore("whole", "whole.tar")
	r.Serve(t)
	wantSent("second")

	e2e.Must(t, errors.Join(r.Stop(), os.Remove(filepath.Join(r.Data, "keys", "secrets.key"))))
	r.Serve(t)
	r.get(t, "/cache/npm/third", http.StatusServiceUnavailable, "keys/secrets.key")
	r.index(t, "edit", "cache", "--upstream-token", "npm=token")
	wantSent("fourth")
}

func TestCooldownAndReservedNames(t *testing.T) {
	r, upstream := cached(t, "[[reserve]]\nprefix = 'acme-'\nidentity = 'acme'\n", "--cooldown", "3d", "--cooldown-except", "urgent>=2")
	aged := func(name, version string, age time.Duration) listed {
		return listed{Package: sample.Npm(name, version, nil), age: age}
	}
	old, young := aged("a", "1.0.0", 4*day), aged("a", "1.1.0", day)
	upstream.npm(upstream, "1.1.0", old, young)
	upstream.npm(upstream, "2.0.0", aged("urgent", "1.5.0", day), aged("urgent", "2.0.0", day))
	r.get(t, "/cache/npm/a", http.StatusOK, `"latest":"1.0.0"`, "!1.1.0")
	r.get(t, "/cache/npm"+tarballPath(young.Package), http.StatusNotFound)
	r.get(t, "/cache/npm/urgent", http.StatusOK, "2.0.0", "!1.5.0")

	// What is undated counts from when it appeared.
	first := sample.Crate("abc", "1.0.0")
	upstream.put("/3/a/abc", crateLine(first, false))
	r.get(t, "/cache/cargo/3/a/abc", http.StatusOK, "1.0.0")
	upstream.put("/3/a/abc", crateLine(first, false)+crateLine(sample.Crate("abc", "1.1.0"), false))
	r.refresh(t, "cache")
	r.get(t, "/cache/cargo/3/a/abc", http.StatusOK, "1.0.0", "!1.1.0")

	for version, age := range map[string]time.Duration{"v1.0.0": 4 * day, "v1.1.0": day} {
		module, goMod := goModule("example.com/m", version, "", "")
		upstream.module(module, goMod, age)
	}
	upstream.put("/example.com/m/@v/list", "v1.0.0\nv1.1.0\n")
	r.get(t, "/cache/go/example.com/m/@v/list", http.StatusOK, "v1.0.0", "!v1.1.0")
	r.get(t, "/cache/go/example.com/m/@v/v1.1.0.zip", http.StatusNotFound)

	r.index(t, "edit", "cache", "--cooldown", "0")
	r.download(t, "/cache/npm"+tarballPath(young.Package), young.Package)

	upstream.npm(upstream, "1.0.0", npmRelease("acme-tool", "1.0.0"))
	for _, path := range []string{"npm/acme-tool", "npm/acme-tool/-/acme-tool-1.0.0.tgz", "pypi/simple/acme-tool/", "cargo/ac/me/acme_tool"} {
		r.get(t, "/cache/"+path, http.StatusNotFound)
	}
	equal(t, "requests for reserved names", len(upstream.requests("acme")), 0)
}

func TestPruneByAgeAndSize(t *testing.T) {
	r, upstream := cached(t, "")
	a, b := npmRelease("a", "1.0.0"), npmRelease("a", "1.1.0")
	upstream.npm(upstream, "1.1.0", a, b)
	prune := func(flags ...string) api.CachePruned {
		return e2e.JSON[api.CachePruned](t, r.Granary(t, append([]string{"index", "prune", "cache", "--json"}, flags...)...))
	}
	r.download(t, "/cache/npm"+tarballPath(a.Package), a.Package)
	r.download(t, "/cache/npm"+tarballPath(b.Package), b.Package)
	equal(t, "pruned by age", prune("--unused", "1d"), api.CachePruned{KeptFiles: 2, KeptBytes: int64(len(a.Data) + len(b.Data))})
	equal(t, "files of a dry run", prune("--max-size", "0", "--dry-run").Files, 2)
	equal(t, "pruned by size", prune("--max-size", fmt.Sprint(len(b.Data))),
		api.CachePruned{Files: 1, Bytes: int64(len(a.Data)), KeptFiles: 1, KeptBytes: int64(len(b.Data))})
	equal(t, "copies of the pruned file", len(sample.Copies(t, r.Data, a.Data)), 0)

	// An export offers only what it holds.
	out := t.TempDir()
	r.Generate(t, "https://example.com", out)
	mentions(t, r.In(out).Run(t, "cat", "cache/npm/a/index.html"), "1.1.0", "!1.0.0")
	r.download(t, "/cache/npm"+tarballPath(a.Package), a.Package)
	e2e.Eventually(t, "the files to grow old", func() error {
		if pruned := prune("--unused", "1s"); pruned.KeptFiles > 0 {
			return fmt.Errorf("%+v", pruned)
		}
		return nil
	})
	r.Fails(t, "no cache", "granary", "index", "prune", "main", "--unused", "1d")
	r.Granary(t, "verify", "--data", r.Data)
}
