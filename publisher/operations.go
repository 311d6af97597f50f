package publisher

import (
	"context"
	"net/http"

	"github.com/prometheus/client_golang/prometheus/promhttp"

	"github.com/granary/granary/publisher/internal/httpapi"
)

type operationParts struct{}

func (s *Service) setUpOperations(context.Context) error {
	s.pages.Handle("GET /metrics", promhttp.HandlerFor(s.metrics.Registry, promhttp.HandlerOpts{}))
	s.pages.HandleFunc("GET /healthz", func(w http.ResponseWriter, _ *http.Request) {
		status, code := "ok", http.StatusOK
		for _, x := range s.hub.All() {
			if x.Fault() != nil {
				status, code = "failing", http.StatusServiceUnavailable
			}
		}
		w.Header().Set("Cache-Control", "no-store")
		httpapi.WriteJSON(w, code, struct {
			Status string `json:"status"`
		}{status})
	})
	return nil
}
