package accounts

import (
	"fmt"
	"net/http"
	"strings"
	"testing"

	"github.com/granary/granary/cmd/internal/e2e"
	"github.com/granary/granary/publisher/api"
)

func withCode(code string) string {
	return fmt.Sprintf(`{"user":"ada","password":%q,"otp":%q}`, e2e.Password, code)
}

func TestASecondFactorGuardsEveryLogin(t *testing.T) {
	t.Parallel()
	s := e2e.Start(t, e2e.Options{})
	earlier := s.User(t, "ada", "acme=publisher")
	ada := e2e.JSON[api.Token](t, s.API(t, "", "POST", "/login/password", withCode(""))).Token
	app := s.AddApp(t, ada)
	contains(t, takeMail(t, s, "ada@example.com"), "was added")
	refused(t, s, earlier, "GET", "/whoami", "", 401, "revoked")

	// A password.
	refused(t, s, "", "POST", "/login/password", withCode(""), 401, "second_factor_required")
	refused(t, s, "", "POST", "/login/password", withCode("000000"), 401, "is wrong")
	code := app.Code(t)
	wrongPassword := strings.Replace(withCode(code), e2e.Password, "a wrong password", 1)
	refused(t, s, "", "POST", "/login/password", wrongPassword, 401, "the password is wrong")
	typing := s.As("")
	typing.Stdin = e2e.Password
	typing.Run(t, "granary", "login", "--user", "ada", "--password-stdin", "--otp", code[:3]+" "+code[3:])
	refused(t, s, "", "POST", "/login/password", withCode(code), 401, "used before")

	// A tool's configuration for a password.
	config := []string{"token", "config", "npm", "--user", "ada", "--password-stdin"}
	typing.Fails(t, "--otp", "granary", config...)
	spare := app.Spare()
	contains(t, typing.Run(t, "granary", append(config, "--otp", strings.ToUpper(spare))...), "_authToken=")
	contains(t, takeMail(t, s, "ada@example.com"), "A recovery code was used")
	refused(t, s, "", "POST", "/login/password", withCode(spare), 401, "used before")

	// A mailed link.
	login, poll := startByMail(t, s, "ada@example.com")
	form := open(t, takeLink(t, s, "ada@example.com")).submit(t, "code", login.Code).says(t, "second factor")
	if e2e.JSON[api.LoginProgress](t, s.API(t, "", "POST", "/login/poll", poll)).Token != "" {
		t.Fatal("the mail alone logs in")
	}
	form.submit(t, "code", login.Code, "otp", app.Spare()).says(t, "You are logged in")
	holds(t, s, e2e.JSON[api.LoginProgress](t, s.API(t, "", "POST", "/login/poll", poll)).Token, "ada acme=publisher")
	takeMail(t, s, "ada@example.com")

	// A reset of the password.
	s.API(t, "", "POST", "/login/reset", `{"email":"ada@example.com"}`)
	form = open(t, takeLink(t, s, "ada@example.com")).submit(t, "password", "a thief's password").says(t, "second factor")
	refused(t, s, "", "POST", "/login/password", passwordOf("ada", "a thief's password"), 401, "the password is wrong")
	form.submit(t, "password", "a new password", "otp", app.Spare()).says(t, "Your password is set")
	refused(t, s, "", "POST", "/login/password", passwordOf("ada", "a new password"), 401, "second_factor_required")
}

func TestCodesCannotBeGuessedNorReadFromTheData(t *testing.T) {
	t.Parallel()
	s := e2e.Start(t, e2e.Options{Alone: true, Policy: "[server]\nlog_level = 'debug'\n[rate_limits]\nwrong_passwords_per_user = 3"})
	app := s.AddApp(t, s.User(t, "ada"))
	for range 3 {
		refused(t, s, "", "POST", "/login/password", withCode("000000"), 401, "is wrong")
	}
	refused(t, s, "", "POST", "/login/password", withCode(app.Code(t)), 429, "rate_limited")
	kept := strings.ToUpper(contents(t, s.Data) + s.Log())
	for _, secret := range []string{app.Secret, app.Recovery[0], strings.ReplaceAll(app.Recovery[0], "-", "")} {
		if strings.Contains(kept, strings.ToUpper(secret)) {
			t.Errorf("%s is kept", secret)
		}
	}
}

func TestAnAdminResetsASecondFactor(t *testing.T) {
	t.Parallel()
	s := e2e.Start(t, e2e.Options{})
	ada, bob := s.User(t, "ada"), s.User(t, "bob")
	s.AddApp(t, ada)
	takeMail(t, s, "ada@example.com")
	s.As(bob).Fails(t, "admin", "granary", "user", "reset-second-factor", "ada")
	s.Granary(t, "user", "reset-second-factor", "Ada")
	contains(t, takeMail(t, s, "ada@example.com"), "The admin admin has reset the second factor")
	contains(t, s.API(t, s.Token, "GET", "/admin/audit?type=factor.reset", ""), `"ada"`)
	refused(t, s, ada, "GET", "/whoami", "", 401, "revoked")
	s.API(t, "", "POST", "/login/password", withCode(""))
}

func TestARegistryRequiresASecondFactor(t *testing.T) {
	t.Parallel()
	s := e2e.Start(t, e2e.Options{Policy: "[accounts]\nsecond_factor = 'required'"})
	token, project := s.User(t, "ada", "acme=admin"), e2e.Project(t, "acme/json", "1.0.0", "")
	ada := s.As(token)
	s.Granary(t, "index", "create", "team", "--private", "--reader", "acme")
	ada.Fails(t, "second factor", "granary", "publish", project)
	ada.Fails(t, "second factor", "granary", "token", "create", "--scope", "publish")
	s.Granary(t, "user", "promote", "ada")
	ada.Fails(t, "second factor", "granary", "user", "list")
	if reply := e2e.HTTP(t, "GET", s.URL+"/team/v1/head.json", token, ""); reply.Status == http.StatusOK {
		t.Error("a login without a second factor reads a private index")
	}
	s.AddApp(t, token)
	ada.Run(t, "granary", "publish", project)
	only := e2e.JSON[api.Factors](t, ada.Run(t, "granary", "second-factor", "list", "--json")).Factors[0]
	ada.Fails(t, "your last", "granary", "second-factor", "remove", only.ID)
}

func TestAnIdentityRequiresASecondFactor(t *testing.T) {
	t.Parallel()
	s := e2e.Start(t, e2e.Options{Identities: []string{"acme", "other"}})
	ada, bob := s.User(t, "ada", "acme=admin"), s.User(t, "bob", "acme=publisher", "other=publisher")
	require := []string{"identity", "edit", "acme", "--require-second-factor"}
	s.As(ada).Fails(t, "shut you out", "granary", require...)
	s.AddApp(t, ada)
	s.As(ada).Run(t, "granary", require...)

	project := e2e.Project(t, "acme/json", "1.0.0", "")
	s.As(bob).Fails(t, "second factor", "granary", "publish", project)
	s.As(bob).Fails(t, "second factor", "granary", "token", "create", "--scope", "publish")
	s.As(bob).Run(t, "granary", "publish", e2e.Project(t, "other/json", "1.0.0", ""))
	for _, command := range [][]string{{"whoami"}, {"identity", "list"}} {
		if said := s.As(bob).Run(t, "granary", command...); strings.Count(said, "needs a second factor") != 1 {
			t.Errorf("%s does not say which role is withheld:\n%s", command, said)
		}
	}
	s.AddApp(t, bob)
	s.As(bob).Run(t, "granary", "publish", project)
	if said := s.As(bob).Run(t, "granary", "whoami"); strings.Contains(said, "needs a second factor") {
		t.Errorf("the role is still shown as withheld:\n%s", said)
	}
}

func TestAResetByMailEndsALockout(t *testing.T) {
	t.Parallel()
	s := e2e.Start(t, e2e.Options{})
	s.User(t, "ada")
	for _, spelling := range []string{"Ada", "ada@example.com"} {
		for range 10 {
			refused(t, s, "", "POST", "/login/password", passwordOf(spelling, "not the password"), 401, "wrong")
		}
		refused(t, s, "", "POST", "/login/password", passwordOf(spelling, e2e.Password), 429, "rate_limited")
	}
	s.API(t, "", "POST", "/login/reset", `{"email":"ada@example.com"}`)
	open(t, takeLink(t, s, "ada@example.com")).submit(t, "password", "a new password").says(t, "Your password is set")
	for _, spelling := range []string{"Ada", "ada@example.com"} {
		s.API(t, "", "POST", "/login/password", passwordOf(spelling, "a new password"))
	}
}
