package routes

import (
	"context"
	"encoding/json"
	"net/http"
	"time"

	"github.com/granary/granary/publisher/api"
	"github.com/granary/granary/publisher/internal/auth/account"
	"github.com/granary/granary/publisher/internal/auth/auditlog"
	"github.com/granary/granary/publisher/internal/auth/factors"
	"github.com/granary/granary/publisher/internal/auth/logins"
	"github.com/granary/granary/publisher/internal/auth/readonly"
	"github.com/granary/granary/publisher/internal/auth/sso"
	"github.com/granary/granary/publisher/internal/auth/users"
	"github.com/granary/granary/publisher/internal/http/httpapi"
)

// Users adds the routes of the administration of users.
func Users(router *httpapi.Router, userService *users.Service, factorService *factors.Service, signOns *sso.Service) {
	route := accountRoutes("Administration", httpapi.InstanceAdmin)
	httpapi.Handle(router, route("create-user", http.MethodPost, "/admin/users", "Create a user"),
		func(ctx context.Context, caller *account.Caller, in *withBody[api.NewUser]) (api.User, error) {
			return userService.Create(ctx, caller, in.Body)
		})
	httpapi.Handle(router, route("list-users", http.MethodGet, "/admin/users", "List users by name"),
		func(ctx context.Context, caller *account.Caller, in *users.UserFilter) (api.Users, error) {
			return userService.List(ctx, caller, *in)
		})
	httpapi.Handle(router, route("get-user", http.MethodGet, "/admin/users/{user}", "One user"),
		func(ctx context.Context, caller *account.Caller, in *OfUser) (api.User, error) {
			return userService.Get(ctx, caller, in.User)
		})
	type editInput struct {
		OfUser
		Body api.UserEdit
	}
	httpapi.Handle(router, route("edit-user", http.MethodPatch, "/admin/users/{user}",
		"Promote, demote, suspend or reinstate a user; set a password or an address"),
		func(ctx context.Context, caller *account.Caller, in *editInput) (api.User, error) {
			return userService.Edit(ctx, caller, in.User, in.Body)
		})
	httpapi.Handle(router, route("delete-user", http.MethodDelete, "/admin/users/{user}", "Delete a user; the name stays taken"),
		func(ctx context.Context, caller *account.Caller, in *OfUser) (api.Done, error) {
			return acknowledge(userService.Delete(ctx, caller, in.User))
		})
	httpapi.Handle(router, route("reset-second-factor", http.MethodDelete, "/admin/users/{user}/second-factor",
		"Remove a user's second factors, end their logins and tell them"),
		func(ctx context.Context, caller *account.Caller, in *OfUser) (api.Done, error) {
			return acknowledge(factorService.Reset(ctx, caller, in.User))
		})
	type unlinkInput struct {
		OfUser
		Provider string `path:"provider"`
	}
	httpapi.Handle(router, route("unlink-user", http.MethodDelete, "/admin/users/{user}/sign-ons/{provider}",
		"Remove a sign-on from a user's account"),
		func(ctx context.Context, caller *account.Caller, in *unlinkInput) (api.Done, error) {
			return acknowledge(signOns.UnlinkUser(ctx, caller, in.User, in.Provider))
		})
}

// Administration adds the routes of what an admin does to the whole registry.
func Administration(router *httpapi.Router, loginService *logins.Service, signOns *sso.Service, readOnly *readonly.Switch) {
	route := accountRoutes("Administration", httpapi.InstanceAdmin)
	httpapi.Handle(router, route("end-logins", http.MethodPost, "/admin/logout", "End every login, the caller's too"),
		func(ctx context.Context, caller *account.Caller, _ *struct{}) (api.Count, error) {
			return loginService.EndAll(ctx, caller)
		})
	httpapi.Handle(router, route("sync-teams", http.MethodPost, "/admin/sync-teams", "Bring memberships in step with GitHub's teams now"),
		func(ctx context.Context, caller *account.Caller, _ *struct{}) (api.Count, error) {
			return signOns.SyncTeams(ctx, caller)
		})
	httpapi.Handle(router, route("set-read-only", http.MethodPut, "/admin/read-only", "Switch read-only mode on or off"),
		func(ctx context.Context, caller *account.Caller, in *withBody[api.ReadOnly]) (api.ReadOnly, error) {
			return in.Body, readOnly.Set(ctx, caller, in.Body.On)
		})
}

// AuditLog adds the routes of the audit log.
func AuditLog(router *httpapi.Router, log *auditlog.Service) {
	route := accountRoutes("Administration", httpapi.InstanceAdmin)
	type auditInput struct {
		auditlog.AuditFilter
		account.Page
	}
	httpapi.Handle(router, route("list-audit", http.MethodGet, "/admin/audit", "A page of the audit log, newest first"),
		func(ctx context.Context, caller *account.Caller, in *auditInput) (api.AuditRows, error) {
			return log.List(ctx, caller, in.AuditFilter, in.Page)
		})
	export := route("export-audit", http.MethodGet, "/admin/audit/export", "The audit log as one JSON object a line, oldest first")
	httpapi.HandleRaw[auditlog.AuditFilter, api.AuditRow](router, export, "application/x-ndjson",
		func(w http.ResponseWriter, r *http.Request, caller *account.Caller, in *auditlog.AuditFilter) error {
			w.Header().Set("Content-Type", "application/x-ndjson")
			encoder := json.NewEncoder(w)
			begun := false
			err := log.Export(r.Context(), caller, *in, func(row api.AuditRow) error {
				begun = true
				return encoder.Encode(row)
			})
			if err != nil && begun {
				panic(http.ErrAbortHandler) // a part must not pass for the whole
			}
			return err
		})
	httpapi.Handle(router, route("prune-audit", http.MethodPost, "/admin/audit/prune",
		"Delete old rows, but none that a hook has yet to deliver"),
		func(ctx context.Context, caller *account.Caller, in *withBody[api.AuditPrune]) (api.Count, error) {
			return log.Prune(ctx, caller, time.Duration(in.Body.OlderThan)*time.Second)
		})
}

// Status adds the route that tells the state of the registry.
func Status(router *httpapi.Router, status func(context.Context, *account.Caller) (api.Status, error)) {
	route := accountRoutes("Administration", httpapi.Anyone)
	httpapi.Handle(router, route("status", http.MethodGet, "/status",
		"Whether the registry has an admin and takes writes, and each index's head"),
		func(ctx context.Context, caller *account.Caller, _ *struct{}) (api.Status, error) {
			return status(ctx, caller)
		})
}
