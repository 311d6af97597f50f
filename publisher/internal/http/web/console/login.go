package console

import (
	"errors"
	"net/http"
	"net/url"
	"time"

	"github.com/granary/granary/publisher/api"
	"github.com/granary/granary/publisher/internal/auth/account"
	"github.com/granary/granary/publisher/internal/auth/passwords"
	"github.com/granary/granary/publisher/internal/http/web"
)

func (p *Pages) addLogin(site *web.Site) {
	site.Page("/ui/login", web.Anyone, p.showLogin)
	site.Form("/ui/login/mail", web.Anyone, p.logInByMail, p.showLogin)
	site.Form("/ui/login/password", web.Anyone, p.logInByPassword, p.showLogin)
	site.Page("/ui/login/wait", web.Anyone, p.showWait)
	site.Page("/ui/login/poll", web.Anyone, p.poll)
	site.Page("/ui/login/forgot", web.Anyone, showForgot)
	site.Form("/ui/login/forgot", web.Anyone, p.askReset, showForgot)
	site.Page(secondStepPage, web.Anyone, explained(p.showSecondStep))
	site.Form(secondStepPage, web.Anyone, p.takeSecondStep, explained(p.showSecondStep))
	site.Form("/ui/logout", web.Enrolling, p.logOut, nil)
}

type loginPage struct {
	api.LoginMethods
	Next string
}

var loginView = web.NewView[loginPage](kit, "login.html")

func (p *Pages) showLogin(r *web.Request) error {
	if r.Method != http.MethodPost && r.LoggedIn() {
		return r.Redirect(r.Next(), "")
	}
	return loginView.Render(r, loginPage{p.Logins.Methods(), r.Next()})
}

func enter(r *web.Request, token api.Token, next string) error {
	if err := r.StartSession(token.Token); err != nil {
		return err
	}
	return goOn(r, next)
}

// goOn leads a new session to where it was going, by way of a second factor if it needs one.
func goOn(r *web.Request, next string) error {
	if r.Caller.MustEnrol() {
		return r.Redirect(account.FactorsPage+"?next="+url.QueryEscape(next), "")
	}
	return r.Redirect(next, "You are logged in as "+r.Caller.User+".")
}

const (
	secondStepPage  = "/ui/login/second-factor"
	halfLoginCookie = "half_login"
)

func (p *Pages) logInByPassword(r *web.Request) error {
	given := api.PasswordLogin{User: r.Field("user"), Password: r.PostForm.Get("password")}
	token, err := p.Passwords.PasswordLogin(r.Context(), r.Caller, given)
	if half, needsMore := errors.AsType[*passwords.HalfLogin](err); needsMore {
		r.Remember(halfLoginCookie, half.Key, 15*time.Minute)
		return r.Redirect(secondStepPage+"?next="+url.QueryEscape(r.Next()), "")
	}
	if err != nil {
		return err
	}
	return enter(r, token, r.Next())
}

func (p *Pages) showSecondStep(r *web.Request) error {
	name, err := p.Passwords.PendingHalfLogin(r.Context(), r.Recall(halfLoginCookie))
	if err != nil {
		return err
	}
	return p.showLinkForm(r, linkPage{Title: "One more step", Text: "The account " + name + " has a second factor.", Button: "Log in"}, name)
}

func (p *Pages) takeSecondStep(r *web.Request) error {
	token, err := p.Passwords.FinishLogin(r.Context(), r.Caller, r.Recall(halfLoginCookie), proof(r))
	if err != nil {
		return err
	}
	r.Remember(halfLoginCookie, "", 0)
	return enter(r, token, r.Next())
}

var forgotView = web.NewView[struct{}](kit, "forgot.html")

func showForgot(r *web.Request) error { return forgotView.Render(r, struct{}{}) }

func (p *Pages) askReset(r *web.Request) error {
	err := p.Passwords.AskReset(r.Context(), r.Caller, r.Field("email"))
	return finish(r, web.FieldError("email", err), "/ui/login/forgot", "If "+r.Field("email")+" has an account, a link is on its way there.")
}

func (p *Pages) logOut(r *web.Request) error {
	if err := p.Logins.Logout(r.Context(), r.Caller); err != nil {
		return err
	}
	r.EndSession()
	return r.Redirect("/", "You are logged out.")
}
