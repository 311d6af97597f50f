package console

import (
	"errors"
	"fmt"
	"path/filepath"
	"strings"
	"testing"

	"github.com/granary/granary/cmd/internal/e2e"
	"github.com/granary/granary/cmd/internal/e2e/browser"
)

func TestTheFirstOfTwoLoginMailsWorks(t *testing.T) {
	s := e2e.Start(t, e2e.Options{})
	s.User(t, "ada")
	tab, links := browser.New(t, s.URL), []string{}
	for range 2 {
		tab.Open("/ui/account")
		submit(t, tab, 200, "#by-mail button", "#email", "ada@example.com")
		links = append(links, takeLink(t, s))
	}
	tab.Open(links[0])
	submit(t, tab, 200, "main button")
	tab.Expect("h1", "ada")
}

func TestARoleIsNotLoweredWithoutAQuestion(t *testing.T) {
	s := e2e.Start(t, e2e.Options{})
	ada := s.User(t, "ada", "acme=admin")
	s.User(t, "bob", "acme=admin")
	admins := func() string {
		return fmt.Sprint(strings.Count(s.API(t, s.Token, "GET", "/identities/acme/members", ""), `"role":"admin"`))
	}
	tab, all := visit(t, s, ada, "/ui/account/identities/acme"), admins()
	submit(t, tab, 200, "#add-member button", "#user", "Bob")
	tab.Expect("main", "bob has the role admin in acme already")
	tab.Audit("question-of-a-role")
	equal(t, admins(), all)
	submit(t, tab, 200, "[name=confirmed]")
	equal(t, tab.Text(`[aria-label="Role of bob"]`), "publisher")

	all = admins()
	submit(t, tab, 200, `[aria-label="Set the role of ada"]`, `[aria-label="Role of ada"]`, "reader")
	tab.Expect("main", "only another admin can undo that")
	equal(t, admins(), all)
	submit(t, tab, 200, "[name=confirmed]")
	tab.Expect("[data-user=ada]", "reader")
}

func TestANewCacheKeepsItsTokenAndOffersOnlyWhatWorks(t *testing.T) {
	s := e2e.Start(t, e2e.Options{})
	tab := visit(t, s, s.Token, "/ui/indexes/-/new")
	tab.Click("#cache summary")
	submit(t, tab, 400, "#create .primary", "#name", "Not A Name", "#url", unavailable(t), "#token", "s3cret")
	submit(t, tab, 200, "#create .primary", "#name", "outside")
	if !settings(t, s, "outside").Upstreams[0].Credentials {
		t.Error("the cache has no credentials")
	}
	tab.Expect("main", "this cache is public and has credentials")
	tab.Await("#refresh")
	tab.Open("/ui/indexes/outside/upstreams")
	tab.Await("[data-upstream=npm] .primary")
	lacks(t, tab, "[data-upstream=npm] .danger")
	lacks(t, visit(t, s, s.User(t, "ada"), "/ui/indexes/outside"), "#refresh")
}

func TestAccessThatCannotBeUsedIsPointedOut(t *testing.T) {
	s := e2e.Start(t, e2e.Options{})
	s.User(t, "ada")
	s.Granary(t, "index", "create", "base", "--private")
	s.Granary(t, "index", "create", "team", "--private", "--base", "base")
	tab := visit(t, s, s.Token, "/ui/indexes/team/access")
	submit(t, tab, 200, "#readers [data-add]", "#add-readers", "Ada")
	tab.Expect("main", "see the warning", "without the right to read its base base")
	tab.Await(`.notice a[href$="/ui/indexes/base/access"]`)
	submit(t, tab, 200, "#publishers [data-add]", "#add-publishers", "ada")
	tab.Expect("main", "see the warning", "a publisher of no identity")
	tab.Audit("index-access-warned")
}

func TestARefusalSpeaksOfPagesAndCanBeReloaded(t *testing.T) {
	s := e2e.Start(t, e2e.Options{})
	s.Granary(t, "index", "create", "base")
	tab := visit(t, s, s.Token, "/ui/indexes/base/settings")
	s.Granary(t, "index", "create", "team", "--base", "base")
	tab.Fill("#name", "base")
	status(t, tab, tab.Confirm("#delete button"), 409)
	if said := tab.Text("main"); strings.ContainsAny(said, "`") || strings.Contains(said, " --") {
		t.Errorf("the page speaks of commands:\n%s", said)
	}
	tab.Await(`main a[href$="/ui/indexes/team/bases"]`)
	status(t, tab, tab.Open(tab.URL()), 200)
	tab.Expect("h1", "base")
}

func TestInputOutlivesAnExpiredLogin(t *testing.T) {
	s := e2e.Start(t, e2e.Options{})
	ada := s.User(t, "ada", "acme=admin")
	tab := visit(t, s, ada, "/ui/questions/new")
	e2e.HTTP(t, "DELETE", s.URL+"/main/npm/-/user/token/"+ada, "", "")
	submit(t, tab, 200, "#question .primary", "#title", "Move on?", "#description", hostile)
	submit(t, tab, 200, "#by-password button", "#user", "ada", "#password", e2e.Password)
	tab.Expect("main", "nothing was changed")
	equal(t, tab.Text("#title")+tab.Text("#description"), "Move on?"+hostile)
	tab.Click("[name=own-vote]")
	submit(t, tab, 200, "#question .primary")
	tab.Expect("h1", "Move on?")
}

func TestStatesAreShownWhereTheyMatter(t *testing.T) {
	s := e2e.Start(t, e2e.Options{})
	tab := visit(t, s, s.User(t, "ada"), "/ui/account")
	lacks(t, tab, "[data-state], #pending-email")
	submit(t, tab, 200, "#change-email button", "#email", "countess@example.com")
	tab.Open("/ui/account")
	tab.Expect("#pending-email", "countess@example.com")

	s.Granary(t, "read-only", "on")
	audit(t, tab, "/ui/account/tokens/new", "read-only")
	tab.Expect("[data-state]", "read-only")
	s.Granary(t, "read-only", "off")

	s.AccessToken(t, "--user", "ada", "--scope", "read")
	s.Granary(t, "user", "suspend", "ada")
	visit(t, s, s.Token, "/ui/admin/tokens?user=ada").Expect("#tokens", "suspended")
}

func TestASuspendedMemberIsShownAndIsNoAdminToLeaveTo(t *testing.T) {
	s := e2e.Start(t, e2e.Options{})
	ada := s.User(t, "ada")
	s.As(ada).Run(t, "granary", "identity", "create", "navy")
	s.User(t, "bob", "navy=admin")
	s.User(t, "cy")
	s.As(ada).Run(t, "granary", "member", "add", "navy", "cy", "--role", "admin")
	s.Granary(t, "user", "suspend", "bob")
	s.Granary(t, "user", "suspend", "cy")

	contains(t, s.As(ada).Run(t, "granary", "member", "list", "navy"), "  suspended")
	contains(t, s.As(ada).Run(t, "granary", "member", "list", "navy"), "invited, suspended")
	tab := visit(t, s, ada, "/ui/account/identities/navy")
	tab.Expect("[data-user=bob]", "suspended")
	tab.Expect("[data-user=cy]", "invited", "suspended")
	tab.Expect("[data-user=ada]", "the only admin")
	lacks(t, tab, "[data-user=ada] button")
	tab.Audit("identity-suspended")
}

func TestADenyRuleKeepsItsReason(t *testing.T) {
	s := e2e.Start(t, e2e.Options{})
	tab := visit(t, s, s.Token, "/ui/indexes/main/lists")
	submit(t, tab, 200, "#lists button", "#deny", "# CVE-123\nnpm:event-stream\nleft-pad # "+hostile)
	tab.Open("/ui/indexes/main/lists")
	tab.Expect("#deny", "CVE-123", hostile)
	equal(t, fmt.Sprint(settings(t, s, "main").Deny), "[npm:event-stream left-pad]")
}

func TestATrustedPublisherShowsItsLinesAndItsState(t *testing.T) {
	s := e2e.Start(t, e2e.Options{Policy: fmt.Sprintf("[[trusted_issuer]]\nname = 'actions'\nkind = 'github'\nissuer = %q", unavailable(t))})
	tab := visit(t, s, s.User(t, "ada", "acme=admin"), "/ui/account/identities/acme")
	add := func(want int, claims string) {
		browser.Eval[bool](tab, `document.querySelector("#add-publisher").open = true`)
		submit(t, tab, want, "#add-publisher .primary", "#claims", claims)
	}
	add(400, "repository=https://example.com/acme/json")
	add(200, "repository=acme/json")
	tab.Expect("#publishers", "id-token: write")
	tab.Audit("identity-publisher")
	add(409, "repository=acme/json")
	s.API(t, s.Token, "DELETE", "/identities/acme/members/ada", "")
	visit(t, s, s.Token, "/ui/account/identities/acme").Expect("#publishers", "not working", "no longer publishes")
}

func TestTheDemosLinkLogsIn(t *testing.T) {
	address := e2e.FreeAddress(t)
	data := filepath.Join(e2e.Dir(t), "data")
	demo := e2e.Background(t, e2e.Shell{}.Command(t, "granary", "serve", "--demo", "--data", data, "--listen", address), address)
	var link string
	demo.Await(t, func() error {
		if link = e2e.LinkIn(demo.Log()); !strings.Contains(demo.Log(), "outbox") {
			return errors.New("it has not named its outbox")
		}
		return nil
	})
	tab := browser.New(t, "http://"+address)
	status(t, tab, tab.Open(link), 200)
	status(t, tab, tab.Open("/ui/admin"), 200)
	tab.Await("#users")
}
