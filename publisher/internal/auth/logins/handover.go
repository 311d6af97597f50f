package logins

import (
	"context"
	"time"

	"github.com/granary/granary/publisher/api"
	"github.com/granary/granary/publisher/internal/auth/account"
	"github.com/granary/granary/publisher/internal/auth/authn"
	"github.com/granary/granary/publisher/internal/auth/logindb"
	"github.com/granary/granary/publisher/internal/storage/db"
)

// byBrowser stands in a login's provider when a browser's own login is to approve it. No provider has such a name.
const byBrowser = "(browser)"

// StartBrowserLogin begins a login for a tool, which polls while its user approves it in a browser.
func (s *Service) StartBrowserLogin(ctx context.Context, caller *account.Caller, tool string) (api.Login, error) {
	if err := s.quotas.CountLogin(ctx, caller.Address); err != nil {
		return api.Login{}, err
	}
	started, l, key := newLogin(caller, tool, byBrowser)
	started.URL = s.site.Link(account.ApprovePage, key)
	return started, s.db.WriteLazily(ctx, func(tx db.Querier) error { return logindb.AddLogin(ctx, tx, l) })
}

// Handover is a tool that waits for a login.
type Handover struct {
	Tool, From string // From is its IP address
}

func findHandover(ctx context.Context, q db.Querier, key string) (*logindb.Login, error) {
	l, err := logindb.LoginByLink(ctx, q, key)
	if err == nil && (l.Provider != byBrowser || l.UserID != 0) {
		err = logindb.ErrLoginOver
	}
	return l, err
}

// PendingHandover describes the tool behind a link, and changes nothing.
func (s *Service) PendingHandover(ctx context.Context, key string) (Handover, error) {
	l, err := findHandover(ctx, s.db, key)
	if err != nil {
		return Handover{}, err
	}
	return Handover{Tool: l.Name, From: l.Address}, nil
}

// AnswerHandover gives the tool a login of the caller's at its next poll, or ends its wait.
func (s *Service) AnswerHandover(ctx context.Context, caller *account.Caller, key string, approve bool) error {
	if err := caller.Require(account.Login); err != nil {
		return err
	}
	return s.db.Write(ctx, func(tx db.Querier) error {
		l, err := findHandover(ctx, tx, key)
		if err != nil {
			return err
		}
		if !approve {
			return l.Delete(ctx, tx)
		}
		l.Profile = caller.VouchedBy
		return l.Confirm(ctx, tx, caller.UserID)
	})
}

// DemoLink returns a link that logs a browser in as the caller, for a day. It is for the holder of the data folder.
func (s *Service) DemoLink(ctx context.Context, caller *account.Caller) (string, error) {
	key, err := logindb.NewTicket(ctx, s.db, logindb.Ticket{Kind: logindb.DemoTicket, UserID: caller.UserID}, 24*time.Hour)
	return s.site.Link(account.DemoPage, key), err
}

// DemoLogin takes the key of such a link.
func (s *Service) DemoLogin(ctx context.Context, caller *account.Caller, key string) (token api.Token, err error) {
	_, u, err := logindb.TicketHolder(ctx, s.db, logindb.DemoTicket, key)
	if err != nil {
		return token, err
	}
	err = s.db.Write(ctx, func(tx db.Querier) error {
		token, err = authn.LogIn(ctx, tx, s.policy, u, authn.Entry{Label: "demo", Address: caller.Address, VouchedBy: authn.ByFolder})
		return err
	})
	return token, err
}
