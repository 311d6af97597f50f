package web

import (
	"cmp"
	"crypto/hmac"
	"crypto/rand"
	"crypto/sha256"
	"encoding/base64"
	"net/http"
	"time"

	"github.com/granary/granary/index"
	"github.com/granary/granary/publisher/internal/auth/account"
)

const (
	sessionCookie = "granary_session"
	visitCookie   = "granary_visit"
	flashCookie   = "granary_flash"
)

// LoggedIn reports whether the browser has a session, even one that must first set up a second factor.
func (r *Request) LoggedIn() bool { return !r.Caller.Anonymous() || r.Caller.MustEnrol() }

// Identify sets the caller from the session cookie, as the frame does before each handler. One that no longer holds is dropped.
func (r *Request) Identify() error {
	auth := r.site.Auth
	r.Caller = &account.Caller{Address: auth.Address(r.Request)}
	r.secret = r.cookie(visitCookie)
	token := r.cookie(sessionCookie)
	if token == "" {
		return nil
	}
	caller, err := auth.Verify(r.Context(), token, r.Caller.Address)
	switch {
	case err == nil && (caller.Grant.Scope == account.Login || caller.MustEnrol()):
		r.Caller, r.secret = caller, token
	case err == nil || index.CodeOf(err) == index.Unauthenticated:
		r.dropCookie(sessionCookie)
	default:
		return err
	}
	return nil
}

// StartSession logs the browser in with a login token. Redirect after it.
func (r *Request) StartSession(token string) error {
	caller, err := r.site.Auth.Verify(r.Context(), token, r.Caller.Address)
	if err != nil {
		return err
	}
	if err := caller.Require(account.Login); err != nil && !caller.MustEnrol() {
		return err
	}
	r.Caller, r.secret = caller, token
	r.setCookie(sessionCookie, token, caller.Grant.Expires)
	return nil
}

// EndSession has the browser forget its token. Revoke it first: its id is r.Caller.Grant.ID.
func (r *Request) EndSession() {
	r.dropCookie(sessionCookie)
	r.Caller, r.secret = &account.Caller{Address: r.Caller.Address}, ""
}

// Remember keeps a small value in this browser for a while, in a cookie as guarded as the session's.
func (r *Request) Remember(name, value string, lifetime time.Duration) {
	r.setCookie("granary_kept_"+name, base64.RawURLEncoding.EncodeToString([]byte(value)), time.Now().Add(lifetime))
}

// Recall returns what [Request.Remember] kept, or "". The visitor can have changed it.
func (r *Request) Recall(name string) string {
	value, _ := base64.RawURLEncoding.DecodeString(r.cookie("granary_kept_" + name))
	return string(value)
}

// csrfToken proves that a form came from a page that this browser was sent. It needs no
// key, so it holds on every instance of a cluster.
func (r *Request) csrfToken() string {
	r.visit = cmp.Or(r.visit, r.cookie(visitCookie))
	if r.visit == "" { // also beside a session, since it outlasts one
		r.visit = rand.Text()
		r.setCookie(visitCookie, r.visit, time.Time{})
	}
	r.secret = cmp.Or(r.secret, r.visit)
	mac := hmac.New(sha256.New, []byte(r.secret))
	mac.Write([]byte("granary form"))
	return base64.RawURLEncoding.EncodeToString(mac.Sum(nil))
}

// fromOtherSite goes by a header, which a sibling host cannot forge, though it can plant a cookie.
func (r *Request) fromOtherSite() bool {
	from := r.Header.Get("Sec-Fetch-Site")
	return from == "cross-site" || from == "same-site"
}

func (r *Request) fromOwnPage() bool {
	return !r.fromOtherSite() && r.secret != "" && hmac.Equal([]byte(r.PostForm.Get(csrfField)), []byte(r.csrfToken()))
}

// cookieName adds, where it can, the prefix that keeps sibling hosts from setting the cookie.
func (s *Site) cookieName(name string) string {
	if s.secure && s.root == "" {
		return "__Host-" + name
	}
	return name
}

func (r *Request) cookie(name string) string {
	if cookie, err := r.Cookie(r.site.cookieName(name)); err == nil {
		return cookie.Value
	}
	return ""
}

func (r *Request) setCookie(name, value string, expires time.Time) {
	// Lax, so that a link from a mail or a sign-on arrives logged in.
	cookie := &http.Cookie{
		Name: r.site.cookieName(name), Value: value, Path: r.site.root + "/",
		HttpOnly: true, Secure: r.site.secure, SameSite: http.SameSiteLaxMode,
	}
	if !expires.IsZero() {
		// Not Expires, which depends on the browser's clock.
		cookie.MaxAge = int(time.Until(expires).Seconds())
		if cookie.MaxAge <= 0 {
			cookie.MaxAge = -1
		}
	}
	http.SetCookie(r.W, cookie)
}

func (r *Request) dropCookie(name string) { r.setCookie(name, "", time.Unix(1, 0)) }
