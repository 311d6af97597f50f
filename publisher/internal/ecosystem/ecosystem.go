// Package ecosystem is the seam between the service and its ecosystems. A package below this one
// holds one ecosystem's routes and its protocol towards upstreams, and package ecosystems lists them.
package ecosystem

import (
	"github.com/granary/granary/publisher/internal/http/request"
	"github.com/granary/granary/publisher/internal/read/upstream"
)

// Ecosystem is the service's half of one. Its other half is the format of the same name.
type Ecosystem struct {
	Format string
	// NewRoutes is nil if its clients only read.
	NewRoutes func(*Service) Routes
	// Upstream is nil if only another granary can be its upstream.
	Upstream upstream.Protocol
}

// Routes is the routes under /INDEX/FORMAT/.
type Routes interface {
	// Serve gets every request there, and leaves plain reads to [Call.Read]. That is the
	// hottest path of the service, so it must tell them apart cheaply. It returns an
	// error only if it has written nothing.
	Serve(call *Call) error
	// Refuse writes an error in the form that the client shows. Common headers are set.
	Refuse(call *Call, refusal request.Refusal)
}

// Redactor is [Routes] with secrets in some of their paths.
type Redactor interface {
	// Redact takes the path of any request, and returns it fit for a log.
	Redact(path string) string
}

// Plain is the [Routes] of paths that have only reads, with errors in plain text.
type Plain struct{}

// Serve implements [Routes].
func (Plain) Serve(call *Call) error { return call.Read() }

// Refuse implements [Routes].
func (Plain) Refuse(call *Call, refusal request.Refusal) { refusal.WriteText(call.W) }
