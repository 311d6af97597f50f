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
		Health: s.health.Health, DB: s.db, Writable: s.accounts.readOnly.Writable,
	})
	if err != nil {
		return err
	}
	caches := []*browse.Cache{
		{Title: "Memory cache hit rate", Counts: tree.CacheCounts},
		{Title: "Upstream cache hit rate", Counts: s.cache.Lookups, Optional: true},
	}
	pages := &browse.Pages{
		PublicURL: s.url, Access: s.access, Indexes: s.hub, Views: s.views, Lister: s.lister, KeysIn: s.registry.KeysIn,
		Mirrors: s.mirrors, Caches: caches,
	}
	pages.Register(site)
	for _, cache := range pages.Caches {
		s.inBackground(cache.Follow)
	}
	a := s.accounts
	forms := &console.Pages{
		PublicURL: s.url, ReadOnlyByPolicy: s.policy.Server.ReadOnly,
		Readable: s.access.Readable, Views: s.views, Indexes: s.indexes, Questions: s.questions, Transactions: s.transactions, Hooks: s.hooks,

		Users: a.users, Identities: a.identities, Tokens: a.tokens, Logins: a.logins, Passwords: a.passwords,
		Factors: a.factors, SignOns: a.signOns, Trusted: a.trusted, AuditLog: a.auditLog, ReadOnly: a.readOnly,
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
