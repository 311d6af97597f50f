package console

import (
	"fmt"
	"strconv"

	"github.com/granary/granary/index"
	"github.com/granary/granary/publisher/api"
	"github.com/granary/granary/publisher/internal/auth/tokens"
	"github.com/granary/granary/publisher/internal/http/web"
)

func (p *Pages) addAdmin(site *web.Site) {
	page := func(path string, show web.Handler) { site.Page("/ui/admin"+path, web.Admins, show) }
	form := func(path string, act, again web.Handler) {
		site.Form("/ui/admin"+path, web.Admins, act, again)
	}
	page("", p.showUsers)
	form("/users", p.createUser, p.showUsers)
	page("/users/{name}", p.showUser)
	form("/users/{name}/{change}", p.changeUser, p.showUser)
	page("/tokens", p.showAllTokens)
	page("/audit", p.showAudit)
	page("/audit/export", p.exportAudit)
	page("/transactions", p.showTransactions)
	form("/transactions/{id}/abandon", p.abandon, p.showTransactions)
	page("/hooks", p.showHooks)
	form("/hooks/{name}/test", p.testHook, p.showHooks)
	form("/hooks/{name}/replay", p.replayHook, p.showHooks)
	page("/service", p.showService)
	form("/service/read-only", p.setReadOnly, p.showService)
	form("/service/end-logins", p.endLogins, p.showService)
	form("/service/prune-audit", p.pruneAudit, p.showService)
}

var allTokensView = web.NewView[tokenList](kit, "admin-tokens.html")

func (p *Pages) showAllTokens(r *web.Request) error {
	list, err := p.listTokens(r, "/ui/admin/tokens", tokens.TokenFilter{All: true, User: r.Query("user"), Index: r.Query("index")})
	if err != nil && index.CodeOf(err) != index.NotFound { // an unknown user has no tokens
		return err
	}
	return allTokensView.Render(r, list)
}

type transactionsPage struct {
	Transactions []api.Transaction
	Pager        web.Pager
}

var transactionsView = web.NewView[transactionsPage](kit, "admin-transactions.html")

func (p *Pages) showTransactions(r *web.Request) error {
	list, err := p.Transactions.List(r.Context(), r.Caller, true)
	if err != nil {
		return err
	}
	var page transactionsPage
	page.Transactions, page.Pager = paged(r, list.Transactions)
	return transactionsView.Render(r, page)
}

func (p *Pages) abandon(r *web.Request) error {
	_, err := p.Transactions.Abandon(r.Context(), r.Caller, r.PathValue("id"))
	return finish(r, err, "/ui/admin/transactions", "The transaction is abandoned, and its files are deleted.")
}

var hooksView = web.NewView[api.Hooks](kit, "admin-hooks.html")

func (p *Pages) showHooks(r *web.Request) error {
	list, err := p.Hooks.List(r.Context(), r.Caller)
	if err != nil {
		return err
	}
	return hooksView.Render(r, list)
}

func (p *Pages) testHook(r *web.Request) error {
	name := r.PathValue("name")
	trial, err := p.Hooks.Test(r.Context(), r.Caller, name)
	if err == nil && !trial.OK {
		err = index.Errorf(index.Conflict, "the test of %s failed: %s", name, trial.Error)
	}
	return finish(r, err, "/ui/admin/hooks", "The test of "+name+" succeeded.")
}

func (p *Pages) replayHook(r *web.Request) error {
	name := r.PathValue("name")
	from, _ := strconv.ParseInt(r.Field("from"), 10, 64) // Replay refuses 0, and says what it takes
	_, err := p.Hooks.Replay(r.Context(), r.Caller, name, from)
	return finish(r, web.FieldError("from", err), "/ui/admin/hooks", fmt.Sprintf("The hook %s goes on from row %d.", name, from))
}

type servicePage struct{ ReadOnly, ByPolicy bool }

var serviceView = web.NewView[servicePage](kit, "admin-service.html")

func (p *Pages) showService(r *web.Request) error {
	err := p.ReadOnly.Writable(r.Context())
	if err != nil && index.CodeOf(err) != index.ReadOnly {
		return err
	}
	return serviceView.Render(r, servicePage{ReadOnly: err != nil, ByPolicy: p.ReadOnlyByPolicy})
}

func (p *Pages) setReadOnly(r *web.Request) error {
	on := r.PostForm.Has("on")
	message := "The registry takes writes again."
	if on {
		message = "The registry is now read-only."
	}
	return finish(r, p.ReadOnly.Set(r.Context(), r.Caller, on), "/ui/admin/service", message)
}

func (p *Pages) endLogins(r *web.Request) error {
	ended, err := p.Logins.EndAll(r.Context(), r.Caller)
	return finish(r, err, "/ui/login", fmt.Sprintf("Logins ended, with yours: %d.", ended.Count))
}
