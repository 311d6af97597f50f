package routes

import (
	"context"
	"io"
	"net/http"

	"github.com/granary/granary/publisher/api"
	"github.com/granary/granary/publisher/internal/auth/account"
	"github.com/granary/granary/publisher/internal/auth/toolconfig"
	"github.com/granary/granary/publisher/internal/auth/trusted"
	"github.com/granary/granary/publisher/internal/http/httpapi"
)

// CI adds the routes of trusted publishing and tools' configurations.
func CI(router *httpapi.Router, publishers *trusted.Service, configs *toolconfig.Service) {
	const tag, path = "Continuous integration", "/identities/{identity}/trusted-publishers"
	route := accountRoutes(tag, httpapi.Authenticated)
	httpapi.Handle(router, route("list-trusted-publishers", http.MethodGet, path, "The CI runs that may publish for an identity"),
		func(ctx context.Context, caller *account.Caller, in *InIdentity) (api.TrustedPublishers, error) {
			return publishers.List(ctx, caller, in.Identity)
		})
	type addInput struct {
		InIdentity
		Body api.NewTrustedPublisher
	}
	httpapi.Handle(router, route("add-trusted-publisher", http.MethodPost, path, "Let CI runs with certain claims publish"),
		func(ctx context.Context, caller *account.Caller, in *addInput) (api.TrustedPublisher, error) {
			return publishers.Add(ctx, caller, in.Identity, in.Body)
		})
	type removeInput struct {
		InIdentity
		ID string `path:"id"`
	}
	httpapi.Handle(router, route("remove-trusted-publisher", http.MethodDelete, path+"/{id}",
		"Remove a trusted publisher, and end its tokens"),
		func(ctx context.Context, caller *account.Caller, in *removeInput) (api.Done, error) {
			return acknowledge(publishers.Remove(ctx, caller, in.Identity, in.ID))
		})

	exchange := loginRoute("exchange-token", http.MethodPost, "/tokens/exchange",
		"Swap a CI run's OIDC token, once, for a 15-minute publish token")
	config := loginRoute("tool-config", http.MethodPost, "/tokens/config",
		"For a password or an OIDC token, get a tool's configuration with a short-lived token inside")
	exchange.Tag, config.Tag = tag, tag
	httpapi.Handle(router, exchange, func(ctx context.Context, caller *account.Caller, in *withBody[api.Exchange]) (api.Token, error) {
		return publishers.Exchange(ctx, caller, in.Body)
	})
	type configInput struct {
		WithHeader
		Plain bool `query:"plain" doc:"Answer with the file alone, as text."`
		Body  api.NewToolConfig
	}
	httpapi.HandleRaw[configInput, api.ToolConfig](router, config, "application/json",
		func(w http.ResponseWriter, r *http.Request, caller *account.Caller, in *configInput) error {
			made, err := configs.Make(r.Context(), caller.Address, in.credential(), in.Body)
			if err != nil {
				return err
			}
			if in.Plain {
				w.Header().Set("Content-Type", "text/plain; charset=utf-8")
				_, _ = io.WriteString(w, made.Content) // the client may have left
			} else {
				httpapi.WriteJSON(w, http.StatusOK, made)
			}
			return nil
		})
}
