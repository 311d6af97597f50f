package routes

import (
	"context"
	"net/http"

	"github.com/granary/granary/index/mirror"
	"github.com/granary/granary/publisher/api"
	"github.com/granary/granary/publisher/internal/account"
	"github.com/granary/granary/publisher/internal/httpapi"
	"github.com/granary/granary/publisher/internal/mirrors"
)

const deliveriesTag = "Mirrors and hooks"

// Mirrors adds the routes of the table of mirrors.
func Mirrors(router *httpapi.Router, table *mirrors.Table) {
	httpapi.Handle(router, httpapi.Route{ID: "listMirrors", Method: http.MethodGet, Path: "/mirrors", Tag: deliveriesTag, Access: httpapi.Authenticated, Summary: "The mirrors that present a token, and how far each has come"},
		func(ctx context.Context, caller *account.Caller, _ *struct{}) (api.Mirrors, error) {
			return table.List(ctx, caller)
		})
	httpapi.Handle(router, httpapi.Route{ID: "reportMirror", Method: http.MethodPost, Path: "/mirrors", Tag: deliveriesTag, Access: httpapi.Authenticated, EvenReadOnly: true, Summary: "Report a mirror's progress, and learn the newest heads"},
		func(ctx context.Context, caller *account.Caller, in *struct{ Body mirror.Report }) (mirror.Offer, error) {
			return table.Report(ctx, caller, in.Body)
		})
}
