package access

import (
	"fmt"
	"maps"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"testing"

	"github.com/granary/granary/cmd/internal/e2e"
)

// callers are the columns of the table. The three members belong to the identity acme, and
// its admin owns the indexes that rows make. The three tokens are those of a user who is admin
// of both acme and the instance, which must count for nothing. The instance admin is no member.
var callers = []string{
	"anonymous", "stranger", "reader", "publisher", "owner", "read-token", "publish-token", "ask-token", "suspended", "root",
}

// Statuses by caller that many routes share.
const (
	//               anon str rea pub own  rT  pT  aT sus root
	everyone      = "200 200 200 200 200 200 200 200 200 200" // the header is not looked at
	public        = "200 200 200 200 200 200 200 200 401 200"
	anyToken      = "401 200 200 200 200 200 200 200 401 200"
	anyLogin      = "401 200 200 200 200 403 403 403 401 200"
	members       = "401 403 200 200 200 200 200 200 401 200"
	publishers    = "401 403 403 200 200 403 200 403 401 403"
	moderators    = "401 403 403 200 200 403 200 403 401 200" // publishers, and the instance admin
	admins        = "401 403 403 403 200 403 403 403 401 200"
	identityAdmin = "401 403 403 403 200 403 403 403 401 403"
	instanceAdmin = "404 404 404 404 404 404 404 404 404 200"
)

// but gives a shared row another status where it has 200: the caller is admitted, and the
// route then answers so.
func but(statuses string, status int) string {
	return strings.ReplaceAll(statuses, "200", fmt.Sprint(status))
}

// row is one route. In query and body, and in the route's path, {NAME} stands for a value
// of the cell; {n} is a number that no other cell has.
type row struct {
	id    string // of an operation in /api/openapi.json, or an ecosystem's "METHOD /path"
	want  string
	query string
	body  string
	// prepare makes what the request needs. If that depends on the caller, it sets after.
	prepare func(c *cell)
	// evenReadOnly marks a route besides GET that goes on in read-only mode.
	evenReadOnly bool
}

var rows []row

type fixture struct {
	*e2e.Service
	t      *testing.T
	tokens map[string]string // by caller
	cells  int
}

// cell is one request.
type cell struct {
	*fixture
	caller, token string
	values        map[string]string
	content       []byte // in place of the row's body
	contentType   string
	after         func()
}

func (c *cell) fill(text string) string {
	for name, value := range c.values {
		text = strings.ReplaceAll(text, "{"+name+"}", value)
	}
	return text
}

// as calls the API, which must succeed, and returns the answer.
func (c *cell) as(caller, method, path, body string) string {
	c.t.Helper()
	return c.API(c.t, c.tokens[caller], method, c.fill(path), c.fill(body))
}

// keep notes the id in an answer as {id}.
func (c *cell) keep(answer string) { c.values["id"] = e2e.JSON[struct{ ID string }](c.t, answer).ID }

func (f *fixture) logIn(user string) string {
	login := fmt.Sprintf(`{"user":%q,"password":%q}`, user, e2e.Password)
	return e2e.JSON[struct{ Token string }](f.t, f.API(f.t, "", "POST", "/login/password", login)).Token
}

func (f *fixture) accessToken(scope string) string {
	request := `{"user":"admin","indexes":["*"],"scope":"` + scope + `"}`
	return e2e.JSON[struct{ Token string }](f.t, f.API(f.t, f.tokens["root"], "POST", "/tokens", request)).Token
}

// renew gives a caller whose token has ended a new one.
func (f *fixture) renew(caller string) {
	if scope, isAccess := strings.CutSuffix(caller, "-token"); isAccess {
		f.tokens[caller] = f.accessToken(scope)
	} else if caller != "anonymous" && caller != "suspended" {
		f.tokens[caller] = f.logIn(caller)
	}
}

func newFixture(t *testing.T) *fixture {
	receiver := httptest.NewServer(http.HandlerFunc(func(http.ResponseWriter, *http.Request) {}))
	t.Cleanup(receiver.Close)
	s := e2e.Start(t, e2e.Options{Identities: []string{"acme", "other"}, Policy: fmt.Sprintf(`
[rate_limits]
mails_per_client = 0
registrations_per_client = 0
[index]
per_user = 1000
[[trusted_issuer]]
name = "ci"
kind = "github"
issuer = %[1]q
[[hook.webhook]]
name = "hook"
url = %[1]q
secret = "whsec_MDEyMzQ1Njc4OTAxMjM0NTY3ODkwMTIzNDU2Nzg5"
[[approval]]
index = "main"
packages = ["acme/guarded*"]
actions = ["publish"]
method = "quorum"
voters = ["owner"]
needed = 1
`, receiver.URL)})
	f := &fixture{Service: s, t: t, tokens: map[string]string{
		"stranger": s.User(t, "stranger"), "reader": s.User(t, "reader", "acme=reader"), "publisher": s.User(t, "publisher", "acme=publisher"),
		"owner": s.User(t, "owner", "acme=admin"), "suspended": s.User(t, "suspended", "acme=admin"), "root": s.User(t, "root"),
	}}
	s.API(t, s.Token, "PATCH", "/admin/users/root", `{"admin":true}`)
	s.API(t, s.Token, "PATCH", "/admin/users/suspended", `{"admin":true,"state":"suspended"}`)
	for _, caller := range []string{"read-token", "publish-token", "ask-token"} {
		f.renew(caller)
	}
	return f
}

// newCell prepares a row's request for a caller.
func (f *fixture) newCell(r row, caller string) *cell {
	f.cells++
	c := &cell{fixture: f, caller: caller, token: f.tokens[caller], contentType: "application/json",
		values: map[string]string{"n": fmt.Sprint(f.cells), "index": "main", "identity": "acme", "name": "hook"}}
	if r.prepare != nil {
		r.prepare(c)
	}
	if c.content == nil {
		c.content = []byte(c.fill(r.body))
	}
	return c
}

func (c *cell) send(r row, route string, readOnly bool) e2e.Reply {
	if readOnly {
		c.as("root", "PUT", "/admin/read-only", `{"on":true}`)
		defer c.as("root", "PUT", "/admin/read-only", `{"on":false}`)
	}
	if c.after != nil {
		defer c.after()
	}
	method, path, _ := strings.Cut(route, " ")
	return e2e.HTTP(c.t, method, c.URL+c.fill(path+"?"+r.query), c.token, string(c.content), "Content-Type", c.contentType)
}

func TestEveryRouteAsEveryCaller(t *testing.T) {
	f := newFixture(t)
	routes := f.Operations(t)
	uncovered := maps.Clone(routes)
	for _, r := range rows {
		route, listed := routes[r.id]
		if delete(uncovered, r.id); strings.Contains(r.id, " /") {
			route = r.id
		} else if !listed {
			t.Errorf("%s has a row, and is no route", r.id)
			continue
		}
		admitted := ""
		var unspent *cell // what was prepared and then only read or refused serves the next caller too
		for i, want := range strings.Fields(r.want) {
			c := unspent
			if c == nil {
				c = f.newCell(r, callers[i])
			} else {
				c.caller, c.token = callers[i], f.tokens[callers[i]]
			}
			reply := c.send(r, route, false)
			if unspent = nil; c.after == nil && (reply.Status >= 400 || strings.HasPrefix(route, "GET ")) {
				unspent = c
			}
			if fmt.Sprint(reply.Status) != want {
				t.Errorf("%s as %s: want %s, got %s", r.id, callers[i], want, reply)
			} else if reply.Status/100 == 2 {
				admitted = callers[i]
			}
		}
		if len(strings.Fields(r.want)) != len(callers) {
			t.Errorf("%s needs a status for each of %s", r.id, callers)
		}
		if admitted != "" {
			reply := f.newCell(r, admitted).send(r, route, true)
			goesOn := r.evenReadOnly || strings.HasPrefix(route, "GET ")
			if goesOn != (reply.Status/100 == 2) || !goesOn && !strings.Contains(reply.Body, "read-only") {
				t.Errorf("%s as %s, in read-only mode: got %s", r.id, admitted, reply)
			}
		}
	}
	for _, id := range slices.Sorted(maps.Keys(uncovered)) {
		t.Errorf("the route %s (%s) has no row; add one to its area's file here", id, routes[id])
	}
}
