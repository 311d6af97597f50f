package tokens_test

import (
	"strings"
	"testing"

	"github.com/granary/granary/publisher/api"
	"github.com/granary/granary/publisher/internal/auth/account"
	"github.com/granary/granary/publisher/internal/auth/authtest"
	"github.com/granary/granary/publisher/internal/auth/tokens"
)

func TestAMalformedTokenIsRefused(t *testing.T) {
	a := authtest.New(t)
	for want, wanted := range map[string]api.NewToken{
		"60 seconds":  {Scope: "read", TTL: 59},
		"to a year":   {Scope: "read", TTL: 367 * 86400},
		"scope":       {Scope: "login"},
		"one line":    {Scope: "read", Label: "a\nb"},
		"pattern":     {Scope: "read", Packages: []string{"a b"}},
		"mvn":         {Scope: "read", Packages: []string{"mvn:a"}},
		"no identity": {Scope: "read", Identity: "none"},
	} {
		if _, err := a.Tokens().Create(t.Context(), a.Admin, wanted); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%+v: %v", wanted, err)
		}
	}
}

func TestTokensArePagedAndRevokedByIndex(t *testing.T) {
	a := authtest.New(t)
	s := a.Tokens()
	made := map[string]string{}
	for _, indexes := range []string{"team", "main team", "team-b", "my-team", "*"} {
		token, err := s.Create(t.Context(), a.Admin, api.NewToken{Scope: "read", Indexes: strings.Fields(indexes)})
		authtest.Must(t, err)
		made[indexes] = token.Token
	}
	_, err := s.RevokeAll(t.Context(), a.Admin, api.Revocation{Index: "team"})
	authtest.Must(t, err)
	for indexes, token := range made {
		if a.Works(t, token) == (indexes == "team" || indexes == "main team") {
			t.Errorf("wrong for the token for %s", indexes)
		}
	}
	seen := map[string]bool{}
	filter := tokens.TokenFilter{Live: true, Page: account.Page{Limit: 1}}
	for {
		page, err := s.List(t.Context(), a.Admin, filter)
		authtest.Must(t, err)
		seen[page.Tokens[0].ID] = true
		if page.Next == "" {
			break
		}
		filter.After = page.Next
	}
	ended, err := s.RevokeAll(t.Context(), a.Admin, api.Revocation{User: "admin"})
	if len(seen) != 4 || err != nil || ended.Count != 3 || !a.Works(t, a.AdminToken) {
		t.Errorf("%d listed; %d ended: %v", len(seen), ended.Count, err)
	}
}
