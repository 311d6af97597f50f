package web

import (
	"cmp"
	"context"
	"log/slog"
	"net/http"
	"net/url"
	"strings"

	"github.com/granary/granary/index"
	"github.com/granary/granary/publisher/api"
	"github.com/granary/granary/publisher/internal/auth/account"
	"github.com/granary/granary/publisher/internal/http/request"
	"github.com/granary/granary/publisher/internal/storage/db"
)

// contentPolicy is the part of the Content-Security-Policy that a meta tag can carry too.
const contentPolicy = "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self' data:; " +
	"connect-src 'self'; form-action 'self'; base-uri 'none'"

// Options is what a [Site] needs of the service.
type Options struct {
	Mux       *http.ServeMux
	PublicURL string // without a final slash
	Version   string
	Auth      *request.Authenticator
	Log       *slog.Logger
	Health    func(ctx context.Context, caller *account.Caller) api.Health
	// DB keeps forms for a few minutes. Without it, one that is sent twice acts twice.
	DB *db.DB
	// Writable, if set, refuses while the registry is read-only.
	Writable func(ctx context.Context) error
}

// Site serves pages. Register them all before the first request.
type Site struct {
	Options
	root   string // the public URL's path
	secure bool
	assets assets

	lastHealth lastHealth
}

// New makes a site with its assets and its page for unknown paths.
func New(options Options) (*Site, error) {
	public, err := url.Parse(options.PublicURL)
	if err != nil {
		return nil, err
	}
	s := &Site{Options: options, root: strings.TrimRight(public.EscapedPath(), "/"), secure: public.Scheme == "https", assets: assets{}}
	s.AddAssets(files)
	s.Mux.HandleFunc("GET "+assetFolder+"{name}", s.serveAsset)
	s.Mux.HandleFunc("GET /favicon.ico", func(w http.ResponseWriter, r *http.Request) {
		http.Redirect(w, r, s.root+s.assets["favicon.svg"].path, http.StatusFound)
	})
	s.Mux.HandleFunc("GET /ui/health", s.serveHealth)
	s.Mux.Handle("/ui/", s.handler(Anyone, s.showFormsPage))
	s.Page("/ui/{$}", Anyone, func(r *Request) error { return r.Redirect("/", "") })
	return s, nil
}

// Access says who reaches a handler. It spares visitors a dead end; the methods that a
// handler calls still check rights.
type Access int

// The kinds of access.
const (
	Anyone    Access = iota
	Users            // others are sent to /ui/login?next=PATH; see [Request.Next]
	Admins           // to others the page looks absent
	Enrolling        // as Users, and also a login that must first set up a second factor
)

// Handler answers a request for a page, or a form.
type Handler func(r *Request) error

// ErrNoPage is the answer for what does not exist, or is not the visitor's to know of.
var ErrNoPage = index.Errorf(index.NotFound, "there is no such page")

// Page serves GET for a pattern of [http.ServeMux].
func (s *Site) Page(pattern string, access Access, show Handler) {
	s.Mux.Handle("GET "+pattern, s.handler(access, func(r *Request) error {
		if err := r.restoreDraft(); err != nil {
			return err
		}
		return show(r)
	}))
}

func (s *Site) handler(access Access, handle Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, plain *http.Request) {
		plain.Body = http.MaxBytesReader(w, plain.Body, maxForm) // also for GET, whose files FormValue would spool
		header := w.Header()
		header.Set("Content-Security-Policy", contentPolicy+"; frame-ancestors 'none'")
		header.Set("X-Content-Type-Options", "nosniff")
		header.Set("Referrer-Policy", "no-referrer")
		header.Set("Cross-Origin-Opener-Policy", "same-origin")
		header.Set("Cache-Control", "private, no-store")
		r := &Request{Request: plain, W: w, site: s, root: s.root, status: http.StatusOK}
		err := r.Identify()
		if err == nil {
			err = r.admit(access, handle)
		}
		if err != nil {
			showError(r, err)
		}
	})
}

// admit passes a request on to its handler, or to what its visitor must do first.
func (r *Request) admit(access Access, handle Handler) error {
	switch {
	case access == Admins && r.Caller.RequireAdmin() != nil:
		return ErrNoPage
	case access == Users && r.Caller.MustEnrol():
		return r.Redirect(account.FactorsPage+"?next="+url.QueryEscape(r.address()), "")
	case (access == Users || access == Enrolling) && !r.LoggedIn():
		return r.Redirect(r.loginPath(), "")
	}
	return handle(r)
}

type errorPage struct {
	Status         int
	Title, Message string
	OfferLogin     bool
}

var errorView = NewView[errorPage](Kit{Files: files}, "error.html")

func showError(r *Request, err error) {
	if r.Method != http.MethodPost && r.Caller.Anonymous() && index.CodeOf(err) == index.Unauthenticated {
		err = ErrNoPage // the API's advice on tokens is no use in a browser
	}
	refusal := request.Explain(r.site.Log, err)
	refusal.SetHeaders(r.W.Header())
	r.status, r.refusal = refusal.Status, nil
	titles := map[int]string{
		http.StatusNotFound:            "Nothing is stored here",
		http.StatusForbidden:           "That is not allowed",
		http.StatusInternalServerError: "Something went wrong",
	}
	title := cmp.Or(titles[refusal.Status], http.StatusText(refusal.Status))
	page := errorPage{refusal.Status, title, sentence(refusal.Message), !r.LoggedIn() && refusal.Status == http.StatusNotFound}
	if err := errorView.Render(r, page); err != nil {
		request.Explain(r.site.Log, err).WriteText(r.W)
	}
}
