// Package npm is the routes that npm, pnpm and Yarn use besides reading the tree, and how a cache
// talks to their registries.
package npm

import (
	"encoding/json"
	"net/http"
	"strings"

	"github.com/granary/granary/index"
	"github.com/granary/granary/index/client"
	npmformat "github.com/granary/granary/index/format/npm"
	"github.com/granary/granary/publisher/api"
	"github.com/granary/granary/publisher/internal/auth/account"
	"github.com/granary/granary/publisher/internal/ecosystem"
	"github.com/granary/granary/publisher/internal/http/request"
	"github.com/granary/granary/publisher/internal/write/registry"
)

var rules npmformat.Format

// New returns the ecosystem.
func New() ecosystem.Ecosystem {
	newRoutes := func(service *ecosystem.Service) ecosystem.Routes { return &routes{service} }
	return ecosystem.Ecosystem{Format: rules.Name(), NewRoutes: newRoutes, Upstream: registries{}}
}

type routes struct{ service *ecosystem.Service }

// exchange is a request that is more than a read of the tree.
type exchange struct {
	*ecosystem.Call
	service *ecosystem.Service
	caller  *account.Caller
}

// command is a route under "-/". A path that ends in '*' matches by its start, and
// serve is given the rest.
type command struct {
	method, path string
	serve        func(x *exchange, rest string) error
}

var commands = []command{
	{http.MethodGet, "-/ping", (*exchange).ping},
	{http.MethodGet, "-/whoami", (*exchange).whoami},
	{http.MethodGet, "-/v1/search", (*exchange).search},
	{http.MethodGet, "-/user/org.couchdb.user:*", (*exchange).user},
	{http.MethodGet, "-/package/*", (*exchange).listTags},
	{http.MethodPut, "-/package/*", (*exchange).changeTag},
	{http.MethodDelete, "-/package/*", (*exchange).changeTag},
}

// Serve implements [ecosystem.Routes].
func (r *routes) Serve(call *ecosystem.Call) error {
	if logIn := r.loginRoute(call); logIn != nil {
		return logIn(call)
	}
	serve, rest := route(call)
	if serve == nil && call.Reads() {
		return call.Read()
	} else if serve == nil {
		// 404 is what makes a client skip an audit, or fall back on an older route.
		return index.Errorf(index.NotFound, "this registry does not support %s %.200s", call.R.Method, call.Path)
	}
	caller, err := call.Caller()
	if err != nil {
		return err
	}
	return serve(&exchange{Call: call, service: r.service, caller: caller}, rest)
}

func route(call *ecosystem.Call) (serve func(*exchange, string) error, rest string) {
	method := call.R.Method
	if strings.HasPrefix(call.Path, "-/") {
		for _, c := range commands {
			prefix, open := strings.CutSuffix(c.path, "*")
			if rest, found := strings.CutPrefix(call.Path, prefix); found && c.method == method && (open || rest == "") {
				return c.serve, rest
			}
		}
		return nil, ""
	}
	switch {
	case method == http.MethodPut:
		serve = (*exchange).put
	case method == http.MethodDelete:
		serve = (*exchange).unpublish
	case method != http.MethodGet:
	case call.R.URL.RawQuery != "" && call.R.URL.Query().Get("write") == "true":
		serve = (*exchange).showForEditing
	case call.R.Header.Get("Npm-Command") == "owner":
		serve = (*exchange).showOwners
	case call.R.Header.Get("Npm-Command") == "publish":
		serve = (*exchange).showForPublishing
	}
	return serve, strings.TrimSuffix(call.Path, "/")
}

// Refuse implements [ecosystem.Routes]. A 401 has no Basic challenge, which would hide the text.
func (*routes) Refuse(call *ecosystem.Call, refusal request.Refusal) {
	call.Drain()
	refusal.SetHeaders(call.W.Header())
	call.W.Header().Del("WWW-Authenticate")
	if refusal.Code == api.SecondFactorRequired {
		call.W.Header().Set("WWW-Authenticate", "OTP") // which has npm ask for one
	}
	reply(call.W, refusal.Status, struct {
		Error string     `json:"error"`
		Code  index.Code `json:"code"`
	}{refusal.Message, refusal.Code})
}

func reply[T any](w http.ResponseWriter, status int, body T) {
	w.Header().Set("Content-Type", "application/json")
	w.Header().Set("Cache-Control", "private, no-store")
	w.WriteHeader(status)
	_ = json.NewEncoder(w).Encode(body) // the client may have left
}

// done answers a write. npm prints notices, and nothing else of a success.
func (x *exchange) done(status int, receipt client.Receipt) {
	notices := receipt.Warnings
	if receipt.Index != "" && receipt.Index != x.Index {
		notices = append(notices, "install it from the registry "+x.service.PublicURL+"/"+receipt.Index+"/npm/")
	}
	if receipt.Question != "" {
		status = http.StatusAccepted
		notices = append(notices, "nothing has changed yet: this waits for approval at "+receipt.Question)
	}
	if len(notices) > 0 {
		x.W.Header().Set("Npm-Notice", ecosystem.HeaderText(strings.Join(notices, "; ")))
	}
	reply(x.W, status, struct {
		OK       bool     `json:"ok"`
		Success  bool     `json:"success"` // Yarn 1 looks for this one
		Warnings []string `json:"warnings,omitempty"`
	}{true, true, notices})
}

// own returns the package that a write would change.
func (x *exchange) own(name string) (*index.Record, error) {
	found, err := x.service.Own(x.R.Context(), x.caller, x.Index, ref(name))
	return found.Record, err
}

// admit refuses a caller who may not write to the index, before the body is read.
func (x *exchange) admit() error { return x.service.Admit(x.R.Context(), x.caller, x.Index) }

// submit commits edits of one package, after [exchange.admit], and answers.
func (x *exchange) submit(name string, ops ...index.Op) error {
	if len(ops) == 0 {
		x.done(http.StatusOK, client.Receipt{})
		return nil
	}
	for i := range ops {
		ops[i].Format = rules.Name()
		ops[i].Name = name
	}
	result, err := x.service.Submit(x.R.Context(), x.caller, x.Index, registry.Write{Ops: ops})
	if err == nil {
		x.done(http.StatusOK, result.Receipt(0))
	}
	return err
}

func ref(name string) index.Ref { return index.Ref{Format: rules.Name(), Name: name} }
