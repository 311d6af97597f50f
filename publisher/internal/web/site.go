package web

import (
	"cmp"
	"context"
	"errors"
	"log/slog"
	"net/http"
	"net/url"
	"strings"

	"github.com/granary/granary/index"
	"github.com/granary/granary/publisher/api"
	"github.com/granary/granary/publisher/internal/account"
	"github.com/granary/granary/publisher/internal/request"
)

// contentPolicy is the part of the Content-Security-Policy that a meta tag can carry too.
const contentPolicy = "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self' data:; connect-src 'self'; form-action 'self'; base-uri 'none'"

const maxForm = 1 << 20

// Options is what a [Site] needs of the service.
type Options struct {
	Mux       *http.ServeMux
	PublicURL string // without a final slash
	Version   string
	Auth      *request.Authenticator
	Log       *slog.Logger
	Health    func(ctx context.Context, caller *account.Caller) api.Health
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
	s.Mux.Handle("/ui/", s.handler(Anyone, func(*Request) error { return ErrNoPage }))
	s.Page("/ui/{$}", Anyone, func(r *Request) error { return r.Redirect("/", "") })
	return s, nil
}

// Access says who reaches a handler. It spares visitors a dead end; the methods that a
// handler calls still check rights.
type Access int

// The kinds of access.
const (
	Anyone Access = iota
	Users         // others are sent to /ui/login?next=PATH; see [Request.Next]
	Admins        // to others the page looks absent
)

// Handler answers a request for a page, or a form.
type Handler func(r *Request) error

// ErrNoPage is the answer for what does not exist, or is not the visitor's to know of.
var ErrNoPage = index.Errorf(index.NotFound, "there is no such page")

// Page serves GET for a pattern of [http.ServeMux].
func (s *Site) Page(pattern string, access Access, show Handler) {
	s.Mux.Handle("GET "+pattern, s.handler(access, show))
}

// Form serves POST for a pattern. If act is refused, again shows the form's page with the
// refusal; it sees the same path values. With a nil again, a refusal is an error page.
func (s *Site) Form(pattern string, access Access, act, again Handler) {
	s.Mux.Handle("POST "+pattern, s.handler(access, func(r *Request) error {
		if err := r.ParseForm(); err != nil {
			return index.Errorf(index.Invalid, "the form is malformed, or over the limit of 1 MiB")
		}
		if !r.fromOwnPage() {
			return index.Errorf(index.Forbidden, "this form has expired, or came from another site; go back, reload the page and send it again")
		}
		if r.PostForm.Has("confirm") && !r.PostForm.Has("confirmed") {
			return askFirst(r)
		}
		err := act(r)
		if again == nil || index.CodeOf(err) == "" {
			return err
		}
		refusal := request.Explain(s.Log, err)
		refusal.SetHeaders(r.W.Header())
		r.status, r.refusal = refusal.Status, &formRefusal{message: sentence(refusal.Message)}
		if bad, ok := errors.AsType[*fieldError](err); ok {
			r.refusal.field = bad.field
		}
		return again(r)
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
		err := r.identify()
		switch {
		case err != nil:
		case access == Users && r.Caller.Anonymous():
			err = r.Redirect(r.loginPath(), "")
		case access == Admins && r.Caller.RequireAdmin() != nil:
			err = ErrNoPage
		default:
			err = handle(r)
		}
		if err != nil {
			showError(r, err)
		}
	})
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
	titles := map[int]string{http.StatusNotFound: "Nothing is stored here", http.StatusForbidden: "That is not allowed", http.StatusInternalServerError: "Something went wrong"}
	page := errorPage{refusal.Status, cmp.Or(titles[refusal.Status], http.StatusText(refusal.Status)), sentence(refusal.Message), r.Caller.Anonymous() && refusal.Status == http.StatusNotFound}
	if err := errorView.Render(r, page); err != nil {
		request.Explain(r.site.Log, err).WriteText(r.W)
	}
}

type confirmPage struct {
	Question, Button string
	Fields           url.Values
}

var confirmView = NewView[confirmPage](Kit{Files: files}, "confirm.html")

// askFirst stands in for the dialog where scripts are off.
func askFirst(r *Request) error {
	return confirmView.Render(r, confirmPage{r.Field("confirm"), r.Field("confirm-button"), r.PostForm})
}
