package upstream

import (
	"io/fs"
	"net/url"
	"slices"
	"strings"
	"testing"

	"github.com/granary/granary/index"
	"github.com/granary/granary/index/format"
	"github.com/granary/granary/index/format/cargo"
	"github.com/granary/granary/index/format/formats"
)

var (
	sum     = strings.Repeat("ab", 32)
	samples = map[string]string{
		"npm": `{"name":"demo","dist-tags":{"latest":"1.0.0","odd":null},"time":{"1.0.0":"2020-01-02T03:04:05.678Z","unpublished":{}},"versions":{
			"1.0.0":{"deprecated":true,"author":"A <a@example.com>","dist":{"tarball":"demo.tgz","shasum":"` + sum[:40] + `"}},
			"1.0.0+again":{"dist":{"tarball":"x"}},"0.1":{"dist":{"tarball":"x"}},"2.0.0":{"dist":{}},"3.0.0":null}}`,
		"pypi": `<base href="/files/"><a href="demo-1.0.tar.gz#md5=` + sum[:32] + `">x</a><a href='demo-1.0.0-py3-none-any.whl?sig=1#sha256=` + sum + `' data-dist-info-metadata=true>`,
		"cargo": `{"name":"Demo","vers":"1.0.0","deps":[{"name":"a","req":"^1","package":"b"}],"cksum":"` + sum + `","features":{"x":["y"]},"features2":{"x":["dep:a"]},"v":2}` + "\n" +
			`{"name":"Demo","vers":"2.0.0","cksum":"` + sum + `","v":3}` + "\nnot JSON\n",
		"go": `{"Version":"v1.0.0","Time":"2020-01-02T03:04:05Z"}`,
	}
	parsers = map[string]func(string, page) (*document, error){"npm": parsePackument, "pypi": parseProject, "cargo": parseCrate, "go": parseInfo}
)

func pageOf(body string) page {
	return page{body: []byte(body), url: &url.URL{Scheme: "https", Host: "example.com", Path: "/simple/demo/"}}
}

func render(t *testing.T, formatName, body string) (*document, string) {
	t.Helper()
	doc, err := parsers[formatName](map[bool]string{false: "demo", true: "example.com/demo"}[formatName == "go"], pageOf(body))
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
		"npm":   {[]string{`"shasum":"` + sum[:40], `"1.0.0":"2020-01-02T03:04:05.000Z"`}, []string{"https://example.com/simple/demo/demo.tgz"}},
		"pypi":  {[]string{"#md5=" + sum[:32], "#sha256=" + sum, `data-core-metadata="true"`}, []string{"https://example.com/files/demo-1.0.0-py3-none-any.whl.metadata?sig=1"}},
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
		"/api/v1/crates": "/api/v1/crates/Demo/1.0.0/download", "/{prefix}/{lowerprefix}/{crate}-{version}?{sha256-checksum}": "/De/mo/de/mo/Demo-1.0.0?ab",
	} {
		if got := cargo.DownloadURL(template, "Demo", "1.0.0", "ab"); got != want {
			t.Errorf("%s gives %s, want %s", template, got, want)
		}
	}
}

// This makes no request: it asks the guard that every request passes.
func TestAllowedHosts(t *testing.T) {
	u := index.Upstream{URL: "https://registry.example.com/npm", Hosts: []string{"files.example.com", "*.cdn.example.com", "other.example.com:8443"}}
	for link, want := range map[string]bool{
		"https://REGISTRY.example.com:443/a": true, "https://files.example.com/a": true, "https://eu.cdn.example.com/a": true, "https://other.example.com:8443/a": true,
		"https://registry.example.com:8443/a": false, "https://other.example.com/a": false, "https://notcdn.example.com/a": false, "https://files.example.com@example.org/a": false,
		"http://registry.example.com/a": false, "ftp://files.example.com/a": false,
	} {
		parsed, _ := url.Parse(link)
		if got := reachable(u, parsed); got != want {
			t.Errorf("%s: allowed is %t", link, got)
		}
	}
}

func FuzzMetadata(f *testing.F) {
	for _, body := range samples {
		f.Add(body)
	}
	f.Add(`{"files":[{"filename":"demo-1.tar.gz","url":"a","hashes":{},"yanked":"why"}],"projects":[{"name":"A.b"}]}`)
	f.Fuzz(func(t *testing.T, body string) {
		for formatName := range parsers {
			render(t, formatName, body)
		}
		_, _ = parseProjects(pageOf(body))
		_, _ = parseVersionList(pageOf(body))
	})
}
