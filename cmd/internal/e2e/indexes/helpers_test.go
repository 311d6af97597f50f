// Package indexes tests private, inherited and upstream indexes on the real binary. Every
// upstream, file host and proxy is a server that the test starts on loopback.
package indexes

import (
	"crypto/sha512"
	"encoding/base64"
	"fmt"
	"net/http"
	"net/http/httptest"
	"net/url"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/granary/granary/cmd/internal/e2e"
	"github.com/granary/granary/cmd/internal/e2e/sample"
	"github.com/granary/granary/index"
	"github.com/granary/granary/publisher/api"
)

// host is a static host whose files a test changes, and that notes what it is asked.
type host struct {
	*httptest.Server
	mu       sync.Mutex
	handlers map[string]http.HandlerFunc
	asked    map[string][]http.Header
	failure  int
}

func newHost(t testing.TB) *host {
	t.Helper()
	h := &host{handlers: map[string]http.HandlerFunc{}, asked: map[string][]http.Header{}}
	h.Server = httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		h.mu.Lock()
		handler, failure := h.handlers[r.URL.Path], h.failure
		h.asked[r.URL.Path] = append(h.asked[r.URL.Path], r.Header)
		h.mu.Unlock()
		switch {
		case failure != 0:
			w.WriteHeader(failure)
		case handler == nil:
			http.NotFound(w, r)
		default:
			handler(w, r)
		}
	}))
	t.Cleanup(h.Close)
	return h
}

func (h *host) handle(path string, handler http.HandlerFunc) {
	h.mu.Lock()
	defer h.mu.Unlock()
	h.handlers[path] = handler
}

func (h *host) put(path, content string) {
	h.handle(path, func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Etag", `"`+string(index.Sum([]byte(content)))+`"`)
		http.ServeContent(w, r, "", time.Time{}, strings.NewReader(content))
	})
}

// fail answers everything with a status, or with 0 no longer.
func (h *host) fail(status int) {
	h.mu.Lock()
	defer h.mu.Unlock()
	h.failure = status
}

// requests returns the headers of the requests whose path holds a text.
func (h *host) requests(text string) (headers []http.Header) {
	h.mu.Lock()
	defer h.mu.Unlock()
	for path, list := range h.asked {
		if strings.Contains(path, text) {
			headers = append(headers, list...)
		}
	}
	return headers
}

func (h *host) address() string { return h.Listener.Addr().String() }

// listed is a version in a packument.
type listed struct {
	sample.Package
	age   time.Duration // undated if 0
	extra string        // members of the manifest, each with a comma after it
}

func tarballPath(p sample.Package) string { return "/" + p.Name + "/-/" + p.FileName }

// npm lists the versions of one package, whose tarballs are on files.
func (h *host) npm(files *host, latest string, versions ...listed) {
	var manifests, times []string
	for _, v := range versions {
		sum := sha512.Sum512(v.Data)
		files.put(tarballPath(v.Package), string(v.Data))
		manifests = append(manifests, fmt.Sprintf(`%[1]q:{"name":%[2]q,"version":%[1]q,%[3]s"dist":{"tarball":%[4]q,"integrity":"sha512-%[5]s"}}`,
			v.Version, v.Name, v.extra, files.URL+tarballPath(v.Package), base64.StdEncoding.EncodeToString(sum[:])))
		if v.age != 0 {
			times = append(times, fmt.Sprintf("%q:%q", v.Version, time.Now().Add(-v.age).UTC().Format(time.RFC3339)))
		}
	}
	name := versions[0].Name
	packument := fmt.Sprintf(`{"name":%q,"dist-tags":{"latest":%q},"versions":{%s},"time":{%s}}`,
		name, latest, strings.Join(manifests, ","), strings.Join(times, ","))
	h.put("/"+name, packument)
}

func npmRelease(name, version string) listed { return listed{Package: sample.Npm(name, version, nil)} }

// module lists a Go module's version. The paths must not have capitals.
func (h *host) module(p sample.Package, goMod string, age time.Duration) {
	stem := "/" + p.Name + "/@v/" + p.Version
	h.put(stem+".info", fmt.Sprintf(`{"Version":%q,"Time":%q}`, p.Version, time.Now().Add(-age).UTC().Format(time.RFC3339)))
	h.put(stem+".mod", goMod)
	h.put(stem+".zip", string(p.Data))
}

func crateLine(p sample.Package, yanked bool) string {
	return fmt.Sprintf(`{"name":%q,"vers":%q,"deps":[],"cksum":%q,"features":{},"yanked":%t}`+"\n",
		p.Name, p.Version, index.Sum(p.Data), yanked)
}

// registry is a service, read with one token.
type registry struct {
	*e2e.Service
	token string
}

func start(t testing.TB, policy string) registry {
	t.Helper()
	return startWith(t, e2e.Options{Policy: policy})
}

func startWith(t testing.TB, options e2e.Options) registry {
	t.Helper()
	options.Identities = []string{"acme", "other"}
	s := e2e.Start(t, options)
	return registry{s, s.Token}
}

func (r registry) as(token string) registry { return registry{r.Service, token} }

func (r registry) index(t testing.TB, args ...string) api.Index {
	t.Helper()
	return e2e.JSON[api.Index](t, r.Granary(t, append(append([]string{"index"}, args...), "--json")...))
}

func (r registry) refresh(t testing.TB, name string) {
	t.Helper()
	r.API(t, r.Token, http.MethodPost, "/indexes/"+name+"/cache/refresh", "{}")
}

func (r registry) tryPublish(t testing.TB, to string, p sample.Package, query string) e2e.Reply {
	t.Helper()
	address := r.URL + "/api/v1/indexes/" + to + "/releases?filename=" + url.QueryEscape(p.FileName) + query
	return e2e.HTTP(t, http.MethodPost, address, r.token, string(p.Data), "Content-Type", "application/octet-stream")
}

func (r registry) publish(t testing.TB, to string, packages ...sample.Package) {
	t.Helper()
	for _, p := range packages {
		want(t, r.tryPublish(t, to, p, "&identity=acme"), http.StatusOK)
	}
}

// get reads a path, which must give a status and hold each text. A text that starts with
// '!' must not be there.
func (r registry) get(t testing.TB, path string, status int, texts ...string) e2e.Reply {
	t.Helper()
	reply := e2e.HTTP(t, http.MethodGet, r.URL+path, r.token, "")
	want(t, reply, status, texts...)
	return reply
}

func want(t testing.TB, reply e2e.Reply, status int, texts ...string) {
	t.Helper()
	if reply.Status != status {
		t.Fatalf("want %d, got %s", status, reply)
	}
	mentions(t, reply.Body, texts...)
}

func mentions(t testing.TB, body string, texts ...string) {
	t.Helper()
	for _, text := range texts {
		if bare, absent := strings.CutPrefix(text, "!"); strings.Contains(body, bare) == absent {
			t.Fatalf("want %q in %.2000s", text, body)
		}
	}
}

// download reads a path that must give exactly a package's bytes.
func (r registry) download(t testing.TB, path string, p sample.Package) e2e.Reply {
	t.Helper()
	reply := r.get(t, path, http.StatusOK)
	if reply.Body != string(p.Data) {
		t.Fatalf("%s is not %s %s", path, p.Name, p.Version)
	}
	return reply
}

func blobPath(p sample.Package) string { return "/" + index.BlobPath(index.Sum(p.Data)) }

func equal[T comparable](t testing.TB, what string, got, want T) {
	t.Helper()
	if got != want {
		t.Fatalf("%s: got %v, want %v", what, got, want)
	}
}
