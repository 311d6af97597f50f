package console

import (
	"crypto/subtle"
	"net/http"
	"net/url"
	"time"

	"github.com/granary/granary/index"
	"github.com/granary/granary/publisher/api"
	"github.com/granary/granary/publisher/internal/auth/account"
	"github.com/granary/granary/publisher/internal/auth/factors"
	"github.com/granary/granary/publisher/internal/auth/logins"
	"github.com/granary/granary/publisher/internal/http/web"
)

// addLinks adds the pages that mails and sign-on providers lead to. Opening one spends
// nothing, since mail scanners open every link.
func (p *Pages) addLinks(site *web.Site) {
	for path, page := range map[string]struct{ show, act web.Handler }{
		account.ConfirmPage: {p.showConfirm, p.confirmLogin},
		account.ResetPage:   {p.showReset, p.resetPassword},
		account.AddressPage: {p.showAddress, p.confirmAddress},
	} {
		site.Page(path, web.Anyone, explained(page.show))
		site.Form(path, web.Anyone, page.act, explained(page.show))
	}
	site.Page(account.ApprovePage, web.Users, explained(p.showHandover))
	site.Form(account.ApprovePage, web.Users, p.answerHandover, explained(p.showHandover))
	site.Page(account.DemoPage, web.Anyone, explained(p.logInToDemo))
	site.Page(account.SignOnPage+"{provider}", web.Anyone, explained(p.beginSignOn))
	site.Page(account.SignOnPage+"{provider}/callback", web.Anyone, explained(p.finishSignOn))
}

// linkPage has a form if it has a button.
type linkPage struct {
	Title, Text string
	OfferLogin  bool

	Action, Button, Key, Next, Code, Name string
	NeedsCode, NeedsName, NeedsPassword   bool
	Prompt                                *factors.Prompt
}

var linkView = web.NewView[linkPage](kit, "link.html")

// explained shows why a link failed, where the frame would say only that there is no such page.
func explained(show web.Handler) web.Handler {
	return func(r *web.Request) error {
		if err := show(r); err != nil {
			return linkView.Render(r, linkPage{Title: "That did not work", Text: r.Explain(err), OfferLogin: !r.LoggedIn()})
		}
		return nil
	}
}

// ownAction keeps a link's key in its form's address, so that the page can be loaded again from there.
func ownAction(r *web.Request) string {
	if key := r.FormValue("key"); key != "" {
		return r.URL.Path + "?key=" + url.QueryEscape(key)
	}
	return r.URL.Path
}

// showLinkForm also asks for the second factor of a guarded user, if one is named and has one.
func (p *Pages) showLinkForm(r *web.Request, page linkPage, guarded string) (err error) {
	page.Action = ownAction(r)
	page.Key = r.FormValue("key")
	page.Next = r.Next()
	if guarded != "" {
		page.Prompt, err = p.Factors.PromptFor(r.Context(), guarded)
		if err != nil {
			return err
		}
	}
	return linkView.Render(r, page)
}

func (p *Pages) showConfirm(r *web.Request) error {
	pending, err := p.Logins.Pending(r.Context(), r.FormValue("key"))
	if err != nil {
		return err
	}
	page := linkPage{
		Title: "Log in", Text: "You are " + pending.Who + ". This login was started at the IP address " + pending.From + ".", Button: "Log in",
		NeedsCode: pending.NeedsCode, Code: recallMailLogins(r).codeFor(pending), NeedsName: pending.NeedsName, Name: pending.Name,
	}
	if pending.Links != "" {
		page.Title, page.Button = "Link a sign-on", "Link"
		page.Text += " It adds this sign-on to the account " + pending.Links + "."
	}
	return p.showLinkForm(r, page, pending.Guarded)
}

func (p *Pages) confirmLogin(r *web.Request) error {
	pending, err := p.Logins.Pending(r.Context(), r.Field("key"))
	if err != nil {
		return err
	}
	typed := api.LoginConfirmation{Key: r.Field("key"), Code: r.Field("code"), Name: r.Field("name")}
	name, err := p.Logins.Confirm(r.Context(), r.Caller, typed, proof(r))
	switch {
	case err != nil:
		return err
	case pending.NeedsCode && recallMailLogins(r).codeFor(pending) != "":
		return r.Redirect(waitPath(recallMailLogins(r).Next), "") // the tab that asked may be closed
	case pending.NeedsCode:
		return linkView.Render(r, linkPage{
			Title: "You are logged in", Text: "You are " + name + ". Close this page, and go back to where you started.",
		})
	}
	token, err := p.Logins.PollLogin(r.Context(), r.Recall(signOnCookie))
	if err == nil && token != nil {
		return enter(r, *token, r.Next())
	}
	// Another browser began it.
	return linkView.Render(r, linkPage{
		Title: "Your account is ready", Text: "You are " + name + ". Sign on again to log in.", OfferLogin: true,
	})
}

func (p *Pages) showReset(r *web.Request) error {
	name, err := p.Passwords.PendingReset(r.Context(), r.FormValue("key"))
	if err != nil {
		return err
	}
	return p.showLinkForm(r, linkPage{
		Title: "Choose a password", Text: "This is for the account " + name + ", and ends its logins.",
		NeedsPassword: true, Button: "Set the password",
	}, name)
}

func (p *Pages) resetPassword(r *web.Request) error {
	name, err := p.Passwords.PendingReset(r.Context(), r.Field("key"))
	if err == nil {
		err = p.Passwords.Reset(r.Context(), r.Field("key"), r.PostForm.Get("password"), proof(r))
	}
	if index.CodeOf(err) == index.Invalid {
		return web.FieldError("password", err)
	}
	if err != nil {
		return err
	}
	if r.Caller.User == name {
		r.EndSession()
	}
	return linkView.Render(r, linkPage{
		Title: "Your password is set", Text: "Every login of " + name + " has ended. Log in with the new password.", OfferLogin: true,
	})
}

func (p *Pages) showAddress(r *web.Request) error {
	name, email, err := p.Users.PendingEmail(r.Context(), r.FormValue("key"))
	if err != nil {
		return err
	}
	return p.showLinkForm(r, linkPage{
		Title:  "Confirm your address",
		Text:   "This gives the account " + name + " the address " + email + ", and unlinks its sign-ons.",
		Button: "Confirm",
	}, "")
}

func (p *Pages) confirmAddress(r *web.Request) error {
	name, email, err := p.Users.PendingEmail(r.Context(), r.Field("key"))
	if err == nil {
		err = p.Users.ConfirmEmail(r.Context(), r.Field("key"))
	}
	if err != nil {
		return err
	}
	return linkView.Render(r, linkPage{Title: "Your address is changed", Text: "The account " + name + " now has the address " + email + "."})
}

type approvePage struct {
	logins.Handover
	Action string
}

var approveView = web.NewView[approvePage](kit, "approve.html")

func (p *Pages) showHandover(r *web.Request) error {
	waiting, err := p.Logins.PendingHandover(r.Context(), r.Query("key"))
	if err != nil {
		return err
	}
	return approveView.Render(r, approvePage{waiting, ownAction(r)})
}

func (p *Pages) answerHandover(r *web.Request) error {
	approve := r.Field("answer") == "approve"
	if err := p.Logins.AnswerHandover(r.Context(), r.Caller, r.Query("key"), approve); err != nil {
		return err
	}
	if !approve {
		return linkView.Render(r, linkPage{Title: "Declined", Text: "Nobody was logged in, and the link no longer works."})
	}
	return linkView.Render(r, linkPage{Title: "Approved", Text: "Close this page, and go back to your terminal."})
}

func (p *Pages) logInToDemo(r *web.Request) error {
	token, err := p.Logins.DemoLogin(r.Context(), r.Caller, r.Query("key"))
	if err != nil {
		return err
	}
	return enter(r, token, "/")
}

const signOnCookie = "sign_on"

func (p *Pages) beginSignOn(r *web.Request) error {
	wanted := logins.SignOn{Provider: r.PathValue("provider"), Next: r.Next(), Key: r.Query("key"), Link: r.Query("link") != ""}
	if wanted.Link && subtle.ConstantTimeCompare([]byte(r.Query("link")), []byte(r.Recall(linkingCookie))) != 1 {
		return index.Errorf(index.Forbidden, "this link has expired, or came from another site; start again from your account's page")
	}
	location, secret, err := p.Logins.BeginSignOn(r.Context(), r.Caller, wanted)
	if err != nil {
		return err
	}
	r.Remember(signOnCookie, secret, 30*time.Minute)
	http.Redirect(r.W, r.Request, location, http.StatusSeeOther)
	return nil
}

func (p *Pages) finishSignOn(r *web.Request) error {
	if r.Query("code") == "" {
		return index.Errorf(index.Forbidden, "the provider did not let you in; start again")
	}
	secret := r.Recall(signOnCookie)
	result, err := p.Logins.FinishSignOn(r.Context(), r.Caller, r.PathValue("provider"), secret, r.Query("state"), r.Query("code"))
	if err != nil {
		return err
	}
	if result.Token != nil {
		return enter(r, *result.Token, result.Next)
	}
	return r.Redirect(account.ConfirmPage+"?"+url.Values{"key": {result.ConfirmKey}, "next": {result.Next}}.Encode(), "")
}
