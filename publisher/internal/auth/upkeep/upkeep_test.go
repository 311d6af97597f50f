package upkeep

import (
	"log/slog"
	"testing"
	"time"

	"github.com/granary/granary/publisher/api"
	"github.com/granary/granary/publisher/internal/auth/account"
	"github.com/granary/granary/publisher/internal/auth/authtest"
	"github.com/granary/granary/publisher/internal/auth/logins"
	"github.com/granary/granary/publisher/internal/auth/mail"
	"github.com/granary/granary/publisher/internal/storage/db"
)

func TestOldLoginsAreSweptAway(t *testing.T) {
	a := authtest.New(t)
	queue := mail.NewQueue(&mail.Sender{Outbox: t.TempDir()}, slog.New(slog.DiscardHandler))
	t.Cleanup(queue.Wait)
	s := logins.New(a.DB, a.Policy, nil, nil, nil, a.ReadOnly, a.Quotas, queue, "")
	login, err := s.Start(t.Context(), &account.Caller{}, api.NewLogin{Email: "ada@example.com"})
	authtest.Must(t, err)
	authtest.Must(t, sweep(t.Context(), a.DB, time.Now()))
	_, err = s.PollLogin(t.Context(), login.Secret)
	authtest.Must(t, err)
	authtest.Must(t, sweep(t.Context(), a.DB, time.Now().Add(2*time.Hour)))
	for table, want := range map[string]bool{"logins": false, "rate_counters": false, "tokens": true} {
		left, err := db.One(t.Context(), a.DB, `SELECT 1 FROM `+table).Scan(new(int))
		if err != nil || left != want {
			t.Errorf("%s: rows are left: %t, %v", table, left, err)
		}
	}
}
