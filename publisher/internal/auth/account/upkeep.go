package account

import (
	"context"
	"sync"
	"time"

	"github.com/granary/granary/publisher/internal/auth/audit"
	"github.com/granary/granary/publisher/internal/storage/db"
)

const (
	flushEvery = 5 * time.Second
	// maxRefusals is how many failed look-ups a minute are logged: anyone can cause them.
	maxRefusals = 30
	// keepTokens is how long an expired token stays in the lists.
	keepTokens = 30 * 24 * time.Hour
)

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

func (s *Store) noteUse(id string, now time.Time) {
	s.noted.Lock()
	defer s.noted.Unlock()
	if s.noted.uses == nil {
		s.noted.uses = map[string]time.Time{}
	}
	s.noted.uses[id] = now
}

func (s *Store) noteRefusal(r refusal) {
	n := &s.noted
	n.Lock()
	defer n.Unlock()
	if minute := time.Now().Unix() / 60; minute != n.minute {
		n.minute, n.seen = minute, map[refusal]bool{}
	}
	if !n.seen[r] && len(n.seen) < maxRefusals {
		n.seen[r], n.refusals = true, append(n.refusals, r)
		s.Log.Warn("a token was refused", "id", r.Token, "reason", r.Reason, "client", r.Address)
	}
}

// Flush writes the last uses, renewals and failed look-ups that wait in memory.
func (s *Store) Flush(ctx context.Context) error {
	s.noted.Lock()
	uses, refusals := s.noted.uses, s.noted.refusals
	s.noted.uses, s.noted.refusals = nil, nil
	s.noted.Unlock()
	if len(uses)+len(refusals) == 0 {
		return nil
	}
	idle, maxAge := time.Duration(s.Policy.Users.LoginIdle), int64(time.Duration(s.Policy.Users.LoginMaxAge).Seconds())
	return s.DB.WriteLazily(ctx, func(tx db.Querier) error {
		for id, used := range uses {
			renewed := used.Add(idle).Unix()
			if _, err := tx.Exec(ctx, `UPDATE tokens SET last_used = ?,
				expires = CASE WHEN scope <> 'login' THEN expires WHEN created + ? < ? THEN created + ? ELSE ? END WHERE id = ?`,
				used.Unix(), maxAge, renewed, maxAge, renewed, id); err != nil {
				return err
			}
		}
		for _, r := range refusals {
			if err := record(ctx, tx, audit.Row{Actor: anonymous, Type: "token.refuse", Target: r.Token, After: audit.JSON(r)}); err != nil {
				return err
			}
		}
		return nil
	})
}

// sweep deletes what has run out.
func (s *Store) sweep(ctx context.Context, now time.Time) error {
	return s.DB.WriteLazily(ctx, func(tx db.Querier) error {
		for query, before := range map[string]time.Time{
			`DELETE FROM logins WHERE expires < ?`:      now,
			`DELETE FROM tickets WHERE expires < ?`:     now,
			`DELETE FROM invitations WHERE expires < ?`: now,
			`DELETE FROM rate_counters WHERE ends < ?`:  now,
			`DELETE FROM tokens WHERE expires < ?`:      now.Add(-keepTokens),
		} {
			if _, err := tx.Exec(ctx, query, before.Unix()); err != nil {
				return err
			}
		}
		return nil
	})
}

// Upkeep does the store's periodic work until ctx ends.
func (s *Store) Upkeep(ctx context.Context) {
	flush, sweep := time.NewTicker(flushEvery), time.NewTimer(flushEvery)
	defer flush.Stop()
	defer sweep.Stop()
	for ctx.Err() == nil {
		var err error
		select {
		case now := <-sweep.C:
			err = s.sweep(ctx, now)
			sweep.Reset(10 * time.Minute)
		case <-flush.C:
			err = s.Flush(context.WithoutCancel(ctx))
		case <-ctx.Done():
		}
		if err != nil && ctx.Err() == nil {
			s.Log.Error("the upkeep of accounts failed", "error", err)
		}
	}
	s.posting.running.Wait()
	if err := s.Flush(context.WithoutCancel(ctx)); err != nil {
		s.Log.Error("noting the last uses of tokens failed", "error", err)
	}
}
