package accounts

import (
	"encoding/base64"
	"errors"
	"fmt"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/granary/granary/cmd/internal/e2e"
	"github.com/granary/granary/publisher/api"
)

type initialized struct{ Token, User, Password string }

func initAgain(t *testing.T, s *e2e.Service, args ...string) initialized {
	t.Helper()
	return e2e.JSON[initialized](t, s.Granary(t, append([]string{"init", "--json", "--data", s.Data, "--policy", s.PolicyFile}, args...)...))
}

func passwordOf(user, password string) string {
	return fmt.Sprintf(`{"user":%q,"password":%q}`, user, password)
}

func TestInitAndStatus(t *testing.T) {
	t.Parallel()
	s := e2e.Init(t, e2e.Options{Alone: true})
	status := func() api.Status { return e2e.JSON[api.Status](t, s.Granary(t, "status", "--json", "--data", s.Data)) }
	if got := status(); !got.Bootstrapped || got.Running || len(got.Indexes) != 1 || !got.Indexes[0].Expires.After(time.Now()) {
		t.Errorf("before serving: %+v", got)
	}
	s.Serve(t)
	if !status().Running {
		t.Error("a running service is not seen")
	}
	contains(t, s.Granary(t, "status"), "running "+s.URL)

	again := initAgain(t, s, "--admin-email", e2e.AdminEmail, "--identity", "acme", "--identity", "more", "--password", "would be ignored")
	holds(t, s, again.Token, "admin acme=admin more=admin")
	holds(t, s, s.Token, "admin acme=admin more=admin")
	refused(t, s, "", "POST", "/login/password", passwordOf("admin", "would be ignored"), 401, "wrong")

	ada := s.User(t, "ada")
	s.Fails(t, "--force", "granary", "init", "--data", s.Data, "--admin-email", "ada@example.com")
	s.Fails(t, "another address", "granary", "init", "--data", s.Data, "--admin-email", "new@example.com", "--force")
	if promoted := initAgain(t, s, "--admin-email", "ada@example.com", "--force"); promoted.User != "ada" || promoted.Password != "" {
		t.Errorf("promoting gave %+v", promoted)
	}
	s.API(t, ada, "GET", "/admin/users", "")

	s.API(t, "", "POST", "/login/password", passwordOf("admin", initAgain(t, s, "--force").Password))
	refused(t, s, s.Token, "GET", "/whoami", "", 401, "revoked")
	s.Stdin = "from standard input\n"
	initAgain(t, s, "--force", "--password-stdin")
	s.API(t, "", "POST", "/login/password", passwordOf("admin", "from standard input"))
}

func TestNamesOutliveTheDatabase(t *testing.T) {
	t.Parallel()
	s := e2e.Start(t, e2e.Options{Alone: true})
	s.As(s.User(t, "ada", "acme=publisher")).Run(t, "granary", "publish", e2e.Project(t, "acme/json", "1.0.0", ""))
	e2e.Must(t, s.Stop())
	files, _ := filepath.Glob(filepath.Join(s.Data, "registry.db*"))
	for _, file := range files {
		e2e.Must(t, os.Remove(file))
	}
	s.Serve(t)
	s.Await(t, func() error {
		if !strings.Contains(s.Log(), "granary init") {
			return errors.New("it has not said how to make an admin")
		}
		return nil
	})
	s.Token = initAgain(t, s, "--admin-email", e2e.AdminEmail).Token
	eve := s.User(t, "eve")
	refused(t, s, eve, "POST", "/identities", `{"name":"acme"}`, 409, "exists")
	refused(t, s, eve, "PUT", "/identities/acme/members/eve", `{"role":"admin"}`, 403, "role admin")
	s.API(t, s.Token, "PUT", "/identities/acme/members/eve", `{"role":"admin"}`)
	taken := func() {
		for _, name := range []string{"ada", "granary", "anonymous", "authenticated"} {
			refused(t, s, s.Token, "POST", "/admin/users", `{"name":"`+name+`","email":"x@example.com"}`, 409, "choose another")
		}
	}
	taken()
	e2e.Eventually(t, "pruning ada's rows", func() error {
		s.As(s.Token).Run(t, "granary", "audit", "prune", "--older-than", "1s")
		if rows := s.API(t, s.Token, "GET", "/admin/audit?user=ada", ""); strings.Contains(rows, "ada") {
			return fmt.Errorf("still %s", rows)
		}
		return nil
	})
	taken()
}

func TestAdministeringUsers(t *testing.T) {
	t.Parallel()
	s := e2e.Start(t, e2e.Options{})
	ada, bob := s.User(t, "ada", "acme=publisher"), s.User(t, "bob")
	ci := s.AccessToken(t, "--scope", "publish", "--user", "ada")
	names := func(flags ...string) (names string) {
		list := e2e.JSON[api.Users](t, s.Granary(t, append([]string{"user", "list", "--json"}, flags...)...))
		for _, user := range list.Users {
			names += user.Name + " "
		}
		return names + list.Next
	}
	s.Granary(t, "user", "suspend", "ada")
	refused(t, s, ci, "GET", "/whoami", "", 401, "suspended")
	refused(t, s, "", "POST", "/login/password", passwordOf("ada", e2e.Password), 401, "suspended")
	got := []string{
		names("--state", "suspended"), names("--admins"), names("--search", "BOB@"),
		names("--search", "%"), names("--limit", "1", "--after", "ada"),
	}
	if want := []string{"ada ", "admin ", "bob ", "", "admin admin"}; !slices.Equal(got, want) {
		t.Errorf("the lists are %q, want %q", got, want)
	}
	s.Granary(t, "user", "reinstate", "ada")
	holds(t, s, ci, "ada acme=publisher")

	s.Fails(t, "last admin", "granary", "user", "demote", "admin")
	s.As(bob).Fails(t, "instance admin", "granary", "user", "list")
	s.Granary(t, "user", "promote", "bob")
	s.As(bob).Run(t, "granary", "user", "delete", "ada", "--yes")
	for _, token := range []string{ada, ci} {
		refused(t, s, token, "GET", "/whoami", "", 401, "revoked")
	}
	s.Fails(t, "once was", "granary", "user", "create", "ada", "--email", "other@example.com")
	s.Granary(t, "user", "create", "ada2", "--email", "ada@example.com")

	kept := s.AccessToken(t, "--scope", "read")
	s.Granary(t, "logout", "--everyone", "--yes")
	refused(t, s, bob, "GET", "/whoami", "", 401, "revoked")
	refused(t, s, s.Token, "GET", "/whoami", "", 401, "revoked")
	holds(t, s, kept, "admin acme=admin")
}

func TestAuditLog(t *testing.T) {
	t.Parallel()
	s := e2e.Start(t, e2e.Options{})
	ada := s.User(t, "ada", "acme=reader")
	s.Granary(t, "member", "set", "acme", "ada", "--role", "publisher")
	s.Granary(t, "member", "set", "acme", "ada", "--role", "publisher") // no change, so no row
	s.As(ada).Run(t, "granary", "publish", e2e.Project(t, "acme/json", "1.0.0", ""))
	token := e2e.JSON[api.Token](t, s.Granary(t, "token", "create", "--scope", "read", "--user", "ada", "--json"))
	refused(t, s, token.Token+"X", "GET", "/whoami", "", 401, "unknown")
	rows := func(flags ...string) []api.AuditRow {
		return e2e.JSON[api.AuditRows](t, s.Granary(t, append([]string{"audit", "list", "--json"}, flags...)...)).Rows
	}
	got := rows("--type", "member", "--identity", "acme")
	if len(got) != 3 || !strings.Contains(string(got[0].Before), "reader") || !strings.Contains(string(got[0].After), "publisher") {
		t.Errorf("the members' rows: %+v", got)
	}
	got = rows("--type", "token")
	if len(got) != 2 || got[0].Type != "token.refuse" || got[0].Target != token.ID ||
		got[1].Actor != "admin" || !strings.Contains(string(got[1].After), `"ada"`) {
		t.Errorf("the tokens' rows: %+v", got)
	}
	if got := rows("--package", "generic:acme/json", "--user", "ada", "--since", "1h"); len(got) != 1 || len(rows("--until", "1h")) != 0 {
		t.Errorf("the package's rows: %+v", got)
	}
	exported := strings.Split(s.Granary(t, "audit", "export"), "\n")
	for after := ""; ; {
		page := e2e.JSON[api.AuditRows](t, s.API(t, s.Token, "GET", "/admin/audit?limit=4&after="+after, ""))
		for _, row := range page.Rows {
			if e2e.JSON[api.AuditRow](t, exported[len(exported)-1]).ID != row.ID {
				t.Fatalf("the pages and the export differ at %+v", row)
			}
			exported = exported[:len(exported)-1]
		}
		if after = page.Next; after == "" {
			break
		}
	}
	if len(exported) != 0 {
		t.Errorf("the pages lack %q", exported)
	}
	refused(t, s, s.Token, "GET", "/admin/audit?limit=501", "", 400, "limit")
	contains(t, s.Granary(t, "audit", "prune", "--older-than", "1d"), "deleted: 0")
}

func TestPruningKeepsWhatAHookHasYetToDeliver(t *testing.T) {
	t.Parallel()
	broken := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		w.WriteHeader(http.StatusServiceUnavailable)
	}))
	defer broken.Close()
	policy := fmt.Sprintf("[[hook.webhook]]\nname = 'broken'\nurl = %q\n"+
		"secret = 'whsec_MDEyMzQ1Njc4OTAxMjM0NTY3ODkwMTIzNDU2Nzg5'", broken.URL)
	s := e2e.Start(t, e2e.Options{Policy: policy})
	s.Granary(t, "publish", e2e.Project(t, "acme/json", "1.0.0", ""))
	e2e.Eventually(t, "the rows to age", func() error {
		until := time.Now().UTC().Add(-2 * time.Second).Format(time.RFC3339)
		if rows := s.API(t, s.Token, "GET", "/admin/audit?type=package&until="+until, ""); !strings.Contains(rows, "acme/json") {
			return fmt.Errorf("only %s", rows)
		}
		return nil
	})
	s.Granary(t, "audit", "prune", "--older-than", "1s")
	rows := s.Granary(t, "audit", "export")
	if !strings.Contains(rows, "package.publish") || !strings.Contains(rows, "audit.prune") || strings.Contains(rows, "index.create") {
		t.Errorf("want the undelivered row, and nothing from before the hook, in\n%s", rows)
	}
}

func TestReadOnlyMode(t *testing.T) {
	t.Parallel()
	s := e2e.Start(t, e2e.Options{})
	s.User(t, "ada")
	s.Granary(t, "publish", e2e.Project(t, "acme/json", "1.0.0", ""))
	s.Granary(t, "read-only", "on")
	next := e2e.Project(t, "acme/json", "1.1.0", "")
	s.Fails(t, "read-only", "granary", "publish", next)
	e2e.Must(t, s.Stop())
	s.Serve(t)
	refused(t, s, s.Token, "POST", "/tokens", `{"scope":"read"}`, 403, "read_only")
	contains(t, s.Granary(t, "latest", "acme/json"), "1.0.0")
	s.API(t, "", "POST", "/login/password", passwordOf("ada", e2e.Password))
	s.Granary(t, "user", "suspend", "ada")
	s.Granary(t, "read-only", "off")
	s.Granary(t, "publish", next)
}

func TestToolConfigurationForAPassword(t *testing.T) {
	t.Parallel()
	s := e2e.Start(t, e2e.Options{})
	s.User(t, "ci", "acme=publisher")
	basic := "Basic " + base64.StdEncoding.EncodeToString([]byte("ci:"+e2e.Password))
	var token string
	for tool, want := range map[string]string{"npm": "_authToken=", "pip": "index-url", "twine": "[distutils]", "cargo": "[registries."} {
		scope := map[bool]string{true: "read", false: "publish"}[tool == "pip"]
		request := fmt.Sprintf(`{"tool":%q,"scope":%q}`, tool, scope)
		file := e2e.HTTP(t, "POST", s.URL+"/api/v1/tokens/config?plain=true", "", request, "Authorization", basic).Body
		contains(t, file, want)
		token = tokenPattern.FindString(file)
		contains(t, s.API(t, token, "GET", "/whoami", ""), `"scope":"`+scope+`"`)
	}
	refused(t, s, token, "POST", "/tokens/config", `{"tool":"npm"}`, 403, "insufficient_scope")
	refused(t, s, s.Token, "POST", "/tokens/config", `{"tool":"npm","ttl":86400}`, 400, "12 hours")
	typing := s.As("")
	typing.Stdin = e2e.Password
	config := typing.Run(t, "granary", "token", "config", "npm", "--user", "ci", "--password-stdin")
	holds(t, s, tokenPattern.FindString(config), "ci acme=publisher")
}

func TestTheDocsPageListsEveryRouteAndNeedsNoOtherHost(t *testing.T) {
	t.Parallel()
	s := e2e.Start(t, e2e.Options{})
	docs := open(t, s.URL+"/api/docs")
	contains(t, docs.Header.Get("Content-Security-Policy"), "default-src 'none'")
	for id := range s.Operations(t) {
		contains(t, docs.Body, `<details id="`+id+`">`)
	}
	if strings.Contains(docs.Body, "src=") || strings.Contains(docs.Body, `href="http`) {
		t.Error("the page loads something")
	}
}
