package routes

import (
	"context"
	"net/http"
	"strconv"

	"github.com/granary/granary/index"
	"github.com/granary/granary/publisher/api"
	"github.com/granary/granary/publisher/internal/auth/account"
	"github.com/granary/granary/publisher/internal/http/httpapi"
	"github.com/granary/granary/publisher/internal/write/transaction"
)

func transactionRoute(id, method, path, summary string) httpapi.Route {
	return httpapi.Route{
		ID: id, Method: method, Path: path, Summary: summary, Tag: "Transactions", Access: httpapi.Authenticated,
		MaxBody: transaction.MaxManifestsBytes,
	}
}

// InTransaction is the path parameter of routes under /transactions/{id}.
type InTransaction struct {
	ID string `path:"id"`
}

// Transactions adds the routes that publish many releases at once, and the export.
func Transactions(router *httpapi.Router, s *transaction.Service) {
	type openInput struct {
		InIndex
		Body *api.NewTransaction
	}
	httpapi.Handle(router, transactionRoute("open-transaction", http.MethodPost, "/indexes/{index}/transactions",
		"Open a transaction, or take up the one with the same key"),
		func(ctx context.Context, caller *account.Caller, in *openInput) (api.Transaction, error) {
			if in.Body == nil {
				in.Body = new(api.NewTransaction)
			}
			return s.Open(ctx, caller, in.Index, *in.Body)
		})
	type listInput struct {
		All bool `query:"all" doc:"Everyone's, for an instance admin."`
	}
	httpapi.Handle(router, transactionRoute("list-transactions", http.MethodGet, "/transactions", "The caller's open transactions"),
		func(ctx context.Context, caller *account.Caller, in *listInput) (api.Transactions, error) {
			return s.List(ctx, caller, in.All)
		})
	httpapi.Handle(router, transactionRoute("show-transaction", http.MethodGet, "/transactions/{id}",
		"A transaction's manifests, and the files that it still needs"),
		func(ctx context.Context, caller *account.Caller, in *InTransaction) (api.Transaction, error) {
			return s.Status(ctx, caller, in.ID)
		})
	type addInput struct {
		InTransaction
		Body api.Manifests
	}
	httpapi.Handle(router, transactionRoute("add-to-transaction", http.MethodPost, "/transactions/{id}/releases",
		"Add manifests; the answer lists the files still needed"),
		func(ctx context.Context, caller *account.Caller, in *addInput) (api.Transaction, error) {
			return s.Add(ctx, caller, in.ID, in.Body.Releases)
		})
	httpapi.HandleStream[api.Content](router,
		transactionRoute("upload-to-transaction", http.MethodPut, "/transactions/{id}/files/{sha256}", "Upload a file that a manifest names"),
		httpapi.Stream{Accepts: []string{"application/octet-stream"}},
		func(w http.ResponseWriter, req *http.Request, caller *account.Caller) error {
			stored, err := s.Upload(req.Context(), caller, req.PathValue("id"), index.Digest(req.PathValue("sha256")), req.Body)
			if err == nil {
				httpapi.WriteJSON(w, http.StatusOK, stored)
			}
			return err
		})
	type closeInput struct {
		InTransaction
		DryRun bool `query:"dryRun" doc:"Run every check, and leave it open."`
	}
	httpapi.Handle(router, transactionRoute("close-transaction", http.MethodPut, "/transactions/{id}/close",
		"Publish all its releases in one commit, or none; repeating this is safe"),
		func(ctx context.Context, caller *account.Caller, in *closeInput) (api.Summary, error) {
			return s.Close(ctx, caller, in.ID, in.DryRun)
		})
	httpapi.Handle(router, transactionRoute("abandon-transaction", http.MethodDelete, "/transactions/{id}",
		"Remove an open transaction and its files"),
		func(ctx context.Context, caller *account.Caller, in *InTransaction) (api.Transaction, error) {
			return s.Abandon(ctx, caller, in.ID)
		})
	addBulk(router, s)
	addExport(router, s)
}

func addBulk(router *httpapi.Router, s *transaction.Service) {
	stream := httpapi.Stream{Accepts: []string{"application/x-tar", "application/gzip", "application/zip"}, Query: map[string]string{
		"atomic":   "true publishes all or none; otherwise a refused release does not hold up the rest.",
		"dryRun":   "true runs every check and stores nothing.",
		"format":   "The format of files whose names do not tell.",
		"identity": "Who should own the packages that are new.",
		"private":  "true sends them to the identity's private index.",
	}}
	route := transactionRoute("publish-bulk", http.MethodPost, "/indexes/{index}/bulk", "Publish a tar or zip of releases")
	httpapi.HandleStream[api.Summary](router, route, stream, func(w http.ResponseWriter, req *http.Request, caller *account.Caller) error {
		query := req.URL.Query()
		options := transaction.BulkOptions{Format: query.Get("format"), Identity: query.Get("identity")}
		switches := map[string]*bool{"atomic": &options.Atomic, "dryRun": &options.DryRun, "private": &options.Private}
		if err := readSwitches(query, switches); err != nil {
			return err
		}
		summary, err := s.Bulk(req.Context(), caller, req.PathValue("index"), req.Body, options)
		if err == nil {
			httpapi.WriteJSON(w, httpapi.StatusOf(summary), summary)
		}
		return err
	})
}

func addExport(router *httpapi.Router, s *transaction.Service) {
	stream := httpapi.Stream{
		Produces: "application/x-tar",
		Query:    map[string]string{"package": "[FORMAT:]NAME, where * stands for any text; may be repeated. By default, all."},
	}
	route := transactionRoute("export", http.MethodGet, "/indexes/{index}/export",
		"An index's own releases, as a tar that the bulk route takes")
	httpapi.HandleStream[struct{}](router, route, stream, func(w http.ResponseWriter, req *http.Request, caller *account.Caller) error {
		export, err := s.Export(req.Context(), caller, req.PathValue("index"), req.URL.Query()["package"])
		if err != nil {
			return err
		}
		w.Header().Set("Content-Type", stream.Produces)
		w.Header().Set(api.WithheldHeader, strconv.Itoa(export.Withheld))
		if err := export.Write(req.Context(), w); err != nil {
			router.Log.Warn("an export was cut off", "error", err)
			panic(http.ErrAbortHandler) // so that no client takes the part for the whole
		}
		return nil
	})
}
