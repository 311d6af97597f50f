package publisher

import (
	"context"
	"net/http"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promhttp"

	"github.com/granary/granary/publisher/api"
	"github.com/granary/granary/publisher/internal/auth/account"
	"github.com/granary/granary/publisher/internal/http/httpapi"
	"github.com/granary/granary/publisher/internal/ops/health"
	"github.com/granary/granary/publisher/internal/ops/metrics"
	"github.com/granary/granary/publisher/internal/storage/catalog"
)

// watchCommits comes before the parts that may commit as they start.
func (s *Service) watchCommits(context.Context) error {
	s.metrics = metrics.New(s.hub)
	return nil
}

func (s *Service) setUpOperations(context.Context) error {
	s.health = health.New(s.hub, catalog.Catalog{DB: s.db}, s.top, s.policy, s.accounts.readOnly.Writable)
	for _, collector := range []prometheus.Collector{s.cache, s.mirrors, s.hooks} {
		if err := s.metrics.Registry.Register(collector); err != nil {
			return err
		}
	}
	s.pages.Handle("GET /metrics", promhttp.HandlerFor(s.metrics.Registry, promhttp.HandlerOpts{}))
	s.pages.HandleFunc("GET /healthz", func(w http.ResponseWriter, r *http.Request) {
		found := s.health.Health(r.Context(), nil)
		code := http.StatusOK
		if found.Status == api.Red {
			code = http.StatusServiceUnavailable
		}
		w.Header().Set("Cache-Control", "no-store")
		httpapi.WriteJSON(w, code, found)
	})
	route := httpapi.Route{
		ID: "health", Method: http.MethodGet, Path: "/health", Tag: "Operations",
		Summary: "Whether the registry is well; an instance admin is also told the causes",
	}
	httpapi.Handle(s.api, route, func(ctx context.Context, caller *account.Caller, _ *struct{}) (api.Health, error) {
		return s.health.Health(ctx, caller), nil
	})
	if !s.policy.Cluster.On() {
		s.inBackground(s.serveTasks)
	}
	return nil
}
