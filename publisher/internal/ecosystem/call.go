package ecosystem

import (
	"net/http"

	"github.com/granary/granary/publisher/internal/auth/account"
	"github.com/granary/granary/publisher/internal/http/request"
)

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
