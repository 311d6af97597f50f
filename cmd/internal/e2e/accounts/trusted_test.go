package accounts

import (
	"fmt"
	"strings"
	"testing"

	"github.com/granary/granary/cmd/internal/e2e"
)

func trusting(t *testing.T) (*e2e.Service, *issuer) {
	actions := newIssuer(t)
	policy := fmt.Sprintf("[[trusted_issuer]]\nname = 'actions'\nkind = 'github'\nissuer = %q", actions.URL)
	return e2e.Start(t, e2e.Options{Identities: []string{"acme", "other"}, Policy: policy}), actions
}

func trust(identity string, claims ...string) []string {
	args := []string{"trusted-publisher", "add", identity, "--issuer", "actions"}
	for _, claim := range claims {
		args = append(args, "--claim", claim)
	}
	return args
}

func TestATrustedPublisherIsCheckedAndExplained(t *testing.T) {
	t.Parallel()
	s, _ := trusting(t)
	ada := s.As(s.User(t, "ada", "acme=admin"))
	for _, mistake := range []string{"https://example.com/acme/json", "example.com/acme/json", "git@example.com:acme/json.git"} {
		ada.Fails(t, "not a URL", "granary", trust("acme", "repository="+mistake)...)
	}
	ada.Fails(t, `no claim "stage"`, "granary", trust("acme", "repository=acme/json", "stage=release")...)
	contains(t, ada.Try(t, "granary", trust("acme", "repository=acme/json")...).String(), "id-token: write")
	ada.Run(t, "granary", trust("acme", "repository=Acme/JSON")...)
	listed := s.Try(t, "granary", "trusted-publisher", "list", "acme").String()
	if strings.Count(strings.ToLower(listed), "repository=acme/json") != 1 || strings.Contains(listed, "no longer") {
		t.Errorf("want one rule that works:\n%s", listed)
	}
	s.API(t, s.Token, "DELETE", "/identities/acme/members/ada", "")
	contains(t, s.Try(t, "granary", "trusted-publisher", "list", "acme").Stderr, "no longer publishes for acme")
}

func TestAnothersRuleDoesNotCatchARun(t *testing.T) {
	t.Parallel()
	s, actions := trusting(t)
	ada, eve := s.As(s.User(t, "ada", "acme=admin")), s.As(s.User(t, "eve", "other=admin"))
	swap := func(more string) string {
		job := object{"sub": "job", "aud": s.URL, "repository": "acme/json", "ref": "refs/heads/main"}
		return fmt.Sprintf(`{"token":%q%s}`, actions.sign(job), more)
	}
	eve.Run(t, "granary", trust("other", "repository=acme/json")...)
	ada.Run(t, "granary", trust("acme", "repository=acme/json", "ref=refs/heads/main")...)
	refused(t, s, "", "POST", "/tokens/exchange", swap(""), 409, "--identity")
	contains(t, s.API(t, "", "POST", "/tokens/exchange", swap(`,"identity":"acme"`)), `"identity":"acme"`)
	contains(t, s.API(t, "", "POST", "/tokens/exchange", swap("")), `"identity":"acme"`)

	s.API(t, s.Token, "DELETE", "/identities/acme/members/ada", "")
	refused(t, s, "", "POST", "/tokens/exchange", swap(""), 403, "no longer publishes for acme")
}
