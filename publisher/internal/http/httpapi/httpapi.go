// Package httpapi is the frame of the JSON API: routes are declared with their types and
// who may call them, and the OpenAPI document is generated from that.
package httpapi

import (
	"context"
	"encoding/json"
	"io"
	"log/slog"
	"maps"
	"net/http"
	"reflect"
	"slices"
	"strconv"
	"strings"

	"github.com/danielgtaylor/huma/v2"
	"github.com/danielgtaylor/huma/v2/adapters/humago"

	"github.com/granary/granary/index"
	"github.com/granary/granary/index/client"
	"github.com/granary/granary/index/fair"
	"github.com/granary/granary/index/text"
	"github.com/granary/granary/publisher/internal/auth/account"
	"github.com/granary/granary/publisher/internal/http/request"
)

// Access is who gets as far as a route's handler, which checks the rest.
type Access int

// The kinds of access.
const (
	Anyone Access = iota
	// Authenticated needs a token of any scope.
	Authenticated
	// InstanceAdmin answers everyone else as if there were no such route.
	InstanceAdmin
	// Enrolling is Authenticated, and also admits a login that must first set up a second factor.
	Enrolling
)

// Route declares an operation.
type Route struct {
	ID      string // stable: generated clients use it
	Method  string
	Path    string // under /api/v1
	Summary string
	Tag     string
	Access  Access
	// EvenReadOnly lets a route that is not a GET work in read-only mode.
	EvenReadOnly bool
	// OwnCredentials skips the look-up of the caller, for a route that reads the header itself.
	OwnCredentials bool
	MaxBody        int64 // bytes of JSON; 1 MiB by default
}

// Router serves /api/.
type Router struct {
	Mux  *http.ServeMux
	API  huma.API
	Auth *request.Authenticator
	Log  *slog.Logger
	// Writable refuses while the registry is read-only.
	Writable func(ctx context.Context) error
}

// New returns a router with no routes but /api/openapi.json and /api/docs.
func New(auth *request.Authenticator, log *slog.Logger, writable func(context.Context) error) *Router {
	config := huma.DefaultConfig("granary", "1")
	config.OpenAPIPath, config.DocsPath, config.SchemasPath, config.CreateHooks = "", "", "", nil
	config.Formats = maps.Clone(config.Formats)
	for name, format := range config.Formats {
		config.Formats[name] = huma.Format{Marshal: format.Marshal, Unmarshal: func(data []byte, into any) error {
			if err := text.CheckJSONValues("the request", data); err != nil {
				return err
			}
			return format.Unmarshal(data, into)
		}}
	}
	config.Components.Schemas = huma.NewMapRegistry("#/components/schemas/", schemaNames{}.name)
	config.Components.SecuritySchemes = map[string]*huma.SecurityScheme{"token": {Type: "http", Scheme: "bearer"}}
	r := &Router{Mux: http.NewServeMux(), Auth: auth, Log: log, Writable: writable}
	r.API = humago.New(r.Mux, config)
	r.Mux.HandleFunc("GET /api/openapi.json", func(w http.ResponseWriter, _ *http.Request) { WriteJSON(w, http.StatusOK, r.API.OpenAPI()) })
	r.Mux.HandleFunc("GET /api/docs", r.serveDocs)
	r.Mux.HandleFunc("/api/", func(w http.ResponseWriter, _ *http.Request) { r.Refuse(w, account.ErrNoRoute) })
	return r
}

// schemaNames tells apart types of one name from different packages.
type schemaNames map[string]reflect.Type

func (taken schemaNames) name(t reflect.Type, hint string) string {
	for t.Kind() == reflect.Pointer {
		t = t.Elem()
	}
	name := huma.DefaultSchemaNamer(t, hint)
	if other, used := taken[name]; used && other != t {
		name = t.PkgPath()[strings.LastIndexByte(t.PkgPath(), '/')+1:] + name
	}
	taken[name] = t
	return name
}

// problem is a refusal as huma sends it.
type problem struct {
	client.Problem
	status  int
	headers http.Header
}

func (p *problem) Error() string           { return p.Message }
func (p *problem) GetStatus() int          { return p.status }
func (p *problem) GetHeaders() http.Header { return p.headers }

func init() {
	huma.NewErrorWithContext = func(ctx huma.Context, status int, message string, details ...error) huma.StatusError {
		if len(details) != 1 || index.CodeOf(details[0]) == "" {
			return huma.NewError(status, message, details...)
		}
		p := problemOf(request.Explain(slog.Default(), details[0])) // from reading the body
		for name := range p.headers {
			ctx.SetHeader(name, p.headers.Get(name))
		}
		return p
	}
	// What huma refuses by itself is a request that does not fit its declared types.
	huma.NewError = func(status int, message string, details ...error) huma.StatusError {
		const mostDetails = 20
		for _, detail := range details[:min(len(details), mostDetails)] {
			if field, ok := detail.(*huma.ErrorDetail); ok { //nolint:errorlint // huma passes them bare
				message += "; " + field.Location + ": " + field.Message // without the value, which may be a secret
			}
		}
		code := index.Invalid
		switch {
		case status == http.StatusRequestEntityTooLarge:
			code = index.TooLarge
		case status == http.StatusUnprocessableEntity:
			status = http.StatusBadRequest
		case status >= http.StatusInternalServerError:
			code = request.Internal
		}
		return &problem{Problem: client.Problem{Code: code, Message: message}, status: status}
	}
}

func (r *Router) problem(err error) *problem { return problemOf(request.Explain(r.Log, err)) }

func problemOf(refusal request.Refusal) *problem {
	p := &problem{client.Problem{Code: refusal.Code, Message: refusal.Message, Scope: refusal.Scope}, refusal.Status, http.Header{}}
	if refusal.SetHeaders(p.headers); refusal.Status == http.StatusUnauthorized {
		p.headers.Set("WWW-Authenticate", `Bearer realm="granary"`)
	}
	return p
}

// Refuse answers with an error.
func (r *Router) Refuse(w http.ResponseWriter, err error) {
	p := r.problem(err)
	for name, values := range p.headers {
		w.Header()[name] = values
	}
	WriteJSON(w, p.status, p.Problem)
}

// WriteJSON answers with a value.
func WriteJSON[T any](w http.ResponseWriter, status int, value T) {
	w.Header().Set("Content-Type", "application/json")
	w.Header().Set("X-Content-Type-Options", "nosniff")
	w.WriteHeader(status)
	_ = json.NewEncoder(w).Encode(value) // the client may have left
}

// admit finds the caller and applies what a route declares, before any input is read.
func (r *Router) admit(route Route, w http.ResponseWriter, req *http.Request) (*account.Caller, bool) {
	w.Header().Set("Cache-Control", "private, no-store")
	w.Header().Set("X-Content-Type-Options", "nosniff")
	caller := &account.Caller{Address: r.Auth.Address(req)}
	err := error(nil)
	if !route.OwnCredentials {
		caller, err = r.Auth.Caller(req)
	}
	switch {
	case route.Access == InstanceAdmin && index.CodeOf(err) == index.Unauthenticated:
		err = account.ErrNoRoute
	case route.Access == InstanceAdmin && err == nil:
		err = caller.RequireAdmin()
	case err == nil && (route.Access == Authenticated || route.Access == Enrolling && !caller.MustEnrol()):
		err = caller.Require(account.Read)
	}
	if err == nil && route.Method != http.MethodGet && !route.EvenReadOnly {
		err = r.Writable(req.Context())
	}
	if err != nil {
		r.Refuse(w, err)
	}
	return caller, err == nil
}

func (route Route) operation() huma.Operation {
	op := huma.Operation{
		OperationID: route.ID, Method: route.Method, Path: "/api/v1" + route.Path, Summary: route.Summary,
		Tags: []string{route.Tag}, MaxBodyBytes: route.MaxBody, BodyReadTimeout: -1, DefaultStatus: http.StatusOK,
	}
	if route.Access != Anyone {
		op.Security = []map[string][]string{{"token": {}}}
	}
	return op
}

type callerKey struct{}

// guarded is an operation that admits its caller first.
func (r *Router) guarded(route Route) huma.Operation {
	op := route.operation()
	op.Middlewares = huma.Middlewares{func(ctx huma.Context, next func(huma.Context)) {
		req, w := humago.Unwrap(ctx)
		if caller, admitted := r.admit(route, w, req); admitted {
			req.Body = io.NopCloser(fair.Held(req.Context(), req.Body)) // the server closes its own
			next(huma.WithValue(ctx, callerKey{}, caller))
		}
	}}
	return op
}

type output[T any] struct {
	Status int
	Body   T
}

// Handle adds a route. In has huma's tags (path, query, header) and maybe a Body; Out is
// the JSON answer.
func Handle[In, Out any](r *Router, route Route, handler func(ctx context.Context, caller *account.Caller, in *In) (Out, error)) {
	huma.Register(r.API, r.guarded(route), func(ctx context.Context, in *In) (*output[Out], error) {
		body, err := handler(ctx, ctx.Value(callerKey{}).(*account.Caller), in)
		if err != nil {
			return nil, r.problem(err)
		}
		return &output[Out]{Status: StatusOf(body), Body: body}, nil
	})
}

// HandleRaw is [Handle] for a handler that writes its own answer, which Out and contentType
// document. It returns an error only if it has written nothing.
func HandleRaw[In, Out any](
	r *Router, route Route, contentType string,
	handler func(w http.ResponseWriter, req *http.Request, caller *account.Caller, in *In) error,
) {
	op := r.guarded(route)
	schema := r.API.OpenAPI().Components.Schemas.Schema(reflect.TypeFor[Out](), true, route.ID)
	op.Responses = map[string]*huma.Response{
		strconv.Itoa(http.StatusOK): {Description: "OK", Content: map[string]*huma.MediaType{contentType: {Schema: schema}}},
	}
	huma.Register(r.API, op, func(ctx context.Context, in *In) (*huma.StreamResponse, error) {
		return &huma.StreamResponse{Body: func(exchange huma.Context) {
			req, w := humago.Unwrap(exchange)
			if err := handler(w, req, ctx.Value(callerKey{}).(*account.Caller), in); err != nil {
				r.Refuse(w, err)
			}
		}}, nil
	})
}

// StatusOf is 202 for an answer that waits for approval, else 200.
func StatusOf[T any](body T) int {
	if waiting, ok := any(body).(interface{ Waiting() bool }); ok && waiting.Waiting() {
		return http.StatusAccepted
	}
	return http.StatusOK
}

// Stream describes the parts of a route that [HandleStream] cannot see from types.
type Stream struct {
	Query    map[string]string // descriptions by parameter
	Accepts  []string          // content types of the request
	Produces string            // content type of the answer; JSON if empty
}

// HandleStream adds a route that reads or writes its body itself. Out documents a JSON answer.
// The handler returns an error only if it has written nothing.
func HandleStream[Out any](
	r *Router, route Route, stream Stream,
	handler func(w http.ResponseWriter, req *http.Request, caller *account.Caller) error,
) {
	op := route.operation()
	schemas := r.API.OpenAPI().Components.Schemas
	text := &huma.Schema{Type: huma.TypeString}
	binary := &huma.MediaType{Schema: &huma.Schema{Type: huma.TypeString, Format: "binary"}}
	for element := range strings.SplitSeq(route.Path, "/") {
		if name, variable := strings.CutPrefix(element, "{"); variable {
			op.Parameters = append(op.Parameters, &huma.Param{Name: strings.TrimSuffix(name, "}"), In: "path", Required: true, Schema: text})
		}
	}
	for _, name := range slices.Sorted(maps.Keys(stream.Query)) {
		op.Parameters = append(op.Parameters, &huma.Param{Name: name, In: "query", Description: stream.Query[name], Schema: text})
	}
	if len(stream.Accepts) > 0 {
		op.RequestBody = &huma.RequestBody{Required: true, Content: map[string]*huma.MediaType{}}
		for _, contentType := range stream.Accepts {
			op.RequestBody.Content[contentType] = binary
		}
	}
	asJSON := func(t reflect.Type) map[string]*huma.MediaType {
		return map[string]*huma.MediaType{"application/json": {Schema: schemas.Schema(t, true, route.ID)}}
	}
	answer := &huma.Response{Description: "OK", Content: map[string]*huma.MediaType{stream.Produces: binary}}
	if stream.Produces == "" {
		answer.Content = asJSON(reflect.TypeFor[Out]())
	}
	op.Responses = map[string]*huma.Response{
		strconv.Itoa(http.StatusOK): answer,
		"default":                   {Description: "Error", Content: asJSON(reflect.TypeFor[problem]())},
	}
	r.API.OpenAPI().AddOperation(&op)
	r.Mux.HandleFunc(route.Method+" "+op.Path, func(w http.ResponseWriter, req *http.Request) {
		if caller, admitted := r.admit(route, w, req); admitted {
			if err := handler(w, req, caller); err != nil {
				r.Refuse(w, err)
			}
		}
	})
}
