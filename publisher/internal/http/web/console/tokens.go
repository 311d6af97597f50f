package console

import (
	"fmt"
	"slices"
	"time"

	"github.com/granary/granary/index"
	"github.com/granary/granary/publisher/api"
	"github.com/granary/granary/publisher/internal/auth/account"
	"github.com/granary/granary/publisher/internal/auth/tokens"
	"github.com/granary/granary/publisher/internal/http/web"
)

func (p *Pages) addTokens(site *web.Site) {
	site.Page("/ui/account/tokens", web.Users, p.showOwnTokens)
	site.Page("/ui/account/tokens/new", web.Users, p.showNewToken)
	site.Form("/ui/account/tokens/new", web.Users, p.createToken, p.showNewToken)
	site.Form("/ui/account/tokens/{id}/revoke", web.Users, p.revokeToken, nil)
	site.Form("/ui/account/tokens/revoke", web.Users, p.revokeTokens, nil)
}

// tokenList is what the template "tokens" shows.
type tokenList struct {
	api.Tokens
	Holders bool   // they may be other users'
	Back    string // where a revocation returns to
}

func (p *Pages) listTokens(r *web.Request, back string, filter tokens.TokenFilter) (tokenList, error) {
	filter.Live = r.Query("ended") == ""
	filter.Page = cursor(r)
	tokens, err := p.Tokens.List(r.Context(), r.Caller, filter)
	if r.URL.RawQuery != "" {
		back += "?" + r.URL.RawQuery
	}
	return tokenList{tokens, filter.All || filter.Index != "", back}, err
}

func tokenState(token api.Token) string {
	switch now := time.Now(); {
	case !token.Revoked.IsZero():
		return "revoked"
	case !token.Expires.After(now):
		return "expired"
	case token.NotBefore.After(now):
		return "waiting"
	}
	return "live"
}

var ownTokensView = web.NewView[tokenList](kit, "tokens.html")

func (p *Pages) showOwnTokens(r *web.Request) error {
	list, err := p.listTokens(r, "/ui/account/tokens", tokens.TokenFilter{})
	if err != nil {
		return err
	}
	return ownTokensView.Render(r, list)
}

func (p *Pages) revokeToken(r *web.Request) error {
	_, err := p.Tokens.Revoke(r.Context(), r.Caller, r.PathValue("id"))
	return finish(r, err, r.Next(), "The token is revoked.")
}

func (p *Pages) revokeTokens(r *web.Request) error {
	ended, err := p.Tokens.RevokeAll(r.Context(), r.Caller, api.Revocation{User: r.Field("user"), Index: r.Field("index")})
	return finish(r, err, r.Next(), fmt.Sprintf("Tokens revoked: %d.", ended.Count))
}

type expiry struct{ Value, Words string }

var expiries = []expiry{{"1h", "1 hour"}, {"1d", "1 day"}, {"7d", "7 days"}, {"30d", "30 days"}, {"90d", "90 days"}, {"1y", "1 year"}}

type newTokenPage struct {
	Indexes    []api.Index
	Identities []string
	Expiries   []expiry
}

var newTokenView = web.NewView[newTokenPage](kit, "token-new.html")

func (p *Pages) showNewToken(r *web.Request) error {
	list, err := p.Indexes.List(r.Context(), r.Caller)
	if err != nil {
		return err
	}
	return newTokenView.Render(r, newTokenPage{list.Indexes, r.Caller.Identities(account.Reader), expiries})
}

// chosenIndexes reads the checkboxes of indexes, where the API would take none for main.
func chosenIndexes(r *web.Request) ([]string, error) {
	if len(r.PostForm["index"]) == 0 {
		return nil, web.FieldError("index", index.Errorf(index.Invalid, "choose at least one index"))
	}
	return r.PostForm["index"], nil
}

type madeTokenPage struct {
	api.Token
	Setups []indexSetup
	More   bool // it covers indexes besides those
}

type indexSetup struct {
	Index    string
	Snippets []snippet
}

var madeTokenView = web.NewView[madeTokenPage](kit, "token-made.html")

// createToken answers with the page itself: a redirect would have to put the secret somewhere.
func (p *Pages) createToken(r *web.Request) (err error) {
	wanted := api.NewToken{
		Label: r.Field("label"), Scope: r.Field("scope"), Identity: r.Field("identity"), Packages: words(r, "packages"), User: r.Field("user"),
	}
	wanted.Indexes, err = chosenIndexes(r)
	if err != nil {
		return err
	}
	lasts := "ttl"
	if r.Field("other-ttl") != "" {
		lasts = "other-ttl"
	}
	wanted.TTL, err = seconds(r, lasts)
	if err != nil {
		return err
	}
	token, err := p.Tokens.Create(r.Context(), r.Caller, wanted)
	if err != nil {
		return err
	}
	const mostSetups = 3
	names := token.Indexes
	if len(names) == 0 {
		names = []string{index.Main}
	}
	page := madeTokenPage{Token: token, More: len(token.Indexes) == 0}
	for _, name := range names {
		// The secret is shown whatever goes wrong here.
		if x, err := p.Indexes.Show(r.Context(), r.Caller, name); err == nil && len(page.Setups) < mostSetups {
			snippets := slices.DeleteFunc(p.snippets(x, account.Scope(token.Scope), token.Token), outside(token.Packages))
			page.Setups = append(page.Setups, indexSetup{name, snippets})
		} else {
			page.More = true
		}
	}
	return madeTokenView.Render(r, page)
}
