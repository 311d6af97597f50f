package routes

import (
	"context"
	"net/http"

	"github.com/granary/granary/publisher/api"
	"github.com/granary/granary/publisher/internal/auth/account"
	"github.com/granary/granary/publisher/internal/auth/factors"
	"github.com/granary/granary/publisher/internal/http/httpapi"
)

// Factors adds the routes of the caller's second factors.
func Factors(router *httpapi.Router, factorService *factors.Service) {
	route := accountRoutes("Second factor", httpapi.Enrolling)
	const path = "/account/second-factor"
	httpapi.Handle(router, route("list-factors", http.MethodGet, path, "The caller's second factors"),
		func(ctx context.Context, caller *account.Caller, _ *struct{}) (api.Factors, error) {
			return factorService.List(ctx, caller)
		})
	httpapi.Handle(router, route("unlock-factors", http.MethodPost, path+"/unlock",
		"Show a code, so that this login may change the factors for 15 minutes"),
		func(ctx context.Context, caller *account.Caller, in *withBody[api.OneTimeCode]) (api.Done, error) {
			return acknowledge(factorService.Unlock(ctx, caller, factors.Proof{Code: in.Body.OTP}))
		})
	httpapi.Handle(router, route("begin-app", http.MethodPost, path+"/app", "Get the secret for an authenticator app"),
		func(ctx context.Context, caller *account.Caller, _ *struct{}) (api.AppSecret, error) {
			return factorService.BeginApp(ctx, caller)
		})
	httpapi.Handle(router, route("add-app", http.MethodPost, path+"/app/confirm", "Finish setting up the app, with its first code"),
		func(ctx context.Context, caller *account.Caller, in *withBody[api.OneTimeCode]) (api.RecoveryCodes, error) {
			return factorService.AddApp(ctx, caller, in.Body.OTP)
		})
	httpapi.Handle(router, route("renew-recovery-codes", http.MethodPost, path+"/recovery-codes", "Replace the recovery codes"),
		func(ctx context.Context, caller *account.Caller, _ *struct{}) (api.RecoveryCodes, error) {
			return factorService.NewRecoveryCodes(ctx, caller)
		})
	type removeInput struct {
		ID string `path:"id"`
	}
	httpapi.Handle(router, route("remove-factor", http.MethodDelete, path+"/{id}", "Remove a passkey or the app"),
		func(ctx context.Context, caller *account.Caller, in *removeInput) (api.Done, error) {
			return acknowledge(factorService.Remove(ctx, caller, in.ID))
		})
}
