package authn

import (
	"context"
	"sync"
	"time"

	"github.com/granary/granary/publisher/internal/auth/audit"
	"github.com/granary/granary/publisher/internal/auth/userdb"
	"github.com/granary/granary/publisher/internal/storage/db"
)

// maxRefusals is how many failed look-ups a minute are logged: anyone can cause them.
const maxRefusals = 30

// refusal is a failed look-up of a token.
type refusal struct {
	Token   string `json:"-"` // its id, if there is such a token
	Reason  string `json:"reason"`
	Address string `json:"address,omitempty"`
}

// notes is what authenticating leaves to be written later.
type notes struct {
	sync.Mutex
	uses     map[string]time.Time // by token id
	refusals []refusal
	minute   int64
	seen     map[refusal]bool // in that minute
}

func (a *Authenticator) noteUse(id string, now time.Time) {
	a.noted.Lock()
	defer a.noted.Unlock()
	if a.noted.uses == nil {
		a.noted.uses = map[string]time.Time{}
	}
	a.noted.uses[id] = now
}

// NoteRefusal logs, within a bound, that a credential from an IP address was refused.
func (a *Authenticator) NoteRefusal(reason, address string) {
	a.noteRefusal(refusal{Reason: reason, Address: address})
}

func (a *Authenticator) noteRefusal(r refusal) {
	n := &a.noted
	n.Lock()
	defer n.Unlock()
	if minute := time.Now().Unix() / 60; minute != n.minute {
		n.minute = minute
		n.seen = map[refusal]bool{}
	}
	if !n.seen[r] && len(n.seen) < maxRefusals {
		n.seen[r] = true
		n.refusals = append(n.refusals, r)
		a.log.Warn("a token was refused", "id", r.Token, "reason", r.Reason, "client", r.Address)
	}
}

// Flush writes the last uses, renewals and failed look-ups that wait in memory.
func (a *Authenticator) Flush(ctx context.Context) error {
	a.noted.Lock()
	uses, refusals := a.noted.uses, a.noted.refusals
	a.noted.uses, a.noted.refusals = nil, nil
	a.noted.Unlock()
	if len(uses)+len(refusals) == 0 {
		return nil
	}
	idle := time.Duration(a.policy.Users.LoginIdle)
	maxAge := time.Duration(a.policy.Users.LoginMaxAge)
	return a.db.WriteLazily(ctx, func(tx db.Querier) error {
		for id, used := range uses {
			if err := userdb.MarkUsed(ctx, tx, id, used, idle, maxAge); err != nil {
				return err
			}
		}
		for _, r := range refusals {
			row := audit.Row{Actor: userdb.Anonymous, Type: "token.refuse", Target: r.Token, After: audit.JSON(r)}
			if err := audit.AppendPrivate(ctx, tx, row); err != nil {
				return err
			}
		}
		return nil
	})
}
