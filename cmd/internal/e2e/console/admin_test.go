package console

import (
	"fmt"
	"strings"
	"testing"

	"github.com/granary/granary/cmd/internal/e2e"
	"github.com/granary/granary/cmd/internal/e2e/browser"
)

func TestSuspendAUser(t *testing.T) {
	s := e2e.Start(t, e2e.Options{})
	ada := s.User(t, "ada", "acme=publisher")
	token := s.AccessToken(t, "--user", "ada", "--scope", "publish", "--label", hostile)
	for _, path := range []string{"", "/users/ada", "/tokens", "/audit", "/audit/export", "/transactions", "/hooks", "/service"} {
		path = "/ui/admin" + path
		statuses := fmt.Sprint(path, page(t, s, "", path).Status, page(t, s, ada, path).Status, page(t, s, s.Token, path).Status)
		equal(t, statuses, path+"404 404 200")
	}

	tab := visit(t, s, s.Token, "/ui/admin")
	tab.Click("#new-user summary")
	submit(t, tab, 200, "#new-user button", "#name", "grace", "#email", "grace@example.com")
	status(t, tab, tab.Confirm("#promote button"), 200)
	tab.Open("/ui/admin")
	submit(t, tab, 200, "#filter button", "#search", "ada@")
	lacks(t, tab, "[data-user=grace]")
	submit(t, tab, 200, "[data-user=ada] a")
	tab.Audit("admin-user")
	audit(t, tab, "/ui/admin/tokens", "admin-tokens")
	inert(t, tab, "#tokens")

	tab.Open("/ui/admin/users/ada")
	status(t, tab, tab.Confirm("#suspend button"), 200)
	equal(t, tab.Text("#state"), "suspended")
	s.As(token).Fails(t, "suspended", "granary", "publish", e2e.Project(t, "acme/json", "1.0.0", ""))
	if reply := page(t, s, ada, "/ui/account"); reply.Status == 200 {
		t.Error("a suspended user's session goes on")
	}
	audit(t, tab, "/ui/admin", "admin-users")
	tab.Expect("[data-user=grace]", "admin")

	// Without scripts, a page asks in the dialog's place.
	plain := browser.New(t, s.URL).WithoutScripts().LogIn(s.Token)
	plain.Open("/ui/admin/users/ada")
	submit(t, plain, 200, "#reinstate button")
	submit(t, plain, 200, "#delete button")
	plain.Expect("main", "can never be used again")
	contains(t, s.API(t, s.Token, "GET", "/admin/users/ada", ""), `"active"`)
	submit(t, plain, 200, "[name=confirmed]")
	lacks(t, plain, "[data-user=ada]")

	tab.Open("/ui/admin/audit")
	browser.Eval[bool](tab, `document.querySelector("#audit details").open = true`)
	tab.Audit("admin-audit")
	today := browser.Eval[string](tab, `document.querySelector("#audit time").dateTime.slice(0, 10)`)
	tab.Await(`#types [value="token.create"]`)
	submit(t, tab, 200, "#filter button", "#type", "token.create", "#user", "Admin", "#until", today)
	tab.Click("#audit summary")
	tab.Expect("#audit", "onerror=alert(1)")
	lacks(t, tab, "body img, #audit tbody tr + tr")
	export := page(t, s, s.Token, browser.Eval[string](tab, `document.querySelector("#export").getAttribute("href")`))
	if strings.Count(export.Body, "\n") != 1 || !strings.Contains(export.Body, "token.create") {
		t.Errorf("the export is %s", export)
	}
	submit(t, tab, 200, "#filter button", "#until", "2001-01-01")
	lacks(t, tab, "#audit")
}

func TestTransactionsHooksAndReadOnlyMode(t *testing.T) {
	policy := fmt.Sprintf("[[hook.webhook]]\nname = 'site'\nurl = %q\n"+
		"[[hook.folder]]\nname = 'www'\npath = %q\nbase_url = 'https://cdn.example.com'\n", unavailable(t), e2e.Dir(t))
	s := e2e.Start(t, e2e.Options{Policy: policy})
	ada := s.User(t, "ada", "acme=publisher")
	s.Granary(t, "publish", e2e.Project(t, "acme/json", "1.0.0", ""))
	s.API(t, ada, "POST", "/indexes/main/transactions", "{}")
	tab := visit(t, s, s.Token, "/ui/admin/transactions")
	tab.Expect("#transactions", "by ada")
	tab.Audit("admin-transactions")
	status(t, tab, tab.Confirm("#transactions button"), 200)
	tab.Expect("main", "No transaction is open")

	tab.Open("/ui/admin/hooks")
	submit(t, tab, 200, "[data-hook=www] [data-test] button")
	submit(t, tab, 409, "[data-hook=site] [data-test] button")
	tab.Expect("[role=alert]", "503")
	tab.Click("[data-hook=site] summary")
	tab.Audit("admin-hooks")
	tab.Fill("#from-site", "1")
	status(t, tab, tab.Confirm("[data-hook=site] [data-replay] button"), 200)
	contains(t, s.API(t, s.Token, "GET", "/admin/audit?type=hook", ""), "site")

	audit(t, tab, "/ui/admin/service", "admin-service")
	status(t, tab, tab.Confirm("#read-only button"), 200)
	s.Fails(t, "read-only", "granary", "publish", e2e.Project(t, "acme/json", "1.0.1", ""))
	submit(t, tab, 200, "#read-only button")
	s.Granary(t, "publish", e2e.Project(t, "acme/json", "1.0.1", ""))

	for i := range 50 {
		s.API(t, s.Token, "POST", "/admin/users", fmt.Sprintf(`{"name":"user%02d","email":"%[1]d@example.com"}`, i))
	}
	tab.Open("/ui/admin")
	lacks(t, tab, "[data-user=user49]")
	submit(t, tab, 200, "[rel=next]")
	tab.Await("[data-user=user49]")

	tab.Open("/ui/admin/service")
	status(t, tab, tab.Confirm("#end-logins button"), 200)
	tab.Await("#by-mail")
	equal(t, fmt.Sprint(page(t, s, ada, "/ui/account").Status), "303")
}
