package pages

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/granary/granary/cmd/internal/e2e"
	"github.com/granary/granary/cmd/internal/e2e/browser"
	"github.com/granary/granary/cmd/internal/e2e/sample"
)

func TestMain(m *testing.M) { browser.Main(m) }

// attack is markup that would show if any part of it ran.
const attack = `"'></title></p><script>window.attacked=1</script><img src=x onerror=window.attacked=1>`

const readme = "# Left pad\n\nPads *text*. See [usage](#usage).\n\n## Usage\n\n" +
	"```js\nleftPad('a line that is much too long for the narrow window of a telephone', 80)\n```\n\n" +
	"| Argument | Meaning |\n|---|--:|\n| `text` | What to pad |\n\n- [x] fast\n"

func publish(t testing.TB, s *e2e.Service, flags []string, packages ...sample.Package) {
	t.Helper()
	dir := t.TempDir()
	args := append([]string{"publish"}, flags...)
	for _, p := range packages {
		args = append(args, filepath.Join(dir, p.FileName))
		e2e.Must(t, os.WriteFile(args[len(args)-1], p.Data, 0o644))
	}
	s.Granary(t, args...)
}

func npm(name, version, fields string, files sample.Files) sample.Package {
	files["package.json"] = fmt.Sprintf(`{"name":%q,"version":%q,"license":"MIT",%s}`, name, version, fields)
	return sample.Npm(name, version, files)
}

// stock starts a service with packages of every format, and one that is hostile.
func stock(t *testing.T) *e2e.Service {
	outside := httptest.NewServer(http.HandlerFunc(func(_ http.ResponseWriter, r *http.Request) {
		t.Errorf("a page loaded %s from another host", r.URL)
	}))
	t.Cleanup(outside.Close)
	hostile := strings.ReplaceAll(`<script src="HOST/a.js"></script><iframe src="HOST/frame"></iframe>`+
		`<link rel=stylesheet href="HOST/a.css"><base href="HOST/">
<meta http-equiv="refresh" content="0;url=HOST/"><form action="HOST/"><input name=confirm></form><svg onload=window.attacked=1></svg>
<details open ontoggle=window.attacked=1><summary>More</summary></details><p style="background:url(HOST/b.png)">styled</p>`+
		`</article></div></main>

![a badge](HOST/badge.svg) [a trap](javascript:window.attacked=1) `+attack, "HOST", outside.URL)

	s := e2e.Start(t, e2e.Options{Alone: true})
	const about = `"description":"Pads text on the left","keywords":["text"],"repository":{"url":"git+https://example.com/acme/left-pad.git"}`
	publish(t, s, nil, npm("left-pad", "1.0.0", about, sample.Files{"README.md": "# Old\n", "index.js": "let pad = ' '\n"}))
	publish(t, s, nil,
		npm("left-pad", "1.1.0", about+`,"dependencies":{"elsewhere":"^2.0.0"}`,
			sample.Files{"README.md": readme, "index.js": "const pad = ' '\n"}),
		npm("@acme/table", "2.0.0", `"description":"Draws tables, with left-pad","dependencies":{"left-pad":"^1.0.0"}`, sample.Files{}),
		npm("hostile", "1.0.0", fmt.Sprintf(`"description":%q,"keywords":["<script>attacked=1</script>"],`+
			`"homepage":"javascript://example.com/%%0aattacked=1"`, attack),
			sample.Files{"README.md": hostile, "index.html": attack}),
		sample.Wheel("Acme_Tools", "3.0", nil, "Description-Content-Type: text/markdown",
			"Project-URL: Source, https://example.com/tools", "", "# Tools for *Python*"),
		sample.Crate("acme-json", "0.1.0"), sample.Module("example.com/acme/Mod", "v1.0.0"), sample.Gren("acme/parser", "1.0.0"),
		sample.Generic("acme/core", "1.0.0", ""), sample.Generic("acme/core", "1.1.0", ""))
	s.Granary(t, "yank", "hostile", "1.0.0", "--reason", attack, "--yes")
	s.Granary(t, "revoke", "acme/core", "1.0.0", "--reason", "It held a key", "--yes")
	return s
}

func open(t *testing.T, tab *browser.Tab, path string) {
	t.Helper()
	if status := tab.Open(path); status != http.StatusOK {
		t.Fatalf("%s: %d\n%s", path, status, tab.Text("body"))
	}
}

func follow(t *testing.T, tab *browser.Tab, selector string) {
	t.Helper()
	if status := tab.Follow(selector); status != http.StatusOK {
		t.Fatalf("%s led to %d at %s", selector, status, tab.URL())
	}
}

// harmless checks that a page shows the attack as text, and that none of it ran.
func harmless(t *testing.T, tab *browser.Tab, selector string) {
	t.Helper()
	tab.Expect(selector, attack)
	if browser.Eval[bool](tab, `"attacked" in window`) ||
		tab.Has(`main :is(script, img, iframe, svg, link, meta, base, [style], [onerror], [ontoggle], [href^="javascript"])`) {
		t.Errorf("markup from a user is in %s", tab.URL())
	}
}
