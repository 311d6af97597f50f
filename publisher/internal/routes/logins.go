package routes

import (
	"context"
	"net/http"

	"github.com/granary/granary/publisher/api"
	"github.com/granary/granary/publisher/internal/account"
	"github.com/granary/granary/publisher/internal/httpapi"
)

// loginRoute is open to anyone, even with a stale token in the header.
func loginRoute(id, method, path, summary string) httpapi.Route {
	route := accountRoutes("Logging in", httpapi.Anyone)(id, method, path, summary)
	route.OwnCredentials = true
	return route
}

func addLogins(router *httpapi.Router, s *account.Store) {
	httpapi.Handle(router, loginRoute("password-login", http.MethodPost, "/login/password", "Log in with a password"),
		func(ctx context.Context, caller *account.Caller, in *withBody[api.PasswordLogin]) (api.Token, error) {
			return s.PasswordLogin(ctx, caller, in.Body.User, in.Body.Password)
		})
}
