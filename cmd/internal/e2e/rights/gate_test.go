package rights

import (
	"errors"
	"fmt"
	"go/ast"
	"go/token"
	"go/types"
	"html"
	"io/fs"
	"maps"
	"net/url"
	"path"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/granary/granary/cmd/internal/e2e"
	"github.com/granary/granary/cmd/internal/e2e/sample"
	"github.com/granary/granary/index"
	"github.com/granary/granary/index/client"
)

// marker stands in every file of every package here, and in no metadata.
const marker = "the content of a package"

// specimen is a package with two versions, the later of which the rules are about.
type specimen struct {
	name   string
	newest map[string]sample.Package // by format
}

func newSpecimen(name string) specimen {
	return specimen{name, formatsOf(name, "1.1.0")}
}

func formatsOf(name, version string) map[string]sample.Package {
	text := marker + " " + name + " " + version
	return map[string]sample.Package{
		"npm":   sample.Npm(name, version, sample.Files{"README.md": text}),
		"pypi":  sample.Wheel(name, version, sample.Files{"a.py": text}, "Description-Content-Type: text/markdown", "", text),
		"cargo": sample.CrateOf(name, version, "", "// "+text),
		"go": sample.ModuleOf("example.com/"+name, "v"+version,
			sample.Files{"go.mod": "module example.com/" + name + "\n// " + text + "\n"}),
		"generic": sample.Generic("acme/"+name, version, "# "+text),
	}
}

// gives reports whether a body holds the content of one of the newest files, as it is or packed.
func (s specimen) gives(body string) bool {
	for _, p := range s.newest {
		if strings.Contains(body, string(p.Data)) {
			return true
		}
	}
	return strings.Contains(body, marker+" "+s.name+" 1.1.0")
}

// route is a way to a package's bytes or contents. In its path, {index} and {name} stand for
// those, and {blob} for the npm file's.
type route struct {
	id   string // of the operation, if it is in the API
	path string
	// notFromCache marks one that gives nothing of an upstream's, young or old.
	notFromCache bool
}

var routes = []route{
	{path: "/{index}/{blob}"},
	{path: "/{index}/npm/{name}/-/{name}-1.1.0.tgz"},
	{path: "/{index}/pypi/files/{name}/{name}-1.1.0-py3-none-any.whl"},
	{path: "/{index}/pypi/files/{name}/{name}-1.1.0-py3-none-any.whl.metadata"},
	{path: "/{index}/cargo/crates/{name}/{name}-1.1.0.crate"},
	{path: "/{index}/go/example.com/{name}/@v/v1.1.0.zip"},
	{path: "/{index}/go/example.com/{name}/@v/v1.1.0.mod"},
	{path: "/ui/packages/{index}/npm/{name}@1.1.0"},
	{path: "/ui/packages/{index}/npm/{name}@1.1.0?download={name}-1.1.0.tgz"},
	{path: "/ui/packages/{index}/npm/{name}@1.1.0?tab=compare"},
	{id: "export", path: "/api/v1/indexes/{index}/export?package={name}", notFromCache: true},
	{id: "promote", path: "/api/v1/indexes/{index}/promote", notFromCache: true},
}

// stagedRoutes give what waits for a vote. {question} and {sha256} stand for that.
var stagedRoutes = []route{
	{id: "download-staged", path: "/api/v1/questions/{question}/files/{sha256}"},
	{path: "/ui/questions/{question}/files/{sha256}"},
	{path: "/ui/questions/{question}/changes/1"},
}

// openers is each file of the service that holds a store of packages or reads their content, and
// the gate that its readers pass. A new one needs a row in routes too.
var openers = map[string]string{
	"internal/read/views/gate.go":               "it is the gate",
	"internal/read/views/views.go":              "it holds the store for the gate",
	"internal/read/views/serve.go":              "the trees, which hold only what their lists pass, or after the gate",
	"internal/read/views/signed.go":             "the same",
	"internal/write/transaction/transaction.go": "it holds the store for export",
	"internal/write/transaction/export.go":      "Downloads.Downloadable",
	"internal/write/registry/registry.go":       "it holds the store for promotion",
	"internal/write/registry/promote.go":        "Source.Downloadable",
	"internal/write/approval/read.go":           "OpenFile: voters with a login, and the index's lists",
	"internal/storage/staging/staging.go":       "the sender's own files, or those of OpenFile",
	"internal/http/web/browse/staticpackage.go": "a generated tree's own files",
	"internal/read/upstream/cache.go":           "no reader: it holds the store to fill a cache",
	"internal/read/upstream/download.go":        "no reader: it fills a cache",
	"internal/ops/delivery/delivery.go":         "no reader: the operator's deploys",
	"internal/storage/backup/":                  "no reader: the operator's commands",
	"internal/storage/migrate/":                 "the same",
	"internal/storage/sequencer/":               "no reader: storage",
	"internal/storage/local/":                   "the same",
	"internal/storage/cluster/":                 "the same",
	"internal/storage/storagetest/":             "no reader: tests",
	"internal/storage/layout/":                  "no reader: it says where the store lies",
	"internal/http/web/contents/contents.go":    "contents.From, whose callers are listed here",
	"storage.go":                                "no reader: it opens the stores",
	"data.go":                                   "no reader: the operator's commands",
}

func TestOnlyKnownCodeReadsPackages(t *testing.T) {
	opens := regexp.MustCompile(`^blob\.(Store|Source|Copy)$|\.Blobs\(\)$|[bB]lobs\.(Open|Read)$|` +
		`\.Site\(\)\.(Serve|Tree)$|staging\.Open$|^contents\.From$`)
	unused := maps.Clone(openers)
	eachSource(t, func(name string, file *ast.File, positions *token.FileSet) {
		ast.Inspect(file, func(node ast.Node) bool {
			expression, isExpression := node.(ast.Expr)
			if !isExpression || !opens.MatchString(types.ExprString(expression)) {
				return true
			}
			folder := path.Dir(name) + "/"
			delete(unused, name)
			delete(unused, folder)
			if openers[name] == "" && openers[folder] == "" {
				t.Errorf("%s reads packages past the gate; go through views.Views, and add its route here", positions.Position(node.Pos()))
			}
			return true
		})
	})
	for name := range unused {
		t.Errorf("%s no longer reads packages; take it off the list", name)
	}
}

// gated is a registry with the private index base, which view inherits.
type gated struct {
	*e2e.Service
	t *testing.T
}

func newGated(t *testing.T, policy string) gated {
	g := gated{e2e.Start(t, e2e.Options{Policy: policy, Alone: true}), t}
	g.Granary(t, "index", "create", "base", "--private")
	g.Granary(t, "index", "create", "view", "--private", "--base", "base")
	g.Granary(t, "index", "create", "out", "--private")
	return g
}

func stock(t *testing.T, s *e2e.Service, in, name string) specimen {
	for _, version := range []string{"1.0.0", "1.1.0"} {
		for _, p := range formatsOf(name, version) {
			s.Granary(t, "publish", "--index", in, p.Save(t))
		}
	}
	return newSpecimen(name)
}

// fetch sends a token as the API and the tree take it, and as the pages do.
func (g gated) fetch(host, path, token string) e2e.Reply {
	return e2e.HTTP(g.t, "GET", host+path, token, "", "Cookie", "granary_session="+token)
}

func (r route) at(in string, s specimen) string {
	return strings.NewReplacer("{index}", in, "{name}", s.name, "{blob}", index.BlobPath(index.Sum(s.newest["npm"].Data))).Replace(r.path)
}

func (g gated) gets(r route, in string, s specimen, token string) bool {
	if r.id != "promote" {
		return s.gives(g.fetch(g.URL, r.at(in, s), token).Body)
	}
	body := fmt.Sprintf(`{"package":"npm:%s","version":"1.1.0","to":"out","dryRun":true}`, s.name)
	return e2e.HTTP(g.t, "POST", g.URL+r.at(in, s), token, body).Status == 200
}

func denying(name string) []string {
	return []string{"--deny", name + ">1.0.0", "--deny", "example.com/" + name + ">1.0.0", "--deny", "acme/" + name + ">1.0.0"}
}

func TestEveryRouteToAFileMeetsADenyRuleAndANarrowToken(t *testing.T) {
	t.Parallel()
	g := newGated(t, "")
	open, hidden, denied := stock(t, g.Service, "base", "open"), stock(t, g.Service, "base", "hidden"), stock(t, g.Service, "base", "denied")
	g.Granary(t, append([]string{"index", "edit", "view"}, denying("hidden")...)...)
	g.Granary(t, append([]string{"index", "edit", "base"}, denying("denied")...)...)
	narrow := g.AccessToken(t, "--scope", "publish", "--index", "view,out")
	elsewhere := g.AccessToken(t, "--scope", "publish", "--index", "out")
	for _, r := range routes {
		page := strings.HasPrefix(r.path, "/ui/") // which takes no access token
		for _, c := range []struct {
			what, in string
			specimen specimen
			token    string
			want     bool
		}{
			{"a login", "base", hidden, g.Token, true},
			{"a login, by an heir", "view", open, g.Token, r.id != "export"},
			{"a narrow token, of what its index shows", "base", open, narrow, !page},
			{"the index's own deny rule", "base", denied, g.Token, false},
			{"a base's deny rule", "view", denied, g.Token, false},
			{"an heir's deny rule", "view", hidden, g.Token, false},
			{"a narrow token, of what its index denies", "base", hidden, narrow, false},
			{"a token for another index", "base", open, elsewhere, false},
			{"no token", "base", open, "", false},
		} {
			if got := g.gets(r, c.in, c.specimen, c.token); got != c.want {
				t.Errorf("%s, with %s: the file is given: %t", r.at(c.in, c.specimen), c.what, got)
			}
		}
	}
	if said := g.As(narrow).Try(t, "granary", "export", "--index", "base", "--out", "base.tar"); said.Err != nil ||
		!strings.Contains(said.Stderr, "withholds them: 10") {
		t.Errorf("export says %s", said)
	}

	// A mirror holds the base whole, and asks the service about a narrow token's files.
	address := e2e.FreeAddress(t)
	whole := g.AccessToken(t, "--scope", "read", "--index", "*")
	e2e.Background(t, g.As(whole).Command(t, "granary", "mirror", g.URL, "--data", t.TempDir(), "--listen", address), address)
	for _, r := range routes[:7] {
		e2e.Eventually(t, "the mirror", func() error {
			if reply := g.fetch("http://"+address, r.at("base", open), narrow); !open.gives(reply.Body) {
				return errors.New(reply.String())
			}
			return nil
		})
		if !hidden.gives(g.fetch("http://"+address, r.at("base", hidden), whole).Body) ||
			hidden.gives(g.fetch("http://"+address, r.at("base", hidden), narrow).Body) {
			t.Errorf("the mirror does not tell the tokens apart at %s", r.at("base", hidden))
		}
	}
}

func TestEveryRouteToAFileMeetsACooldown(t *testing.T) {
	t.Parallel()
	g, upstream := newGated(t, ""), e2e.Start(t, e2e.Options{Alone: true})
	young, exempt := stock(t, upstream, "main", "young"), stock(t, upstream, "main", "exempt")
	g.Granary(t, "index", "create", "cache", "--private", "--upstream", "granary="+upstream.URL, "--cooldown", "3d", "--cooldown-except",
		"*exempt")
	g.Granary(t, "index", "edit", "view", "--base", "cache")
	for _, r := range slices.Backward(routes) { // a blob is known only once its file was asked for by name
		for _, in := range []string{"cache", "view"} {
			if g.gets(r, in, young, g.Token) {
				t.Errorf("%s gives a file that is too young", r.at(in, young))
			}
			if got := g.gets(r, in, exempt, g.Token); got == r.notFromCache {
				t.Errorf("%s: the exception is given: %t", r.at(in, exempt), got)
			}
		}
	}
}

const guarded = `[[approval]]
index = 'base'
packages = ['npm:staged']
actions = ['publish']
method = 'quorum'
voters = ['admin']
needed = 1
own_vote = true
`

// stage has the specimen's npm file wait for a vote.
func (g gated) stage(s specimen) (question string) {
	p := s.newest["npm"]
	reply := e2e.HTTP(g.t, "POST", g.URL+"/api/v1/indexes/base/releases?filename="+p.FileName, g.Token, string(p.Data), "Content-Type",
		"application/octet-stream")
	return path.Base(e2e.JSON[client.Receipt](g.t, reply.Body).Question)
}

// No cooldown bears on these, since nothing of an upstream's waits for a vote.
func TestWhatWaitsForAVoteMeetsThemToo(t *testing.T) {
	t.Parallel()
	g, staged := newGated(t, guarded), newSpecimen("staged")
	g.Granary(t, "publish", "--index", "base", formatsOf("other", "1.0.0")["npm"].Save(t))
	fill := strings.NewReplacer("{question}", g.stage(staged), "{sha256}", string(index.Sum(staged.newest["npm"].Data)))
	narrow := g.AccessToken(t, "--scope", "publish", "--index", "view")
	try := func(what, token string, want bool) {
		for _, r := range stagedRoutes {
			if got := staged.gives(g.fetch(g.URL, fill.Replace(r.path), token).Body); got != want {
				t.Errorf("%s, with %s: the file is given: %t", r.path, what, got)
			}
		}
	}
	try("a voter's login", g.Token, true)
	try("a narrow token", narrow, false)
	g.Granary(t, "index", "edit", "base", "--deny", "staged")
	try("a deny rule", g.Token, false)
}

// TestNoRouteToAFileIsMissingHere asks every GET of the API, every link of the pages and every
// file of the tree. Whatever gives a package's content must be in the lists above.
func TestNoRouteToAFileIsMissingHere(t *testing.T) {
	t.Parallel()
	g, staged := newGated(t, guarded), newSpecimen("staged")
	open, question := stock(t, g.Service, "base", "open"), g.stage(staged)
	values := strings.NewReplacer("{index}", "base", "{id}", question, "{sha256}", string(index.Sum(staged.newest["npm"].Data)))
	found := map[string]bool{}
	queue := []string{"/ui/packages/base/npm/open@1.1.0", "/ui/indexes/base", "/ui/questions/" + question, "/"}
	operations := g.Operations(t)
	for _, operation := range operations {
		if route, reads := strings.CutPrefix(operation, "GET "); reads {
			queue = append(queue, values.Replace(route)+"?package=npm:open&version=1.1.0&q=open")
		}
	}
	tree := filepath.Join(g.Data, "private")
	e2e.Must(t, filepath.WalkDir(tree, func(file string, entry fs.DirEntry, err error) error {
		if err == nil && !entry.IsDir() {
			queue = append(queue, filepath.ToSlash(file[len(tree):]))
		}
		return err
	}))
	links := regexp.MustCompile(`href="(/ui/(?:packages|questions|indexes|search)[^"#]*)`)
	for seen := map[string]bool{}; len(queue) > 0; queue = queue[1:] {
		if seen[queue[0]] {
			continue
		}
		seen[queue[0]] = true
		body := g.fetch(g.URL, queue[0], g.Token).Body
		if open.gives(body) || staged.gives(body) {
			found[shapeOf(queue[0])] = true
		}
		for _, link := range links.FindAllStringSubmatch(body, -1) {
			queue = append(queue, html.UnescapeString(link[1]))
		}
	}
	listed := map[string]bool{}
	for _, r := range slices.Concat(routes, stagedRoutes) {
		if r.id != "" && operations[r.id] == "" {
			t.Errorf("there is no operation %s", r.id)
		}
		if r.id != "promote" { // which copies
			listed[shapeOf(strings.NewReplacer("{question}", question).Replace(values.Replace(r.at("base", open))))] = true
		}
	}
	if !maps.Equal(found, listed) {
		t.Errorf("these give a package's content:\n%s\nand these are listed:\n%s",
			strings.Join(slices.Sorted(maps.Keys(found)), "\n"), strings.Join(slices.Sorted(maps.Keys(listed)), "\n"))
	}
}

var packagePage = regexp.MustCompile(`^/ui/packages/[^?]*`)

// shapeOf leaves of an address what tells its route.
func shapeOf(address string) string {
	route, rawQuery, _ := strings.Cut(address, "?")
	query, _ := url.ParseQuery(rawQuery)
	if packagePage.MatchString(route) {
		return fmt.Sprintf("a package's page, tab %q, download %t", query.Get("tab"), query.Has("download"))
	}
	return regexp.MustCompile(`/v1/blobs/.*`).ReplaceAllString(route, "/v1/blobs/")
}
