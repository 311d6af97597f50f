package routes

import (
	"context"
	"encoding/json"
	"net/http"
	"time"

	"github.com/granary/granary/publisher/api"
	"github.com/granary/granary/publisher/internal/auth/account"
	"github.com/granary/granary/publisher/internal/http/httpapi"
)

func addUsers(router *httpapi.Router, s *account.Store) {
	route := accountRoutes("Administration", httpapi.InstanceAdmin)
	httpapi.Handle(router, route("create-user", http.MethodPost, "/admin/users", "Create a user"),
		func(ctx context.Context, caller *account.Caller, in *withBody[api.NewUser]) (api.User, error) {
			return s.CreateUser(ctx, caller, in.Body)
		})
	httpapi.Handle(router, route("list-users", http.MethodGet, "/admin/users", "List users by name"),
		func(ctx context.Context, caller *account.Caller, in *account.UserFilter) (api.Users, error) {
			return s.ListUsers(ctx, caller, *in)
		})
	httpapi.Handle(router, route("get-user", http.MethodGet, "/admin/users/{user}", "One user"),
		func(ctx context.Context, caller *account.Caller, in *OfUser) (api.User, error) {
			return s.User(ctx, caller, in.User)
		})
	type editInput struct {
		OfUser
		Body api.UserEdit
	}
	httpapi.Handle(router, route("edit-user", http.MethodPatch, "/admin/users/{user}", "Promote, demote, suspend or reinstate a user; set a password or an address"),
		func(ctx context.Context, caller *account.Caller, in *editInput) (api.User, error) {
			return s.EditUser(ctx, caller, in.User, in.Body)
		})
	httpapi.Handle(router, route("delete-user", http.MethodDelete, "/admin/users/{user}", "Delete a user; the name stays taken"),
		func(ctx context.Context, caller *account.Caller, in *OfUser) (api.Done, error) {
			return acknowledge(s.DeleteUser(ctx, caller, in.User))
		})
	httpapi.Handle(router, route("reset-second-factor", http.MethodDelete, "/admin/users/{user}/second-factor", "Remove a user's second factors, end their logins and tell them"),
		func(ctx context.Context, caller *account.Caller, in *OfUser) (api.Done, error) {
			return acknowledge(s.ResetFactors(ctx, caller, in.User))
		})
	type unlinkInput struct {
		OfUser
		Provider string `path:"provider"`
	}
	httpapi.Handle(router, route("unlink-user", http.MethodDelete, "/admin/users/{user}/sign-ons/{provider}", "Remove a sign-on from a user's account"),
		func(ctx context.Context, caller *account.Caller, in *unlinkInput) (api.Done, error) {
			return acknowledge(s.UnlinkUser(ctx, caller, in.User, in.Provider))
		})
}

func addAdministration(router *httpapi.Router, s *account.Store) {
	route := accountRoutes("Administration", httpapi.InstanceAdmin)
	httpapi.Handle(router, route("end-logins", http.MethodPost, "/admin/logout", "End every login, the caller's too"),
		func(ctx context.Context, caller *account.Caller, _ *struct{}) (api.Count, error) {
			return s.EndLogins(ctx, caller)
		})
	httpapi.Handle(router, route("sync-teams", http.MethodPost, "/admin/sync-teams", "Bring memberships in step with GitHub's teams now"),
		func(ctx context.Context, caller *account.Caller, _ *struct{}) (api.Count, error) {
			return s.SyncTeams(ctx, caller)
		})
	httpapi.Handle(router, route("set-read-only", http.MethodPut, "/admin/read-only", "Switch read-only mode on or off"),
		func(ctx context.Context, caller *account.Caller, in *withBody[api.ReadOnly]) (api.ReadOnly, error) {
			return in.Body, s.SetReadOnly(ctx, caller, in.Body.On)
		})
	type auditInput struct {
		account.AuditFilter
		account.Page
	}
	httpapi.Handle(router, route("list-audit", http.MethodGet, "/admin/audit", "A page of the audit log, newest first"),
		func(ctx context.Context, caller *account.Caller, in *auditInput) (api.AuditRows, error) {
			return s.Audit(ctx, caller, in.AuditFilter, in.Page)
		})
	httpapi.HandleRaw[account.AuditFilter, api.AuditRow](router, route("export-audit", http.MethodGet, "/admin/audit/export", "The audit log as one JSON object a line, oldest first"), "application/x-ndjson",
		func(w http.ResponseWriter, r *http.Request, caller *account.Caller, in *account.AuditFilter) error {
			w.Header().Set("Content-Type", "application/x-ndjson")
			encoder, begun := json.NewEncoder(w), false
			err := s.ExportAudit(r.Context(), caller, *in, func(row api.AuditRow) error {
				begun = true
				return encoder.Encode(row)
			})
			if err != nil && begun {
				panic(http.ErrAbortHandler) // a part must not pass for the whole
			}
			return err
		})
	httpapi.Handle(router, route("prune-audit", http.MethodPost, "/admin/audit/prune", "Delete old rows, but none that a hook has yet to deliver"),
		func(ctx context.Context, caller *account.Caller, in *withBody[api.AuditPrune]) (api.Count, error) {
			return s.PruneAudit(ctx, caller, time.Duration(in.Body.OlderThan)*time.Second)
		})
}

// Status adds the route that tells the state of the registry.
func Status(router *httpapi.Router, status func(context.Context, *account.Caller) (api.Status, error)) {
	httpapi.Handle(router, accountRoutes("Administration", httpapi.Anyone)("status", http.MethodGet, "/status", "Whether the registry has an admin and takes writes, and each index's head"),
		func(ctx context.Context, caller *account.Caller, _ *struct{}) (api.Status, error) {
			return status(ctx, caller)
		})
}
