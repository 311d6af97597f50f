package console

import (
	"net/http"
	"net/url"
	"time"

	"github.com/granary/granary/index"
	"github.com/granary/granary/publisher/api"
	"github.com/granary/granary/publisher/internal/auth/logins"
	"github.com/granary/granary/publisher/internal/http/web"
)

// mailLogin is a login by mail, as the browser that began it keeps it.
type mailLogin struct{ secret, Code, Email string }

// mailLogins is those of one browser, newest first. People ask again when a mail is slow, and then open either.
type mailLogins struct {
	logins []mailLogin
	Next   string
}

const (
	mailLoginCookie = "login"
	mostMailLogins  = 5
)

func recallMailLogins(r *web.Request) mailLogins {
	kept, _ := url.ParseQuery(r.Recall(mailLoginCookie)) // a damaged one is a login that is over
	all := mailLogins{Next: kept.Get("next")}
	for i := range min(len(kept["secret"]), len(kept["code"]), len(kept["email"]), mostMailLogins) {
		all.logins = append(all.logins, mailLogin{kept["secret"][i], kept["code"][i], kept["email"][i]})
	}
	return all
}

// codeFor returns the code of a login that this browser began, or "".
func (m mailLogins) codeFor(pending logins.Confirmation) string {
	for _, login := range m.logins {
		if pending.BegunWith(login.secret) {
			return login.Code
		}
	}
	return ""
}

func (p *Pages) logInByMail(r *web.Request) error {
	started, err := p.Logins.Start(r.Context(), r.Caller, api.NewLogin{Email: r.Field("email")})
	if err != nil {
		return web.FieldError("email", err)
	}
	logins := append([]mailLogin{{started.Secret, started.Code, r.Field("email")}}, recallMailLogins(r).logins...)
	kept := url.Values{"next": {r.Next()}}
	for _, login := range logins[:min(len(logins), mostMailLogins)] {
		kept.Add("secret", login.secret)
		kept.Add("code", login.Code)
		kept.Add("email", login.Email)
	}
	r.Remember(mailLoginCookie, kept.Encode(), time.Until(started.Expires))
	return r.Redirect(waitPath(r.Next()), "")
}

func waitPath(next string) string { return "/ui/login/wait?next=" + url.QueryEscape(next) }

// collect starts the session if one of this browser's logins has been confirmed, and returns those that still wait.
func (p *Pages) collect(r *web.Request) (waiting []mailLogin, _ error) {
	if r.LoggedIn() {
		return nil, nil
	}
	for _, login := range recallMailLogins(r).logins {
		token, err := p.Logins.PollLogin(r.Context(), login.secret)
		switch {
		case index.CodeOf(err) == index.NotFound:
		case err != nil:
			return nil, err
		case token == nil:
			waiting = append(waiting, login)
		default:
			r.Remember(mailLoginCookie, "", 0)
			return nil, r.StartSession(token.Token)
		}
	}
	return waiting, nil
}

type waitPage struct {
	mailLogin
	Several bool
	Next    string
}

var waitView = web.NewView[waitPage](kit, "wait.html")

func (p *Pages) showWait(r *web.Request) error {
	waiting, err := p.collect(r)
	switch {
	case err != nil:
		return err
	case len(waiting) > 0:
		return waitView.Render(r, waitPage{waiting[0], len(waiting) > 1, r.Next()})
	case !r.LoggedIn():
		return r.Redirect("/ui/login?over=1&next="+url.QueryEscape(r.Next()), "")
	}
	return goOn(r, r.Next())
}

// poll answers 204 while the login waits, and 205 once the waiting page has news to show.
func (p *Pages) poll(r *web.Request) error {
	waiting, err := p.collect(r)
	switch {
	case len(waiting) > 0:
		r.W.WriteHeader(http.StatusNoContent)
	case err == nil || index.CodeOf(err) != "":
		r.W.WriteHeader(http.StatusResetContent)
	default:
		return err
	}
	return nil
}
