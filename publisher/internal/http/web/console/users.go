package console

import (
	"github.com/granary/granary/publisher/api"
	"github.com/granary/granary/publisher/internal/auth/account"
	"github.com/granary/granary/publisher/internal/auth/users"
	"github.com/granary/granary/publisher/internal/http/web"
)

func userPath(name string) string { return web.Path("/ui/admin/users/%s", name) }

var usersView = web.NewView[api.Users](kit, "admin-users.html")

func (p *Pages) showUsers(r *web.Request) error {
	filter := users.UserFilter{Search: r.Query("search"), State: r.Query("state"), Admins: r.Query("admins") != "", Page: cursor(r)}
	list, err := p.Users.List(r.Context(), r.Caller, filter)
	if err != nil {
		return err
	}
	return usersView.Render(r, list)
}

func (p *Pages) createUser(r *web.Request) error {
	wanted := api.NewUser{Name: r.Field("name"), Email: r.Field("email"), Admin: r.PostForm.Has("admin")}
	user, err := p.Users.Create(r.Context(), r.Caller, wanted)
	return finish(r, err, userPath(user.Name), user.Name+" can now log in by mail.")
}

type userPage struct {
	api.User
	Passwords bool
	LastAdmin bool
}

var userView = web.NewView[userPage](kit, "admin-user.html")

func (p *Pages) showUser(r *web.Request) error {
	user, err := p.Users.Get(r.Context(), r.Caller, r.PathValue("name"))
	if err != nil {
		return err
	}
	admins, err := p.Users.List(r.Context(), r.Caller, users.UserFilter{Admins: true, State: "active", Page: account.Page{Limit: 2}})
	if err != nil {
		return err
	}
	lastAdmin := len(admins.Users) == 1 && admins.Users[0].Name == user.Name
	return userView.Render(r, userPage{user, p.Logins.Methods().Passwords, lastAdmin})
}

func (p *Pages) changeUser(r *web.Request) error {
	name := r.PathValue("name")
	change := r.PathValue("change")
	var edit api.UserEdit
	var message string
	switch change {
	case "suspend":
		edit.State = "suspended"
		message = name + " is suspended."
	case "reinstate":
		edit.State = "active"
		message = name + " is active again."
	case "promote":
		edit.Admin = new(true)
		message = name + " is now an instance admin."
	case "demote":
		edit.Admin = new(false)
		message = name + " is no longer an instance admin."
	case "email":
		edit.Email = r.Field("email")
		message = "The address changes once it is confirmed by the link sent there."
	case "password":
		edit.Password = r.PostForm.Get("password")
		message = "The password is set."
	case "reset-second-factor":
		return finish(r, p.Factors.Reset(r.Context(), r.Caller, name), userPath(name), name+" has no second factor now, and is told by mail.")
	case "unlink":
		return finish(r, p.SignOns.UnlinkUser(r.Context(), r.Caller, name, r.Field("provider")), userPath(name), "The sign-on is unlinked.")
	case "delete":
		return finish(r, p.Users.Delete(r.Context(), r.Caller, name), "/ui/admin", name+" is deleted.")
	}
	if edit == (api.UserEdit{}) {
		return web.ErrNoPage
	}
	user, err := p.Users.Edit(r.Context(), r.Caller, name, edit)
	if name == r.Caller.User && (!user.Admin || edit.State == "suspended") {
		return finish(r, web.FieldError(change, err), "/", message)
	}
	return finish(r, web.FieldError(change, err), userPath(name), message)
}
