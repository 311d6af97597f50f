package routes

import (
	"context"
	"net/http"

	"github.com/granary/granary/publisher/api"
	"github.com/granary/granary/publisher/internal/auth/account"
	"github.com/granary/granary/publisher/internal/http/httpapi"
	"github.com/granary/granary/publisher/internal/write/indexes"
)

// forIndex is a body that is sent to a route under /indexes/{index}.
type forIndex[T any] struct {
	InIndex
	Body T
}

// Indexes adds the routes that manage indexes.
func Indexes(router *httpapi.Router, m *indexes.Manager) {
	const listsOfRules = 8 << 20
	route := func(id, method, path string, access httpapi.Access, summary string) httpapi.Route {
		return httpapi.Route{
			ID: id, Method: method, Path: "/indexes" + path, Tag: "Indexes", Access: access, Summary: summary, MaxBody: listsOfRules,
		}
	}
	httpapi.Handle(router, route("list-indexes", http.MethodGet, "", httpapi.Anyone, "The indexes that the caller may see"),
		func(ctx context.Context, caller *account.Caller, _ *struct{}) (api.Indexes, error) {
			return m.List(ctx, caller)
		})
	httpapi.Handle(router, route("create-index", http.MethodPost, "", httpapi.Authenticated, "Create an index"),
		func(ctx context.Context, caller *account.Caller, in *struct{ Body api.NewIndex }) (api.Index, error) {
			return m.Create(ctx, caller, in.Body)
		})
	httpapi.Handle(router, route("show-index", http.MethodGet, "/{index}", httpapi.Anyone, "An index's settings"),
		func(ctx context.Context, caller *account.Caller, in *InIndex) (api.Index, error) {
			return m.Show(ctx, caller, in.Index)
		})
	httpapi.Handle(router, route("edit-index", http.MethodPatch, "/{index}", httpapi.Authenticated,
		"Change an index's settings, readers or publishers"),
		func(ctx context.Context, caller *account.Caller, in *forIndex[api.IndexEdit]) (api.Index, error) {
			return m.Edit(ctx, caller, in.Index, in.Body)
		})
	httpapi.Handle(router, route("delete-index", http.MethodDelete, "/{index}", httpapi.Authenticated,
		"Delete an index with its history and files"),
		func(ctx context.Context, caller *account.Caller, in *InIndex) (api.IndexDeleted, error) {
			return m.Delete(ctx, caller, in.Index)
		})
	httpapi.Handle(router, route("refresh-cache", http.MethodPost, "/{index}/cache/refresh", httpapi.Authenticated,
		"Ask the upstreams again at the next use"),
		func(ctx context.Context, caller *account.Caller, in *forIndex[api.CacheRefresh]) (api.CacheRefreshed, error) {
			return m.Refresh(ctx, caller, in.Index, in.Body)
		})
	httpapi.Handle(router, route("prune-cache", http.MethodPost, "/{index}/cache/prune", httpapi.Authenticated,
		"Remove cached files by age or total size"),
		func(ctx context.Context, caller *account.Caller, in *forIndex[api.CachePrune]) (api.CachePruned, error) {
			return m.Prune(ctx, caller, in.Index, in.Body)
		})
	httpapi.Handle(router, route("upgrade-index", http.MethodPost, "/{index}/upgrade", httpapi.Authenticated,
		"Move an index to the newest rules"),
		func(ctx context.Context, caller *account.Caller, in *InIndex) (api.Index, error) {
			return m.Upgrade(ctx, caller, in.Index)
		})
}
