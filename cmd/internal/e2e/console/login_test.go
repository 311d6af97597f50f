package console

import (
	"errors"
	"fmt"
	"strings"
	"testing"

	"github.com/chromedp/chromedp"

	"github.com/granary/granary/cmd/internal/e2e"
	"github.com/granary/granary/cmd/internal/e2e/browser"
)

// takeLink returns the link of the oldest mail in the outbox that has one, and takes that mail out.
func takeLink(t *testing.T, s *e2e.Service) string {
	t.Helper()
	taken := s.TakeMail(t, func(mail e2e.Mail) bool { return e2e.LinkIn(mail.Text) != "" })
	return e2e.LinkIn(taken.Text)
}

func TestLoginByMail(t *testing.T) {
	s := e2e.Start(t, e2e.Options{})
	laptop := visit(t, s, "", "/ui/account/identities")
	laptop.Audit("login")
	submit(t, laptop, 200, "#by-mail button", "#email", "ada@example.com")
	code := laptop.Text("#code")
	laptop.Audit("login-wait")

	link := takeLink(t, s)
	phone := visit(t, s, "", link)
	equal(t, phone.Text("#code"), "")
	submit(t, phone, 400, "main button", "#code", "BBBB-BBBB", "#name", "ada")
	equal(t, phone.Text("#name"), "ada")
	phone.Audit("login-confirm")
	submit(t, phone, 200, "main button", "#code", code)
	phone.Expect("main", "You are ada")

	// The browser that asked goes on by itself, to where it was going. The other gets no session.
	e2e.Eventually(t, "the login", func() error {
		if !strings.Contains(s.API(t, s.Token, "GET", "/admin/audit?type=user.login&user=ada", ""), "ada") {
			return errors.New("it has not been collected")
		}
		return nil
	})
	browser.Run(laptop, chromedp.WaitReady(chromedp.CSS("#new-identity")))
	laptop.Expect("h1", "ada")
	status(t, phone, phone.Open(link), 404)
	phone.Expect("main", "That did not work")
	phone.Expect("header nav", "Log in")

	submit(t, laptop, 200, "#logout")
	laptop.Expect("header nav", "Log in")
	contains(t, s.API(t, s.Token, "GET", "/admin/audit?type=user.logout", ""), "ada")

	// In the browser that asked, the code is filled in.
	laptop.Open("/ui/account/tokens")
	submit(t, laptop, 200, "#by-mail button", "#email", "Ada@example.com")
	laptop.Open(takeLink(t, s))
	submit(t, laptop, 200, "main button")
	laptop.Expect("main", "You are logged in as ada", "this browser")

	plain := browser.New(t, s.URL).WithoutScripts()
	plain.Open("/ui/account")
	submit(t, plain, 200, "#by-mail button", "#email", "ada@example.com")
	submit(t, plain, 200, "[name=asked]")
	plain.Expect("main", "not been confirmed yet")
	phone.Open(takeLink(t, s))
	submit(t, phone, 200, "main button", "#code", plain.Text("#code"))
	submit(t, plain, 200, "[name=asked]")
	equal(t, plain.Text("#email"), "ada@example.com")
}

func TestPasswordsAddressAndSignOnLinks(t *testing.T) {
	policy := fmt.Sprintf("[[oidc]]\nname = 'corp'\nissuer = %q\nclient_id = 'granary'\nclient_secret = 'secret'\n", unavailable(t))
	s := e2e.Start(t, e2e.Options{Policy: policy})
	s.User(t, "grace")
	tab := visit(t, s, "", "/ui/account")
	tab.Expect("[data-provider]", "Continue with corp")
	submit(t, tab, 401, "#by-password button", "#user", "grace", "#password", "not her password")
	equal(t, tab.Text("#user")+"/"+tab.Text("#password"), "grace/")

	audit(t, tab, "/ui/login/forgot", "login-forgot")
	submit(t, tab, 200, "main button", "#email", "grace@example.com")
	audit(t, tab, takeLink(t, s), "login-reset")
	submit(t, tab, 200, "main button", "#password", "a second password")
	tab.Open("/ui/account")
	submit(t, tab, 200, "#by-password button", "#user", "grace", "#password", "a second password")
	tab.Audit("profile")

	submit(t, tab, 200, "#change-password button", "#current", "a second password", "#password", "a third password")
	s.API(t, "", "POST", "/login/password", `{"user":"grace","password":"a third password"}`)
	submit(t, tab, 200, "#change-email button", "#email", "hopper@example.com")
	equal(t, tab.Text("#email"), "grace@example.com")
	tab.Open(takeLink(t, s))
	submit(t, tab, 200, "main button")
	tab.Expect("main", "now has the address hopper@example.com")

	// Only the profile's own link gets as far as the provider, which is down.
	status(t, tab, tab.Open("/ui/login/sso/corp?link=guessed"), 403)
	tab.Open("/ui/account")
	if got := tab.Follow("[data-provider]"); got < 500 {
		t.Errorf("linking a sign-on answers %d: %s", got, tab.Text("main"))
	}
}
