package account

import (
	"context"
	"log/slog"
	"net/url"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/granary/granary/index"
	"github.com/granary/granary/publisher/api"
	"github.com/granary/granary/publisher/internal/auth/mail"
	"github.com/granary/granary/publisher/internal/auth/ratelimit"
	"github.com/granary/granary/publisher/internal/policy"
	"github.com/granary/granary/publisher/internal/storage/db"
)

const day = 24 * time.Hour

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// newStore returns a store with its admin, and the admin's login token.
func newStore(t testing.TB) (*Store, *Caller, string) {
	database, err := db.OpenSQLite(t.Context(), filepath.Join(t.TempDir(), "db"))
	must(t, err)
	t.Cleanup(func() { _ = database.Close() })
	s := &Store{DB: database, Policy: policy.Default(), Log: slog.New(slog.DiscardHandler), Mail: &mail.Sender{Outbox: t.TempDir()}, Limits: &ratelimit.Limiter{DB: database, Window: time.Hour}}
	s.Policy.Users.Passwords = false
	first, err := s.Bootstrap(t.Context(), FirstAdmin{Email: "admin@example.com", Identities: []string{"acme"}})
	must(t, err)
	admin, err := s.Authenticate(t.Context(), first.Token)
	must(t, err)
	return s, admin, first.Token
}

// pass ages every token.
func pass(t *testing.T, s *Store, elapsed time.Duration) {
	must(t, s.Flush(t.Context()))
	seconds := int64(elapsed.Seconds())
	must(t, s.DB.Write(t.Context(), func(tx db.Querier) error {
		_, err := tx.Exec(t.Context(), `UPDATE tokens SET created = created - ?1, expires = expires - ?1, not_before = not_before - ?1, last_used = last_used - ?1`, seconds)
		return err
	}))
}

func works(t *testing.T, s *Store, token string) bool {
	_, err := s.Authenticate(t.Context(), token)
	if err != nil && index.CodeOf(err) != index.Unauthenticated {
		t.Fatal(err)
	}
	return err == nil
}

func TestALoginRenewsWithUseUpToItsMaximumAge(t *testing.T) {
	s, _, used := newStore(t)
	unused, err := s.Bootstrap(t.Context(), FirstAdmin{})
	must(t, err)
	for age := 25; age <= 200; age += 25 {
		if pass(t, s, 25*day); works(t, s, used) != (age < 180) {
			t.Errorf("wrong at %d days", age)
		}
		if age == 50 && works(t, s, unused.Token) {
			t.Error("an idle login lasted")
		}
	}
}

func TestAnAccessTokenKeepsToItsTerm(t *testing.T) {
	s, admin, _ := newStore(t)
	token, err := s.CreateToken(t.Context(), admin, api.NewToken{Scope: "read", NotBefore: time.Now().Add(day)})
	must(t, err)
	for _, step := range []struct {
		elapsed time.Duration
		works   bool
	}{{0, false}, {day + time.Minute, true}, {30 * time.Minute, true}, {30 * time.Minute, false}} {
		if pass(t, s, step.elapsed); works(t, s, token.Token) != step.works {
			t.Errorf("wrong at the step %+v", step)
		}
	}
	for want, wanted := range map[string]api.NewToken{
		"60 seconds": {Scope: "read", TTL: 59}, "to a year": {Scope: "read", TTL: 367 * 86400}, "scope": {Scope: "login"}, "one line": {Scope: "read", Label: "a\nb"},
		"pattern": {Scope: "read", Packages: []string{"a b"}}, "mvn": {Scope: "read", Packages: []string{"mvn:a"}}, "no identity": {Scope: "read", Identity: "none"},
	} {
		if _, err := s.CreateToken(t.Context(), admin, wanted); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%+v: %v", wanted, err)
		}
	}
}

func TestTokensArePagedAndRevokedByIndex(t *testing.T) {
	s, admin, login := newStore(t)
	s.ReadsIndex = func(context.Context, *Caller, string) (*index.Settings, error) { return nil, nil }
	tokens := map[string]string{}
	for _, indexes := range []string{"team", "main team", "team-b", "my-team", "*"} {
		token, err := s.CreateToken(t.Context(), admin, api.NewToken{Scope: "read", Indexes: strings.Fields(indexes)})
		must(t, err)
		tokens[indexes] = token.Token
	}
	_, err := s.RevokeTokens(t.Context(), admin, api.Revocation{Index: "team"})
	must(t, err)
	for indexes, token := range tokens {
		if works(t, s, token) == (indexes == "team" || indexes == "main team") {
			t.Errorf("wrong for the token for %s", indexes)
		}
	}
	seen := map[string]bool{}
	for filter := (TokenFilter{Live: true, Page: Page{Limit: 1}}); ; {
		page, err := s.ListTokens(t.Context(), admin, filter)
		must(t, err)
		seen[page.Tokens[0].ID] = true
		if filter.After = page.Next; page.Next == "" {
			break
		}
	}
	ended, err := s.RevokeTokens(t.Context(), admin, api.Revocation{User: "admin"})
	if len(seen) != 4 || err != nil || ended.Count != 3 || !works(t, s, login) {
		t.Errorf("%d listed; %d ended: %v", len(seen), ended.Count, err)
	}
}

func TestOldLoginsAreSweptAway(t *testing.T) {
	s, _, _ := newStore(t)
	login, err := s.StartLogin(t.Context(), &Caller{}, api.NewLogin{Email: "ada@example.com"})
	must(t, err)
	must(t, s.sweep(t.Context(), time.Now()))
	_, err = s.PollLogin(t.Context(), login.Secret)
	must(t, err)
	must(t, s.sweep(t.Context(), time.Now().Add(2*time.Hour)))
	for table, want := range map[string]bool{"logins": false, "rate_counters": false, "tokens": true} {
		if left, err := exists(t.Context(), s.DB, table); err != nil || left != want {
			t.Errorf("%s: rows are left: %t, %v", table, left, err)
		}
	}
}

func TestFailedLookUpsAreLoggedWithinABound(t *testing.T) {
	s, admin, _ := newStore(t)
	began := time.Now()
	for range 500 {
		_, _ = s.Verify(t.Context(), "wrong", newID())
	}
	log, err := s.Audit(t.Context(), admin, AuditFilter{Type: "token.refuse"}, Page{Limit: MaxPage})
	if rows := len(log.Rows); err != nil || rows < maxRefusals || rows > maxRefusals*(2+int(time.Since(began).Minutes())) {
		t.Errorf("%d rows: %v", rows, err)
	}
}

func FuzzWhatClientsSend(f *testing.F) {
	for _, seed := range []string{"granary_abcdefghijkl_X", "Ada@Example.com", "\u212aate@example.com", "a@b\r\nBcc: c@d", "Ada <a@b>", "/ui/x?y=1", "//example.com", "/\\example.com", "/\t/example.com"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, text string) {
		if id := tokenID(text); id != "" && (len(id) != idLength || !strings.HasPrefix(text, tokenPrefix+id)) {
			t.Errorf("the id %q", id)
		}
		if email, err := cleanEmail(text); err == nil && (strings.ContainsAny(email, "\r\n<> ,") || len(email) != len(strings.TrimSpace(text))) {
			t.Errorf("the address %q", email)
		}
		if next, err := url.Parse(LocalPath(text)); err == nil && (next.Host != "" || next.Scheme != "" || strings.ContainsAny(LocalPath(text), "\\\t")) {
			t.Errorf("a redirect to %q", next)
		}
	})
}

func BenchmarkAuthenticate(b *testing.B) {
	s, _, token := newStore(b)
	for b.Loop() {
		_, err := s.Verify(b.Context(), token, "192.0.2.1")
		must(b, err)
	}
}
