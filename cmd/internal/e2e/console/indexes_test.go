package console

import (
	"fmt"
	"strings"
	"testing"

	"github.com/chromedp/chromedp"
	"github.com/chromedp/chromedp/kb"

	"github.com/granary/granary/cmd/internal/e2e"
	"github.com/granary/granary/cmd/internal/e2e/browser"
	"github.com/granary/granary/publisher/api"
)

func settings(t *testing.T, s *e2e.Service, name string) api.Index {
	t.Helper()
	return e2e.JSON[api.Index](t, s.API(t, s.Token, "GET", "/indexes/"+name, ""))
}

func TestCreateEditAndDeleteAnIndex(t *testing.T) {
	s := e2e.Start(t, e2e.Options{})
	ada := s.User(t, "ada", "acme=publisher")
	tab := visit(t, s, s.Token, "/ui/indexes")
	submit(t, tab, 200, "#new-index")
	tab.Click("[value=private]")
	tab.Click("[name=base][value=main]")
	submit(t, tab, 400, "#create .primary", "#name", "Not A Name", "#title", hostile)
	equal(t, tab.Text("#title")+tab.Text("[name=visibility]:checked")+tab.Text("[name=base]:checked"), hostile+"privatemain")
	submit(t, tab, 200, "#create .primary", "#name", "new")
	inert(t, tab, ".lead")
	if x := settings(t, s, "new"); !x.Private || fmt.Sprint(x.Bases) != "[main]" {
		t.Errorf("it became %+v", x)
	}
	tab.Open("/ui/indexes")
	inert(t, tab, "[data-index=new].private")

	equal(t, fmt.Sprint(page(t, s, ada, "/ui/indexes/new").Status), "404")
	tab.Open("/ui/indexes/new/access")
	tab.Await(`#principals [value="user:ada"]`)
	submit(t, tab, 200, "#publishers [data-add]", "#add-publishers", "acme")
	submit(t, tab, 400, "#readers [data-add]", "#add-readers", "nobody-known")
	equal(t, tab.Text("#add-readers")+"/"+tab.Text("#add-publishers"), "nobody-known/")
	submit(t, tab, 200, "#readers [data-add]", "#add-readers", "ada")
	s.As(ada).Run(t, "granary", "publish", "--index", "new", e2e.Project(t, "acme/json", "1.0.0", ""))
	equal(t, fmt.Sprint(page(t, s, ada, "/ui/indexes/new/settings").Status), "403")
	tab.Audit("index-access")
	status(t, tab, tab.Confirm(`[aria-label="Remove identity:acme"]`), 200)
	equal(t, fmt.Sprint(settings(t, s, "new").Publishers), "[user:admin]")

	// A page that was left open does not undo another's edit unnoticed.
	tab.Open("/ui/indexes/new/lists")
	s.Granary(t, "index", "edit", "new", "--deny", "left-pad")
	submit(t, tab, 409, "#lists button", "#deny", "urllib3<1.26.5\nnpm:event-stream")
	submit(t, tab, 200, "#lists button")
	equal(t, fmt.Sprint(settings(t, s, "new").Deny), "[urllib3<1.26.5 npm:event-stream]")
	tab.Audit("index-lists")

	token := s.AccessToken(t, "--index", "new", "--scope", "read", "--label", "Build farm")
	audit(t, tab, "/ui/indexes/new/tokens", "index-tokens")
	tab.Expect("#tokens", "Build farm")

	tab.Open("/ui/indexes/new/settings")
	submit(t, tab, 200, "#general button", "#title", "Services for customers", "#lifetime", "36h")
	if x := settings(t, s, "new"); x.Title != "Services for customers" || x.Lifetime != 36*3600 {
		t.Errorf("it became %+v", x)
	}
	tab.Audit("index-settings")
	tab.Fill("#name", "main")
	status(t, tab, tab.Confirm("#delete button"), 400)
	tab.Fill("#name", "new")
	status(t, tab, tab.Confirm("#delete button"), 200)
	lacks(t, tab, "[data-index=new]")
	equal(t, fmt.Sprint(e2e.HTTP(t, "GET", s.URL+"/api/v1/whoami", token, "").Status), "401")
}

func TestCachesAndTheOrderOfBases(t *testing.T) {
	s, upstream := e2e.Start(t, e2e.Options{}), unavailable(t)
	s.Granary(t, "index", "create", "nightly", "--volatile", "--base", "main", "--title", "Builds of every commit")
	tab := visit(t, s, s.Token, "/ui/indexes/-/new")
	tab.Click("#cache summary")
	tab.Audit("index-new")
	submit(t, tab, 200, "#create .primary", "#name", "outside", "#title", "Third-party packages", "#url", upstream+"/npm", "#token", "s3cret")
	submit(t, tab, 200, "#refresh button")
	tab.Expect("main", "Refreshed outside")

	tab.Open("/ui/indexes/outside/upstreams")
	tab.Click("#add-upstream summary")
	submit(t, tab, 200, "#add-upstream button", "#format", "pypi", "#url", upstream+"/simple/")
	submit(t, tab, 200, "#cooling button", "#cooldown", "3d", "#exempt", "npm:@acme/*")
	tab.Click("[data-upstream=npm] summary")
	submit(t, tab, 200, "[data-upstream=npm] .primary", "#hosts-npm", "files.example.com")
	x := settings(t, s, "outside")
	if len(x.Upstreams) != 2 || !x.Upstreams[0].Credentials || len(x.Upstreams[0].Hosts) != 1 || x.Cooldown != 3*86400 || len(x.Exempt) != 1 {
		t.Errorf("it became %+v", x)
	}
	tab.Click("[data-upstream=pypi] summary")
	tab.Audit("index-upstreams")
	status(t, tab, tab.Confirm("[data-upstream=pypi] .danger"), 200)
	lacks(t, tab, "[data-upstream=pypi]")
	tab.Fill("#unused", "90d")
	status(t, tab, tab.Confirm("#prune button"), 200)

	s.Granary(t, "index", "create", "team", "--private", "--base", "outside", "--base", "main",
		"--title", "What the platform team builds with", "--deny", "npm:event-stream")
	audit(t, tab, "/ui/indexes", "indexes")
	tab.Expect("[data-index=team] .warn", "put caches last")
	bases := func() string { return strings.Join(settings(t, s, "team").Bases, " ") }

	plain := browser.New(t, s.URL).WithoutScripts().LogIn(s.Token)
	plain.Open("/ui/indexes/team/bases")
	submit(t, plain, 200, "[value=add]", "#add", "nightly")
	submit(t, plain, 200, `[value="up nightly"]`)
	equal(t, bases(), "outside main")
	submit(t, plain, 200, "#bases .primary")
	equal(t, bases(), "outside nightly main")

	audit(t, tab, "/ui/indexes/team/bases", "index-bases")
	browser.Run(tab, chromedp.Focus(chromedp.CSS(`[value="down outside"]`)))
	tab.Press(kb.Enter)
	tab.Press(kb.Enter)
	submit(t, tab, 200, "#bases .primary")
	equal(t, bases(), "nightly main outside")
	lacks(t, tab, ".notice.warn")

	browser.Eval[bool](tab, `(() => {
		const row = (name) => document.querySelector("[data-name=" + name + "]"), dataTransfer = new DataTransfer();
		const send = (type, to) => to.dispatchEvent(new DragEvent(type,
			{bubbles: true, cancelable: true, dataTransfer, clientY: to.getBoundingClientRect().top + 2}));
		send("dragstart", row("main")); send("dragover", row("nightly")); send("drop", row("main"));
		return send("dragend", row("main"));
	})()`)
	submit(t, tab, 200, "#bases .primary")
	equal(t, bases(), "main nightly outside")

	tab.Open("/ui/indexes/team")
	tab.Click("[data-tool=npm] summary")
	tab.Expect("[data-tool=npm]", "registry="+s.URL+"/team/npm/")
	tab.Expect(".chain", "nightly", upstream)
	tab.Audit("index")
	plain.Open("/ui/indexes/team/bases")
	submit(t, plain, 200, `[value="remove nightly"]`)
	submit(t, plain, 200, "#bases .primary")
	equal(t, bases(), "main outside")

	stranger := visit(t, s, "", "/ui/indexes")
	stranger.Await("[data-index=nightly].volatile")
	lacks(t, stranger, "[data-index=team], #new-index")
	status(t, stranger, stranger.Open("/ui/indexes/outside"), 200)
	lacks(t, stranger, "main form")
}
