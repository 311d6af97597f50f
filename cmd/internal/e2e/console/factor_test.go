package console

import (
	"strings"
	"testing"

	"github.com/granary/granary/cmd/internal/e2e"
	"github.com/granary/granary/cmd/internal/e2e/browser"
)

func logInByPassword(t *testing.T, tab *browser.Tab, user string) {
	t.Helper()
	tab.Open("/ui/account")
	submit(t, tab, 200, "#by-password button", "#user", user, "#password", e2e.Password)
}

func TestAPasskey(t *testing.T) {
	link := newSlowLink(t)
	s := link.serve(t, "[accounts]\nsecond_factor = 'required'")
	s.User(t, "ada")
	tab := browser.New(t, link.URL).WithAuthenticator()
	logInByPassword(t, tab, "ada")
	tab.Audit("second-factor-required")
	submit(t, tab, 200, "#add-passkey button", "#label", hostile)
	spare := strings.Fields(tab.Text("#recovery pre"))
	tab.Audit("recovery-codes")
	submit(t, tab, 200, "#kept")
	audit(t, tab, "/ui/account/second-factor", "second-factor")
	inert(t, tab, "#factors")
	submit(t, tab, 200, "#logout")

	logInByPassword(t, tab, "ada")
	tab.Expect("header nav", "Log in")
	tab.Audit("login-second-factor")
	submit(t, tab, 200, "[data-passkey]")
	tab.Expect("h1", "ada")

	// Another device has no such key, and a forged answer does not pass.
	other := browser.New(t, link.URL).WithAuthenticator()
	logInByPassword(t, other, "ada")
	other.Click("[data-passkey]")
	other.Await("[data-passkey-problem]:not([hidden])")
	other.Fill("[name=passkey]", `{"id":"AAAA","rawId":"AAAA","type":"public-key","response":{}}`)
	status(t, other, other.Follow("main button:not([data-passkey])"), 401)
	other.Expect("header nav", "Log in")
	submit(t, other, 200, "main button:not([data-passkey])", "#otp", spare[0])
	other.Expect("h1", "ada")

	// It guards a reset too.
	s.API(t, "", "POST", "/login/reset", `{"email":"ada@example.com"}`)
	tab.Open(takeLink(t, s))
	submit(t, tab, 200, "[data-passkey]", "#password", "a second password")
	tab.Expect("main", "Your password is set")
}

func TestAnInvitation(t *testing.T) {
	s := e2e.Start(t, e2e.Options{})
	ada, bob := s.User(t, "ada", "acme=admin"), s.User(t, "bob")
	admin := visit(t, s, ada, "/ui/account/identities/acme")
	submit(t, admin, 200, "#add-member button", "#user", "Bob")
	submit(t, admin, 200, "#add-member button", "#user", "cy@example.com")
	admin.Expect("[data-user=bob]", "invited")
	admin.Expect("#addresses", "cy@example.com")
	admin.Audit("identity-invited")

	invited := visit(t, s, bob, "/ui/account/identities")
	invited.Expect("#invitations", "acme", "ada")
	invited.Audit("invitations")
	submit(t, invited, 200, "[value=accept]")
	lacks(t, invited, "#invitations")
	declining := visit(t, s, s.User(t, "cy"), "/ui/account/identities")
	submit(t, declining, 200, "[value=decline]")

	admin.Open("/ui/account/identities/acme")
	admin.Expect("[data-user=bob]", "Added by ada")
	lacks(t, admin, "#addresses, [data-user=cy], #members .warn")
}
