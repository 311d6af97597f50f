// Package ecosystems lists the ecosystems whose own clients the service speaks to.
package ecosystems

import (
	"github.com/granary/granary/publisher/internal/ecosystem"
	"github.com/granary/granary/publisher/internal/ecosystem/cargo"
	"github.com/granary/granary/publisher/internal/ecosystem/gomod"
	"github.com/granary/granary/publisher/internal/ecosystem/npm"
	"github.com/granary/granary/publisher/internal/ecosystem/pypi"
	"github.com/granary/granary/publisher/internal/policy"
)

// All returns every ecosystem. A format that only granary's own client uses needs none.
func All(settings policy.Upstream) []ecosystem.Ecosystem {
	return []ecosystem.Ecosystem{
		npm.New(),
		pypi.New(),
		cargo.New(),
		gomod.New(settings),
	}
}
