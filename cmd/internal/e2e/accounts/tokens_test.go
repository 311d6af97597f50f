package accounts

import (
	"strings"
	"testing"

	"github.com/granary/granary/cmd/internal/e2e"
	"github.com/granary/granary/publisher/api"
)

func TestATokenNeverExceedsItsUser(t *testing.T) {
	s := e2e.Start(t, e2e.Options{})
	ada := s.As(s.User(t, "ada", "acme=publisher"))
	created := ada.Run(t, "granary", "token", "create", "--scope", "publish", "--package", "acme/j*", "--label", "ci", "--json")
	token := e2e.JSON[api.Token](t, created)
	ci := s.As(token.Token)
	ci.Run(t, "granary", "publish", e2e.Project(t, "acme/json", "1.0.0", ""))
	ci.Fails(t, "only for acme/j*", "granary", "publish", e2e.Project(t, "acme/xml", "1.0.0", ""))
	ci.Fails(t, "use a login token", "granary", "token", "create", "--scope", "read")

	next := e2e.Project(t, "acme/json", "1.1.0", "")
	s.As(s.AccessToken(t, "--scope", "read", "--user", "ada")).Fails(t, "--scope publish", "granary", "publish", next)
	s.Granary(t, "member", "remove", "acme", "ada")
	ci.Fails(t, "lacks the role publisher", "granary", "publish", next)
	s.Granary(t, "member", "add", "acme", "ada")
	s.Fails(t, "last admin", "granary", "member", "set", "acme", "admin", "--role", "reader")

	list := ada.Run(t, "granary", "token", "list", "--index", "main")
	if !strings.Contains(list, token.Prefix) || strings.Contains(list, token.Token) {
		t.Errorf("want the prefix and not the secret in\n%s", list)
	}
	ada.Run(t, "granary", "token", "revoke", token.ID)
	ci.Fails(t, "revoked", "granary", "publish", next)
}
