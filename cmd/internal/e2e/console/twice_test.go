package console

import (
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/granary/granary/cmd/internal/e2e"
	"github.com/granary/granary/cmd/internal/e2e/browser"
	"github.com/granary/granary/publisher/api"
)

// hasty is a visitor who clicks every button twice.
type hasty struct {
	*browser.Tab
	t       *testing.T
	s       *e2e.Service
	link    *slowLink
	scripts bool
	sent    map[string]bool // the paths of forms
}

func (h hasty) as(token string) hasty {
	if h.Tab = browser.New(h.t, h.link.URL); !h.scripts {
		h.WithoutScripts()
	}
	if token != "" {
		h.LogIn(token)
	}
	return h
}

func (h hasty) at(path string) hasty {
	h.t.Helper()
	status(h.t, h.Tab, h.Open(path), 200)
	return h
}

// effects changes with every action.
func (h hasty) effects() string {
	reply := e2e.HTTP(h.t, "GET", h.s.URL+"/api/v1/admin/audit", h.s.Token, "")
	for _, row := range e2e.JSON[api.AuditRows](h.t, reply.Body).Rows {
		if row.Type != "token.refuse" { // as the second click on Log out is
			return fmt.Sprint(row.ID, " ", row.Type)
		}
	}
	return reply.String() // once every login has ended
}

// twice fills a form in and sends it twice. The second click must get the first one's answer, and do nothing.
func (h hasty) twice(button string, fields ...string) {
	h.t.Helper()
	h.Await(button)
	browser.Eval[bool](h.Tab, `document.querySelectorAll("main details").forEach(folded => folded.open = true), true`)
	for i := 0; i < len(fields); i += 2 {
		h.Fill(fields[i], fields[i+1])
	}
	form := fmt.Sprintf("document.querySelector(%q).form", button)
	if asks := browser.Eval[bool](h.Tab, form+`.elements.confirm !== undefined`); asks && h.scripts {
		const confirmed = `.append(Object.assign(document.createElement("input"), {type: "hidden", name: "confirmed", value: "yes"})), true`
		browser.Eval[bool](h.Tab, form+confirmed)
	} else if asks {
		h.Follow(button)
		button = "[name=confirmed]"
	}
	var first answered
	var afterFirst string
	h.link.hold()
	status(h.t, h.Tab, h.ClickTwice(button, func() { first, afterFirst = h.link.next(h.t), h.effects() }), 200)
	if second := h.link.next(h.t); second != first {
		h.t.Errorf("the first click got %v\nand the second %v", first, second)
	}
	if afterBoth := h.effects(); afterBoth != afterFirst {
		h.t.Errorf("%s acted twice:\n%s", first.path, afterBoth)
	}
	h.sent[first.path] = true
}

func sends(action string) string { return fmt.Sprintf("form[action$=%q] button", action) }

func TestEveryFormSentTwice(t *testing.T) {
	for _, scripts := range []bool{true, false} {
		t.Run(fmt.Sprint("scripts=", scripts), func(t *testing.T) {
			link := newSlowLink(t)
			_, provider := realProvider(t, link.URL)
			s := link.serve(t, provider+fmt.Sprintf("[[trusted_issuer]]\nname = 'actions'\nkind = 'github'\nissuer = %q\n", unavailable(t))+
				fmt.Sprintf("[[hook.folder]]\nname = 'www'\npath = %q\nbase_url = 'https://cdn.example.com'\n", e2e.Dir(t)))
			h := hasty{t: t, s: s, link: link, scripts: scripts, sent: map[string]bool{}}
			for _, forms := range []func(hasty){loginForms, accountForms, factorForms, identityForms, indexForms, questionForms, adminForms} {
				forms(h)
			}
			for _, action := range formActions(t) {
				tried := slices.ContainsFunc(slices.Collect(maps.Keys(h.sent)), action.MatchString)
				// Only an index of the first release has that form. Package compat sends it.
				tried = tried || action.MatchString("/ui/indexes/main/upgrade")
				if !tried && (scripts || !action.MatchString("/ui/account/second-factor/passkeys")) {
					t.Errorf("no form was sent twice to %s", action)
				}
			}
		})
	}
}

// formActions lists where the templates send forms, and where the pages behind mailed links do.
func formActions(t *testing.T) (actions []*regexp.Regexp) {
	paths := []string{"/ui/login/confirm", "/ui/login/reset", "/ui/login/address", "/ui/login/second-factor", "/ui/login/approve"}
	templates, _ := filepath.Glob(filepath.Join(e2e.Root(), "publisher/internal/http/web/*/templates/*.html"))
	for _, template := range templates {
		source, err := os.ReadFile(template)
		e2e.Must(t, err)
		for _, found := range regexp.MustCompile(`[{ ]action "([^"]+)"`).FindAllStringSubmatch(string(source), -1) {
			paths = append(paths, found[1])
		}
	}
	if len(paths) < 50 {
		t.Fatalf("only %d forms were found", len(paths))
	}
	for _, path := range paths {
		actions = append(actions, regexp.MustCompile("^"+strings.ReplaceAll(path, "%s", "[^/]+")+"$"))
	}
	return actions
}

func loginForms(h hasty) {
	t, s := h.t, h.s
	asker := h.as("").at("/ui/login")
	asker.twice("#by-mail button", "#email", "newcomer@example.com")
	code := asker.Text("#code")
	phone := h.as("").at(takeLink(t, s))
	asker.Open("/ui/login") // or it would collect the login between the clicks
	phone.twice("main button", "#code", code, "#name", "newcomer")
	phone.Expect("main", "You are newcomer")

	phone.at("/ui/login/forgot").twice("main button", "#email", "newcomer@example.com")
	phone.at(takeLink(t, s)).twice("main button", "#password", e2e.Password)
	phone.Expect("main", "Your password is set")
	phone.at("/ui/account").twice("#by-password button", "#user", "newcomer", "#password", e2e.Password)
	phone.Expect("h1", "newcomer")

	started := e2e.JSON[struct{ LoginURL string }](t, e2e.HTTP(t, "POST", s.URL+"/main/npm/-/v1/login", "", "{}").Body)
	phone.at(started.LoginURL).twice("[value=approve]")
	phone.at("/ui/account").twice("#logout")
	phone.Expect("header nav", "Log in")
}

func linkSignOn(h hasty, name string) {
	h.at("/ui/account").Follow("[data-provider]")
	submit(h.t, h.Tab, 200, "button", "#login", name)
	if h.Has("[name=key]") {
		h.twice("main button")
	}
}

func accountForms(h hasty) {
	t, s := h.t, h.s
	ada := h.as(s.User(t, "ada"))
	linkSignOn(ada, "ada")
	ada.at("/ui/account").twice(sends("/unlink"))
	ada.twice("#change-email button", "#email", "countess@example.com")
	ada.at(takeLink(t, s)).twice("main button")
	ada.at("/ui/account").twice("#change-password button", "#current", e2e.Password, "#password", "a second password")
	ada.twice(sends("/password/remove"), "#removed", "a second password")

	ada.at("/ui/account/tokens/new").twice("#new-token .primary", "#label", "Build farm")
	ada.at("/ui/account/tokens")
	equal(t, fmt.Sprint(strings.Count(ada.Text("#tokens"), "Build farm")), "1")
	ada.twice("#tokens button")
	s.AccessToken(t, "--user", "ada", "--scope", "read")
	ada.at("/ui/account/tokens").twice(sends("/tokens/revoke"))
}

func factorForms(h hasty) {
	t, s := h.t, h.s
	eve := h.as(s.User(t, "eve")).at("/ui/account/second-factor/app")
	app := e2e.App{Secret: strings.ReplaceAll(eve.Text("#secret pre"), " ", "")}
	eve.twice("#app button.primary", "#otp", app.Code(t))
	eve.at("/ui/account/second-factor").twice("#renew button")
	app.Recovery = strings.Fields(eve.Text("#recovery pre"))

	again := h.as("")
	logInByPassword(t, again.Tab, "eve")
	again.twice("main button", "#otp", app.Spare())
	again.Expect("h1", "eve")

	linkSignOn(eve, "eve") // a sign-on shows no factor
	signedOn := h.as("")
	linkSignOn(signedOn, "eve")
	signedOn.at("/ui/account/second-factor").twice("#unlock .actions button", "#otp", app.Spare())
	if h.scripts {
		signedOn.WithAuthenticator()
		signedOn.twice("#add-passkey button")
	}
	signedOn.at("/ui/account/second-factor").twice("[data-kind=app] button")
}

func identityForms(h hasty) {
	t, s := h.t, h.s
	token, bob := s.User(t, "grace"), s.User(t, "bob")
	s.AddApp(t, token)
	grace := h.as(token).at("/ui/account/identities")
	grace.twice("#new-identity button", "#name", "navy")
	grace.twice("#add-member button", "#user", "bob")
	grace.twice("#add-member button", "#user", "someone@example.com")
	grace.twice("#addresses button")
	h.as(bob).at("/ui/account/identities").twice("[value=accept]")
	grace.at("/ui/account/identities/navy").twice(`[aria-label="Set the role of bob"]`, `[aria-label="Role of bob"]`, "reader")
	grace.twice(`[aria-label="Remove bob"]`)
	grace.twice("#require-factor button")
	grace.twice("#add-publisher .primary", "#claims", "repository=navy/cobol")
	grace.twice("#publishers .danger")
}

func indexForms(h hasty) {
	admin, upstream := h.as(h.s.Token), unavailable(h.t)
	admin.at("/ui/indexes/-/new").Click("[value=private]")
	admin.twice("#create .primary", "#name", "outside", "#url", upstream+"/npm")
	admin.twice("#refresh button")
	admin.at("/ui/indexes/outside/upstreams").twice("#add-upstream button", "#format", "pypi", "#url", upstream+"/simple/")
	admin.twice("[data-upstream=pypi] .danger")
	admin.twice("#cooling button", "#cooldown", "3d")
	admin.twice("#prune button", "#unused", "90d")
	admin.at("/ui/indexes/outside/access").twice("#readers [data-add]", "#add-readers", "acme")
	admin.twice(`[aria-label="Remove identity:acme"]`)
	admin.at("/ui/indexes/outside/lists").twice("#lists button", "#deny", "left-pad")
	h.s.Granary(h.t, "index", "create", "team", "--base", "main")
	admin.at("/ui/indexes/team/bases").twice("#bases .primary")
	admin.at("/ui/indexes/team/settings").twice("#general button", "#title", "For the team")
	admin.twice("#delete button", "#name", "team")
}

func questionForms(h hasty) {
	admin := h.as(h.s.User(h.t, "linus", "acme=admin"))
	for _, end := range []string{"#withdraw button", "#resolve button"} {
		admin.at("/ui/questions/new").Click("[name=own-vote]")
		admin.twice("#question .primary", "#title", "Move to a new licence?", "#voters", "linus")
		admin.twice("#edit button", "#title", "Move to the MIT licence?")
		admin.Click(`[value="+1"]`)
		admin.twice("#vote button")
		admin.twice(end)
	}
}

func adminForms(h hasty) {
	t, s := h.t, h.s
	admin := h.as(s.Token).at("/ui/admin")
	admin.twice("#new-user button", "#name", "edsger", "#email", "edsger@example.com")
	admin.twice(sends("/email"), "#email", "dijkstra@example.com")
	admin.twice(sends("/edsger/password"), "#password", e2e.Password)
	for _, change := range []string{"#promote", "#demote", "#suspend", "#reinstate", "#delete"} {
		admin.twice(change + " button")
	}
	admin.at("/ui/admin/users/grace").twice("#reset-factor button")
	admin.at("/ui/admin/users/eve").twice(sends("/unlink"))

	s.API(t, s.Token, "POST", "/indexes/main/transactions", "{}")
	admin.at("/ui/admin/transactions").twice("#transactions button")
	admin.at("/ui/admin/hooks").twice("[data-test] button")
	admin.twice("[data-replay] button", "#from-www", "1")
	admin.at("/ui/admin/service").twice("#read-only button")
	admin.twice("#read-only button")
	admin.twice("#prune button", "#age", "400d")
	admin.twice("#end-logins button")
}
