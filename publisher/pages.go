package publisher

import (
	"context"

	"github.com/granary/granary/index/repo"
	tree "github.com/granary/granary/index/site"
	"github.com/granary/granary/publisher/internal/http/web"
	"github.com/granary/granary/publisher/internal/http/web/browse"
	"github.com/granary/granary/publisher/internal/http/web/console"
)

func (s *Service) setUpPages(context.Context) error {
	site, err := web.New(web.Options{
		Mux: s.pages, PublicURL: s.url, Version: Version(), Auth: s.auth, Log: s.log,
		Health: s.health.Health, DB: s.db, Writable: s.accounts.Writable,
	})
	if err != nil {
		return err
	}
	pages := &browse.Pages{Registry: s.registry, Views: s.views, Mirrors: s.mirrors, Caches: []*browse.Cache{
		{Title: "Memory cache hit rate", Counts: tree.CacheCounts},
		{Title: "Upstream cache hit rate", Counts: s.indexes.Cache.Lookups, Optional: true},
	}}
	pages.Register(site)
	for _, cache := range pages.Caches {
		s.inBackground(cache.Follow)
	}
	a := s.accounts
	forms := &console.Pages{
		Registry: s.registry, Views: s.views, Indexes: s.indexes, Questions: s.questions, Transactions: s.transactions, Hooks: s.hooks,

		Users: a.userService, Identities: a.identityService, Tokens: a.tokens, Logins: a.loginService, Passwords: a.passwordService,
		Factors: a.factors, SignOns: a.signOns, Trusted: a.trusted, AuditLog: a.auditLog, ReadOnly: a.Switch,
	}
	forms.Register(site)
	return nil
}

// PageSource is an index, at the commit whose tree has been generated.
type PageSource struct {
	Repo     *repo.Repo
	Snapshot *repo.Snapshot
}

// WritePages adds the home, search and package pages to a folder of generated trees, as
// index.html and ui/. It returns how many files they are.
func WritePages(ctx context.Context, sources []PageSource, baseURL, out string) (int, error) {
	converted := make([]browse.Source, len(sources))
	for i, source := range sources {
		converted[i] = browse.Source(source)
	}
	return browse.Write(ctx, converted, baseURL, out)
}
