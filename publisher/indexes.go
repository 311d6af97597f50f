package publisher

import (
	"context"

	"github.com/granary/granary/publisher/internal/http/routes"
	"github.com/granary/granary/publisher/internal/read/upstream"
	"github.com/granary/granary/publisher/internal/read/views"
	"github.com/granary/granary/publisher/internal/write/indexes"
)

func (s *Service) setUpIndexes(context.Context) error {
	cache := upstream.New(s.registry)
	s.indexes, s.views = &indexes.Manager{Registry: s.registry, Cache: cache}, views.New(s.registry, cache)
	s.registry.Source = s.views
	routes.Indexes(s.api, s.indexes)
	s.inBackground(cache.Run)
	s.inBackground(s.views.Run)
	return s.metrics.Registry.Register(cache)
}
