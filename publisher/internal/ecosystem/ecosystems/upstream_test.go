package ecosystems

import (
	"context"
	"fmt"
	"io/fs"
	"net/url"
	"slices"
	"strings"
	"testing"

	"github.com/granary/granary/index/format"
	"github.com/granary/granary/index/format/cargo"
	"github.com/granary/granary/index/format/formats"
	"github.com/granary/granary/publisher/internal/ecosystem"
	"github.com/granary/granary/publisher/internal/policy"
	"github.com/granary/granary/publisher/internal/read/upstream"
)

var (
	sum     = strings.Repeat("ab", 32)
	samples = map[string]string{
		"npm": `{"name":"demo","dist-tags":{"latest":"1.0.0","odd":null},"time":{"1.0.0":"2020-01-02T03:04:05.678Z","unpublished":{}},"versions":{
			"1.0.0":{"deprecated":true,"author":"A <a@example.com>","dist":{"tarball":"demo.tgz","shasum":"` + sum[:40] + `"}},
			"1.0.0+again":{"dist":{"tarball":"x"}},"0.1":{"dist":{"tarball":"x"}},"2.0.0":{"dist":{}},"3.0.0":null}}`,
		"pypi": `<base href="/files/"><a href="demo-1.0.tar.gz#md5=` + sum[:32] + `">x</a><a href='demo-1.0.0-py3-none-any.whl?sig=1#sha256=` +
			sum + `' data-dist-info-metadata=true>`,
		"cargo": `{"name":"Demo","vers":"1.0.0","deps":[{"name":"a","req":"^1","package":"b"}],"cksum":"` + sum +
			`","features":{"x":["y"]},"features2":{"x":["dep:a"]},"v":2}` + "\n" +
			`{"name":"Demo","vers":"2.0.0","cksum":"` + sum + `","v":3}` + "\nnot JSON\n",
		"go": `{"Version":"v1.0.0","Time":"2020-01-02T03:04:05Z"}`,
	}
)

// fixedOrigin gives one answer to every request.
type fixedOrigin string

func (fixedOrigin) BaseURL() string { return "https://example.com" }

func (fixedOrigin) NeedsTimes() bool { return false }

func (fixedOrigin) Down(format string, args ...any) error { return fmt.Errorf(format, args...) }

func (o fixedOrigin) Get(_ context.Context, _, _ string, _ *upstream.Document, parse upstream.Parser) (*upstream.Document, error) {
	return parse(upstream.Page{Body: []byte(o), URL: &url.URL{Scheme: "https", Host: "example.com", Path: "/simple/demo/"}})
}

func (fixedOrigin) Answer(ctx context.Context, q upstream.Question) (*upstream.Document, error) {
	return q.Ask(ctx, nil)
}

func protocolOf(formatName string) upstream.Protocol {
	all := All(policy.Upstream{})
	return all[slices.IndexFunc(all, func(e ecosystem.Ecosystem) bool { return e.Format == formatName })].Upstream
}

func parse(t *testing.T, formatName, body string) (*upstream.Document, error) {
	protocol, from := protocolOf(formatName), fixedOrigin(body)
	if lister, lists := protocol.(upstream.NameLister); lists {
		_, _ = lister.Names(t.Context(), from)
	}
	if prober, probes := protocol.(upstream.Prober); probes {
		_, _ = protocol.Versions(t.Context(), from, "example.com/demo", nil)
		return from.Answer(t.Context(), prober.Probe(from, "example.com/demo", "v1.0.0.mod"))
	}
	return protocol.Versions(t.Context(), from, "demo", nil)
}

func TestEachEcosystemIsAFormatWithASample(t *testing.T) {
	for _, e := range All(policy.Upstream{}) {
		f, err := formats.Named(e.Format)
		if _, native := f.(format.Protocol); err != nil || !native {
			t.Errorf("%s is no format with a client of its own: %v", e.Format, err)
		}
		if e.Upstream == nil {
			continue
		}
		if got := e.Upstream.Traits().Format; got != e.Format {
			t.Errorf("%s has the upstream protocol of %s", e.Format, got)
		}
		if doc, refusal := render(t, e.Format, samples[e.Format]); doc == nil {
			t.Errorf("%s needs a sample of what its upstreams send: %s", e.Format, refusal)
		}
	}
}

func render(t *testing.T, formatName, body string) (*upstream.Document, string) {
	t.Helper()
	doc, err := parse(t, formatName, body)
	if err != nil {
		return nil, err.Error()
	}
	f, _ := formats.Named(formatName)
	files, err := f.(format.Protocol).Documents(doc.Record, format.Site{URL: "https://cache.example.com/main"})
	if err != nil {
		t.Fatal(err)
	}
	for _, release := range doc.Record.Releases {
		for _, file := range f.(format.Protocol).Artifacts(doc.Record, release) {
			if !fs.ValidPath(file.Path) {
				t.Fatalf("the path %q would leave the tree", file.Path)
			}
		}
	}
	return doc, string(files[0].Data)
}

func TestOldAndOddMetadata(t *testing.T) {
	for formatName, c := range map[string]struct{ texts, links []string }{
		"npm": {[]string{`"shasum":"` + sum[:40], `"1.0.0":"2020-01-02T03:04:05.000Z"`}, []string{"https://example.com/simple/demo/demo.tgz"}},
		"pypi": {
			[]string{"#md5=" + sum[:32], "#sha256=" + sum, `data-core-metadata="true"`},
			[]string{"https://example.com/files/demo-1.0.0-py3-none-any.whl.metadata?sig=1"},
		},
		"cargo": {texts: []string{`"name":"Demo"`, `"x":["y","dep:a"]`, `"package":"b"`, `"features":[]`}},
	} {
		doc, rendered := render(t, formatName, samples[formatName])
		if doc == nil || len(doc.Record.Releases) != 1 || strings.Contains(rendered, "a@example.com") {
			t.Fatalf("%s: want one release and no address, got %s", formatName, rendered)
		}
		for _, link := range doc.Links {
			rendered += "\n" + link
		}
		for _, text := range slices.Concat(c.texts, c.links) {
			if !strings.Contains(rendered, text) {
				t.Errorf("%s: want %s in %s", formatName, text, rendered)
			}
		}
	}
}

func TestCrateLinks(t *testing.T) {
	for template, want := range map[string]string{
		"/api/v1/crates": "/api/v1/crates/Demo/1.0.0/download",
		"/{prefix}/{lowerprefix}/{crate}-{version}?{sha256-checksum}": "/De/mo/de/mo/Demo-1.0.0?ab",
	} {
		if got := cargo.DownloadURL(template, "Demo", "1.0.0", "ab"); got != want {
			t.Errorf("%s gives %s, want %s", template, got, want)
		}
	}
}

func FuzzMetadata(f *testing.F) {
	for _, body := range samples {
		f.Add(body)
	}
	f.Add(`{"files":[{"filename":"demo-1.tar.gz","url":"a","hashes":{},"yanked":"why"}],"projects":[{"name":"A.b"}]}`)
	f.Fuzz(func(t *testing.T, body string) {
		for formatName := range samples {
			render(t, formatName, body)
		}
	})
}
