package routes

import (
	"context"
	"net/http"

	"github.com/granary/granary/index/mirror"
	"github.com/granary/granary/publisher/api"
	"github.com/granary/granary/publisher/internal/auth/account"
	"github.com/granary/granary/publisher/internal/http/httpapi"
	"github.com/granary/granary/publisher/internal/ops/delivery"
	"github.com/granary/granary/publisher/internal/ops/mirrors"
)

const deliveriesTag = "Mirrors and hooks"

// Mirrors adds the routes of the table of mirrors.
func Mirrors(router *httpapi.Router, table *mirrors.Table) {
	httpapi.Handle(router, httpapi.Route{
		ID: "list-mirrors", Method: http.MethodGet, Path: "/mirrors",
		Tag: deliveriesTag, Access: httpapi.Authenticated,
		Summary: "The mirrors that present a token, and how far each has come",
	}, func(ctx context.Context, caller *account.Caller, _ *struct{}) (api.Mirrors, error) {
		return table.List(ctx, caller)
	})
	httpapi.Handle(router, httpapi.Route{
		ID: "report-mirror", Method: http.MethodPost, Path: "/mirrors",
		Tag: deliveriesTag, Access: httpapi.Authenticated, EvenReadOnly: true,
		Summary: "Report a mirror's progress, and learn the newest heads",
	}, func(ctx context.Context, caller *account.Caller, in *struct{ Body mirror.Report }) (mirror.Offer, error) {
		return table.Report(ctx, caller, in.Body)
	})
}

// OfHook is the path parameter of routes under /admin/hooks/{name}.
type OfHook struct {
	Name string `path:"name"`
}

// Hooks adds the routes by which admins watch the hooks of the policy.
func Hooks(router *httpapi.Router, hooks *delivery.Hooks) {
	httpapi.Handle(router, httpapi.Route{
		ID: "list-hooks", Method: http.MethodGet, Path: "/admin/hooks",
		Tag: deliveriesTag, Access: httpapi.InstanceAdmin,
		Summary: "The hooks, with lag and last error",
	}, func(ctx context.Context, caller *account.Caller, _ *struct{}) (api.Hooks, error) {
		return hooks.List(ctx, caller)
	})
	httpapi.Handle(router, httpapi.Route{
		ID: "test-hook", Method: http.MethodPost, Path: "/admin/hooks/{name}/test",
		Tag: deliveriesTag, Access: httpapi.InstanceAdmin, EvenReadOnly: true,
		Summary: "Send a test event, or try a deploy's target",
	}, func(ctx context.Context, caller *account.Caller, in *OfHook) (api.HookTrial, error) {
		return hooks.Test(ctx, caller, in.Name)
	})
	type replayInput struct {
		OfHook
		Body api.HookReplay
	}
	httpapi.Handle(router, httpapi.Route{
		ID: "replay-hook", Method: http.MethodPost, Path: "/admin/hooks/{name}/replay",
		Tag: deliveriesTag, Access: httpapi.InstanceAdmin,
		Summary: "Deliver again from an audit row, or skip to it",
	}, func(ctx context.Context, caller *account.Caller, in *replayInput) (api.Hook, error) {
		return hooks.Replay(ctx, caller, in.Name, in.Body.From)
	})
}
