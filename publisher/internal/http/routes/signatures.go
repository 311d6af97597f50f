package routes

import (
	"context"
	"net/http"

	"github.com/granary/granary/index"
	"github.com/granary/granary/index/client"
	"github.com/granary/granary/publisher/api"
	"github.com/granary/granary/publisher/internal/auth/account"
	"github.com/granary/granary/publisher/internal/http/httpapi"
	"github.com/granary/granary/publisher/internal/write/registry"
)

// maxSignaturesBytes bounds a request that signs many releases.
const maxSignaturesBytes = 16 << 20

// Signatures adds the routes of maintainers' keys. Key lists are read from the signed tree.
func Signatures(router *httpapi.Router, r *registry.Registry) {
	route := func(id, method, path, summary string) httpapi.Route {
		return httpapi.Route{
			ID: id, Method: method, Path: "/indexes/{index}" + path, Summary: summary, Tag: "Signatures", Access: httpapi.Authenticated,
			MaxBody: maxSignaturesBytes,
		}
	}
	type keysInput struct {
		InIndex
		Body index.KeyList
	}
	httpapi.Handle(router, route("set-keys", http.MethodPost, "/keys", "Commit an identity's next key list, signed by the one before"),
		func(ctx context.Context, caller *account.Caller, in *keysInput) (client.Receipt, error) {
			return r.SetKeys(ctx, caller, in.Index, &in.Body)
		})
	type signInput struct {
		InIndex
		Body api.Signing
	}
	httpapi.Handle(router, route("sign", http.MethodPost, "/sign", "Add maintainers' signatures to releases that exist"),
		func(ctx context.Context, caller *account.Caller, in *signInput) (client.Receipt, error) {
			return r.AddSignatures(ctx, caller, in.Index, in.Body)
		})
	type unsignedInput struct {
		InIndex
		Identity string `query:"identity" required:"true"`
	}
	httpapi.Handle(router, route("list-unsigned", http.MethodGet, "/unsigned",
		"An identity's releases that lack signatures by its present keys"),
		func(ctx context.Context, caller *account.Caller, in *unsignedInput) (api.Unsigned, error) {
			return r.Unsigned(ctx, caller, in.Index, in.Identity)
		})
}
