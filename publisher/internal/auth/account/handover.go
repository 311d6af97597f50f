package account

import (
	"context"
	"crypto/rand"
	"time"

	"github.com/granary/granary/publisher/api"
	"github.com/granary/granary/publisher/internal/storage/db"
)

// The pages at which a browser hands a login over, and is handed one.
const (
	ApprovePage = "/ui/login/approve"
	DemoPage    = "/ui/login/demo"
)

// byBrowser stands in a login's provider when a browser's own login is to approve it. No provider has such a name.
const byBrowser = "(browser)"

// StartBrowserLogin begins a login for a tool, which polls while its user approves it in a browser.
func (s *Store) StartBrowserLogin(ctx context.Context, caller *Caller, tool string) (api.Login, error) {
	if err := s.limitLogins(ctx, caller.Address); err != nil {
		return api.Login{}, err
	}
	key := rand.Text()
	started := api.Login{Secret: rand.Text(), URL: s.link(ApprovePage, key), Expires: thisSecond().Add(loginLasts), Interval: 1}
	l := &login{poll: digest(started.Secret), link: digest(key), name: tool, provider: byBrowser, address: caller.Address, expires: started.Expires}
	return started, s.DB.WriteLazily(ctx, func(tx db.Querier) error { return l.insert(ctx, tx) })
}

// Handover is a tool that waits for a login.
type Handover struct {
	Tool, From string // From is its IP address
}

func findHandover(ctx context.Context, q db.Querier, key string) (*login, error) {
	l, err := findLogin(ctx, q, "link", key)
	if err == nil && (l.provider != byBrowser || l.userID != 0) {
		err = errLoginOver
	}
	return l, err
}

// PendingHandover describes the tool behind a link, and changes nothing.
func (s *Store) PendingHandover(ctx context.Context, key string) (Handover, error) {
	l, err := findHandover(ctx, s.DB, key)
	if err != nil {
		return Handover{}, err
	}
	return Handover{Tool: l.name, From: l.address}, nil
}

// AnswerHandover gives the tool a login of the caller's at its next poll, or ends its wait.
func (s *Store) AnswerHandover(ctx context.Context, caller *Caller, key string, approve bool) error {
	if err := caller.Require(Login); err != nil {
		return err
	}
	return s.DB.Write(ctx, func(tx db.Querier) error {
		l, err := findHandover(ctx, tx, key)
		if err != nil {
			return err
		}
		if approve {
			_, err = tx.Exec(ctx, `UPDATE logins SET user_id = ?, profile = ? WHERE poll = ?`, caller.UserID, caller.vouchedBy, l.poll)
		} else {
			_, err = tx.Exec(ctx, `DELETE FROM logins WHERE poll = ?`, l.poll)
		}
		return err
	})
}

// entry says how a confirmed login came about.
func (l *login) entry() entry {
	switch l.provider {
	case "":
		return entry{label: "mail", address: l.address, proved: true}
	case byBrowser:
		return entry{label: l.name, address: l.address, vouchedBy: l.profile}
	}
	return entry{label: l.provider, address: l.address, vouchedBy: l.provider}
}

// DemoLink returns a link that logs a browser in as the caller, for a day. It is for the holder of the data folder.
func (s *Store) DemoLink(ctx context.Context, caller *Caller) (string, error) {
	key, err := s.newTicket(ctx, ticket{kind: demoTicket, userID: caller.UserID}, 24*time.Hour)
	return s.link(DemoPage, key), err
}

// DemoLogin takes the key of such a link.
func (s *Store) DemoLogin(ctx context.Context, caller *Caller, key string) (token api.Token, err error) {
	_, u, err := ticketHolder(ctx, s.DB, demoTicket, key)
	if err != nil {
		return token, err
	}
	err = s.DB.Write(ctx, func(tx db.Querier) error {
		token, err = s.logIn(ctx, tx, u, entry{label: "demo", address: caller.Address, vouchedBy: byFolder})
		return err
	})
	return token, err
}
