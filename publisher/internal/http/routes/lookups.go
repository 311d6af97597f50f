package routes

import (
	"context"
	"net/http"

	"github.com/granary/granary/index"
	"github.com/granary/granary/index/format"
	"github.com/granary/granary/publisher/api"
	"github.com/granary/granary/publisher/internal/auth/account"
	"github.com/granary/granary/publisher/internal/http/httpapi"
	"github.com/granary/granary/publisher/internal/read/views"
	"github.com/granary/granary/publisher/internal/storage/catalog"
)

// Finder gives what the indexes show, as [views.Views] does.
type Finder interface {
	Shown(ctx context.Context, caller *account.Caller, indexName string, ref index.Ref) (views.Found, error)
	Search(ctx context.Context, caller *account.Caller, query views.Query) ([]catalog.Package, int, error)
}

// Lookups adds the routes that find packages and versions.
func Lookups(router *httpapi.Router, finder Finder) {
	addSearch(router, finder)
	type latestInput struct {
		InIndex
		Package  string `query:"package" required:"true" doc:"FORMAT:NAME, or a bare name that only one format has."`
		Compiler string `query:"compiler" doc:"Only versions that this version of the compiler can build."`
	}
	httpapi.Handle(router, httpapi.Route{
		ID: "latest", Method: http.MethodGet, Path: "/indexes/{index}/latest", Tag: packagesTag, Summary: "The latest live version of a package",
	},
		func(ctx context.Context, caller *account.Caller, in *latestInput) (api.Version, error) {
			found, err := finder.Shown(ctx, caller, in.Index, index.ParseRef(in.Package))
			if err != nil {
				return api.Version{}, err
			}
			version, err := format.LatestFor(found.Format, found.Record, in.Compiler)
			return api.Version{Index: in.Index, Format: found.Record.Format, Name: found.Record.Name, Version: version}, err
		})
	type previousInput struct {
		InIndex
		Package string `query:"package" required:"true" doc:"FORMAT:NAME, or a bare name that only one format has."`
		Version string `query:"version" required:"true" doc:"It need not exist."`
	}
	httpapi.Handle(router, httpapi.Route{
		ID: "previous", Method: http.MethodGet, Path: "/indexes/{index}/previous", Tag: packagesTag,
		Summary: "The version that comes before another",
	},
		func(ctx context.Context, caller *account.Caller, in *previousInput) (api.Version, error) {
			found, err := finder.Shown(ctx, caller, in.Index, index.ParseRef(in.Package))
			if err != nil {
				return api.Version{}, err
			}
			version, err := format.Previous(found.Format, found.Record, in.Version)
			return api.Version{Index: in.Index, Format: found.Record.Format, Name: found.Record.Name, Version: version}, err
		})
}

func addSearch(router *httpapi.Router, finder Finder) {
	type input struct {
		Text   string `query:"q" doc:"Part of a name or summary."`
		Index  string `query:"index" doc:"An index, with all that it inherits. By default, each that the caller may read."`
		Format string `query:"format"`
		Offset int    `query:"offset" minimum:"0"`
		Limit  int    `query:"limit" minimum:"1" maximum:"1000" default:"20"`
	}
	httpapi.Handle(router, httpapi.Route{
		ID: "search", Method: http.MethodGet, Path: "/search", Tag: packagesTag, Summary: "Find packages by name, then by summary",
	},
		func(ctx context.Context, caller *account.Caller, in *input) (api.SearchResults, error) {
			found, total, err := finder.Search(ctx, caller, views.Query(*in))
			results := api.SearchResults{Packages: make([]api.SearchResult, len(found)), Total: total}
			for i, p := range found {
				results.Packages[i] = api.SearchResult(p)
			}
			return results, err
		})
}
