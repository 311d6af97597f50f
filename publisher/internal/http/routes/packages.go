// Package routes is the handlers of the JSON API, a file for each area. They translate
// between the wire and the packages that decide.
package routes

import (
	"context"
	"net/http"

	"github.com/granary/granary/index"
	"github.com/granary/granary/index/client"
	"github.com/granary/granary/publisher/api"
	"github.com/granary/granary/publisher/internal/auth/account"
	"github.com/granary/granary/publisher/internal/http/httpapi"
	"github.com/granary/granary/publisher/internal/read/views"
	"github.com/granary/granary/publisher/internal/storage/sequencer"
	"github.com/granary/granary/publisher/internal/write/registry"
)

const packagesTag = "Packages"

// InIndex is the path parameter of routes under /indexes/{index}.
type InIndex struct {
	Index string `path:"index"`
}

// Access is the rights to indexes, as [access.Checker] decides them.
type Access interface {
	Publishable(ctx context.Context, caller *account.Caller, name string) (*sequencer.Index, error)
	Admit(ctx context.Context, caller *account.Caller, indexName string) error
}

// Edits adds the routes that change and promote releases.
func Edits(router *httpapi.Router, rights Access, r *registry.Registry) {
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
		addEdit(router, rights, r, edit.kind, edit.summary)
	}
	httpapi.Handle(router, httpapi.Route{
		ID: "refresh", Method: http.MethodPost, Path: "/indexes/{index}/refresh", Tag: packagesTag, Access: httpapi.Authenticated,
		Summary: "Sign the index's head again",
	},
		func(ctx context.Context, caller *account.Caller, in *InIndex) (client.Receipt, error) {
			return r.Refresh(ctx, caller, in.Index)
		})
	promote := httpapi.Route{
		ID: "promote", Method: http.MethodPost, Path: "/indexes/{index}/promote", Tag: packagesTag, Access: httpapi.Authenticated,
		Summary: "Copy a release to another index",
	}
	httpapi.Handle(router, promote,
		func(ctx context.Context, caller *account.Caller, in *forIndex[api.Promotion]) (client.Receipt, error) {
			return r.Promote(ctx, caller, in.Index, in.Body)
		})
}

func addEdit(router *httpapi.Router, rights Access, r *registry.Registry, kind index.Kind, summary string) {
	type input struct {
		InIndex
		Body client.Edit
	}
	route := httpapi.Route{
		ID: string(kind), Method: http.MethodPost, Path: "/indexes/{index}/" + string(kind), Tag: packagesTag, Access: httpapi.Authenticated,
		Summary: summary,
	}
	httpapi.Handle(router, route, func(ctx context.Context, caller *account.Caller, in *input) (client.Receipt, error) {
		if _, err := rights.Publishable(ctx, caller, in.Index); err != nil {
			return client.Receipt{}, err
		}
		find := r.Own
		if in.Body.Public {
			find = r.Public
		}
		found, err := find(ctx, caller, in.Index, index.ParseRef(in.Body.Package))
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
func editOp(kind index.Kind, found views.Found, edit client.Edit) (index.Op, error) {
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
