package web

import (
	"net/http"

	"github.com/granary/granary/publisher/internal/httpapi"
)

// Health is what the logo shows. Level is a class of the stylesheet.
type Health struct {
	Level string `json:"level"`
	Words string `json:"words"`
}

// The three states of the logo.
var (
	Healthy  = Health{"good", "Healthy"}
	Degraded = Health{"warn", "Degraded"}
	Failing  = Health{"bad", "Failing"}
)

// serveHealth differs from /healthz in that bad news is no failed request.
func (s *Site) serveHealth(w http.ResponseWriter, r *http.Request) {
	w.Header().Set("Cache-Control", "no-store")
	httpapi.WriteJSON(w, http.StatusOK, s.Health(r.Context()))
}
