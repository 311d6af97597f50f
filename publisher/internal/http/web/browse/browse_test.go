package browse

import (
	"fmt"
	"strings"
	"testing"

	"github.com/granary/granary/index"
	"github.com/granary/granary/index/format/npm"
	"github.com/granary/granary/publisher/internal/http/web"
	"github.com/granary/granary/signer"
)

var manifests = map[string]string{
	`{"repository":"acme/json","bugs":{"url":"https://example.com/bugs"}}`: "Repository https://github.com/acme/json; " +
		"Issues https://example.com/bugs; ",
	`{"repository":{"url":"git+ssh://git@example.com/a.git"},"homepage":7,"keywords":"a"}`: "Repository https://example.com/a; ",
	`{"homepage":"javascript://example.com/%0aalert(1)","documentation":"/ui/admin"}`:      "",
	`{"home_page":"https://example.com@example.org","project_url":["Docs, http://a.test"]}`: "Homepage https://example.org; " +
		"Docs http://a.test; ",
}

func TestLinksInManifests(t *testing.T) {
	for manifest, want := range manifests {
		got := ""
		for _, link := range aboutRelease(&index.Release{Manifest: []byte(manifest)}).Links {
			got += link.Label + " " + link.URL + "; "
		}
		if got != want {
			t.Errorf("%s: got %q, want %q", manifest, got, want)
		}
	}
}

func FuzzLinksInManifests(f *testing.F) {
	for manifest := range manifests {
		f.Add([]byte(manifest))
	}
	f.Fuzz(func(t *testing.T, manifest []byte) {
		for _, link := range aboutRelease(&index.Release{Manifest: manifest}).Links {
			if !strings.HasPrefix(link.URL, "http://") && !strings.HasPrefix(link.URL, "https://") {
				t.Errorf("%s gave %s", manifest, link.URL)
			}
		}
	})
}

func TestCommandsAreSafeToPaste(t *testing.T) {
	record, release := &index.Record{Format: "pypi", Name: "a'$(b)"}, &index.Release{Version: "1!2.0"}
	got := installFor(place{Index: "main", Registry: "https://example.com"}, record, release, true).Command
	if want := `pip install 'a'\''$(b)==1!2.0' --index-url https://example.com/main/pypi/simple/`; got != want {
		t.Errorf("got %s, want %s", got, want)
	}
}

func TestTheProofShowsTheOriginAndNoUncheckedSignature(t *testing.T) {
	release := &index.Release{
		Version: "1.0.0", State: index.Live, Origin: &index.Origin{Issuer: "https://ci.example.com", Repository: "acme/<json>", Commit: "c0ffee"},
		Files: []index.File{{Name: "a.tgz", Publisher: "<ada>", Signatures: []signer.Signature{{KeyID: "forged"}}}},
	}
	record := &index.Record{Format: "npm", Name: "a", Owner: "acme", Releases: []*index.Release{release}}
	page := newPackagePage(&index.Settings{Name: "main"}, place{}, npm.Format{}, record, "")
	page.Proof, _ = newProof(history{}, npm.Format{}, record, release)
	html, err := packageView.Bytes(web.NewStatic().File("/index.html"), page)
	for _, want := range []string{"acme/&lt;json&gt; at", "c0ffee", "vouched for by https://ci.example.com", "&lt;ada&gt;", "does not list"} {
		if !strings.Contains(string(html), want) || strings.Contains(string(html), "forged") {
			t.Fatalf("want %q and no signer, got %v in %s", want, err, html)
		}
	}
}

func TestAHitRateCoversTheLastHour(t *testing.T) {
	var hits, misses int64 = 0, 1000
	cache := &Cache{Counts: func() (int64, int64) { return hits, misses }}
	for range samples {
		cache.mark()
	}
	hits, misses = 3, 1001
	c, _ := cache.chart()
	if got := fmt.Sprint(c.Figure, " ", c.Bars[0].Label, " ", c.Bars[samples-1].Height); got != "75% no reads 45" {
		t.Errorf("got %s", got)
	}
}
