package accounts

import (
	"fmt"
	"net/http"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/granary/granary/cmd/internal/e2e"
	"github.com/granary/granary/publisher/api"
)

func (i *issuer) policy(name, more string) string {
	return fmt.Sprintf(`
[[oidc]]
name = %q
issuer = %q
client_id = %q
client_secret = %q
audience = "packages"
required_scopes = ["registry"]
roles_claim = "access.groups"
%s
[[oidc.role]]
value = "release"
identity = "platform"
role = "publisher"
[[oidc.role]]
value = "staff"
identity = "platform"
role = "reader"
`, name, i.URL, clientID, clientSecret, more)
}

func groups(names ...string) object { return object{"access": object{"groups": names}} }

// holds checks who a token is, and with which roles, as in "ada platform=reader".
func holds(t *testing.T, s *e2e.Service, token, want string) {
	t.Helper()
	self := e2e.JSON[api.Self](t, s.API(t, token, "GET", "/whoami", ""))
	got := self.User
	for _, identity := range self.Identities {
		got += " " + identity.Name + "=" + identity.Role
	}
	if got != want {
		t.Fatalf("the token is %q, want %q", got, want)
	}
}

// signOn logs in from the command line, through a browser. name is for a new user.
func signOn(t *testing.T, s *e2e.Service, provider, name string) (token string) {
	t.Helper()
	login := e2e.JSON[api.Login](t, s.API(t, "", "POST", "/login", fmt.Sprintf(`{"provider":%q,"name":%q}`, provider, name)))
	open(t, login.URL).submit(t, "code", login.Code).says(t, "You are logged in")
	return e2e.JSON[api.LoginProgress](t, s.API(t, "", "POST", "/login/poll", fmt.Sprintf(`{"secret":%q}`, login.Secret))).Token
}

func TestSignOn(t *testing.T) {
	t.Parallel()
	corp, other := newIssuer(t), newIssuer(t)
	policy := "[accounts]\nregistration = 'closed'\n" + corp.policy("corp", "register = true") + other.policy("other", "")
	s := e2e.Start(t, e2e.Options{Policy: policy})
	person := object{
		"sub": "1", "preferred_username": "Ada", "email": "ada@example.com", "email_verified": true,
		"access": object{"groups": []string{"release", "staff"}},
	}
	corp.signIn(person)
	login, code := startLogin(t, s.As(""), "--sso", "corp")
	link := e2e.LinkIn(login.Log())
	open(t, strings.Replace(link, "sso/corp", "confirm", 1)).says(t, "404") // no way around the provider
	open(t, link).says(t, `value="ada"`).submit(t, "code", code).says(t, "You are logged in")
	awaitLogin(t, login, "ada")
	s.As("").Run(t, "granary", "publish", e2e.Project(t, "platform/base", "1.0.0", ""))

	corp.rotate()
	corp.signIn(object{"sub": "1", "email": "renamed@example.com", "access": object{"groups": "staff"}})
	ada := signOn(t, s, "corp", "")
	holds(t, s, ada, "ada platform=reader")

	// The same subject at another issuer, and the same address under another subject, are other people.
	other.signIn(person)
	open(t, s.URL+"/ui/login/sso/other").says(t, "not open to new accounts")
	corp.signIn(object{"sub": "2", "email": e2e.AdminEmail, "email_verified": true})
	open(t, s.URL+"/ui/login/sso/corp").says(t, "has this address already")
	corp.signIn(object{"sub": "2", "email": e2e.AdminEmail, "email_verified": false, "preferred_username": "eve@example.com"})
	open(t, s.URL+"/ui/login/sso/corp").says(t, `name="name" value=""`).submit(t, "name", "eve")
	if eve := e2e.JSON[api.User](t, s.API(t, s.Token, "GET", "/admin/users/eve", "")); eve.Email != "" || eve.Admin {
		t.Errorf("an unverified address counted: %+v", eve)
	}
	corp.signIn(object{"sub": "2", "nonce": "of another flow"})
	open(t, s.URL+"/ui/login/sso/corp").says(t, "claim nonce")

	// A callback is good only in the browser that began it.
	corp.signIn(person)
	callback := s.URL + "/ui/login/sso/corp"
	for range 2 {
		callback = e2e.HTTP(t, "GET", callback, "", "").Header.Get("Location")
	}
	open(t, callback).says(t, "not begun in this browser")

	// Linking takes the code too, so a link sent to a stranger captures nobody's sign-on.
	linking := e2e.JSON[api.Login](t, s.API(t, ada, "POST", "/login", `{"provider":"other","link":true}`))
	form := open(t, linking.URL).says(t, "adds this sign-on to the account ada")
	open(t, s.URL+"/ui/login/sso/other").says(t, "not open to new accounts")
	form.submit(t, "code", linking.Code).says(t, "You are ada")
	holds(t, s, signOn(t, s, "other", ""), "ada platform=reader")

	s.As(ada).Run(t, "granary", "account", "email", "countess@example.com")
	contains(t, s.API(t, ada, "GET", "/whoami", ""), `"email":"ada@example.com","signOns":["corp","other"]`)
	open(t, takeLink(t, s, "countess@example.com")).submit(t).says(t, "Your address is changed")
	contains(t, takeMail(t, s, "ada@example.com"), "now has another mail address")
	holds(t, s, ada, "ada")
	open(t, s.URL+"/ui/login/sso/other").says(t, "not open to new accounts")
}

func TestBearerTokens(t *testing.T) {
	t.Parallel()
	corp := newIssuer(t)
	s := e2e.Start(t, e2e.Options{Policy: corp.policy("corp", "")})
	robot := object{"sub": "robot", "preferred_username": "robot", "aud": []string{"else", "packages"}, "scope": "openid registry"}
	at := func(offset time.Duration) int64 { return time.Now().Add(offset).Unix() }
	token := corp.sign(robot, groups("release"), object{"iat": at(-time.Minute)})

	corp.change(func() { corp.down = true })
	refused(t, s, token, "GET", "/whoami", "", 503, "unavailable")
	corp.change(func() { corp.down = false }) // the failure is not remembered
	s.As(token).Run(t, "granary", "publish", e2e.Project(t, "platform/base", "1.0.0", ""))
	refused(t, s, token, "POST", "/tokens", `{"scope":"read"}`, 403, `"scope":"login"`)
	config := e2e.JSON[api.ToolConfig](t, s.API(t, token, "POST", "/tokens/config", `{"tool":"npm","scope":"publish","ttl":300}`))
	contains(t, config.Content, "_authToken="+config.Token.Token)
	holds(t, s, config.Token.Token, "robot platform=publisher")

	slightlyEarly := object{"iat": at(5 * time.Second), "nbf": at(5 * time.Second), "scope": nil, "scp": []string{"registry"}}
	holds(t, s, corp.sign(robot, groups("staff"), slightlyEarly), "robot platform=reader")
	holds(t, s, token, "robot platform=reader") // an older token brings no role back
	holds(t, s, config.Token.Token, "robot platform=reader")
	wrongClaims := object{
		"exp": at(-2 * time.Minute), "nbf": at(time.Hour), "iat": at(time.Hour),
		"aud": clientID, "iss": "https://elsewhere.example.com", "sub": nil,
	}
	for claim, value := range wrongClaims {
		refused(t, s, corp.sign(robot, object{claim: value}), "GET", "/whoami", "", 401, "claim "+claim)
	}
	refused(t, s, corp.sign(robot, object{"exp": nil}), "GET", "/whoami", "", 401, "claim exp")
	refused(t, s, corp.sign(robot, object{"scope": "registry-admin"}), "GET", "/whoami", "", 403, `"scope":"registry"`)
	parts := strings.Split(token, ".")
	refused(t, s, base64url([]byte(`{"alg":"none"}`))+"."+parts[1]+".", "GET", "/whoami", "", 401, "signature")
	if corp.change(func() { corp.fetches-- }); corp.fetches != 0 {
		t.Errorf("the keys were fetched %d more times", corp.fetches)
	}

	corp.change(func() { corp.down = true })
	holds(t, s, token, "robot platform=reader") // from the cache
	corp.rotate()
	refused(t, s, corp.sign(robot), "GET", "/whoami", "", 503, "unavailable")
	corp.change(func() { corp.down = false })
	holds(t, s, corp.sign(robot), "robot platform=reader") // no claim says nothing of roles
	began := time.Now()
	for range 50 {
		refused(t, s, token, "GET", "/whoami", "", 401, "signature")
	}
	corp.change(func() {
		if allowed := 3 * (2 + int(time.Since(began).Seconds()/10)); corp.fetches > allowed {
			t.Errorf("an unknown key caused %d fetches", corp.fetches)
		}
	})
	s.Granary(t, "user", "suspend", "robot")
	refused(t, s, corp.sign(robot), "GET", "/whoami", "", 401, "suspended")
}

func TestTrustedPublishing(t *testing.T) {
	t.Parallel()
	actions, gitlab := newIssuer(t), newIssuer(t)
	policy := fmt.Sprintf("[[trusted_issuer]]\nname = 'actions'\nkind = 'github'\nissuer = %q\n"+
		"[[trusted_issuer]]\nname = 'lab'\nkind = 'gitlab'\nissuer = %q", actions.URL, gitlab.URL)
	s := e2e.Start(t, e2e.Options{Policy: policy})
	ada, add := s.As(s.User(t, "ada", "acme=admin")), []string{"trusted-publisher", "add", "acme", "--json", "--issuer"}
	for _, claim := range []string{"environment=release", "repository=acme/*"} {
		ada.Fails(t, "must include one of repository", "granary", slices.Concat(add, []string{"actions", "--claim", claim})...)
	}
	restrictions := []string{
		"actions", "--claim", "repository=acme/bar", "--claim", "environment=release", "--claim", "ref=refs/tags/*", "--package", "acme/bar",
	}
	rule := e2e.JSON[api.TrustedPublisher](t, ada.Run(t, "granary", slices.Concat(add, restrictions)...))
	job := object{
		"sub": "a customised subject", "repository": "Acme/Bar", "repository_id": "7", "repository_owner": "Acme",
		"repository_owner_id": "3", "environment": "Release", "ref": "refs/tags/v1", "sha": "c0ffee",
	}
	actions.signIn(job)
	ci := s.As("").With("ACTIONS_ID_TOKEN_REQUEST_URL="+actions.URL+"/actions?api-version=2.0", "ACTIONS_ID_TOKEN_REQUEST_TOKEN=runner-secret")
	ci.Run(t, "granary", "publish", e2e.Project(t, "acme/bar", "1.0.0", ""))
	record := e2e.HTTP(t, "GET", s.URL+"/main/v1/packages/generic/acme/bar.json", "", "").Body
	contains(t, strings.Join(strings.Fields(record), ""), `"repository":"Acme/Bar","commit":"c0ffee"`)
	ci.Fails(t, "only for acme/bar", "granary", "publish", e2e.Project(t, "acme/other", "1.0.0", ""))

	swap := func(changes object) string {
		return fmt.Sprintf(`{"token":%q}`, actions.sign(job, object{"aud": s.URL}, changes))
	}
	for claim, value := range (object{"environment": nil, "ref": "refs/heads/main", "repository_id": "8", "repository_owner_id": "4"}) {
		refused(t, s, "", "POST", "/tokens/exchange", swap(object{claim: value}), 403, "claim "+claim)
	}
	refused(t, s, "", "POST", "/tokens/exchange", swap(object{"repository": "acme/baz"}), 403, "no trusted publisher")
	refused(t, s, "", "POST", "/tokens/exchange", swap(object{"aud": "https://other.example.com"}), 401, "claim aud")
	refused(t, s, actions.sign(job, object{"aud": s.URL}), "GET", "/whoami", "", 401, "token exchange")
	once := swap(nil)
	token := e2e.JSON[api.Token](t, s.API(t, "", "POST", "/tokens/exchange", once))
	if life := token.Expires.Sub(token.Created); token.Scope != "publish" || life > 15*time.Minute || life < 14*time.Minute {
		t.Errorf("got %+v", token)
	}
	refused(t, s, "", "POST", "/tokens/exchange", once, 401, "swapped before")
	ada.Run(t, "granary", "trusted-publisher", "remove", "acme", rule.ID)
	refused(t, s, token.Token, "GET", "/whoami", "", 401, "revoked")

	ada.Run(t, "granary", slices.Concat(add, []string{"lab", "--claim", "namespace_path=acme", "--claim", "ref_protected=true"})...)
	pipeline := func() e2e.Shell {
		job := object{"sub": "x", "aud": s.URL, "namespace_path": "ACME", "project_path": "ACME/any", "ref_protected": "true"}
		return s.As("").With("GRANARY_ID_TOKEN=" + gitlab.sign(job))
	}
	holds(t, s, pipeline().Run(t, "granary", "token", "exchange"), "ada acme=admin")
	s.API(t, s.Token, http.MethodDelete, "/identities/acme/members/ada", "")
	pipeline().Fails(t, "no longer publishes for acme", "granary", "publish", e2e.Project(t, "acme/any", "1.0.0", ""))
}
