package routes

import (
	"context"
	"net/http"

	"github.com/granary/granary/publisher/api"
	"github.com/granary/granary/publisher/internal/account"
	"github.com/granary/granary/publisher/internal/httpapi"
)

func addUsers(router *httpapi.Router, s *account.Store) {
	route := accountRoutes("Administration", httpapi.InstanceAdmin)
	httpapi.Handle(router, route("create-user", http.MethodPost, "/admin/users", "Create a user"),
		func(ctx context.Context, caller *account.Caller, in *withBody[api.NewUser]) (api.User, error) {
			return s.CreateUser(ctx, caller, in.Body)
		})
}
