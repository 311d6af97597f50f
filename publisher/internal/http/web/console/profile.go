package console

import (
	"cmp"
	"crypto/rand"
	"slices"
	"time"

	"github.com/granary/granary/publisher/api"
	"github.com/granary/granary/publisher/internal/http/web"
)

func (p *Pages) addProfile(site *web.Site) {
	site.Page("/ui/account", web.Users, p.showProfile)
	site.Form("/ui/account/email", web.Users, p.changeEmail, p.showProfile)
	site.Form("/ui/account/password", web.Users, p.changePassword, p.showProfile)
	site.Form("/ui/account/password/remove", web.Users, p.removePassword, p.showProfile)
	site.Form("/ui/account/sign-ons/{provider}/unlink", web.Users, p.unlink, p.showProfile)
}

type profilePage struct {
	api.Self
	Passwords bool
	Providers []string
	Kept      []string // providers that the user cannot unlink
	Linking   string
}

var profileView = web.NewView[profilePage](kit, "profile.html")

// A form may not lead to another host, so a sign-on is added by a link. This cookie holds
// what that link has in place of a CSRF token.
const linkingCookie = "linking"

func (p *Pages) showProfile(r *web.Request) error {
	self, err := p.Users.WhoAmI(r.Context(), r.Caller)
	if err != nil {
		return err
	}
	methods := p.Logins.Methods()
	providers := slices.Compact(slices.Sorted(slices.Values(slices.Concat(methods.Providers, self.SignOns))))
	page := profilePage{Self: self, Passwords: methods.Passwords, Providers: providers}
	onlyWayIn := self.Email == "" && !self.Password && len(self.SignOns) == 1
	for _, provider := range self.SignOns {
		if onlyWayIn || p.SignOns.Rechecks(provider) && !self.Admin {
			page.Kept = append(page.Kept, provider)
		}
	}
	if len(methods.Providers) > 0 {
		page.Linking = cmp.Or(r.Recall(linkingCookie), rand.Text())
		r.Remember(linkingCookie, page.Linking, time.Hour)
	}
	return profileView.Render(r, page)
}

func (p *Pages) changeEmail(r *web.Request) error {
	err := p.Users.ChangeEmail(r.Context(), r.Caller, r.Field("email"))
	message := "If " + r.Field("email") + " is new, a link is on its way there. Nothing changes until you confirm it."
	return finish(r, web.FieldError("email", err), "/ui/account", message)
}

func (p *Pages) changePassword(r *web.Request) error {
	change := api.PasswordChange{Current: r.PostForm.Get("current"), Password: r.PostForm.Get("password")}
	err := p.Passwords.Change(r.Context(), r.Caller, change)
	return finish(r, err, "/ui/account", "Your password is set, and your other logins have ended.")
}

func (p *Pages) removePassword(r *web.Request) error {
	err := p.Passwords.Change(r.Context(), r.Caller, api.PasswordChange{Current: r.PostForm.Get("current"), Remove: true})
	return finish(r, web.FieldError("current", err), "/ui/account", "Your password is removed, and your other logins have ended.")
}

func (p *Pages) unlink(r *web.Request) error {
	provider := r.PathValue("provider")
	return finish(r, p.SignOns.Unlink(r.Context(), r.Caller, provider), "/ui/account", "Your sign-on at "+provider+" is unlinked.")
}
