// Package loginpage is the pages that links in mails and sign-on providers lead to.
//
// Opening a link spends nothing, since mail scanners open them all. Each form carries its
// link's secret key, which is also what keeps other sites from posting it.
package loginpage

import (
	_ "embed"
	"net/http"
	"net/url"
	"strings"

	"github.com/granary/granary/index"
	"github.com/granary/granary/publisher/api"
	"github.com/granary/granary/publisher/internal/account"
	"github.com/granary/granary/publisher/internal/httpapi"
	"github.com/granary/granary/publisher/internal/request"
)

//go:embed page.html
var source string

var page = httpapi.Page(source)

// view is what page.html shows. It has a form if it has a button.
type view struct {
	Title, Text, Problem, Token string

	Action, Button, Key, Next, Code, Name string
	NeedsCode, NeedsName, NeedsPassword   bool
}

// Pages serves under /ui/login/.
type Pages struct {
	Accounts *account.Store
	Auth     *request.Authenticator
	// StartSession, if set, keeps a browser logged in after a sign-on. Without it the
	// login token is shown.
	StartSession func(w http.ResponseWriter, token api.Token)
}

// Register adds the pages.
func (p *Pages) Register(mux *http.ServeMux) {
	for path, serve := range map[string]func(http.ResponseWriter, *http.Request, string) (view, error){
		account.ConfirmPage: p.confirm, account.ResetPage: p.reset, account.AddressPage: p.address,
	} {
		handler := func(w http.ResponseWriter, r *http.Request) {
			r.Body = http.MaxBytesReader(w, r.Body, 16<<10)
			key := r.FormValue("key")
			shown, err := serve(w, r, key)
			shown.Action, shown.Key = path, key
			p.show(w, shown, err)
		}
		mux.HandleFunc("GET "+path, handler)
		mux.HandleFunc("POST "+path, handler)
	}
	mux.HandleFunc("GET "+account.SignOnPage+"{provider}", func(w http.ResponseWriter, r *http.Request) {
		wanted := account.SignOn{Provider: r.PathValue("provider"), Next: r.FormValue("next"), Key: r.FormValue("key")}
		p.show(w, view{}, p.BeginSignOn(w, r, p.anonymous(r), wanted))
	})
	mux.HandleFunc("GET "+account.SignOnPage+"{provider}/callback", func(w http.ResponseWriter, r *http.Request) {
		shown, err := p.finishSignOn(w, r)
		p.show(w, shown, err)
	})
}

// show writes nothing for an empty view without an error: the browser was sent on.
func (p *Pages) show(w http.ResponseWriter, shown view, err error) {
	status := http.StatusOK
	if err != nil {
		refusal := request.Explain(p.Accounts.Log, err)
		refusal.SetHeaders(w.Header())
		status, shown.Problem = refusal.Status, strings.ToUpper(refusal.Message[:1])+refusal.Message[1:]+"."
		if shown.Title == "" {
			shown.Title = "That did not work"
		}
	}
	if shown.Title != "" {
		httpapi.WritePage(w, status, page, shown)
	}
}

func (p *Pages) anonymous(r *http.Request) *account.Caller {
	return &account.Caller{Address: p.Auth.Address(r)}
}

func (p *Pages) confirm(w http.ResponseWriter, r *http.Request, key string) (view, error) {
	pending, err := p.Accounts.PendingLogin(r.Context(), key)
	if err != nil {
		return view{}, err
	}
	form := view{
		Title: "Log in", Text: "You are " + pending.Who + ". This login was started at the IP address " + pending.From + ".", Button: "Log in",
		NeedsCode: pending.NeedsCode, NeedsName: pending.NeedsName, Name: pending.Name, Next: r.FormValue("next"),
	}
	if pending.Links != "" {
		form.Title, form.Button, form.Text = "Link a sign-on", "Link", form.Text+" It adds this sign-on to the account "+pending.Links+"."
	}
	if r.Method != http.MethodPost {
		return form, nil
	}
	form.Code, form.Name = r.PostFormValue("code"), r.PostFormValue("name")
	name, err := p.Accounts.ConfirmLogin(r.Context(), p.anonymous(r), api.LoginConfirmation{Key: key, Code: form.Code, Name: form.Name})
	if err != nil {
		return form, err
	}
	if pending.NeedsCode {
		return view{Title: "You are logged in", Text: "You are " + name + ". Close this page, and go back to where you started."}, nil
	}
	token, err := p.Accounts.PollLogin(r.Context(), browserSecret(r))
	if err != nil || token == nil {
		return view{Title: "Your account is ready", Text: "You are " + name + ". Sign on again to log in."}, nil //nolint:nilerr // another browser began it
	}
	return p.enter(w, r, *token, form.Next), nil
}

func (p *Pages) reset(_ http.ResponseWriter, r *http.Request, key string) (view, error) {
	name, err := p.Accounts.PendingReset(r.Context(), key)
	if err != nil {
		return view{}, err
	}
	if r.Method == http.MethodPost {
		if err = p.Accounts.ResetPassword(r.Context(), key, r.PostFormValue("password")); err == nil {
			return view{Title: "Your password is set", Text: "Every login of " + name + " has ended. Log in with the new password."}, nil
		}
	}
	return view{Title: "Choose a password", Text: "This is for the account " + name + ", and ends its logins.", NeedsPassword: true, Button: "Set the password"}, err
}

func (p *Pages) address(_ http.ResponseWriter, r *http.Request, key string) (view, error) {
	name, email, err := p.Accounts.PendingEmail(r.Context(), key)
	if err != nil {
		return view{}, err
	}
	if r.Method == http.MethodPost {
		if err = p.Accounts.ConfirmEmail(r.Context(), key); err == nil {
			return view{Title: "Your address is changed", Text: "The account " + name + " now has the address " + email + "."}, nil
		}
	}
	return view{Title: "Confirm your address", Text: "This gives the account " + name + " the address " + email + ", and unlinks its sign-ons.", Button: "Confirm"}, err
}

func (p *Pages) secure() bool { return strings.HasPrefix(p.Accounts.URL, "https:") }

const cookieName = "granary_sign_on"

func browserSecret(r *http.Request) string {
	if cookie, err := r.Cookie(cookieName); err == nil {
		return cookie.Value
	}
	return ""
}

func redirect(w http.ResponseWriter, r *http.Request, location string) {
	w.Header().Set("Cache-Control", "no-store")
	w.Header().Set("Referrer-Policy", "no-referrer")
	http.Redirect(w, r, location, http.StatusSeeOther)
}

// BeginSignOn sends a browser to a provider. It has written nothing if it returns an error.
func (p *Pages) BeginSignOn(w http.ResponseWriter, r *http.Request, caller *account.Caller, wanted account.SignOn) error {
	location, secret, err := p.Accounts.BeginSignOn(r.Context(), caller, wanted)
	if err == nil {
		// Lax, since the browser comes back from another site.
		http.SetCookie(w, &http.Cookie{Name: cookieName, Value: secret, Path: "/ui/login/", MaxAge: 1800, HttpOnly: true, Secure: p.secure(), SameSite: http.SameSiteLaxMode})
		redirect(w, r, location)
	}
	return err
}

func (p *Pages) finishSignOn(w http.ResponseWriter, r *http.Request) (view, error) {
	if r.FormValue("code") == "" {
		return view{}, index.Errorf(index.Forbidden, "the provider did not let you in; start again")
	}
	result, err := p.Accounts.FinishSignOn(r.Context(), p.anonymous(r), r.PathValue("provider"), browserSecret(r), r.FormValue("state"), r.FormValue("code"))
	if err != nil {
		return view{}, err
	}
	if result.Token != nil {
		return p.enter(w, r, *result.Token, result.Next), nil
	}
	redirect(w, r, account.ConfirmPage+"?"+url.Values{"key": {result.ConfirmKey}, "next": {result.Next}}.Encode())
	return view{}, nil
}

func (p *Pages) enter(w http.ResponseWriter, r *http.Request, token api.Token, next string) view {
	if p.StartSession == nil {
		return view{Title: "You are logged in", Text: "You are " + token.User + ". This is your login token, shown only now:", Token: token.Token}
	}
	p.StartSession(w, token)
	redirect(w, r, account.LocalPath(next))
	return view{}
}
