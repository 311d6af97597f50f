package web

import (
	"encoding/base64"
	"fmt"
	"net/http"
	"net/url"
	"strconv"
	"strings"
	"time"

	"github.com/granary/granary/publisher/internal/auth/account"
)

// Request is a request for a page, and the way to answer it.
type Request struct {
	*http.Request
	W      http.ResponseWriter
	Caller *account.Caller // never nil

	site    *Site
	root    string // what links start with
	static  bool
	status  int
	secret  string // what the CSRF token is derived from
	visit   string // the cookie that tells this browser from others
	refusal *formRefusal
}

// formRefusal is why the form at a path was not acted on.
type formRefusal struct{ form, field, message string }

type fieldError struct {
	error
	field string
}

func (e *fieldError) Unwrap() error { return e.error }

// FieldError ties a refusal to the form field of that name. It returns nil for nil.
func FieldError(field string, err error) error {
	if err == nil {
		return nil
	}
	return &fieldError{err, field}
}

// Field returns a posted field without the space around it. For a password, use PostForm.Get.
func (r *Request) Field(name string) string { return strings.TrimSpace(r.PostForm.Get(name)) }

// Query returns a parameter of the URL as text that a database takes.
func (r *Request) Query(name string) string {
	return strings.TrimSpace(strings.ToValidUTF8(strings.ReplaceAll(r.URL.Query().Get(name), "\x00", ""), ""))
}

// Path fills in a path's %s with arguments, each escaped as one element.
func Path(format string, args ...any) string {
	if len(args) == 0 {
		return format
	}
	escaped := make([]any, len(args))
	for i, arg := range args {
		escaped[i] = strings.ReplaceAll(url.PathEscape(fmt.Sprint(arg)), "+", "%2B")
	}
	return fmt.Sprintf(format, escaped...)
}

// PackagePath is the path of a package's page or, with a version, of that version's.
func PackagePath(indexName, format, name, version string) string {
	if version != "" {
		name += "@" + version
	}
	return Path("/ui/packages/%s/%s/", indexName, format) + strings.ReplaceAll(url.PathEscape(name), "%2F", "/")
}

// Link turns a path from the service's top into a link for this request's page.
func (r *Request) Link(path string) string {
	if r.static && path == "/" {
		path = "/index.html"
	}
	return r.root + path
}

// Redirect sends the browser to a path from the service's top. The next page shows the
// message, if there is one.
func (r *Request) Redirect(path, message string) error {
	if message != "" {
		const longest = 2000 // a cookie holds 4 KiB
		r.setCookie(flashCookie, base64.RawURLEncoding.EncodeToString([]byte(message[:min(len(message), longest)])), time.Now().Add(time.Minute))
	}
	r.W.Header().Set("Location", r.Link(path))
	r.W.WriteHeader(http.StatusSeeOther)
	return nil
}

func (r *Request) takeFlash() string {
	message, err := base64.RawURLEncoding.DecodeString(r.cookie(flashCookie))
	if err != nil || len(message) == 0 {
		return ""
	}
	r.dropCookie(flashCookie)
	return strings.ToValidUTF8(string(message), "")
}

// Next returns the parameter or field "next" if it is a page of this site, and else "/".
func (r *Request) Next() string { return localPage(r.FormValue("next")) }

func localPage(next string) string {
	if _, err := url.Parse(next); err != nil || !strings.HasPrefix(next, "/ui/") || strings.Contains(next, `\`) {
		return "/"
	}
	return next
}

func (r *Request) loginPath() string {
	back := r.address()
	if back == "/" || strings.HasPrefix(back, "/ui/login") && !strings.HasPrefix(back, account.ApprovePage) {
		return "/ui/login"
	}
	return "/ui/login?next=" + url.QueryEscape(back)
}

// withQuery links to this page with some parameters changed: names and values in turn.
func (r *Request) withQuery(pairs ...any) string {
	query := r.URL.Query()
	query.Del(draftParameter)
	for i := 0; i+1 < len(pairs); i += 2 {
		name := fmt.Sprint(pairs[i])
		value := fmt.Sprint(pairs[i+1])
		if query.Set(name, value); value == "" {
			query.Del(name)
		}
	}
	return r.Link(strings.TrimSuffix(r.URL.EscapedPath()+"?"+query.Encode(), "?"))
}

// Pager is a place in a numbered list of pages.
type Pager struct {
	Page, Pages    int    // Pages is 0 where it is not known
	Previous, Next string // links; empty at either end
}

// Offset returns how many items come before the page that the parameter "page" asks for.
func (r *Request) Offset(perPage int) int {
	page, _ := strconv.Atoi(r.Query("page"))
	return (min(max(page, 1), 1_000_000) - 1) * perPage
}

// Pager returns the pager for a list of total items.
func (r *Request) Pager(total, perPage int) Pager {
	pager := Pager{Page: r.Offset(perPage)/perPage + 1, Pages: max((total+perPage-1)/perPage, 1)}
	if pager.Page > 1 {
		pager.Previous = r.withQuery("page", min(pager.Page-1, pager.Pages))
	}
	if pager.Page < pager.Pages {
		pager.Next = r.withQuery("page", pager.Page+1)
	}
	return pager
}

// OpenPager is [Request.Pager] for a list whose length is not known.
func (r *Request) OpenPager(more bool, perPage int) Pager {
	total := r.Offset(perPage) + perPage
	if more {
		total++
	}
	pager := r.Pager(total, perPage)
	pager.Pages = 0
	return pager
}
