package publisher

import (
	"errors"
	"io/fs"
	"log/slog"
	"net/http"
	"strings"
	"time"

	"github.com/granary/granary/index"
	"github.com/granary/granary/index/site"
	"github.com/granary/granary/publisher/internal/ecosystem"
	"github.com/granary/granary/publisher/internal/http/request"
	"github.com/granary/granary/publisher/internal/read/views"
	"github.com/granary/granary/publisher/internal/storage/sequencer"
)

// ServeHTTP implements http.Handler.
func (s *Service) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	s.guard.Serve(w, r, http.HandlerFunc(s.answer))
}

// answer routes a request, and notes it in the metrics and the log.
func (s *Service) answer(w http.ResponseWriter, r *http.Request) {
	began := time.Now()
	watched := &exchange{ResponseWriter: w, status: http.StatusOK}
	route := s.route(watched, r)
	took := time.Since(began)
	s.metrics.Request(route, watched.status, took)
	level := slog.LevelDebug // reads would drown the rest
	if watched.status >= http.StatusInternalServerError || r.Method != http.MethodGet && r.Method != http.MethodHead && route != "git" {
		level = slog.LevelInfo
	}
	if s.log.Enabled(r.Context(), level) {
		s.log.LogAttrs(r.Context(), level, "request", slog.String("method", r.Method), slog.String("path", s.loggedPath(r.URL.Path)),
			slog.Int("status", watched.status), slog.Duration("took", took), slog.String("client", s.auth.Address(r)))
	}
}

// loggedPath hides the secrets that some clients put in a path. Queries are never logged.
func (s *Service) loggedPath(path string) string {
	for _, routes := range s.ecosystems {
		if redactor, redacts := routes.(ecosystem.Redactor); redacts {
			path = redactor.Redact(path)
		}
	}
	return path
}

// route answers a request and names its kind.
func (s *Service) route(w http.ResponseWriter, r *http.Request) string {
	first, rest, _ := strings.Cut(strings.TrimPrefix(r.URL.Path, "/"), "/")
	switch first {
	case "api":
		s.api.Mux.ServeHTTP(w, r)
		return "api"
	case "", "ui", "healthz", "metrics", "favicon.ico", "robots.txt":
		s.pages.ServeHTTP(w, r)
		return "page"
	}
	call := &ecosystem.Call{W: w, R: r, Index: first, Auth: s.auth, Reader: s.read}
	var protocol ecosystem.Routes = ecosystem.Plain{}
	var err error
	route := "tree"
	if name, git := strings.CutSuffix(first, ".git"); git {
		call.Index, route = name, "git"
		err = s.serveGit(call, rest)
	} else if first == index.ListingPath && rest == "" && call.Reads() {
		err = s.serveListing(call)
	} else {
		call.Format, call.Path, _ = strings.Cut(rest, "/")
		if own, found := s.ecosystems[call.Format]; found {
			protocol = own
		}
		err = protocol.Serve(call)
		if !call.Reads() {
			route = "write"
		}
	}
	if err != nil {
		refusal := request.Explain(s.log, err)
		refusal.SetHeaders(w.Header())
		protocol.Refuse(call, refusal)
	}
	return route
}

// readable returns the index of a call. A public one costs no look-up of the caller.
func (s *Service) readable(call *ecosystem.Call) (*sequencer.Index, error) {
	x, err := s.hub.Find(call.R.Context(), call.Index)
	if err != nil || x != nil && !x.Settings().Private {
		return x, err
	}
	caller, err := call.Caller()
	if err != nil {
		return nil, err
	}
	return s.access.Readable(call.R.Context(), caller, call.Index)
}

func (s *Service) read(call *ecosystem.Call) error {
	if !call.Reads() {
		return index.Errorf(index.NotFound, "there is no such route")
	}
	x, err := s.readable(call)
	if err != nil {
		return err
	}
	read := views.Request{W: call.W, R: call.R, Format: call.Format, Path: call.Path}
	if x.Settings().Private {
		read.Caller, err = call.Caller()
		if err != nil {
			return err
		}
	}
	return s.views.Serve(&read, x)
}

func (s *Service) serveGit(call *ecosystem.Call, path string) error {
	x, err := s.readable(call)
	if err != nil {
		return err
	}
	if x.Settings().Private {
		call.W.Header().Set("Cache-Control", "private, no-cache")
	}
	if !x.Repo().ServeGit(call.W, call.R, path) {
		return index.Errorf(index.NotFound, "this repository serves only git clone and git fetch; write to it with `granary publish`")
	}
	return nil
}

func (s *Service) serveListing(call *ecosystem.Call) error {
	content, err := s.top.Open(call.R.Context(), index.ListingPath)
	if errors.Is(err, fs.ErrNotExist) {
		return index.Errorf(index.Unavailable, "the list of indexes is being written; try again")
	} else if err != nil {
		return err
	}
	defer content.Close()
	site.ServeContent(call.W, call.R, site.Headers{ContentType: "application/json", CacheControl: "no-cache"}, content)
	return nil
}
