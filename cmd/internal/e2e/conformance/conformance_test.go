package conformance

import (
	"errors"
	"fmt"
	"html"
	"net/http"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/granary/granary/cmd/internal/e2e"
	"github.com/granary/granary/cmd/internal/e2e/sample"
	"github.com/granary/granary/cmd/internal/hostcheck"
	"github.com/granary/granary/index"
	"github.com/granary/granary/index/format"
	"github.com/granary/granary/index/format/formats"
	"github.com/granary/granary/index/setup"
	"github.com/granary/granary/publisher/api"
)

var cases = []struct {
	name string // also the word in the name of its package
	run  func(*testing.T, *subject)
}{
	{"publish", testPublish},
	{"read", testReadBack},
	{"yank", testYank},
	{"revoke", testRevoke},
	{"inherit", testInherit},
	{"cache", testCache},
	{"deny", testDeny},
	{"mirror", testMirror},
	{"static", testStaticHost},
	{"page", testPage},
	{"search", testSearch},
	{"setup", testSetup},
	{"check", testCheck},
}

func TestEveryEcosystem(t *testing.T) {
	origin := e2e.Start(t, e2e.Options{Alone: true})
	second := e2e.Start(t, e2e.Options{Alone: true})
	mirror := startMirror(t, origin)
	for _, f := range formats.All() {
		t.Run(f.Name(), func(t *testing.T) {
			own, found := samplesByFormat[f.Name()]
			if !found {
				t.Fatal("it is in the list of formats, and has no samples in samples_test.go")
			}
			for _, c := range cases {
				t.Run(c.name, func(t *testing.T) {
					name := fmt.Sprintf(own.name, c.name)
					s := &subject{
						origin: origin, second: second, mirrorURL: mirror, format: f, samples: own,
						word: c.name, id: f.Name() + ":" + name,
						older: own.archive(name, own.older), newer: own.archive(name, own.newer),
					}
					s.publish(t, s.older)
					s.publish(t, s.newer)
					c.run(t, s)
				})
			}
		})
	}
}

func startMirror(t *testing.T, of *e2e.Service) (url string) {
	address := e2e.FreeAddress(t)
	args := []string{"mirror", of.URL, "--data", t.TempDir(), "--trust", of.Trust, "--listen", address, "--interval", "200ms"}
	e2e.Background(t, e2e.Shell{}.Command(t, "granary", args...), address)
	return "http://" + address
}

func testPublish(t *testing.T, s *subject) {
	before := s.main().get(t, index.HeadPath).Body
	s.publish(t, s.newer)
	if s.main().get(t, index.HeadPath).Body != before {
		t.Error("publishing the same bytes again changed the index")
	}
	record := s.record(t)
	if record.Owner != "acme" || len(record.Releases) != 2 {
		t.Errorf("the record has the owner %q and %d releases", record.Owner, len(record.Releases))
	}
	s.origin.As("").Fails(t, "", "granary", "publish", s.samples.archive(s.older.Name+"x", s.older.Version).Save(t))
	s.origin.Fails(t, "has no", "granary", "latest", s.id+"x")
}

func testReadBack(t *testing.T, s *subject) {
	s.wantLatest(t, s.main(), s.newer)
	s.wantListed(t, s.main(), s.older, s.newer)
	s.wantServed(t, s.main(), s.older)
	s.wantServed(t, s.main(), s.newer)
}

func testYank(t *testing.T, s *subject) {
	before := s.documents(t, s.main())
	s.origin.Granary(t, "yank", s.id, s.newer.Version, "--reason", "broken")
	s.wantLatest(t, s.main(), s.older)
	s.wantServed(t, s.main(), s.newer) // lockfiles still get it
	if s.hasClients() && s.documents(t, s.main()) == before {
		t.Error("its clients are not told of the yank")
	}
	s.origin.Granary(t, "unyank", s.id, s.newer.Version)
	s.wantLatest(t, s.main(), s.newer)
}

func testRevoke(t *testing.T, s *subject) {
	paths := s.archivePaths(t, s.newer)
	s.origin.Granary(t, "revoke", s.id, s.newer.Version, "--reason", "leaked", "--yes")
	s.wantRefused(t, s.main(), s.newer, paths)
	s.wantLatest(t, s.main(), s.older)
	s.wantServed(t, s.main(), s.older)
	s.origin.Fails(t, "revoked", "granary", "publish", s.newer.Save(t), "--identity", "acme")
}

func testInherit(t *testing.T, s *subject) {
	heir := s.createIndex(t, s.origin, "--base", index.Main)
	s.wantLatest(t, heir, s.newer)
	s.wantListed(t, heir, s.older, s.newer)
	s.wantServed(t, heir, s.newer)
}

func testCache(t *testing.T, s *subject) {
	upstream := "granary=" + s.main().url()
	if s.hasClients() {
		upstream = s.format.Name() + "=" + s.main().url() + "/" + s.format.Name() + "/" + s.samples.upstreamPath
	}
	cache := s.createIndex(t, s.second, "--upstream", upstream)
	s.wantListed(t, cache, s.older, s.newer)
	s.wantServed(t, cache, s.newer)
	if len(sample.Copies(t, s.second.Data, s.newer.Data)) == 0 {
		t.Error("the cache did not keep the archive")
	}
}

func testDeny(t *testing.T, s *subject) {
	filtered := s.createIndex(t, s.origin, "--base", index.Main, "--deny", s.id+">="+s.newer.Version)
	s.wantRefused(t, filtered, s.newer, s.archivePaths(t, s.newer))
	s.wantLatest(t, filtered, s.older)
	s.wantServed(t, filtered, s.older)
	if documents := s.documents(t, filtered); strings.Contains(documents, s.newer.Version) {
		t.Errorf("the denied version is listed in %s", documents)
	}
}

func testMirror(t *testing.T, s *subject) {
	mirror := host{s.origin.Shell, s.mirrorURL, index.Main}
	head := s.main().get(t, index.HeadPath).Body
	e2e.Eventually(t, "the mirror catching up", func() error {
		if mirror.get(t, index.HeadPath).Body != head {
			return errors.New("it has another head")
		}
		return nil
	})
	s.wantListed(t, mirror, s.older, s.newer)
	s.wantServed(t, mirror, s.newer)
}

func testStaticHost(t *testing.T, s *subject) {
	root, address := e2e.Dir(t), e2e.FreeAddress(t)
	static := host{s.origin.As(""), "http://" + address, index.Main}
	s.origin.Granary(t, "generate", "--data", s.origin.Data, "--index", index.Main, "--base-url", static.registry, "--out", root)
	rules := filepath.Join(e2e.Root(), "docs", "deploy", "nginx")
	shipped, err := os.ReadFile(filepath.Join(rules, "static.conf"))
	e2e.Must(t, err)
	here := strings.NewReplacer("listen 80", "listen "+address, "/var/www/packages", root, "/etc/nginx/granary", rules)
	e2e.NginxWith(t, address, here.Replace(string(shipped)))

	s.wantListed(t, static, s.older, s.newer)
	s.wantServed(t, static, s.newer)
	wantCaching := func(path, want string) {
		if got := static.get(t, path).Header.Get("Cache-Control"); !strings.Contains(got, want) {
			t.Errorf("%s has Cache-Control %q, want %s", path, got, want)
		}
	}
	for _, path := range s.archivePaths(t, s.newer) {
		wantCaching(path, "immutable")
	}
	for _, path := range s.documentPaths(t) {
		wantCaching(path, "no-cache")
	}
	report := static.shell.Run(t, "granary", "doctor", static.registry, "--strict", "--json")
	findings := e2e.JSON[struct{ Findings []hostcheck.Finding }](t, report).Findings
	if hosted, ok := s.format.(format.Hosted); ok {
		for _, check := range hosted.Hosting().Checks {
			if !slices.Contains(findings, hostcheck.Finding{Index: index.Main, Check: check.Name, Outcome: hostcheck.Passed}) {
				t.Errorf("doctor did not pass %q: %s", check.Name, report)
			}
		}
	}
}

var stylesheetLink = regexp.MustCompile(`href="(/ui/assets/[^"]+\.css)"`)

func testPage(t *testing.T, s *subject) {
	read := func(path string) string {
		reply := e2e.HTTP(t, http.MethodGet, s.origin.URL+path, "", "")
		if reply.Status != http.StatusOK {
			t.Fatalf("%s gives %s", path, reply)
		}
		return html.UnescapeString(reply.Body)
	}
	path := "/ui/packages/main/" + s.format.Name() + "/" + s.newer.Name
	page := read(path)
	command := "granary add " + s.newer.Name
	if toolchain, ok := s.format.(format.Toolchain); ok {
		record := s.record(t)
		own := toolchain.Install(format.Site{URL: s.main().url()}, index.Main, record, record.Release(s.format, s.newer.Version), false)
		command = strings.Join(append(own.Env, own.Words...), " ")
		wantTexts(t, command, s.newer.Name)
		wantTexts(t, page, "Put this in")
	}
	description := format.Describe(s.format)
	wantTexts(t, page, s.newer.Version, command, "format-"+s.format.Name()+`">`+description.Label+"<")
	wantTexts(t, read(path+"?tab=files"), string(index.Sum(s.newer.Data)))
	wantTexts(t, read(path+"?tab=versions"), s.older.Version)
	styles := ""
	for _, link := range stylesheetLink.FindAllStringSubmatch(page, -1) {
		styles += read(link[1])
	}
	wantTexts(t, styles, ".format-"+s.format.Name()+" { --tone: "+description.Colour)
}

func testSearch(t *testing.T, s *subject) {
	found := e2e.JSON[api.SearchResults](t, s.origin.Granary(t, "search", s.word, "--format", s.format.Name(), "--json")).Packages
	if len(found) != 1 || found[0].Format+":"+found[0].Name != s.id || found[0].Version != s.newer.Version {
		t.Errorf("the search found %+v", found)
	}
}

func testSetup(t *testing.T, s *subject) {
	toolchain, ok := s.format.(format.Toolchain)
	if !ok {
		s.origin.Fails(t, "unknown tool", "granary", "setup", s.format.Name())
		return
	}
	if len(toolchain.Tools()) == 0 {
		t.Fatal("it has a toolchain without tools")
	}
	for _, tool := range toolchain.Tools() {
		config := e2e.JSON[setup.Config](t, s.origin.As("").Run(t, "granary", "setup", tool.Name, "--json"))
		wantTexts(t, config.Content, s.main().url()+"/"+s.format.Name())
		if config.File == "" {
			t.Errorf("%s's configuration names no file", tool.Name)
		}
		config = e2e.JSON[setup.Config](t, s.origin.Granary(t, "setup", tool.Name, "--private", "--json"))
		holdsToken := strings.Contains(config.Content, s.origin.Token)
		if holdsToken && !strings.HasPrefix(config.File, "~/") || tool.Publishes && !holdsToken {
			t.Errorf("with a token, %s gets %+v", tool.Name, config)
		}
	}
}

func testCheck(t *testing.T, s *subject) {
	var kinds []format.Lockfile
	if reader, ok := s.format.(format.LockfileReader); ok {
		kinds = reader.Lockfiles()
	}
	if len(kinds) != len(s.samples.lockfiles) {
		t.Fatalf("it reads %d kinds of lockfile, and has samples of %d", len(kinds), len(s.samples.lockfiles))
	}
	swapped := s.older
	swapped.Data = s.newer.Data
	s.origin.Granary(t, "revoke", s.id, s.newer.Version, "--reason", "leaked", "--yes")
	for _, kind := range kinds {
		write := s.samples.lockfiles[kind.Name]
		if write == nil {
			t.Fatalf("there is no sample of %s", kind.Name)
		}
		pinning := func(p sample.Package) string {
			return filepath.Join(e2e.Files(t, map[string]string{kind.Name: write(t, p)}), kind.Name)
		}
		wantTexts(t, s.origin.Granary(t, "check", pinning(s.older), "--strict"), "1 ok")
		s.origin.Fails(t, "1 changed", "granary", "check", pinning(swapped))
		s.origin.Fails(t, "1 revoked", "granary", "check", pinning(s.newer))
	}
}
