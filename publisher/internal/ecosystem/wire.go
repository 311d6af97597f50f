// Package ecosystem joins each ecosystem's own client to the registry. A package below this one
// holds the routes of one ecosystem that are not plain reads of the tree.
package ecosystem

import (
	"net/http"

	"github.com/granary/granary/publisher/internal/auth/account"
	"github.com/granary/granary/publisher/internal/http/request"
)

// Protocol is the routes under /INDEX/FORMAT/.
type Protocol interface {
	// Serve gets every request there, and leaves plain reads to [Call.Read]. That is the
	// hottest path of the service, so it must tell them apart cheaply. It returns an
	// error only if it has written nothing.
	Serve(call *Call) error
	// Refuse writes an error in the form that the client shows. Common headers are set.
	Refuse(call *Call, refusal request.Refusal)
}

// Call is one request under /INDEX/.
type Call struct {
	W      http.ResponseWriter
	R      *http.Request
	Index  string // the name asked for; it may not exist, or not be the caller's to see
	Format string // the first element of the path under /INDEX/
	Path   string // what follows /INDEX/FORMAT/, decoded once

	Auth *request.Authenticator
	// Reader serves the tree.
	Reader func(call *Call) error

	caller *account.Caller
}

// Caller returns who is asking, looked up once and only if needed.
func (c *Call) Caller() (*account.Caller, error) {
	var err error
	if c.caller == nil {
		c.caller, err = c.Auth.Caller(c.R)
	}
	return c.caller, err
}

// Reads reports whether the method is GET or HEAD.
func (c *Call) Reads() bool { return c.R.Method == http.MethodGet || c.R.Method == http.MethodHead }

// Read answers with the file at Path, after checking the right to read the index. It
// refuses other methods. The error has the code index.NotFound for an absent file.
func (c *Call) Read() error { return c.Reader(c) }

// TreePath is the path under /INDEX/.
func (c *Call) TreePath() string {
	if c.Path == "" {
		return c.Format
	}
	return c.Format + "/" + c.Path
}

// Plain is the [Protocol] of paths that have only reads, with errors in plain text.
type Plain struct{}

// Serve implements [Protocol].
func (Plain) Serve(call *Call) error { return call.Read() }

// Refuse implements [Protocol].
func (Plain) Refuse(call *Call, refusal request.Refusal) { refusal.WriteText(call.W) }
