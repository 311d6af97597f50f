package console

import (
	"net/http"
	"net/url"
	"strings"
	"time"

	"github.com/granary/granary/index"
	"github.com/granary/granary/publisher/api"
	"github.com/granary/granary/publisher/internal/web"
)

func (p *Pages) addLogin(site *web.Site) {
	site.Page("/ui/login", web.Anyone, p.showLogin)
	site.Form("/ui/login/mail", web.Anyone, p.logInByMail, p.showLogin)
	site.Form("/ui/login/password", web.Anyone, p.logInByPassword, p.showLogin)
	site.Page("/ui/login/wait", web.Anyone, p.showWait)
	site.Page("/ui/login/poll", web.Anyone, p.poll)
	site.Page("/ui/login/forgot", web.Anyone, showForgot)
	site.Form("/ui/login/forgot", web.Anyone, p.askReset, showForgot)
	site.Form("/ui/logout", web.Users, p.logOut, nil)
}

type loginPage struct {
	api.LoginMethods
	Next string
}

var loginView = web.NewView[loginPage](kit, "login.html")

func (p *Pages) showLogin(r *web.Request) error {
	if r.Method != http.MethodPost && !r.Caller.Anonymous() {
		return r.Redirect(r.Next(), "")
	}
	return loginView.Render(r, loginPage{p.Accounts.LoginMethods(), r.Next()})
}

func enter(r *web.Request, token api.Token, next string) error {
	return finish(r, r.StartSession(token.Token), next, "You are logged in as "+token.User+".")
}

func (p *Pages) logInByPassword(r *web.Request) error {
	token, err := p.Accounts.PasswordLogin(r.Context(), r.Caller, r.Field("user"), r.PostForm.Get("password"))
	if err != nil {
		return err
	}
	return enter(r, token, r.Next())
}

// mailLogin is a login by mail, as the browser that began it keeps it.
type mailLogin struct{ secret, Code, Email, Next string }

const mailLoginCookie = "login"

func recallMailLogin(r *web.Request) mailLogin {
	kept, _ := url.ParseQuery(r.Recall(mailLoginCookie)) // a damaged one is a login that is over
	return mailLogin{secret: kept.Get("secret"), Code: kept.Get("code"), Email: kept.Get("email"), Next: kept.Get("next")}
}

func (p *Pages) logInByMail(r *web.Request) error {
	login, err := p.Accounts.StartLogin(r.Context(), r.Caller, api.NewLogin{Email: r.Field("email")})
	if err != nil {
		return web.FieldError("email", err)
	}
	kept := url.Values{"secret": {login.Secret}, "code": {login.Code}, "email": {r.Field("email")}, "next": {r.Next()}}
	r.Remember(mailLoginCookie, kept.Encode(), time.Until(login.Expires))
	return r.Redirect(waitPath(r.Next()), "")
}

func waitPath(next string) string { return "/ui/login/wait?next=" + url.QueryEscape(next) }

// collect starts the session if this browser's login has been confirmed, and reports whether it still waits.
func (p *Pages) collect(r *web.Request) (waits bool, err error) {
	if !r.Caller.Anonymous() {
		return false, nil
	}
	token, err := p.Accounts.PollLogin(r.Context(), recallMailLogin(r).secret)
	if err != nil || token == nil {
		return err == nil, err
	}
	r.Remember(mailLoginCookie, "", 0)
	return false, r.StartSession(token.Token)
}

var waitView = web.NewView[mailLogin](kit, "wait.html")

func (p *Pages) showWait(r *web.Request) error {
	waits, err := p.collect(r)
	switch {
	case waits:
		return waitView.Render(r, recallMailLogin(r))
	case index.CodeOf(err) == index.NotFound:
		return r.Redirect("/ui/login?over=1&next="+url.QueryEscape(r.Next()), "")
	}
	return finish(r, err, r.Next(), "You are logged in as "+r.Caller.User+".")
}

// poll answers 204 while the login waits, and 205 once the waiting page has news to show.
func (p *Pages) poll(r *web.Request) error {
	waits, err := p.collect(r)
	switch {
	case waits:
		r.W.WriteHeader(http.StatusNoContent)
	case err == nil || index.CodeOf(err) != "":
		r.W.WriteHeader(http.StatusResetContent)
	default:
		return err
	}
	return nil
}

// ownCode returns the code of the login that this browser began for an address, or "".
func ownCode(r *web.Request, email string) string {
	if login := recallMailLogin(r); strings.EqualFold(login.Email, email) {
		return login.Code
	}
	return ""
}

var forgotView = web.NewView[struct{}](kit, "forgot.html")

func showForgot(r *web.Request) error { return forgotView.Render(r, struct{}{}) }

func (p *Pages) askReset(r *web.Request) error {
	err := p.Accounts.AskPasswordReset(r.Context(), r.Caller, r.Field("email"))
	return finish(r, web.FieldError("email", err), "/ui/login/forgot", "If "+r.Field("email")+" has an account, a link is on its way there.")
}

func (p *Pages) logOut(r *web.Request) error {
	if err := p.Accounts.Logout(r.Context(), r.Caller); err != nil {
		return err
	}
	r.EndSession()
	return r.Redirect("/", "You are logged out.")
}
