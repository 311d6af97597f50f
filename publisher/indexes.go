package publisher

import (
	"context"

	"github.com/granary/granary/publisher/internal/indexes"
	"github.com/granary/granary/publisher/internal/routes"
	"github.com/granary/granary/publisher/internal/shown"
	"github.com/granary/granary/publisher/internal/upstream"
)

func (s *Service) setUpIndexes(context.Context) error {
	cache := upstream.New(s.registry)
	s.indexes, s.views = &indexes.Manager{Registry: s.registry, Cache: cache}, shown.New(s.registry, cache)
	s.registry.Source, s.accounts.ManagesIndex = s.views, s.indexes.Manages
	routes.Indexes(s.api, s.indexes)
	s.inBackground(cache.Run)
	s.inBackground(s.views.Run)
	return s.metrics.Registry.Register(cache)
}
