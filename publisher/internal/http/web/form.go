package web

import (
	"errors"
	"io"
	"net/http"
	"net/url"
	"path"
	"strings"

	"github.com/granary/granary/index"
	"github.com/granary/granary/index/fair"
	"github.com/granary/granary/publisher/internal/http/request"
)

const maxForm = 1 << 20

// The hidden fields that the template function csrf writes.
const (
	csrfField = "csrf"
	onceField = "form-id"   // new for each form that is rendered
	fromField = "form-page" // the page that the form was on
)

type form struct {
	access     Access
	act, again Handler
}

// Form serves POST for a pattern. If act is refused, again shows the form's page with the
// refusal; it sees the same path values. With a nil again, a refusal is an error page.
func (s *Site) Form(pattern string, access Access, act, again Handler) {
	s.Mux.Handle("POST "+pattern, s.handler(Anyone, form{access, act, again}.serve))
}

func (f form) serve(r *Request) error {
	r.Body = io.NopCloser(fair.Held(r.Context(), r.Body)) // the server closes its own
	if err := r.ParseForm(); index.CodeOf(err) == index.Unavailable {
		return err
	} else if err != nil {
		return index.Errorf(index.Invalid, "the form is malformed, or over the limit of 1 MiB")
	}
	// First of all, since the first click may have changed who is logged in.
	if repeated, err := r.repeatAnswer(); repeated || err != nil {
		return err
	}
	if f.access != Anyone && r.sentByThisBrowser() && (!r.LoggedIn() || !r.fromOwnPage()) {
		return r.keepDraft()
	}
	return r.admit(f.access, func(r *Request) error {
		if !r.fromOwnPage() {
			return index.Errorf(index.Forbidden, "this form has expired, or came from another site; go back, reload the page and send it again")
		}
		if r.PostForm.Has("confirm") && !r.Confirmed() {
			return r.Ask(r.Field("confirm"), r.Field("confirm-button"))
		}
		return r.answerOnce(f.run)
	})
}

func (f form) run(r *Request) error {
	err := f.act(r)
	if f.again == nil || index.CodeOf(err) == "" {
		return err
	}
	refusal := request.Explain(r.site.Log, err)
	refusal.SetHeaders(r.W.Header())
	r.status = refusal.Status
	r.refusal = &formRefusal{form: r.URL.Path, message: sentence(refusal.Message)}
	if bad, ok := errors.AsType[*fieldError](err); ok {
		r.refusal.field = bad.field
	}
	return f.again(r)
}

type confirmPage struct {
	Question, Button string
	Fields           url.Values
}

var confirmView = NewView[confirmPage](Kit{Files: files}, "confirm.html")

// Ask answers a form with a question. A yes sends the form again, and then it is [Request.Confirmed].
func (r *Request) Ask(question, button string) error {
	return confirmView.Render(r, confirmPage{question, button, r.PostForm})
}

// Confirmed reports whether the visitor has agreed to a question about this form.
func (r *Request) Confirmed() bool { return r.PostForm.Has("confirmed") }

// address is the page that this request shows, or whose form it sends, as a path from the service's top.
func (r *Request) address() string {
	if r.Method == http.MethodPost {
		return localPage(r.PostForm.Get(fromField))
	}
	query := r.URL.Query()
	query.Del(draftParameter)
	return strings.TrimSuffix(r.URL.EscapedPath()+"?"+query.Encode(), "?")
}

// showFormsPage answers GET at a form's own address, where a refusal leaves a browser, with the page above it.
func (s *Site) showFormsPage(r *Request) error {
	serves := func(method, at string) bool {
		_, pattern := s.Mux.Handler(&http.Request{Method: method, Host: r.Host, URL: &url.URL{Path: at}})
		return strings.HasPrefix(pattern, method+" ")
	}
	if r.Method != http.MethodGet || !serves(http.MethodPost, r.URL.Path) {
		return ErrNoPage
	}
	above := path.Dir(r.URL.Path)
	for above != "/" && (above == "/ui" || !serves(http.MethodGet, above)) {
		above = path.Dir(above)
	}
	return r.Redirect((&url.URL{Path: above}).EscapedPath(), "")
}
