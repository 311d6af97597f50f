package routes

import (
	"context"
	"net/http"

	"github.com/granary/granary/index/client"
	"github.com/granary/granary/publisher/api"
	"github.com/granary/granary/publisher/internal/auth/account"
	"github.com/granary/granary/publisher/internal/http/httpapi"
	"github.com/granary/granary/publisher/internal/write/indexes"
	"github.com/granary/granary/publisher/internal/write/registry"
)

// forIndex is a body that is sent to a route under /indexes/{index}.
type forIndex[T any] struct {
	InIndex
	Body T
}

// Indexes adds the routes that manage indexes, promote and search.
func Indexes(router *httpapi.Router, m *indexes.Manager) {
	const listsOfRules = 8 << 20
	route := func(id, method, path string, access httpapi.Access, summary string) httpapi.Route {
		return httpapi.Route{ID: id, Method: method, Path: "/indexes" + path, Tag: "Indexes", Access: access, Summary: summary, MaxBody: listsOfRules}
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
	httpapi.Handle(router, route("edit-index", http.MethodPatch, "/{index}", httpapi.Authenticated, "Change an index's settings, readers or publishers"),
		func(ctx context.Context, caller *account.Caller, in *forIndex[api.IndexEdit]) (api.Index, error) {
			return m.Edit(ctx, caller, in.Index, in.Body)
		})
	httpapi.Handle(router, route("delete-index", http.MethodDelete, "/{index}", httpapi.Authenticated, "Delete an index with its history and files"),
		func(ctx context.Context, caller *account.Caller, in *InIndex) (api.IndexDeleted, error) {
			return m.Delete(ctx, caller, in.Index)
		})
	httpapi.Handle(router, route("refresh-cache", http.MethodPost, "/{index}/cache/refresh", httpapi.Authenticated, "Ask the upstreams again at the next use"),
		func(ctx context.Context, caller *account.Caller, in *forIndex[api.CacheRefresh]) (api.CacheRefreshed, error) {
			return m.Refresh(ctx, caller, in.Index, in.Body)
		})
	httpapi.Handle(router, route("prune-cache", http.MethodPost, "/{index}/cache/prune", httpapi.Authenticated, "Remove cached files by age or total size"),
		func(ctx context.Context, caller *account.Caller, in *forIndex[api.CachePrune]) (api.CachePruned, error) {
			return m.Prune(ctx, caller, in.Index, in.Body)
		})
	httpapi.Handle(router, httpapi.Route{ID: "promote", Method: http.MethodPost, Path: "/indexes/{index}/promote", Tag: packagesTag, Access: httpapi.Authenticated, Summary: "Copy a release to another index"},
		func(ctx context.Context, caller *account.Caller, in *forIndex[api.Promotion]) (client.Receipt, error) {
			return m.Registry.Promote(ctx, caller, in.Index, in.Body)
		})
	addSearch(router, m.Registry)
}

func addSearch(router *httpapi.Router, r *registry.Registry) {
	type input struct {
		Text   string `query:"q" doc:"Part of a name or summary."`
		Index  string `query:"index" doc:"An index, with all that it inherits. By default, each that the caller may read."`
		Format string `query:"format"`
		Offset int    `query:"offset" minimum:"0"`
		Limit  int    `query:"limit" minimum:"1" maximum:"1000" default:"20"`
	}
	httpapi.Handle(router, httpapi.Route{ID: "search", Method: http.MethodGet, Path: "/search", Tag: packagesTag, Summary: "Find packages by name, then by summary"},
		func(ctx context.Context, caller *account.Caller, in *input) (api.SearchResults, error) {
			found, total, err := r.Search(ctx, caller, registry.Query(*in))
			results := api.SearchResults{Packages: make([]api.SearchResult, len(found)), Total: total}
			for i, p := range found {
				results.Packages[i] = api.SearchResult(p)
			}
			return results, err
		})
}
