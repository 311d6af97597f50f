package pages

import (
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/chromedp/chromedp"
	"github.com/chromedp/chromedp/kb"

	"github.com/granary/granary/cmd/internal/e2e"
	"github.com/granary/granary/cmd/internal/e2e/browser"
)

func search(t *testing.T, tab *browser.Tab, text string) {
	t.Helper()
	tab.Fill(".search input", text)
	if status := tab.Load(chromedp.KeyEvent(kb.Enter)); status != http.StatusOK {
		t.Fatalf("searching for %q: %d", text, status)
	}
}

// install runs the page's command as it stands, and checks what it installed.
func install(t *testing.T, tab *browser.Tab, version string) {
	t.Helper()
	e2e.Need(t, "npm")
	project := e2e.Files(t, map[string]string{"package.json": "{}"})
	shell := e2e.Shell{Dir: project}.With("HOME="+t.TempDir(), "npm_config_cache="+t.TempDir(),
		"npm_config_audit=false", "npm_config_update_notifier=false")
	shell.Run(t, "sh", "-c", tab.Text("#install > .code code"))
	manifest, err := os.ReadFile(filepath.Join(project, "node_modules", "left-pad", "package.json"))
	if err != nil || !strings.Contains(string(manifest), version) {
		t.Errorf("installed %s, %v", manifest, err)
	}
}

func TestOnTheService(t *testing.T) {
	s := stock(t)
	const packages = "/ui/packages/main/"

	t.Run("from search to install", func(t *testing.T) {
		tab := browser.New(t, s.URL)
		open(t, tab, "/")
		tab.Expect("main", "8 packages", "left-pad", "acme/parser")
		tab.Audit("home")
		search(t, tab, "left")
		tab.Expect("#total", "2 packages")
		tab.Audit("search")
		follow(t, tab, ".packages li:first-child a")
		tab.Expect("h1", "left-pad", "1.1.0")
		tab.Expect("#readme-usage", "Usage")
		tab.Expect("#about", "MIT", "example.com/acme/left-pad")
		tab.Audit("package")

		follow(t, tab, `.tabs a[href$="=versions"]`)
		tab.Expect("#versions li:first-child", "1.1.0", "latest")
		tab.Audit("versions")
		follow(t, tab, "#versions li:last-child a")
		tab.Expect("main", "The latest version is 1.1.0", "Old")
		tab.Click("#install > .code [data-copy]")
		tab.Await("#announcer:not(:empty)")
		tab.Fill(".search input", "")
		browser.Run(tab, chromedp.KeyEvent("v", chromedp.KeyModifiers(kb.ModifierCtrl)))
		if pasted := tab.Text(".search input"); pasted != "npm install left-pad@1.0.0 --registry "+s.URL+"/main/npm/" {
			t.Errorf("the copy button copied %q", pasted)
		}
		install(t, tab, "1.0.0")
	})

	t.Run("the proof holds", func(t *testing.T) {
		tab := browser.New(t, s.URL)
		open(t, tab, packages+"npm/left-pad@1.0.0")
		gitDir := filepath.Join(s.Data, "indexes", "main.git")
		subject := s.Run(t, "git", "--git-dir", gitDir, "log", "-1", "--format=%s", tab.Text("#proof dd.mono"))
		if !strings.Contains(subject, "left-pad 1.0.0") {
			t.Errorf("the commit shown is %q", subject)
		}
		root := e2e.HTTP(t, http.MethodGet, browser.Eval[string](tab, `document.querySelector("#proof a[download]").href`), "", "")
		reader := e2e.Shell{Dir: e2e.Files(t, map[string]string{"root.json": root.Body})}
		tab.Click("#proof summary")
		for _, command := range []string{tab.Text("#proof > .code code"), tab.Text("#proof details .code code")} {
			reader.Run(t, "granary", strings.Fields(command)[1:]...)
		}
	})

	t.Run("tabs and formats", func(t *testing.T) {
		tab := browser.New(t, s.URL)
		for _, page := range []struct{ audit, path, selector, want string }{
			{"dependencies", "npm/@acme/table?tab=dependencies", "#dependencies a", "left-pad"},
			{"dependents", "npm/left-pad?tab=dependents", "#dependents", "@acme/table"},
			{"files", "pypi/ACME.tools?tab=files", "#files", "acme_tools-3.0-py3-none-any.whl"},
			{"compare", "npm/left-pad?tab=compare", ".comparison", "const pad"},
			{"revoked", "generic/acme/core@1.0.0", ".notice.bad", "It held a key"},
			{"", "npm/left-pad@1.1.0?tab=compare&from=1.0.0", ".comparison .table", "elsewhere"},
			{"", "pypi/acme-tools", "#readme h2 em", "Python"},
			{"", "pypi/acme-tools@3.0", "#install", "pip install acme-tools==3.0 --index-url " + s.URL + "/main/pypi/simple/"},
			{"", "cargo/acme-json", "#install", "cargo add acme-json --registry granary"},
			{"", "go/example.com/acme/Mod", "#install", "go get example.com/acme/Mod@v1.0.0"},
			{"", "gren/acme/parser", "#install", "granary add acme/parser --registry " + s.URL},
		} {
			open(t, tab, packages+page.path)
			if tab.Expect(page.selector, page.want); page.audit != "" {
				tab.Audit(page.audit)
			}
		}
		for _, path := range []string{
			"npm/left-pad@9.9.9", "npm/left-pad@%00", "npm/nothing", "perl/left-pad", "npm/", "generic/acme/core@1.0.0?tab=compare",
			"generic/acme/core@1.0.0?download=acme-core-1.0.0.granary.tar.gz", "npm/left-pad?tab=other"} {
			if reply := e2e.HTTP(t, http.MethodGet, s.URL+packages+path, "", ""); reply.Status != http.StatusNotFound {
				t.Errorf("%s: %s", path, reply)
			}
		}
		tab.Open("/ui/nothing")
		tab.Audit("not-found")
	})

	t.Run("what users wrote stays text", func(t *testing.T) {
		tab := browser.New(t, s.URL)
		for path, selector := range map[string]string{
			"/": ".packages", "/ui/search?q=" + attack: "h1", "/ui/search?owner=" + attack: "h1", packages + "npm/hostile?tab=versions": "#versions",
			packages + "npm/hostile?tab=compare": ".comparison", packages + "npm/hostile?tab=files": ".notice.warn",
		} {
			open(t, tab, path)
			harmless(t, tab, selector)
		}
		open(t, tab, packages+"npm/hostile")
		harmless(t, tab, "#summary")
		tab.Expect("main .panels #readme a.image", "a badge")
		tab.Expect("main .split > aside", "Commit")
		// A user name cannot hold markup in the first place.
		const hostileUser = `{"name":"<script>attacked=1</script>","email":"a@example.com"}`
		reply := e2e.HTTP(t, http.MethodPost, s.URL+"/api/v1/admin/users", s.Token, hostileUser)
		if reply.Status != http.StatusBadRequest {
			t.Errorf("a user named like a script: %s", reply)
		}
	})

	t.Run("without scripts", func(t *testing.T) {
		tab := browser.New(t, s.URL).WithoutScripts()
		open(t, tab, "/ui/search")
		tab.Fill("#format", "cargo")
		follow(t, tab, "#filters button")
		follow(t, tab, ".packages li:only-child a")
		if tab.Expect("#install", "cargo add"); strings.Contains(tab.Text("#install"), "Copy") {
			t.Error("a button shows that cannot work")
		}
	})

	t.Run("a dialog asks first", func(t *testing.T) {
		tab := browser.New(t, s.URL)
		open(t, tab, "/")
		browser.Eval[bool](tab, `!document.querySelector("main").insertAdjacentHTML("afterbegin", '<form id="risky" action="/ui/search">'+
			'<input type="hidden" name="confirm" value="It will be gone.">'+
			'<input type="hidden" name="confirm-button" value="Delete"><button>Go</button></form>')`)
		for _, dismiss := range []chromedp.Action[chromedp.Void]{chromedp.KeyEvent(kb.Escape), chromedp.MouseClickXY(5, 5)} {
			tab.Click("#risky button")
			tab.Expect("dialog[open]", "It will be gone.", "Delete")
			browser.Run(tab, dismiss)
			tab.Await("#confirm:not([open])")
		}
		if tab.Confirm("#risky button"); !strings.Contains(tab.URL(), "confirmed=yes") {
			t.Errorf("agreeing led to %s", tab.URL())
		}
	})

	t.Run("status, theme and health", func(t *testing.T) {
		tab := browser.New(t, s.URL).LogIn(s.Token)
		open(t, tab, "/ui/status")
		tab.Expect("#indexes", "main", "in 7 days")
		tab.Expect(".chart .figure", "10 in the last 30 days")
		const background = "getComputedStyle(document.body).backgroundColor"
		light := browser.Eval[string](tab, background)
		tab.Click(`[data-set-theme="dark"]`)
		if open(t, tab, "/"); browser.Eval[string](tab, background) == light {
			t.Error("the dark theme did not last")
		}
		tab.Expect(".brand.good", "Healthy")
		e2e.Must(t, s.Stop())
		browser.Eval[bool](tab, `document.dispatchEvent(new Event("visibilitychange"))`)
		tab.Expect(".brand.bad", "Unreachable")
		if problems := tab.Problems(); len(problems) != 1 {
			t.Errorf("want the failed request alone, got %q", problems)
		}
	})
}

func TestAnEmptyRegistrySaysHowToPublish(t *testing.T) {
	s := e2e.Start(t, e2e.Options{})
	tab := browser.New(t, s.URL)
	open(t, tab, "/")
	tab.Audit("empty")
	project := e2e.Files(t, map[string]string{"granary.toml": tab.Text(".steps li:nth-child(2) .code code")})
	s.In(project).Run(t, "granary", strings.Fields(tab.Text(".steps li:last-child .code code"))[1:]...)
	open(t, tab, "/")
	tab.Expect(".packages", "acme/hello")
}
