package accounts

import (
	"errors"
	"fmt"
	"maps"
	"net/http"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/granary/granary/cmd/internal/e2e"
	"github.com/granary/granary/publisher/api"
)

const staffOnly = "[accounts]\nregistration = 'domains'\ndomains = ['example.com']\n"

func TestEachProvidersWayToVouchForAnAddress(t *testing.T) {
	t.Parallel()
	okta, entra, trusted := newIssuer(t), newIssuer(t), newIssuer(t)
	okta.idToken, entra.idToken, trusted.idToken = object{"email_verified": nil}, nil, nil
	policy := staffOnly + okta.policy("okta", "") + entra.policy("entra", "") + trusted.policy("trusted", "trust_email = true")
	s := e2e.Start(t, e2e.Options{Policy: policy})
	entra.signIn(object{"sub": "0", "email": "eve@example.com"})
	open(t, s.URL+"/ui/login/sso/entra").says(t, "403")

	okta.signIn(object{"sub": "1", "email": "okta@example.com", "email_verified": true})
	entra.signIn(object{"sub": "1", "email": "entra@example.com", "xms_edov": true})
	trusted.signIn(object{"sub": "1", "email": "trusted@example.com"})
	for _, provider := range []string{"okta", "entra", "trusted"} {
		contains(t, s.API(t, signOn(t, s, provider, provider+"-user"), "GET", "/whoami", ""), provider+"@example.com")
	}
}

func TestUnknownRolesAreNotNoRoles(t *testing.T) {
	t.Parallel()
	corp := newIssuer(t)
	s := e2e.Start(t, e2e.Options{Policy: strings.Replace(corp.policy("corp", "register = true"), "access.groups", "groups", 1)})
	corp.signIn(object{"sub": "1", "groups": []string{"release"}})
	ada := signOn(t, s, "corp", "ada")
	bearer := object{"sub": "1", "aud": "packages", "scope": "registry", "iat": time.Now().Unix() + 5}
	holds(t, s, corp.sign(bearer), "ada platform=publisher")

	overage := object{
		"sub":            "1",
		"_claim_names":   object{"groups": "src1"},
		"_claim_sources": object{"src1": object{"endpoint": corp.URL + "/groups"}},
	}
	holds(t, s, corp.sign(bearer, overage), "ada platform=publisher")
	corp.signIn(overage)
	holds(t, s, signOn(t, s, "corp", ""), "ada platform=publisher")

	holds(t, s, corp.sign(bearer, object{"groups": []string{}}), "ada")
	holds(t, s, ada, "ada")
}

func TestAnAccessTokenWithAnotherSubject(t *testing.T) {
	t.Parallel()
	for setting, status := range map[string]int{"": http.StatusForbidden, "subject_claim = 'uid'": http.StatusOK} {
		okta := newIssuer(t)
		s := e2e.Start(t, e2e.Options{Policy: "[accounts]\nregistration = 'domains'\ndomains = ['example.com']\n" + okta.policy("okta", setting)})
		okta.signIn(object{"sub": "00u1", "email": "ada@example.com", "email_verified": true})
		signOn(t, s, "okta", "ada")
		access := okta.sign(object{"sub": "ada@example.com", "uid": "00u1", "aud": "packages", "scp": []string{"registry"}})
		refused(t, s, access, "GET", "/whoami", "", status, "")
	}
}

func TestAUserWhomTheProviderForgetsLosesAccess(t *testing.T) {
	t.Parallel()
	corp := newIssuer(t)
	s := e2e.Start(t, e2e.Options{Policy: corp.policy("corp", "register = true\nrecheck = '8s'")})
	corp.signIn(object{"sub": "2"})
	bob := signOn(t, s, "corp", "bob")
	ada := object{"sub": "1", "access": object{"groups": "release"}}
	corp.signIn(ada)
	login := signOn(t, s, "corp", "ada")
	access := s.AccessToken(t, "--user", "ada", "--scope", "publish")
	s.API(t, s.Token, "PATCH", "/admin/users/ada", fmt.Sprintf(`{"password":%q}`, e2e.Password))
	corp.change(func() {
		maps.DeleteFunc(corp.lasting, func(_ string, person object) bool { return person["sub"] == "1" })
	})
	e2e.Eventually(t, "the end of her access", func() error {
		if reply := e2e.HTTP(t, "GET", s.URL+"/api/v1/whoami", access, ""); reply.Status != http.StatusUnauthorized {
			return errors.New(reply.String())
		}
		return nil
	})
	refused(t, s, login, "GET", "/whoami", "", 401, "")
	refused(t, s, "", "POST", "/login/password", withCode(""), 401, "corp has not vouched")
	holds(t, s, bob, "bob") // who signed on earlier, and whom the provider still knows
	contains(t, s.API(t, s.Token, "GET", "/admin/audit?type=user.unvouched", ""), `"ada"`)

	signOn(t, s, "corp", "")
	holds(t, s, access, "ada platform=publisher")
	s.Granary(t, "user", "unlink", "ada", "corp")
	contains(t, s.API(t, s.Token, "GET", "/admin/users/ada", ""), `"name":"ada"`)
}

func TestAnAdminsInvitationOpensAClosedRegistry(t *testing.T) {
	t.Parallel()
	s := e2e.Start(t, e2e.Options{Policy: "[accounts]\nregistration = 'closed'"})
	ada := s.User(t, "ada", "acme=admin")
	s.API(t, ada, "PUT", "/identities/acme/members/eve@example.com", `{"role":"reader"}`)
	s.API(t, s.Token, "PUT", "/identities/acme/members/bob@example.com", `{"role":"publisher"}`)
	contains(t, takeMail(t, s, "bob@example.com"), "acme")

	startByMail(t, s, "eve@example.com")
	login, poll := startByMail(t, s, "bob@example.com")
	open(t, takeLink(t, s, "bob@example.com")).submit(t, "code", login.Code, "name", "bob").says(t, "You are logged in")
	bob := e2e.JSON[api.LoginProgress](t, s.API(t, "", "POST", "/login/poll", poll)).Token
	s.As(bob).Run(t, "granary", "invitation", "accept", "acme")
	holds(t, s, bob, "bob acme=publisher")
	e2e.Must(t, s.Stop())
	if left := contents(t, filepath.Join(s.Data, "outbox")); strings.Contains(left, "/ui/login/confirm") {
		t.Errorf("an identity's admin opened the registry:\n%s", left)
	}
}
