package authn_test

import (
	"testing"
	"time"

	"github.com/granary/granary/publisher/internal/auth/account"
	"github.com/granary/granary/publisher/internal/auth/auditlog"
	"github.com/granary/granary/publisher/internal/auth/authn"
	"github.com/granary/granary/publisher/internal/auth/authtest"
	"github.com/granary/granary/publisher/internal/auth/secret"
)

func TestFailedLookUpsAreLoggedWithinABound(t *testing.T) {
	a := authtest.New(t)
	began := time.Now()
	for range 500 {
		_, _ = a.Authenticator.Verify(t.Context(), "wrong", secret.NewID())
	}
	s := auditlog.New(a.DB, a.ReadOnly, a.Authenticator, auditlog.Packages{}, nil)
	log, err := s.List(t.Context(), a.Admin, auditlog.AuditFilter{Type: "token.refuse"}, account.Page{Limit: account.MaxPage})
	most := authn.MaxRefusals * (2 + int(time.Since(began).Minutes()))
	if rows := len(log.Rows); err != nil || rows < authn.MaxRefusals || rows > most {
		t.Errorf("%d rows: %v", rows, err)
	}
}

func BenchmarkAuthenticate(b *testing.B) {
	a := authtest.New(b)
	for b.Loop() {
		_, err := a.Authenticator.Verify(b.Context(), a.AdminToken, "192.0.2.1")
		authtest.Must(b, err)
	}
}
