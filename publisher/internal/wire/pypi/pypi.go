// Package pypi is the routes that the ecosystem's own clients write through.
package pypi

import (
	"github.com/granary/granary/publisher/internal/registry"
	"github.com/granary/granary/publisher/internal/wire"
)

// Routes implements [wire.Protocol].
type Routes struct {
	wire.Plain
	registry *registry.Registry
}

// New returns the routes.
func New(r *registry.Registry) *Routes { return &Routes{registry: r} }
