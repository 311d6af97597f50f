package pypi

import (
	"strings"
	"testing"

	"github.com/granary/granary/index"
	"github.com/granary/granary/index/format"
)

func render(t testing.TB, releases ...*index.Release) string {
	t.Helper()
	files, err := Format{}.Documents(&index.Record{Name: "demo", Releases: releases}, format.Site{URL: "https://example.com/main"})
	if err != nil || len(files) != 1 || files[0].Path != "simple/demo/index.html" {
		t.Fatalf("got %v, %v", files, err)
	}
	return string(files[0].Data)
}

func wantIn(t *testing.T, page string, parts ...string) {
	t.Helper()
	for _, part := range parts {
		if !strings.Contains(page, part) {
			t.Errorf("%s is not in\n%s", part, page)
		}
	}
}

func TestEachFileHasItsOwnAttributes(t *testing.T) {
	const metadata = "Name: demo\nVersion: 1.0+cpu\nRequires-Python: >=3.9,<3.1"
	release := read(t, "demo-1.0+cpu-cp312-none-any.whl", metadata+"3").Release
	release.Files = append(release.Files, read(t, "demo-1.0+cpu.tar.gz", metadata+"4").Release.Files...)
	links := strings.Split(render(t, &release), "<a ")[1:]
	if len(links) != 2 || strings.Contains(links[1], "metadata") || strings.Contains(links[1], "yanked") {
		t.Fatalf("links: %q", links)
	}
	wantIn(t, links[0], `href="../../files/demo/demo-1.0%2Bcpu-cp312-none-any.whl#sha256=`+string(release.Files[0].SHA256)+`"`,
		`data-requires-python="&gt;=3.9,&lt;3.13"`, `data-core-metadata="sha256=`+string(index.Sum([]byte(metadata+"3")))+`"`,
		`>demo-1.0+cpu-cp312-none-any.whl</a>`)
	wantIn(t, links[1], `data-requires-python="&gt;=3.9,&lt;3.14"`)
}

func TestStates(t *testing.T) {
	release := &read(t, demoWheel, demoMetadata).Release
	release.State = index.Yanked
	wantIn(t, render(t, release), ` data-yanked=""`)
	release.Reason = `"><script>`
	wantIn(t, render(t, release), ` data-yanked="&#34;&gt;&lt;script&gt;"`)
	release.State = index.Revoked
	if page := render(t, release); strings.Contains(page, demoWheel) {
		t.Errorf("a revoked file is listed:\n%s", page)
	}
}

func TestFilesKnownOnlyByAnUpstreamsDigest(t *testing.T) {
	release := &index.Release{Files: []index.File{
		{Name: demoWheel, Hashes: map[string]string{"md5": "ab"}}, {Name: demoWheel + ".metadata", Role: index.Metadata},
	}}
	wantIn(t, render(t, release), `.whl#md5=ab"`, `data-core-metadata="true"`)
}

func TestListing(t *testing.T) {
	listing := Format{}.Listing([]string{"a", "b-c"})[0]
	wantIn(t, string(listing.Data), `<a href="a/">a</a>`, `<a href="b-c/">b-c</a>`)
	if !(Format{}).Route(listing.Path).Listing {
		t.Errorf("%s is not routed as a listing", listing.Path)
	}
}

func TestRoute(t *testing.T) {
	page := format.Route{Package: "Zope.Interface", ContentType: pageType}
	for path, want := range map[string]format.Route{
		"simple":                           {Listing: true, ContentType: pageType},
		"simple/":                          {Listing: true, ContentType: pageType},
		"simple/Zope.Interface":            page,
		"simple/Zope.Interface/":           page,
		"simple/Zope.Interface/index.html": page,
		"files/a/a-1.tar.gz":               {Package: "a", Artifact: true, ContentType: "application/octet-stream"},
		"files/a/a.whl.metadata":           {Package: "a", Artifact: true, ContentType: "text/plain; charset=utf-8"},
		"":                                 {}, "legacy/": {}, "files/a/": {}, "files/a/..": {}, "files/../a": {}, "simple/a/b": {},
	} {
		if got := (Format{}).Route(path); got != want {
			t.Errorf("%q: got %+v", path, got)
		}
	}
}
