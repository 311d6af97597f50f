package ratelimit

import (
	"errors"
	"fmt"
	"path/filepath"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/granary/granary/index"
	"github.com/granary/granary/publisher/internal/storage/db"
)

func newLimiter(t testing.TB) *Limiter {
	database, err := db.OpenSQLite(t.Context(), filepath.Join(t.TempDir(), "db"))
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = database.Close() })
	return &Limiter{DB: database, Window: time.Hour}
}

func TestInstancesShareALimit(t *testing.T) {
	first := newLimiter(t)
	second, limit := &Limiter{DB: first.DB, Window: time.Hour}, Limit{What: "things", Max: 505}
	var passed atomic.Int64
	var all sync.WaitGroup
	for _, l := range []*Limiter{first, first, second, second} {
		all.Go(func() {
			for range 600 {
				err := l.Take(t.Context(), limit, "ada")
				if refusal, refused := errors.AsType[*index.Error](err); err == nil {
					passed.Add(1)
				} else if !refused || refusal.RetryAfter <= 0 || refusal.RetryAfter > time.Hour {
					t.Error(err)
				}
			}
		})
	}
	if all.Wait(); passed.Load() != 505 {
		t.Errorf("%d passed", passed.Load())
	}
	if err := first.Take(t.Context(), limit, "bob"); err != nil {
		t.Error(err)
	}
}

func TestMemoryIsBoundedAndNothingIsForgotten(t *testing.T) {
	l := newLimiter(t)
	limit := Limit{What: "things", Max: 1}
	if err := l.Take(t.Context(), limit, "ada"); err != nil {
		t.Fatal(err)
	}
	for i := range 3 * maxLeases {
		l.lease(fmt.Sprint(i))
	}
	if err := l.Take(t.Context(), limit, "ada"); index.CodeOf(err) != index.RateLimited || len(l.leases) > maxLeases {
		t.Errorf("%v, with %d leases", err, len(l.leases))
	}
}

func BenchmarkTake(b *testing.B) {
	l := newLimiter(b)
	for i := 0; b.Loop(); i++ {
		if err := l.Take(b.Context(), Limit{What: "publishes", Max: 3000}, fmt.Sprint(i/3000)); err != nil {
			b.Fatal(err)
		}
	}
}
