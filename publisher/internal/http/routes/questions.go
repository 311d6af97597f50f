package routes

import (
	"bytes"
	"context"
	"fmt"
	"mime"
	"net/http"
	"time"

	"github.com/granary/granary/index"
	"github.com/granary/granary/publisher/api"
	"github.com/granary/granary/publisher/internal/auth/account"
	"github.com/granary/granary/publisher/internal/http/httpapi"
	"github.com/granary/granary/publisher/internal/write/approval"
)

// InQuestion is the path parameter of routes under /questions/{id}.
type InQuestion struct {
	ID string `path:"id"`
}

func questionRoute(id, method, path, summary string) httpapi.Route {
	route := httpapi.Route{ID: id, Method: method, Path: "/questions" + path, Summary: summary, Tag: "Questions"}
	if method != http.MethodGet {
		route.Access = httpapi.Authenticated
	}
	return route
}

// Questions adds the routes of approvals.
func Questions(router *httpapi.Router, s *approval.Service) {
	httpapi.Handle(router, questionRoute("list-questions", http.MethodGet, "", "The questions that the caller may see, newest first"),
		func(ctx context.Context, caller *account.Caller, in *approval.Filter) (api.Questions, error) {
			return s.List(ctx, caller, *in)
		})
	httpapi.Handle(router, questionRoute("ask", http.MethodPost, "", "Ask a free-standing question"),
		func(ctx context.Context, caller *account.Caller, in *struct{ Body api.NewQuestion }) (api.Question, error) {
			return s.Ask(ctx, caller, in.Body)
		})
	simple := func(route httpapi.Route, method func(context.Context, *account.Caller, string) (api.Question, error)) {
		httpapi.Handle(router, route, func(ctx context.Context, caller *account.Caller, in *InQuestion) (api.Question, error) {
			return method(ctx, caller, in.ID)
		})
	}
	simple(questionRoute("show-question", http.MethodGet, "/{id}", "A question with its votes, actions and resolution"), s.Show)
	simple(questionRoute("withdraw-question", http.MethodPost, "/{id}/withdraw", "End a question without a decision"), s.Withdraw)
	simple(questionRoute("resolve-question", http.MethodPost, "/{id}/resolve", "End a question whose outcome can no longer change"), s.Resolve)
	type editInput struct {
		InQuestion
		Body api.Wording
	}
	httpapi.Handle(router, questionRoute("edit-question", http.MethodPatch, "/{id}", "Change a question's wording"),
		func(ctx context.Context, caller *account.Caller, in *editInput) (api.Question, error) {
			return s.Edit(ctx, caller, in.ID, in.Body)
		})
	type voteInput struct {
		InQuestion
		Body api.Ballot
	}
	voting := questionRoute("vote", http.MethodPut, "/{id}/vote", "Cast or amend the caller's vote")
	voting.MaxBody = maxSignaturesBytes
	httpapi.Handle(router, voting, func(ctx context.Context, caller *account.Caller, in *voteInput) (api.Question, error) {
		return s.Vote(ctx, caller, in.ID, in.Body)
	})
	addQuestionFeed(router, s)
	addQuestionFiles(router, s)
}

func addQuestionFeed(router *httpapi.Router, s *approval.Service) {
	route := questionRoute("question-feed", http.MethodGet, "/feed", "The newest public questions, the same for everyone and cached")
	route.OwnCredentials = true
	httpapi.HandleStream[api.Questions](router, route, httpapi.Stream{},
		func(w http.ResponseWriter, req *http.Request, _ *account.Caller) error {
			feed, err := s.Feed(req.Context())
			if err != nil {
				return err
			}
			w.Header().Set("Content-Type", "application/json")
			w.Header().Set("Cache-Control", fmt.Sprintf("public, max-age=%.0f", approval.FeedLifetime.Seconds()))
			w.Header().Set("ETag", `"`+string(index.Sum(feed))+`"`)
			http.ServeContent(w, req, "", time.Time{}, bytes.NewReader(feed))
			return nil
		})
}

func addQuestionFiles(router *httpapi.Router, s *approval.Service) {
	route := questionRoute("download-staged", http.MethodGet, "/{id}/files/{sha256}",
		"A file that waits for approval; only for the question's voters")
	route.Access = httpapi.Authenticated
	stream := httpapi.Stream{Produces: "application/octet-stream"}
	httpapi.HandleStream[struct{}](router, route, stream, func(w http.ResponseWriter, req *http.Request, caller *account.Caller) error {
		content, file, err := s.OpenFile(req.Context(), caller, req.PathValue("id"), index.Digest(req.PathValue("sha256")))
		if err != nil {
			return err
		}
		defer content.Close()
		w.Header().Set("Content-Type", stream.Produces)
		w.Header().Set("Content-Disposition", mime.FormatMediaType("attachment", map[string]string{"filename": file.Name}))
		http.ServeContent(w, req, "", time.Time{}, content)
		return nil
	})
}
