package publisher

import (
	"github.com/granary/granary/publisher/internal/web"
	"github.com/granary/granary/publisher/internal/web/console"
)

func (s *Service) setUpConsole(site *web.Site) {
	pages := &console.Pages{Registry: s.registry, Accounts: s.accounts, Indexes: s.indexes, Questions: s.questions, Transactions: s.transactions, Hooks: s.hooks}
	pages.Register(site)
}
