package pages

import (
	"net/http"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/granary/granary/cmd/internal/e2e"
	"github.com/granary/granary/cmd/internal/e2e/browser"
	"github.com/granary/granary/cmd/internal/e2e/sample"
)

// get asks for a path with a session, or with none.
func get(t *testing.T, s *e2e.Service, token, path string) e2e.Reply {
	t.Helper()
	return e2e.HTTP(t, http.MethodGet, s.URL+path, "", "", "Cookie", "granary_session="+token)
}

func TestPrivatePackagesStayPrivate(t *testing.T) {
	s := e2e.Start(t, e2e.Options{})
	secret := sample.Generic("acme/secret", "1.0.0", "private = true\n[dependencies]\n\"acme/core\" = \"^1.0.0\"")
	publish(t, s, nil, sample.Generic("acme/core", "1.0.0", ""), secret)
	member, stranger := s.User(t, "ada", "acme=reader"), s.User(t, "bob")
	const page = "/ui/packages/main.acme.private/generic/acme/secret"
	download := regexp.MustCompile(`href="([^"]+\?download=[^"]+)"`).FindStringSubmatch(get(t, s, member, page+"?tab=files").Body)[1]

	for _, path := range []string{
		"/", "/ui/search", "/ui/search?q=sec", "/ui/search?owner=acme", "/ui/packages/main/generic/acme/core?tab=dependents", "/ui/status",
	} {
		for token, sees := range map[string]bool{member: true, stranger: false, "": false} {
			if reply := get(t, s, token, path); reply.Status != http.StatusOK || strings.Contains(reply.Body, "main.acme.private") != sees {
				t.Errorf("%s, for one who may see it (%v): %s", path, sees, reply)
			}
		}
	}
	for _, token := range []string{stranger, ""} {
		if body := get(t, s, token, "/ui/packages/main/generic/acme/core").Body; !strings.Contains(body, `Dependents <span class="count">0<`) {
			t.Errorf("the private dependent is counted:\n%s", body)
		}
		for _, path := range []string{page, download, page + "?tab=compare", "/ui/search?index=main.acme.private"} {
			hidden, missing := get(t, s, token, path), get(t, s, token, strings.Replace(path, "main.acme", "main.none", 1))
			if hidden.Status != http.StatusNotFound || hidden.Body != strings.ReplaceAll(missing.Body, "main.none", "main.acme") {
				t.Errorf("%s differs from a missing index: %s", path, hidden)
			}
		}
	}
	file := get(t, s, member, download)
	if file.Body != string(secret.Data) || file.Header.Get("Content-Type") != "application/octet-stream" ||
		!strings.HasPrefix(file.Header.Get("Content-Disposition"), "attachment") ||
		!strings.Contains(file.Header.Get("Cache-Control"), "private") {
		t.Errorf("the download: %d %v", file.Status, file.Header)
	}
	for _, path := range []string{"/api/v1/whoami", "/main.acme.private/v1/head.json"} {
		if reply := get(t, s, member, path); reply.Status != http.StatusUnauthorized {
			t.Errorf("the cookie opened %s: %s", path, reply)
		}
	}
	body := string(sample.Npm("a", "1.0.0", nil).NpmBody("latest"))
	reply := e2e.HTTP(t, http.MethodPut, s.URL+"/main/npm/a", "", body, "Cookie", "granary_session="+s.Token)
	if reply.Status != http.StatusUnauthorized {
		t.Errorf("the cookie published: %s", reply)
	}
	out := t.TempDir()
	generate(t, s, out, s.URL)
	e2e.Shell{Dir: out}.Fails(t, "", "grep", "-r", "acme/secret", ".")
}

func TestInheritedAndUpstreamPackages(t *testing.T) {
	upstream := e2e.Start(t, e2e.Options{})
	publish(t, upstream, nil, sample.Npm("far", "1.0.0", sample.Files{"README.md": "From *afar*"}))
	publish(t, upstream, nil, sample.Npm("far", "2.0.0", sample.Files{"README.md": "From *further*"}))
	s := e2e.Start(t, e2e.Options{})
	publish(t, s, nil, sample.Npm("near", "1.0.0", nil), sample.Npm("banned", "1.0.0", nil))
	s.Granary(t, "index", "create", "cache", "--upstream", "npm="+upstream.URL+"/main/npm")
	s.Granary(t, "index", "create", "team", "--base", "main", "--base", "cache")
	s.Granary(t, "index", "edit", "team", "--deny", "npm:banned")

	tab := browser.New(t, s.URL)
	open(t, tab, "/ui/search?index=team")
	follow(t, tab, ".packages li:only-child a")
	tab.Expect("#install", "npm install near --registry "+s.URL+"/team/npm/")
	tab.Expect("#proof", "of main", "admin")
	open(t, tab, "/ui/search?index=team&q=far")
	follow(t, tab, "#upstream a")
	tab.Expect("#readme em", "further")
	tab.Expect("#proof", "of cache", "Fetched from an upstream")
	tab.Screenshots("upstream")
	open(t, tab, "/ui/packages/team/npm/far@1.0.0?tab=files")
	tab.Expect("#proof", "when a file of it is first fetched")
	open(t, tab, "/ui/packages/team/npm/far?tab=compare")
	tab.Expect(".diff .remove", "From *afar*")
	open(t, tab, "/ui/status")
	tab.Expect("main", "UPSTREAM CACHE HIT RATE")
	if reply := get(t, s, "", "/ui/packages/team/npm/banned"); reply.Status != http.StatusNotFound {
		t.Errorf("a denied package: %s", reply)
	}
}

func TestTheProofOfASignedAndApprovedRelease(t *testing.T) {
	s := e2e.Start(t, e2e.Options{Policy: "[[approval]]\nactions = ['publish']\nmethod = 'majority'\nvoters = ['ada']\nneeded = 1\n"})
	voter := s.As(s.User(t, "ada"))
	s.Granary(t, "key", "generate")
	public := filepath.Join(t.TempDir(), "admin.pub")
	e2e.Must(t, os.WriteFile(public, []byte(s.Granary(t, "key", "public")), 0o644))
	s.Granary(t, "key", "set", "acme", "--add", "admin="+public)
	s.Granary(t, "publish", "--sign", e2e.Project(t, "acme/json", "1.0.0", ""))
	id := e2e.JSON[struct{ Questions []struct{ ID string } }](t, s.Granary(t, "question", "list", "--json")).Questions[0].ID
	voter.Run(t, "granary", "vote", id, "+1")
	voter.Run(t, "granary", "question", "resolve", id)
	s.Granary(t, "mirror", s.URL, "--data", t.TempDir(), "--trust", s.Trust, "--once")

	tab := browser.New(t, s.URL).LogIn(s.Token)
	open(t, tab, "/ui/packages/main/generic/acme/json")
	tab.Expect("#proof", "admin (key ", "1 for, 0 against", "ada: ")
	tab.Await(`#proof a[href="/ui/questions/` + id + `"]`)
	tab.Screenshots("proof")
	open(t, tab, "/ui/status")
	tab.Expect("#mirrors .card.good", "in sync", "with a token of admin")
	tab.Audit("status")
}
