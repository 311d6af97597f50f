// Package cargo is how a cache talks to sparse indexes, and Cargo's registry API, under /INDEX/cargo/api/v1/:
//
//	PUT              crates/new
//	DELETE           crates/NAME/VERSION/yank
//	PUT              crates/NAME/VERSION/unyank
//	GET, PUT, DELETE crates/NAME/owners
//	GET              crates?q=&per_page=
package cargo

import (
	"cmp"
	"encoding/json"
	"net/http"
	"strconv"
	"strings"

	cargoformat "github.com/granary/granary/index/format/cargo"

	"github.com/granary/granary/index"
	"github.com/granary/granary/publisher/internal/auth/account"
	"github.com/granary/granary/publisher/internal/ecosystem"
	"github.com/granary/granary/publisher/internal/http/request"
	"github.com/granary/granary/publisher/internal/read/views"
	"github.com/granary/granary/publisher/internal/write/registry"
)

var rules cargoformat.Format

// New returns the ecosystem.
func New() ecosystem.Ecosystem {
	newRoutes := func(service *ecosystem.Service) ecosystem.Routes { return &routes{service} }
	return ecosystem.Ecosystem{Format: rules.Name(), NewRoutes: newRoutes, Upstream: registries{}}
}

type routes struct{ service *ecosystem.Service }

// Serve implements [ecosystem.Routes].
func (r *routes) Serve(call *ecosystem.Call) error {
	rest, isAPI := strings.CutPrefix(call.Path, "api/v1/crates")
	if !isAPI {
		return call.Read()
	}
	caller, err := call.Caller()
	if err != nil {
		return err
	}
	method, parts := call.R.Method, strings.Split(rest, "/")
	// under reports whether the path has that many elements after "crates", and that last one.
	under := func(elements int, last string) bool {
		return parts[0] == "" && len(parts) == 1+elements && parts[elements] == last
	}
	switch {
	case rest == "" && call.Reads():
		return r.search(call, caller)
	case under(1, "new") && method == http.MethodPut:
		return r.publish(call, caller)
	case under(3, "yank") && method == http.MethodDelete:
		return r.setState(call, caller, index.Yank, parts[1], parts[2])
	case under(3, "unyank") && method == http.MethodPut:
		return r.setState(call, caller, index.Unyank, parts[1], parts[2])
	case under(2, "owners") && call.Reads():
		return r.listOwners(call, caller, parts[1])
	case under(2, "owners") && (method == http.MethodPut || method == http.MethodDelete):
		return r.changeOwners(call, caller, parts[1], method == http.MethodPut)
	}
	return index.Errorf(index.NotFound, "there is no such route in the registry API")
}

// Refuse implements [ecosystem.Routes].
func (*routes) Refuse(call *ecosystem.Call, refusal request.Refusal) {
	type problem struct {
		Detail string `json:"detail"`
	}
	if !strings.HasPrefix(call.Path, "api/") { // cargo shows the body of a failed read as it is
		refusal.WriteText(call.W)
		return
	}
	_ = answer(call, refusal.Status, struct {
		Errors []problem `json:"errors"`
	}{[]problem{{refusal.Message}}})
}

// answer returns nil, as [ecosystem.Routes.Serve] does once it has written.
func answer[T any](call *ecosystem.Call, status int, body T) error {
	call.W.Header().Set("Content-Type", "application/json")
	call.W.Header().Set("Cache-Control", "private, no-store")
	call.W.WriteHeader(status)
	_ = json.NewEncoder(call.W).Encode(body) // the client may have left
	return nil
}

type confirmation struct {
	OK      bool   `json:"ok"`
	Message string `json:"msg,omitempty"`
}

func (r *routes) setState(call *ecosystem.Call, caller *account.Caller, kind index.Kind, name, version string) error {
	ctx := call.R.Context()
	if err := r.service.Admit(ctx, caller, call.Index); err != nil {
		return err
	}
	found, err := r.service.Own(ctx, caller, call.Index, ref(name))
	if err != nil {
		return err
	}
	op := index.Op{Kind: kind, Format: rules.Name(), Name: found.Record.Name, Version: version}
	result, err := r.service.Submit(ctx, caller, call.Index, registry.Write{Ops: []index.Op{op}})
	if err != nil {
		return err
	}
	if result.Question != "" { // cargo shows nothing of a success, and this is not one yet
		return index.Errorf(index.ApprovalRequired, "%s waits for approval at %s", op, result.Question)
	}
	return answer(call, http.StatusOK, confirmation{OK: true})
}

func (r *routes) search(call *ecosystem.Call, caller *account.Caller) error {
	const defaultPage, largestPage = 10, 100
	parameters := call.R.URL.Query()
	limit, err := strconv.Atoi(cmp.Or(parameters.Get("per_page"), strconv.Itoa(defaultPage)))
	if err != nil || limit < 1 {
		return index.Errorf(index.Invalid, "per_page must be a number from 1 to %d", largestPage)
	}
	// cargo joins the words with '+' and then escapes that.
	text := strings.ReplaceAll(parameters.Get("q"), "+", " ")
	found, total, err := r.service.Search(call.R.Context(), caller, views.Query{
		Text: text, Index: call.Index, Format: rules.Name(), Limit: min(limit, largestPage),
	})
	if err != nil {
		return err
	}
	type crate struct {
		Name        string `json:"name"`
		MaxVersion  string `json:"max_version"`
		Description string `json:"description,omitempty"`
	}
	var results struct {
		Crates []crate `json:"crates"`
		Meta   struct {
			Total int `json:"total"`
		} `json:"meta"`
	}
	results.Crates, results.Meta.Total = make([]crate, len(found)), total
	for i, p := range found {
		results.Crates[i] = crate{p.Name, p.Version, p.Summary}
	}
	return answer(call, http.StatusOK, results)
}

func ref(name string) index.Ref { return index.Ref{Format: rules.Name(), Name: name} }
