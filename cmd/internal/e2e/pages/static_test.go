package pages

import (
	"maps"
	"net/http"
	"net/url"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/granary/granary/cmd/internal/e2e"
	"github.com/granary/granary/cmd/internal/e2e/browser"
)

// host is nginx, with the tree in a folder below its top.
func host(t *testing.T) (out, base string) {
	root := e2e.Dir(t)
	return filepath.Join(root, "below"), e2e.Nginx(t, root) + "/below"
}

func generate(t *testing.T, s *e2e.Service, out, base string) {
	t.Helper()
	s.Granary(t, "generate", "--data", s.Data, "--base-url", base, "--out", out, "--pages")
}

var relativeLink = regexp.MustCompile(`(?:href|src|action)="(\.[^"]*)"`)

func checkLinks(t *testing.T, out string) {
	files, links := e2e.Digests(t, out), 0
	for path := range files {
		page, err := os.ReadFile(filepath.Join(out, path))
		e2e.Must(t, err)
		if path != "index.html" && !strings.HasPrefix(path, "ui/") {
			continue
		}
		for _, link := range relativeLink.FindAllSubmatch(page, -1) {
			target, err := (&url.URL{Path: "/" + path}).Parse(string(link[1]))
			if links++; err != nil || files[target.Path[1:]] == "" {
				t.Errorf("%s links to %s, which is missing", path, link[1])
			}
		}
	}
	if links < 100 {
		t.Errorf("only %d links were found", links)
	}
}

func TestOnNginx(t *testing.T) {
	s := stock(t)
	out, base := host(t)
	generate(t, s, out, base)
	checkLinks(t, out)

	tab := browser.New(t, base)
	open(t, tab, "/")
	tab.Expect("main", "8 packages")
	harmless(t, tab, ".packages")
	tab.Audit("static-home")
	search(t, tab, "eft pad")
	tab.Await(`#results[aria-busy="false"]`)
	tab.Expect("#total", "2 packages")
	tab.Audit("static-search")
	follow(t, tab, ".packages li:first-child a")
	tab.Expect("main", "Pads text", "elsewhere", "left-pad-1.1.0.tgz")
	tab.Audit("static-package")
	follow(t, tab, `.tabs a[href*="versions"]`)
	follow(t, tab, "#versions li:last-child a")
	commit := tab.Text("#proof dd.mono")
	if !strings.Contains(e2e.HTTP(t, http.MethodGet, s.URL+"/ui/packages/main/npm/left-pad@1.0.0", "", "").Body, commit) {
		t.Errorf("the service shows another commit than %s", commit)
	}
	install(t, tab, "1.0.0")

	search(t, tab, "hostile")
	tab.Await(`#results[aria-busy="false"]`)
	harmless(t, tab, ".packages")
	follow(t, tab, ".packages a")
	harmless(t, tab, ".notice.warn")
	browser.Eval[bool](tab, `!!document.body.appendChild(Object.assign(document.createElement("script"), {text: "window.attacked = 1"}))`)
	if problems := tab.Problems(); len(problems) != 1 || browser.Eval[bool](tab, `"attacked" in window`) {
		t.Errorf("the policy in the page did not stop an inline script: %q", problems)
	}

	t.Run("again", func(t *testing.T) {
		s.Granary(t, "revoke", "left-pad", "1.1.0", "--yes")
		generate(t, s, out, base)
		clone, fresh := filepath.Join(t.TempDir(), "main"), t.TempDir()
		s.Run(t, "git", "clone", "-q", "--bare", s.URL+"/main.git", clone)
		s.Granary(t, "generate", "--repo", clone, "--blobs", s.URL+"/main/v1/blobs", "--base-url", base, "--out", fresh, "--pages")
		if !maps.Equal(e2e.Digests(t, filepath.Join(out, "ui")), e2e.Digests(t, filepath.Join(fresh, "ui"))) {
			t.Error("the updated pages differ from those made afresh from a clone")
		}
		own := e2e.Files(t, map[string]string{"index.html": "mine"})
		s.Fails(t, "would replace it", "granary", "generate", "--data", s.Data, "--base-url", base, "--out", own, "--pages")
	})
}

func TestSearchOverShards(t *testing.T) {
	s := e2e.Init(t, e2e.Options{Alone: true})
	s.Seed(t, e2e.Bulk{Packages: 1001})
	out, base := host(t)
	generate(t, s, out, base)
	tab := browser.New(t, base)
	for query, want := range map[string]string{
		"q=SEED_999":       "seed-999 1.0.0",
		"q=measur+1000":    "seed-1000",
		"q=seed&page=2":    "Page 2 of 34",
		"q=zebra":          "No package matches",
		"q=seed&format=go": "No package matches",
	} {
		open(t, tab, "/ui/search/index.html?"+query)
		if got := strings.Join(strings.Fields(tab.Text(`#results[aria-busy="false"]`)), " "); !strings.Contains(got, want) {
			t.Errorf("%s: want %q in %.300s", query, want, got)
		}
	}
	if _, err := os.Stat(filepath.Join(out, "ui", "search", "shards", "all.json")); err == nil {
		t.Error("the search was not sharded")
	}
}
