package console

import (
	"fmt"
	"testing"

	"github.com/chromedp/chromedp"
	"github.com/chromedp/chromedp/kb"

	"github.com/granary/granary/cmd/internal/e2e"
	"github.com/granary/granary/cmd/internal/e2e/browser"
)

func TestIssueATokenAndPublishWithIt(t *testing.T) {
	s := e2e.Start(t, e2e.Options{})
	tab := visit(t, s, s.User(t, "ada", "acme=publisher"), "/ui/account/tokens/new")
	tab.Click("[value=publish]")
	tab.Click(`[value="7d"]`)
	submit(t, tab, 400, "#new-token button", "#label", "Release workflow", "#identity", "acme", "#packages", "nonsense:*")
	form := tab.Text("#label") + tab.Text("[name=scope]:checked") + tab.Text("[name=ttl]:checked") + tab.Text("#identity")
	equal(t, form, "Release workflowpublish7dacme")
	tab.Audit("token-new")
	submit(t, tab, 200, "#new-token button", "#packages", "")
	token := tab.Text("#secret code")
	tools := func() string {
		return browser.Eval[string](tab, `[...document.querySelectorAll("[data-tool]")].map(e => e.dataset.tool).join(" ")`)
	}
	equal(t, tools(), "granary npm uv twine cargo")
	tab.Click("[data-tool=twine] summary")
	tab.Expect("[data-tool=twine]", "password = "+token)
	tab.Audit("token-made")
	s.As(token).Run(t, "granary", "publish", e2e.Project(t, "acme/json", "1.0.0", ""))

	status(t, tab, tab.Load(chromedp.Reload()), 200)
	lacks(t, tab, "#secret")
	tab.Expect("#tokens", "Release workflow", "in 7 days", "this browser")
	equal(t, fmt.Sprint(browser.Eval[int](tab, `document.querySelectorAll("[data-token]").length`)), "2")

	tab.Open("/ui/account/tokens/new")
	submit(t, tab, 200, "#new-token button", "#label", hostile, "#packages", "pypi:acme-*")
	equal(t, tools(), "granary pip uv")
	inert(t, tab, "main h2")
	s.As(tab.Text("#secret code")).Fails(t, "publish", "granary", "publish", e2e.Project(t, "acme/json", "1.0.1", ""))
	audit(t, tab, "/ui/account/tokens", "tokens")
	inert(t, tab, "#tokens")

	revoke := fmt.Sprintf(`[data-token="%s"] button`, e2e.JSON[struct{ TokenID string }](t, s.API(t, token, "GET", "/whoami", "")).TokenID)
	tab.Click(revoke)
	tab.Expect("dialog[open]", "locked out at once")
	tab.Press(kb.Escape)
	lacks(t, tab, "dialog[open]")
	s.API(t, token, "GET", "/whoami", "")
	status(t, tab, tab.Confirm(revoke), 200)
	equal(t, fmt.Sprint(e2e.HTTP(t, "GET", s.URL+"/api/v1/whoami", token, "").Status), "401")
}

func TestMembersAndTrustedPublishers(t *testing.T) {
	s := e2e.Start(t, e2e.Options{Policy: fmt.Sprintf("[[trusted_issuer]]\nname = 'github'\nkind = 'github'\nissuer = %q\n", unavailable(t))})
	grace := s.User(t, "grace")
	tab := visit(t, s, s.User(t, "ada", "acme=reader"), "/ui/account/identities")
	tab.Audit("identities")
	submit(t, tab, 200, "#new-identity button", "#name", "engines")
	submit(t, tab, 404, "#add-member button", "#user", "grase")
	equal(t, tab.Text("#user"), "grase")
	submit(t, tab, 200, "#add-member button", "#user", "grace")
	submit(t, tab, 200, "[data-user=grace] select + button", "[data-user=grace] select", "reader")
	contains(t, s.API(t, grace, "GET", "/whoami", ""), `"role":"reader"`)

	tab.Click("#add-publisher summary")
	submit(t, tab, 400, "#add-publisher button", "#claims", "repository engines/mill")
	tab.Audit("identity-refused")
	submit(t, tab, 200, "#add-publisher button", "#claims", "repository = engines/mill\n\nref=refs/tags/v*\n")
	tab.Expect("#publishers", "repository=engines/mill", "ref=refs/tags/v*", "to main as ada")
	tab.Audit("identity")

	status(t, tab, tab.Confirm("#publishers button"), 200)
	lacks(t, tab, "#publishers")
	status(t, tab, tab.Confirm("[data-user=grace] .danger"), 200)
	equal(t, fmt.Sprint(page(t, s, grace, "/ui/account/identities/engines").Status), "403")
	tab.Open("/ui/account/identities/acme")
	lacks(t, tab, "#add-member, #members select")
}
