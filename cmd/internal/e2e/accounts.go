package e2e

import (
	"fmt"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/pquerna/otp/totp"
)

// Password is that of every user whom [Service.User] makes.
const Password = "correct horse battery"

// API calls a route under /api/v1 that must succeed, and returns the answer.
func (s *Service) API(t testing.TB, token, method, path, body string) string {
	t.Helper()
	reply := HTTP(t, method, s.URL+"/api/v1"+path, token, body)
	if reply.Status/100 != 2 {
		t.Fatalf("%s %s: %s", method, path, reply)
	}
	return reply.Body
}

// User makes NAME@example.com a user, and returns a login token. Each membership is
// IDENTITY=ROLE, for an identity that exists.
func (s *Service) User(t testing.TB, name string, memberships ...string) string {
	t.Helper()
	s.API(t, s.Token, http.MethodPost, "/admin/users", fmt.Sprintf(`{"name":%q,"email":"%[1]s@example.com","password":%q}`, name, Password))
	for _, membership := range memberships {
		identity, role, _ := strings.Cut(membership, "=")
		s.API(t, s.Token, http.MethodPut, "/identities/"+identity+"/members/"+name, fmt.Sprintf(`{"role":%q}`, role))
	}
	login := fmt.Sprintf(`{"user":%q,"password":%q}`, name, Password)
	return JSON[struct{ Token string }](t, s.API(t, "", http.MethodPost, "/login/password", login)).Token
}

// AccessToken runs `granary token create` with flags as the admin, and returns the token.
// --user makes it another user's.
func (s *Service) AccessToken(t testing.TB, flags ...string) string {
	t.Helper()
	return JSON[struct{ Token string }](t, s.Granary(t, append([]string{"token", "create", "--json"}, flags...)...)).Token
}

// As returns the service's shell with another token, or with none.
func (s *Service) As(token string) Shell { return s.With("GRANARY_TOKEN=" + token) }

// Operations returns "METHOD /path" by id, from the service's OpenAPI document.
func (s *Service) Operations(t testing.TB) map[string]string {
	t.Helper()
	type document struct {
		Paths map[string]map[string]struct{ OperationID string }
	}
	routes := map[string]string{}
	for path, methods := range JSON[document](t, HTTP(t, "GET", s.URL+"/api/openapi.json", "", "").Body).Paths {
		for method, operation := range methods {
			routes[operation.OperationID] = strings.ToUpper(method) + " " + path
		}
	}
	return routes
}

// App is an authenticator app that a user has set up, with the recovery codes that came with it.
type App struct {
	Secret   string
	Recovery []string
	step     int64
}

// Code returns a code that has not been used. Past the second, that can mean a wait.
func (a *App) Code(t testing.TB) string {
	t.Helper()
	a.step = max(a.step+1, time.Now().Unix()/30)
	time.Sleep(time.Until(time.Unix((a.step-1)*30, 0)))
	code, err := totp.GenerateCode(a.Secret, time.Unix(a.step*30, 0))
	Must(t, err)
	return code
}

// Spare returns a recovery code that has not been used.
func (a *App) Spare() string {
	code := a.Recovery[0]
	a.Recovery = a.Recovery[1:]
	return code
}

// AddApp sets up a second factor for the user of a login token.
func (s *Service) AddApp(t testing.TB, token string) *App {
	t.Helper()
	app := JSON[App](t, s.As(token).Run(t, "granary", "second-factor", "add", "--json"))
	app.Recovery = strings.Fields(s.As(token).Run(t, "granary", "second-factor", "confirm", app.Code(t)))
	return &app
}
