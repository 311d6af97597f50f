package userdb_test

import (
	"testing"
	"time"

	"github.com/granary/granary/publisher/api"
	"github.com/granary/granary/publisher/internal/auth/authtest"
	"github.com/granary/granary/publisher/internal/auth/users"
	"github.com/granary/granary/publisher/internal/storage/db"
)

const day = 24 * time.Hour

// pass ages every token.
func pass(t *testing.T, a *authtest.Accounts, elapsed time.Duration) {
	authtest.Must(t, a.Authenticator.Flush(t.Context()))
	authtest.Must(t, a.DB.Write(t.Context(), func(tx db.Querier) error {
		_, err := tx.Exec(t.Context(), `UPDATE tokens
			SET created = created - ?1, expires = expires - ?1, not_before = not_before - ?1, last_used = last_used - ?1`, int64(elapsed.Seconds()))
		return err
	}))
}

func TestALoginRenewsWithUseUpToItsMaximumAge(t *testing.T) {
	a := authtest.New(t)
	unused, err := users.Bootstrap(t.Context(), a.DB, a.Policy, users.FirstAdmin{})
	authtest.Must(t, err)
	for age := 25; age <= 200; age += 25 {
		pass(t, a, 25*day)
		if a.Works(t, a.AdminToken) != (age < 180) {
			t.Errorf("wrong at %d days", age)
		}
		if age == 50 && a.Works(t, unused.Token) {
			t.Error("an idle login lasted")
		}
	}
}

func TestAnAccessTokenKeepsToItsTerm(t *testing.T) {
	a := authtest.New(t)
	token, err := a.Tokens().Create(t.Context(), a.Admin, api.NewToken{Scope: "read", NotBefore: time.Now().Add(day)})
	authtest.Must(t, err)
	for _, step := range []struct {
		elapsed time.Duration
		works   bool
	}{{0, false}, {day + time.Minute, true}, {30 * time.Minute, true}, {30 * time.Minute, false}} {
		pass(t, a, step.elapsed)
		if a.Works(t, token.Token) != step.works {
			t.Errorf("wrong at the step %+v", step)
		}
	}
}
