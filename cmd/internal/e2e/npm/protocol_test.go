package npm

import (
	"crypto/sha512"
	"encoding/base64"
	"fmt"
	"maps"
	"net/http"
	"net/url"
	"path/filepath"
	"strings"
	"sync"
	"testing"

	"github.com/granary/granary/cmd/internal/e2e"
	"github.com/granary/granary/cmd/internal/e2e/sample"
)

type registry struct {
	*e2e.Service
	url string
}

func start(t *testing.T) registry { return startWith(t, e2e.Options{}) }

func startWith(t *testing.T, options e2e.Options) registry {
	s := e2e.Start(t, options)
	return registry{s, s.URL + "/main/npm/"}
}

func (r registry) put(t *testing.T, path, body string) e2e.Reply {
	t.Helper()
	return e2e.HTTP(t, http.MethodPut, r.url+path, r.Token, body)
}

func (r registry) publish(t *testing.T, p sample.Package, tag string, status int) e2e.Reply {
	t.Helper()
	reply := r.put(t, url.PathEscape(p.Name), string(p.NpmBody(tag)))
	wantStatus(t, reply, status, "")
	return reply
}

type packument struct {
	Rev      string            `json:"_rev"`
	Tags     map[string]string `json:"dist-tags"`
	Time     map[string]string
	Versions map[string]struct {
		Deprecated string
		Dist       struct {
			Tarball      string
			Attestations struct{ URL string }
		}
	}
}

func (r registry) packument(t *testing.T, name string) packument {
	t.Helper()
	reply := e2e.HTTP(t, http.MethodGet, r.url+name, "", "")
	wantStatus(t, reply, http.StatusOK, "")
	return e2e.JSON[packument](t, reply.Body)
}

func wantStatus(t *testing.T, reply e2e.Reply, status int, text string) {
	t.Helper()
	if reply.Status != status || !strings.Contains(reply.Body, text) {
		t.Fatalf("want %d with %q, got %v", status, text, reply)
	}
}

func TestARefusedOrRepeatedWriteChangesNoByte(t *testing.T) {
	t.Parallel()
	r := startWith(t, e2e.Options{Alone: true})
	first := sample.Npm("demo", "1.0.1", nil)
	r.publish(t, first, "latest", http.StatusCreated)
	staleRevision := r.packument(t, "demo").Rev
	r.publish(t, sample.Npm("demo", "1.0.2", nil), "latest", http.StatusCreated)
	state := func() string {
		return fmt.Sprint(e2e.Digests(t, filepath.Join(r.Data, "site", "main", "npm")), e2e.Digests(t, filepath.Join(r.Data, "blobs")),
			e2e.HTTP(t, http.MethodGet, r.URL+"/main/v1/head.json", "", "").Body)
	}
	before := state()

	body := func(p sample.Package) string { return string(p.NpmBody("latest")) }
	next := sample.Npm("demo", "2.0.0", nil)
	disguised := sample.Npm("other", "2.0.0", nil)
	disguised.Name = "demo"
	for _, c := range []struct {
		method, path, body string
		status             int
		text               string
	}{
		{"PUT", "demo", body(first), 201, ""},
		{"PUT", "demo", body(sample.Npm("demo", "1.0.1", sample.Files{"more": "x"})), 409, `{"error":"demo 1.0.1 already exists`},
		{"PUT", "demo", body(sample.Npm("demo", "1.0.1+b2", nil)), 409, "1.0.1+b2 is the same version"},
		{"PUT", "demo", body(disguised), 400, "its tarball holds other 2.0.0"},
		{"PUT", "demo", strings.Replace(body(next), "sha512-", "sha512-A", 1), 400, "does not match the digest"},
		{"PUT", "demo", body(next)[:len(body(next))-40], 400, "broke off"},
		{"PUT", "demo", `{"versions":{"2.0.0":{}},"_attachments":{}}`, 400, "no tarball"},
		{"PUT", "@other%2fdemo", body(sample.Npm("@other/demo", "1.0.0", nil)), 403, "identity other"},
		{"PUT", "demo", `{"_rev":"` + staleRevision + `","versions":{"1.0.1":{"deprecated":"x"}}}`, 409, "has changed"},
		{"PUT", "demo/-rev/" + staleRevision, `{"versions":{"1.0.1":{}}}`, 409, "has changed"},
		{"PUT", "demo/-rev/" + r.packument(t, "demo").Rev, `{"versions":{}}`, 400, "one at a time"},
		{"DELETE", "demo/-rev/" + staleRevision, "", 409, "has changed"},
		{"DELETE", "absent/-rev/1", "", 403, "nothing was unpublished"},
		{"DELETE", "-/package/demo/dist-tags/latest", "", 400, "installers need"},
		{"PUT", "-/package/demo/dist-tags/next", `""`, 400, "JSON string"},
		{"PUT", "-/package/demo/dist-tags/next", `"9.0.0"`, 404, "no version"},
		{"POST", "-/npm/v1/security/advisories/bulk", "{}", 404, ""},
	} {
		wantStatus(t, e2e.HTTP(t, c.method, r.url+c.path, r.Token, c.body), c.status, c.text)
	}
	anonymous := e2e.HTTP(t, http.MethodPut, r.url+"demo", "", body(next))
	if wantStatus(t, anonymous, http.StatusUnauthorized, "needs a token"); anonymous.Header.Get("WWW-Authenticate") != "" {
		t.Error("a challenge makes npm hide the message")
	}
	if after := state(); after != before {
		t.Errorf("before: %s\nafter: %s", before, after)
	}
}

func TestEveryAcknowledgedVersionIsListedAndServed(t *testing.T) {
	t.Parallel()
	r := startWith(t, e2e.Options{Alone: true})
	var clients sync.WaitGroup
	for i := range 24 {
		clients.Go(func() {
			p := sample.Npm("demo", fmt.Sprint("1.0.", i), nil)
			published, err := e2e.Send(http.MethodPut, r.url+"demo", r.Token, string(p.NpmBody("latest")))
			served, _ := e2e.Send(http.MethodGet, r.url+"demo/-/"+p.FileName, "", "")
			if err != nil || published.Status != http.StatusCreated || served.Body != string(p.Data) {
				t.Errorf("%s: %v, %v, then status %d", p.Version, published, err, served.Status)
			}
		})
	}
	clients.Wait()
	live := r.packument(t, "demo")
	if len(live.Versions) != 24 || len(live.Time) != 24+2 {
		t.Errorf("%d versions and %d times", len(live.Versions), len(live.Time))
	}
	fresh := t.TempDir()
	r.Generate(t, r.URL, fresh) // publish times survive it
	e2e.SameTree(t, filepath.Join(r.Data, "site", "main", "npm"), filepath.Join(fresh, "main", "npm"))
}

func TestAPublishMovesOnlyItsTag(t *testing.T) {
	t.Parallel()
	r := start(t)
	r.publish(t, sample.Npm("demo", "2.8.8", nil), "latest", http.StatusCreated)
	r.publish(t, sample.Npm("demo", "3.0.0", nil), "snapshot", http.StatusCreated)
	if got := r.packument(t, "demo").Tags; !maps.Equal(got, map[string]string{"latest": "2.8.8", "snapshot": "3.0.0"}) {
		t.Errorf("got %v", got)
	}
}

func TestAScopesSlashIsDecodedOnce(t *testing.T) {
	t.Parallel()
	r := startWith(t, e2e.Options{Alone: true})
	r.publish(t, sample.Npm("@acme/core", "1.0.0", nil), "latest", http.StatusCreated)
	for _, host := range []string{r.URL, e2e.Nginx(t, filepath.Join(r.Data, "site"))} {
		for name, status := range map[string]int{
			"@acme%2fcore": 200, "@acme%2Fcore": 200, "%40acme/core": 200, "@acme/core/": 200, "@acme%252fcore": 404,
		} {
			reply := e2e.HTTP(t, http.MethodGet, host+"/main/npm/"+name, "", "")
			if reply.Status != status || host == r.URL && !strings.HasPrefix(reply.Header.Get("Content-Type"), "application/json") {
				t.Errorf("%s on %s: %v as %s", name, host, reply, reply.Header.Get("Content-Type"))
			}
		}
	}
}

// Signing needs Sigstore's services, so the request is built as npm builds it.
func TestProvenanceOfAVersionWithBuildMetadata(t *testing.T) {
	t.Parallel()
	r := start(t)
	canary := sample.Npm("demo", "1.0.0-canary+abc123", nil)
	canary.Version = "1.0.0-canary"
	statement := fmt.Appendf(nil, `{"predicateType":"https://slsa.dev/provenance/v1","subject":[{"digest":{"sha512":"%x"}}]}`,
		sha512.Sum512(canary.Data))
	bundle := `{"dsseEnvelope":{"payload":"` + base64.StdEncoding.EncodeToString(statement) + `"}}`
	attached := fmt.Sprintf(`"_attachments":{"demo-1.0.0-canary.sigstore":{"data":%q},`, bundle)
	body := strings.Replace(string(canary.NpmBody("canary")), `"_attachments":{`, attached, 1)
	wantStatus(t, r.put(t, "demo", body), http.StatusCreated, "")
	link := r.packument(t, "demo").Versions["1.0.0-canary"].Dist.Attestations.URL
	wantStatus(t, e2e.HTTP(t, http.MethodGet, link, "", ""), http.StatusOK, `"bundle":`+bundle)
}
