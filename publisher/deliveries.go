package publisher

import (
	"context"
	"time"

	"github.com/granary/granary/publisher/internal/mirrors"
	"github.com/granary/granary/publisher/internal/routes"
)

type deliveryParts struct {
	mirrors *mirrors.Table
}

func (s *Service) setUpDeliveries(context.Context) error {
	s.mirrors = &mirrors.Table{DB: s.db, Hub: s.hub, Readable: s.registry.Readable, Now: time.Now}
	routes.Mirrors(s.api, s.mirrors)
	return s.metrics.Registry.Register(s.mirrors)
}
