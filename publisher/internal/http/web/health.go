package web

import (
	"context"
	"net/http"
	"sync"
	"time"

	"github.com/granary/granary/publisher/api"
	"github.com/granary/granary/publisher/internal/http/httpapi"
)

// Health is a colour of the service's health, as the pages show it.
type Health struct {
	Level string `json:"level"` // a class of the stylesheet
	Words string `json:"words"`
}

// HealthOf puts a colour in words.
func HealthOf(colour api.Colour) Health {
	switch colour {
	case api.Green:
		return Health{"good", "Healthy"}
	case api.Orange:
		return Health{"warn", "Degraded"}
	}
	return Health{"bad", "Failing"}
}

// lastHealth spares most pages the checks.
type lastHealth struct {
	mu    sync.Mutex
	found Health
	asked time.Time
}

func (s *Site) logoHealth(ctx context.Context) Health {
	last := &s.lastHealth
	last.mu.Lock()
	found := last.found
	due := found == Health{} || time.Since(last.asked) > 2*time.Second
	if due {
		last.asked = time.Now()
	}
	last.mu.Unlock()
	if due {
		found = HealthOf(s.Health(context.WithoutCancel(ctx), nil).Status)
		last.mu.Lock()
		last.found = found
		last.mu.Unlock()
	}
	return found
}

// serveHealth differs from /healthz in that bad news is no failed request.
func (s *Site) serveHealth(w http.ResponseWriter, r *http.Request) {
	w.Header().Set("Cache-Control", "no-store")
	httpapi.WriteJSON(w, http.StatusOK, s.logoHealth(r.Context()))
}
