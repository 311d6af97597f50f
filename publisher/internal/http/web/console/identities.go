package console

import (
	"cmp"
	"slices"

	"github.com/granary/granary/publisher/api"
	"github.com/granary/granary/publisher/internal/auth/account"
	"github.com/granary/granary/publisher/internal/http/web"
)

func (p *Pages) addIdentities(site *web.Site) {
	const all, one = account.InvitationsPage, account.InvitationsPage + "/{name}"
	site.Page(all, web.Users, p.showIdentities)
	site.Form(all, web.Users, p.createIdentity, p.showIdentities)
	site.Page(one, web.Users, p.showIdentity)
	site.Form(one+"/invitation", web.Users, p.answerInvitation, p.showIdentities)
	site.Form(one+"/members", web.Users, p.addMember, p.showIdentity)
	site.Form(one+"/members/{user}", web.Users, p.setMember, p.showIdentity)
	site.Form(one+"/uninvite", web.Users, p.uninvite, p.showIdentity)
	site.Form(one+"/second-factor", web.Users, p.requireFactor, p.showIdentity)
	site.Form(one+"/publishers", web.Users, p.addPublisher, p.showIdentity)
	site.Form(one+"/publishers/{id}/remove", web.Users, p.removePublisher, p.showIdentity)
}

func identityPath(name string) string { return web.Path("/ui/account/identities/%s", name) }

type identitiesPage struct {
	api.Identities
	Invitations []api.Invitation
	MayCreate   bool
}

var identitiesView = web.NewView[identitiesPage](kit, "identities.html")

func (p *Pages) showIdentities(r *web.Request) error {
	list, err := p.Identities.List(r.Context(), r.Caller.WithoutInvitations(), r.Query("all") != "", cursor(r))
	if err != nil {
		return err
	}
	offered, err := p.Identities.Invitations(r.Context(), r.Caller)
	if err != nil {
		return err
	}
	return identitiesView.Render(r, identitiesPage{list, offered.Invitations, p.Identities.MayCreate(r.Caller)})
}

func (p *Pages) createIdentity(r *web.Request) error {
	name := r.Field("name")
	err := p.Identities.Create(r.Context(), r.Caller, name)
	return finish(r, web.FieldError("name", err), identityPath(name), "You are the admin of the new identity "+name+".")
}

func (p *Pages) answerInvitation(r *web.Request) error {
	name := r.PathValue("name")
	accept := r.Field("answer") == "accept"
	now, err := p.Identities.AnswerInvitation(r.Context(), r.Caller, name, accept)
	if !accept {
		return finish(r, err, account.InvitationsPage, "You have declined the invitation to "+name+".")
	}
	return finish(r, err, identityPath(name), "You have the role "+now.Role+" in "+name+".")
}

type identityPage struct {
	Name          string
	Manages       bool
	AddsPublisher bool
	LastAdmin     string // who can be neither removed nor lowered
	Members       []api.Member
	Addresses     []api.Invitation
	SecondFactor  bool
	Pager         web.Pager
	Publishers    []api.TrustedPublisher
	Issuers       []api.TrustedIssuer
	Indexes       []api.Index
}

var identityView = web.NewView[identityPage](kit, "identity.html")

func (p *Pages) showIdentity(r *web.Request) error {
	name := r.PathValue("name")
	members, err := p.Identities.ListMembers(r.Context(), r.Caller, name)
	if err != nil {
		return err
	}
	trusted, err := p.Trusted.List(r.Context(), r.Caller, name)
	if err != nil {
		return err
	}
	list, err := p.Indexes.List(r.Context(), r.Caller)
	if err != nil {
		return err
	}
	page := identityPage{
		Name: name, Manages: r.Caller.InstanceAdmin || r.Caller.Is(account.Admin, name), AddsPublisher: r.Caller.Is(account.Admin, name),
		Addresses: members.Addresses, SecondFactor: members.SecondFactor,
		Publishers: trusted.Publishers, Issuers: p.Logins.Methods().TrustedIssuers, Indexes: list.Indexes,
	}
	notActiveAdmin := func(m api.Member) bool { return m.Role != string(account.Admin) || m.Suspended }
	admins := slices.DeleteFunc(slices.Clone(members.Members), notActiveAdmin)
	if len(admins) == 1 && !admins[0].Invited {
		page.LastAdmin = admins[0].User
	}
	page.Members, page.Pager = paged(r, members.Members)
	return identityView.Render(r, page)
}

// addMember asks first where adding would change the role of someone who is there.
func (p *Pages) addMember(r *web.Request) error {
	user := account.FoldName(r.Field("user"))
	role := r.Field("role")
	members, err := p.Identities.ListMembers(r.Context(), r.Caller, r.PathValue("name"))
	if err != nil {
		return err
	}
	at := slices.IndexFunc(members.Members, func(m api.Member) bool { return m.User == user })
	if at >= 0 && members.Members[at].Role != role && !r.Confirmed() {
		question := user + " has the role " + members.Members[at].Role + " in " + r.PathValue("name") +
			" already. This changes it to " + role + "."
		return r.Ask(question, "Change the role")
	}
	return web.FieldError("user", p.giveRole(r, user))
}

func (p *Pages) setMember(r *web.Request) error {
	name := r.PathValue("name")
	user := r.PathValue("user")
	role := account.Role(r.Field("role"))
	lowersOwn := user == r.Caller.User && role != account.Admin && r.Caller.Is(account.Admin, name)
	if lowersOwn && role != "" && !r.Confirmed() {
		return r.Ask("You become a "+string(role)+" of "+name+", and only another admin can undo that.", "Lower my role")
	}
	return p.giveRole(r, user)
}

// giveRole removes the user if the form names no role.
func (p *Pages) giveRole(r *web.Request, user string) error {
	name := r.PathValue("name")
	role := r.Field("role")
	change, err := p.Identities.SetMember(r.Context(), r.Caller, name, user, account.Role(role))
	user = cmp.Or(change.User, user)
	switch {
	case change.Warning != "":
		return finish(r, err, identityPath(name), user+" is invited, but "+change.Warning+".")
	case change.Invited:
		return finish(r, err, identityPath(name), user+" is invited with the role "+role+", and can accept or decline.")
	case role != "":
		return finish(r, err, identityPath(name), user+" now has the role "+role+".")
	case user == r.Caller.User:
		return finish(r, err, account.InvitationsPage, "You have left "+name+".")
	}
	return finish(r, err, identityPath(name), user+" is no longer a member.")
}

// uninvite takes the address from the form, since paths are logged.
func (p *Pages) uninvite(r *web.Request) error {
	_, err := p.Identities.SetMember(r.Context(), r.Caller, r.PathValue("name"), r.Field("email"), "")
	return finish(r, err, identityPath(r.PathValue("name")), "The invitation is withdrawn.")
}

func (p *Pages) requireFactor(r *web.Request) error {
	name := r.PathValue("name")
	required := r.PostForm.Has("required")
	message := name + " no longer requires a second factor."
	if required {
		message = name + " now requires a second factor."
	}
	return finish(r, p.Identities.Edit(r.Context(), r.Caller, name, api.IdentityEdit{SecondFactor: &required}), identityPath(name), message)
}
