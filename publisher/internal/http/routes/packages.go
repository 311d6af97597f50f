// Package routes is the handlers of the JSON API, a file for each area. They translate
// between the wire and the packages that decide.
package routes

import (
	"context"
	"net/http"

	"github.com/granary/granary/index"
	"github.com/granary/granary/index/client"
	"github.com/granary/granary/index/format"
	"github.com/granary/granary/publisher/api"
	"github.com/granary/granary/publisher/internal/auth/account"
	"github.com/granary/granary/publisher/internal/http/httpapi"
	"github.com/granary/granary/publisher/internal/write/registry"
)

const packagesTag = "Packages"

// InIndex is the path parameter of routes under /indexes/{index}.
type InIndex struct {
	Index string `path:"index"`
}

// Packages adds the routes that publish, change and look up releases.
func Packages(router *httpapi.Router, r *registry.Registry) {
	addPublish(router, r)
	for _, edit := range []struct {
		kind    index.Kind
		summary string
	}{
		{index.Yank, "Keep a release for lockfiles, and out of new resolves"},
		{index.Unyank, "Undo a yank"},
		{index.Revoke, "Delete a release's content for good; its version stays taken"},
		{index.Deprecate, "Set or clear a release's deprecation text"},
		{index.Tag, "Point tags at a version, or remove them"},
		{index.Transfer, "Give a package to another identity"},
		{index.Delete, "Delete a release from a volatile index"},
	} {
		addEdit(router, r, edit.kind, edit.summary)
	}
	httpapi.Handle(router, httpapi.Route{ID: "refresh", Method: http.MethodPost, Path: "/indexes/{index}/refresh", Tag: packagesTag, Access: httpapi.Authenticated, Summary: "Sign the index's head again"},
		func(ctx context.Context, caller *account.Caller, in *InIndex) (client.Receipt, error) {
			return r.Refresh(ctx, caller, in.Index)
		})
	addLookups(router, r)
}

func addEdit(router *httpapi.Router, r *registry.Registry, kind index.Kind, summary string) {
	type input struct {
		InIndex
		Body client.Edit
	}
	route := httpapi.Route{ID: string(kind), Method: http.MethodPost, Path: "/indexes/{index}/" + string(kind), Tag: packagesTag, Access: httpapi.Authenticated, Summary: summary}
	httpapi.Handle(router, route, func(ctx context.Context, caller *account.Caller, in *input) (client.Receipt, error) {
		if _, err := r.Publishable(ctx, caller, in.Index); err != nil {
			return client.Receipt{}, err
		}
		find := r.Own
		if in.Body.Public {
			find = r.Public
		}
		found, err := find(ctx, caller, in.Index, in.Body.Package)
		if err != nil {
			return client.Receipt{}, err
		}
		op, err := editOp(kind, found, in.Body)
		if err != nil {
			return client.Receipt{}, err
		}
		return r.Edit(ctx, caller, in.Index, registry.Write{Ops: []index.Op{op}, Public: in.Body.Public})
	})
}

// editOp takes from a request only what its kind reads, since the operation enters git.
func editOp(kind index.Kind, found registry.Found, edit client.Edit) (index.Op, error) {
	op := index.Op{Kind: kind, Format: found.Record.Format, Name: found.Record.Name, Version: edit.Version}
	if release := found.Record.Release(found.Format, edit.Version); release != nil {
		op.Version = release.Version
	}
	switch takesAll := kind == index.Revoke || kind == index.Delete; {
	case kind == index.Transfer:
		op.Version, op.To, op.Signatures = "", edit.To, edit.Signatures
	case kind == index.Tag && len(edit.Tags) == 0:
		return op, index.Errorf(index.Invalid, `name at least one tag in "tags"`)
	case kind == index.Tag:
		op.Tags = edit.Tags
	case edit.All && (!takesAll || edit.Version != ""):
		return op, index.Errorf(index.Invalid, `"all" is for revoke and delete, and goes without a version`)
	case edit.Version == "" && !edit.All:
		return op, index.Errorf(index.Invalid, `name the release in "version"`)
	case kind != index.Unyank:
		op.Reason = edit.Reason
	}
	return op, nil
}

func addLookups(router *httpapi.Router, r *registry.Registry) {
	type latestInput struct {
		InIndex
		Package  string `query:"package" required:"true" doc:"FORMAT:NAME, or a bare name that only one format has."`
		Compiler string `query:"compiler" doc:"Only versions that this version of the compiler can build."`
	}
	httpapi.Handle(router, httpapi.Route{ID: "latest", Method: http.MethodGet, Path: "/indexes/{index}/latest", Tag: packagesTag, Summary: "The latest live version of a package"},
		func(ctx context.Context, caller *account.Caller, in *latestInput) (api.Version, error) {
			found, err := r.Shown(ctx, caller, in.Index, in.Package)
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
	httpapi.Handle(router, httpapi.Route{ID: "previous", Method: http.MethodGet, Path: "/indexes/{index}/previous", Tag: packagesTag, Summary: "The version that comes before another"},
		func(ctx context.Context, caller *account.Caller, in *previousInput) (api.Version, error) {
			found, err := r.Shown(ctx, caller, in.Index, in.Package)
			if err != nil {
				return api.Version{}, err
			}
			version, err := format.Previous(found.Format, found.Record, in.Version)
			return api.Version{Index: in.Index, Format: found.Record.Format, Name: found.Record.Name, Version: version}, err
		})
}
