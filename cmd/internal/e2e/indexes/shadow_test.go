package indexes

import (
	"fmt"
	"net/http"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/granary/granary/cmd/internal/e2e"
	"github.com/granary/granary/cmd/internal/e2e/sample"
)

// cachedMs has team inherit shared and then a cache that has served ms.
func cachedMs(t *testing.T, policy string) (registry, *host) {
	t.Parallel()
	r, upstream := start(t, policy), newHost(t)
	upstream.npm(upstream, "2.1.3", npmRelease("ms", "2.1.3"))
	r.index(t, "create", "public", "--upstream", "npm="+upstream.URL)
	r.index(t, "create", "shared")
	r.index(t, "create", "team", "--base", "shared", "--base", "public")
	r.download(t, "/team/npm/ms/-/ms-2.1.3.tgz", sample.Npm("ms", "2.1.3", nil))
	return r, upstream
}

func TestShadowingACachedPackageWarnsAndNamesTheWayBack(t *testing.T) {
	r, upstream := cachedMs(t, "")
	asked := len(upstream.requests(""))
	rehearsal := r.tryPublish(t, "shared", sample.Npm("ms", "3.0.0", nil), "&identity=acme&dryRun=true")
	want(t, rehearsal, 200, "hides all its versions from the index team")
	want(t, r.tryPublish(t, "team", sample.Npm("ms", "3.0.0", nil), "&identity=acme"), 200,
		"the cache public has served", "granary index edit team --merge npm:ms")
	for in, name := range map[string]string{"team": "our-own", "main": "ms"} {
		if reply := r.tryPublish(t, in, sample.Npm(name, "1.0.0", nil), "&identity=acme"); strings.Contains(reply.Body, "warnings") {
			t.Errorf("%s in %s hides nothing, and gets %s", name, in, reply)
		}
	}
	equal(t, "requests to find out", len(upstream.requests("")), asked)

	r.Granary(t, "revoke", "npm:ms", "--all", "--index", "team", "--reason", "a mistake", "--yes")
	r.get(t, "/team/npm/ms", 404)
	r.index(t, "edit", "team", "--merge", "npm:ms")
	r.get(t, "/team/npm/ms", 200, "2.1.3")
}

func TestShadowingCanBeRefused(t *testing.T) {
	r, _ := cachedMs(t, "[publish]\nshadowing = 'refuse'")
	want(t, r.tryPublish(t, "team", sample.Npm("ms", "3.0.0", nil), "&identity=acme"), 403, "--merge npm:ms")
	want(t, r.tryPublish(t, "team", sample.Npm("ms", "3.0.0", nil), "&identity=acme&private=true"), 403, "team.acme.private")
	r.get(t, "/team/npm/ms", 200, "2.1.3")
	r.index(t, "edit", "team", "--merge", "npm:ms")
	r.publish(t, "team", sample.Npm("ms", "3.0.0", nil))
	r.get(t, "/team/npm/ms", 200, "2.1.3", "3.0.0")
}

func TestAPublicCacheWithCredentialsIsWarnedOf(t *testing.T) {
	t.Parallel()
	r, secret := start(t, ""), strings.Replace(newHost(t).URL, "//", "//user:secret@", 1)
	const warning = "anyone can download what they unlock"
	mentions(t, r.Try(t, "granary", "index", "create", "open", "--upstream", "npm="+secret).Stderr, warning)
	mentions(t, e2e.HTTP(t, "GET", r.URL+"/ui/indexes/open", "", "", "Cookie", "granary_session="+r.Token).Body, warning)
	equal(t, "warnings of a private one", len(r.index(t, "create", "shut", "--private", "--upstream", "npm="+secret).Warnings), 0)
}

func TestPathsUnderAnOwnModuleStayInside(t *testing.T) {
	t.Parallel()
	r, upstream := start(t, ""), newHost(t)
	r.index(t, "create", "public", "--upstream", "go="+upstream.URL)
	r.index(t, "create", "team", "--base", "public")
	served := sample.Module("git.example.com/kit/nested", "v1.0.0")
	upstream.module(served, "module git.example.com/kit/nested\n", time.Hour)
	r.download(t, "/team/go/git.example.com/kit/nested/@v/v1.0.0.zip", served)
	r.publish(t, "team", sample.ModuleOf("git.example.com/kit", "v1.0.0", sample.Files{
		"go.mod":       "module git.example.com/kit\n",
		"util/util.go": "package util\n",
	}))

	upstream.fail(503)
	app := e2e.Files(t, map[string]string{"go.mod": "module app\n"})
	e2e.Shell{Dir: app}.With("GOPROXY="+r.URL+"/team/go", "GOSUMDB=off", "GOPRIVATE=", "GONOPROXY=",
		"GOFLAGS=-modcacherw", "GOMODCACHE="+t.TempDir(), "GOTOOLCHAIN=local").
		Run(t, "go", "get", "git.example.com/kit/util")
	for _, file := range []string{"@v/list", "@latest", "@v/v1.0.0.info"} {
		r.get(t, "/team/go/git.example.com/kit/util/deep/"+file, 404)
	}
	equal(t, "requests for private paths", len(upstream.requests("kit/util"))+len(upstream.requests("kit/@")), 0)
	r.download(t, "/team/go/git.example.com/kit/nested/@v/v1.0.0.zip", served)
	r.get(t, "/team/go/git.example.com/kitchen/@v/list", 503)
}

func TestSlowFilesOfAnUpstreamHoldUpNoMetadata(t *testing.T) {
	t.Parallel()
	r, upstream := start(t, ""), newHost(t)
	r.index(t, "create", "public", "--upstream", "npm="+upstream.URL)
	release := make(chan struct{})
	var downloads sync.WaitGroup
	defer downloads.Wait()
	defer close(release)
	for i := range 70 {
		slow := npmRelease(fmt.Sprint("slow", i), "1.0.0")
		upstream.npm(upstream, "1.0.0", slow)
		upstream.handle(tarballPath(slow.Package), func(w http.ResponseWriter, _ *http.Request) {
			<-release
			_, _ = w.Write(slow.Data)
		})
		downloads.Go(func() { _, _ = e2e.Send("GET", r.URL+"/public/npm"+tarballPath(slow.Package), "", "") })
	}
	e2e.Eventually(t, "one client's share of the connections", func() error {
		if running := len(upstream.requests(".tgz")); running != 48 {
			return fmt.Errorf("%d files are being fetched", running)
		}
		return nil
	})
	upstream.npm(upstream, "1.0.0", npmRelease("other", "1.0.0"))
	r.get(t, "/public/npm/other", 200)
}
