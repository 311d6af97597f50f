package console

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/granary/granary/cmd/internal/e2e"
	"github.com/granary/granary/cmd/internal/e2e/browser"
)

// realProvider starts oidc-provider for the registry at site, and returns its URL and its table of the policy.
func realProvider(t *testing.T, site string) (issuer, policy string) {
	t.Helper()
	address := e2e.FreeAddress(t)
	node := e2e.Shell{}.Command(t, e2e.Need(t, "node"), "testdata/provider.mjs", e2e.NeedModule(t, "oidc-provider"),
		address, site+"/ui/login/sso/corp/callback")
	node.Dir = "."
	e2e.Background(t, node, address)
	policy = fmt.Sprintf("[[oidc]]\nname = 'corp'\nissuer = 'http://%s'\nclient_id = 'granary'\nclient_secret = 'secret'\n", address)
	return "http://" + address, policy
}

// npmLogin starts `npm login`, and returns the page that it asks its user to open.
func npmLogin(t *testing.T, s *e2e.Service) (npm e2e.Shell, login *e2e.Process, link string) {
	t.Helper()
	e2e.Need(t, "npm")
	dir := t.TempDir()
	npm = s.With("HOME="+dir, "CI=false", "npm_config_userconfig="+filepath.Join(dir, "npmrc"), "npm_config_cache="+dir,
		"npm_config_registry="+s.URL+"/main/npm/", "npm_config_update_notifier=false", "npm_config_browser=false")
	login = e2e.Background(t, npm.Command(t, "npm", "login"), "")
	login.Await(t, func() error {
		if link = e2e.LinkIn(login.Log()); link == "" {
			return errors.New("no link yet")
		}
		return nil
	})
	return npm, login, link
}

func awaitExit(t *testing.T, p *e2e.Process) {
	t.Helper()
	e2e.Eventually(t, "the command's end", func() error {
		if !p.Exited() {
			return errors.New(p.Log())
		}
		return nil
	})
}

func TestNpmLoginThroughARealProviderUntilItForgetsTheUser(t *testing.T) {
	s := e2e.Init(t, e2e.Options{Alone: true})
	issuer, policy := realProvider(t, s.URL)
	e2e.Must(t, os.WriteFile(s.PolicyFile, []byte(policy+`register = true
recheck = "8s"
prompt = "consent"
scopes = ["groups"]
roles_claim = "groups"
[[oidc.role]]
value = "release"
identity = "acme"
role = "publisher"
`), 0o600))
	s.Serve(t)
	signOn := func(path, name string) *browser.Tab {
		tab := visit(t, s, "", path)
		submit(t, tab, 200, "[data-provider]")
		submit(t, tab, 200, "button", "#login", name)
		if tab.Has("#name") {
			submit(t, tab, 200, "main button")
		}
		return tab
	}
	grace := signOn("/ui/account", "grace")

	npm, login, link := npmLogin(t, s)
	ada := signOn(link, "ada") // who has no password
	ada.Expect("main", "asks to act as ada")
	ada.Audit("login-approve")
	submit(t, ada, 200, "[value=approve]")
	awaitExit(t, login)
	npm.In(e2e.Files(t, map[string]string{"package.json": `{"name":"@acme/tool","version":"1.0.0"}`})).Run(t, "npm", "publish")
	contains(t, npm.Run(t, "npm", "whoami"), "ada")

	e2e.HTTP(t, "DELETE", issuer+"/accounts/ada", "", "")
	e2e.Eventually(t, "the end of her access", func() error {
		if out := npm.Try(t, "npm", "whoami"); !strings.Contains(out.Stderr, "E401") {
			return errors.New(out.String())
		}
		return nil
	})
	ada.Open("/ui/account")
	ada.Await("#by-mail")
	grace.Open("/ui/account")
	grace.Expect("h1", "grace")
}

func TestADeclinedNpmLoginEnds(t *testing.T) {
	s := e2e.Start(t, e2e.Options{})
	npm, login, link := npmLogin(t, s)
	submit(t, visit(t, s, s.User(t, "ada"), link), 200, "[value=decline]")
	awaitExit(t, login)
	npm.Fails(t, "ENEEDAUTH", "npm", "whoami")
}
