package console

import (
	"strings"

	"github.com/granary/granary/index"
	"github.com/granary/granary/publisher/api"
	"github.com/granary/granary/publisher/internal/account"
	"github.com/granary/granary/publisher/internal/web"
)

func (p *Pages) addIdentities(site *web.Site) {
	const one = "/ui/account/identities/{name}"
	site.Page("/ui/account/identities", web.Users, p.showIdentities)
	site.Form("/ui/account/identities", web.Users, p.createIdentity, p.showIdentities)
	site.Page(one, web.Users, p.showIdentity)
	site.Form(one+"/members", web.Users, p.addMember, p.showIdentity)
	site.Form(one+"/members/{user}", web.Users, p.setMember, p.showIdentity)
	site.Form(one+"/publishers", web.Users, p.addPublisher, p.showIdentity)
	site.Form(one+"/publishers/{id}/remove", web.Users, p.removePublisher, p.showIdentity)
}

func identityPath(name string) string { return web.Path("/ui/account/identities/%s", name) }

var identitiesView = web.NewView[api.Identities](kit, "identities.html")

func (p *Pages) showIdentities(r *web.Request) error {
	list, err := p.Accounts.ListIdentities(r.Context(), r.Caller, r.Query("all") != "", cursor(r))
	if err != nil {
		return err
	}
	return identitiesView.Render(r, list)
}

func (p *Pages) createIdentity(r *web.Request) error {
	name := r.Field("name")
	return finish(r, web.FieldError("name", p.Accounts.CreateIdentity(r.Context(), r.Caller, name)), identityPath(name), "You are the admin of the new identity "+name+".")
}

type identityPage struct {
	Name       string
	Manages    bool
	Members    []api.Member
	Pager      web.Pager
	Publishers []api.TrustedPublisher
	Issuers    []api.TrustedIssuer
	Indexes    []api.Index
}

var identityView = web.NewView[identityPage](kit, "identity.html")

func (p *Pages) showIdentity(r *web.Request) error {
	name := r.PathValue("name")
	members, err := p.Accounts.ListMembers(r.Context(), r.Caller, name)
	if err != nil {
		return err
	}
	trusted, err := p.Accounts.TrustedPublishers(r.Context(), r.Caller, name)
	if err != nil {
		return err
	}
	list, err := p.Indexes.List(r.Context(), r.Caller)
	if err != nil {
		return err
	}
	page := identityPage{
		Name: name, Manages: r.Caller.InstanceAdmin || r.Caller.Is(account.Admin, name),
		Publishers: trusted.Publishers, Issuers: p.Accounts.LoginMethods().TrustedIssuers, Indexes: list.Indexes,
	}
	page.Members, page.Pager = paged(r, members.Members)
	return identityView.Render(r, page)
}

func (p *Pages) addMember(r *web.Request) error {
	return web.FieldError("user", p.giveRole(r, r.Field("user")))
}

func (p *Pages) setMember(r *web.Request) error { return p.giveRole(r, r.PathValue("user")) }

// giveRole removes the user if the form names no role.
func (p *Pages) giveRole(r *web.Request, user string) error {
	name, role := r.PathValue("name"), r.Field("role")
	err := p.Accounts.SetMember(r.Context(), r.Caller, name, user, account.Role(role))
	switch {
	case role != "":
		return finish(r, err, identityPath(name), user+" now has the role "+role+".")
	case user == r.Caller.User:
		return finish(r, err, "/ui/account/identities", "You have left "+name+".")
	}
	return finish(r, err, identityPath(name), user+" is no longer a member.")
}

func (p *Pages) addPublisher(r *web.Request) (err error) {
	name := r.PathValue("name")
	wanted := api.NewTrustedPublisher{Issuer: r.Field("issuer"), Claims: map[string]string{}, Packages: words(r, "packages")}
	for line := range strings.Lines(r.Field("claims")) {
		claim, value, found := strings.Cut(line, "=")
		if claim = strings.TrimSpace(claim); !found && claim == "" {
			continue
		}
		if _, twice := wanted.Claims[claim]; !found || twice {
			return web.FieldError("claims", index.Errorf(index.Invalid, "the line %.100q is not NAME=VALUE, or names a claim again", strings.TrimSpace(line)))
		}
		wanted.Claims[claim] = strings.TrimSpace(value)
	}
	if wanted.Indexes, err = chosenIndexes(r); err == nil {
		_, err = p.Accounts.AddTrustedPublisher(r.Context(), r.Caller, name, wanted)
	}
	return finish(r, err, identityPath(name), "CI runs with those claims may now publish for "+name+".")
}

func (p *Pages) removePublisher(r *web.Request) error {
	name := r.PathValue("name")
	err := p.Accounts.RemoveTrustedPublisher(r.Context(), r.Caller, name, r.PathValue("id"))
	return finish(r, err, identityPath(name), "The trusted publisher is removed, and its tokens have ended.")
}
