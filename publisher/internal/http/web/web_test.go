package web_test

import (
	"context"
	"io"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"net/url"
	"regexp"
	"strings"
	"testing"
	"testing/fstest"
	"time"

	"github.com/granary/granary/index"
	"github.com/granary/granary/publisher/api"
	"github.com/granary/granary/publisher/internal/auth/account"
	"github.com/granary/granary/publisher/internal/http/request"
	"github.com/granary/granary/publisher/internal/http/web"
)

const formTemplate = `{{define "title"}}Form{{end}}{{define "main"}}
<p>Hello, {{caller.User}}.</p>{{template "tabs" list "/ui" "Top" "/ui/form" "Form"}}{{template "code" "a <b>"}}{{template "next" "x"}}
<form action="{{action "/ui/other"}}"><input id="other" value="{{value "name" .}}"></form>
<form action="{{action "/ui/form"}}">{{csrf}}<input id="own" value="{{value "name" .}}" {{invalid "name"}}>` +
	`{{problem "name"}}</form>{{end}}`

var formView = web.NewView[string](web.Kit{Files: fstest.MapFS{"templates/form.html": {Data: []byte(formTemplate)}}}, "form.html")

// visitor keeps cookies, as a browser does.
type visitor struct {
	t       *testing.T
	mux     *http.ServeMux
	cookies map[string]*http.Cookie
	saved   *[]string
}

func newVisitor(t *testing.T, publicURL string) *visitor {
	v := &visitor{t: t, mux: http.NewServeMux(), cookies: map[string]*http.Cookie{}, saved: new([]string)}
	verify := func(_ context.Context, secret, _ string) (*account.Caller, error) {
		if scope, known := map[string]account.Scope{"login": account.Login, "access": account.Publish}[secret]; known {
			return &account.Caller{User: "ada", Grant: account.Grant{Scope: scope, Expires: time.Now().Add(time.Hour)}}, nil
		}
		return nil, index.Errorf(index.Unauthenticated, "unknown token")
	}
	site, err := web.New(web.Options{Mux: v.mux, PublicURL: publicURL, Auth: &request.Authenticator{Verify: verify},
		Log: slog.New(slog.DiscardHandler), Health: func(context.Context, *account.Caller) api.Health { return api.Health{Status: api.Orange} }})
	if err != nil {
		t.Fatal(err)
	}
	show := func(r *web.Request) error { return formView.Render(r, "initial") }
	site.Page("/ui/form", web.Anyone, show)
	site.Page("/ui/mine", web.Users, show)
	site.Page("/ui/admin", web.Admins, show)
	site.Form("/ui/form", web.Anyone, func(r *web.Request) error {
		if strings.Contains(r.Field("name"), "<") {
			return web.FieldError("name", index.Errorf(index.Invalid, "the name %s is bad", r.Field("name")))
		}
		if token := r.Field("token"); token != "" {
			if err := r.StartSession(token); err != nil {
				return err
			}
		}
		*v.saved = append(*v.saved, r.Field("name"))
		return r.Redirect(r.Next(), "Saved <it>.")
	}, show)
	return v
}

func (v *visitor) send(path string, form url.Values, status int, wants ...string) string {
	v.t.Helper()
	r := httptest.NewRequest(http.MethodGet, path, nil)
	if form != nil {
		r = httptest.NewRequest(http.MethodPost, path, strings.NewReader(form.Encode()))
		r.Header.Set("Content-Type", "application/x-www-form-urlencoded")
		r.Header.Set("Origin", "null")
	}
	for _, cookie := range v.cookies {
		r.AddCookie(cookie)
	}
	w := httptest.NewRecorder()
	v.mux.ServeHTTP(w, r)
	var all strings.Builder
	_ = w.Header().Write(&all)
	_, _ = io.Copy(&all, w.Body)
	for _, line := range w.Header()["Set-Cookie"] {
		cookie, _ := http.ParseSetCookie(line)
		v.cookies[cookie.Name] = cookie
		if cookie.MaxAge < 0 {
			delete(v.cookies, cookie.Name)
		}
	}
	for _, want := range append(wants, "") {
		if w.Code != status || !strings.Contains(all.String(), want) {
			v.t.Fatalf("%s: want %d with %q, got %d\n%s", path, status, want, w.Code, &all)
		}
	}
	return all.String()
}

func (v *visitor) csrf() string {
	return regexp.MustCompile(`name="csrf" value="([^"]+)"`).FindStringSubmatch(v.send("/ui/form", nil, 200))[1]
}

func TestAFormNeedsThisBrowsersToken(t *testing.T) {
	v, other := newVisitor(t, "http://example.com"), newVisitor(t, "http://example.com")
	v.send("/ui/form", url.Values{"csrf": {other.csrf()}}, 403)
	before := v.csrf()
	v.send("/ui/form", url.Values{}, 403)
	v.send("/ui/form", url.Values{"csrf": {other.csrf()}}, 403)
	v.send("/ui/form", url.Values{"csrf": {before}, "token": {"login"}}, 303)
	v.send("/ui/form", url.Values{"csrf": {before}}, 403)
	if len(*v.saved) != 1 {
		t.Errorf("saved %q", *v.saved)
	}
}

func TestARefusedFormKeepsItsInput(t *testing.T) {
	v := newVisitor(t, "http://example.com")
	v.send("/ui/form", url.Values{"csrf": {v.csrf()}, "name": {"<b>"}}, 400,
		`id="other" value="initial"`, `id="own" value="&lt;b&gt;" aria-invalid="true"`, `id="problem">The name &lt;b&gt; is bad.`, `role="alert"`)
}

func TestADestructiveFormAsksWithoutScripts(t *testing.T) {
	v := newVisitor(t, "http://example.com")
	form := url.Values{"csrf": {v.csrf()}, "name": {"x"}, "confirm": {"It will be gone."}}
	v.send("/ui/form", form, 200, "<p>It will be gone.", `name="name" value="x"`)
	form.Set("confirmed", "yes")
	if v.send("/ui/form", form, 303); len(*v.saved) != 1 {
		t.Errorf("saved %q", *v.saved)
	}
}

func TestSessionsUnderAPath(t *testing.T) {
	v := newVisitor(t, "https://example.com/registry")
	v.send("/ui/mine?a=b", nil, 303, "Location: /registry/ui/login?next=%2Fui%2Fmine%3Fa%3Db")
	v.send("/ui/form", url.Values{"csrf": {v.csrf()}, "token": {"access"}}, 403)
	v.send("/ui/form", url.Values{"csrf": {v.csrf()}, "token": {"login"}, "next": {"//example.org/ui/"}}, 303,
		"Location: /registry/\r", "granary_session=login; Path=/registry/;", "HttpOnly; Secure; SameSite=Lax")
	page := v.send("/ui/mine", nil, 200, "Hello, ada.", "Saved &lt;it&gt;.", "Degraded", "frame-ancestors 'none'", "nosniff", "no-referrer")
	for _, link := range regexp.MustCompile(`(?:href|src|action)="(/[^"]*)"`).FindAllStringSubmatch(page, -1) {
		if path, under := strings.CutPrefix(link[1], "/registry/"); !under {
			t.Errorf("%s is outside the public URL", link[1])
		} else if strings.Contains(path, "assets") {
			v.send("/"+path, nil, 200, "immutable")
		}
	}
	if strings.Contains(v.send("/ui/admin", nil, 404), "Saved") {
		t.Error("the message was shown twice")
	}
	for _, token := range []string{"access", "revoked"} {
		v.cookies["granary_session"] = &http.Cookie{Name: "granary_session", Value: token}
		v.send("/ui/mine", nil, 303, "granary_session=; ")
	}
}
