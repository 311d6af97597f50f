package console

import (
	"slices"
	"strconv"
	"strings"

	"github.com/granary/granary/index"
	"github.com/granary/granary/publisher/api"
	"github.com/granary/granary/publisher/internal/auth/access"
	"github.com/granary/granary/publisher/internal/auth/account"
	"github.com/granary/granary/publisher/internal/auth/audit"
	"github.com/granary/granary/publisher/internal/auth/users"
	"github.com/granary/granary/publisher/internal/http/web"
	"github.com/granary/granary/publisher/internal/write/approval"
)

func (p *Pages) addIndexSettings(site *web.Site) {
	for tab, show := range map[string]web.Handler{
		"/settings": p.showSettings, "/bases": p.showBases, "/access": p.showAccess,
		"/lists": p.showLists, "/upstreams": p.showUpstreams,
	} {
		site.Page(oneIndex+tab, web.Users, show)
	}
	site.Form(oneIndex+"/settings", web.Users, p.editIndex("/settings", readSettings), p.showSettings)
	site.Form(oneIndex+"/upgrade", web.Users, p.upgradeIndex, p.showSettings)
	site.Form(oneIndex+"/bases", web.Users, p.arrangeBases, p.showBases)
	site.Form(oneIndex+"/access/{list}/{verb}", web.Users, p.editIndex("/access", readAccess), p.showAccess)
	site.Form(oneIndex+"/lists", web.Users, p.editIndex("/lists", readLists), p.showLists)
	site.Form(oneIndex+"/cooldown", web.Users, p.editIndex("/upstreams", readCooldown), p.showUpstreams)
	site.Form(oneIndex+"/upstreams", web.Users, p.editIndex("/upstreams", readUpstreams), p.showUpstreams)
	site.Form(oneIndex+"/upstreams/{format}", web.Users, p.editIndex("/upstreams", readUpstreams), p.showUpstreams)
}

var (
	errNameDiffers = index.Errorf(index.Invalid, "that is not its name; type the name exactly to delete it")
	errOvertaken   = index.Errorf(index.Conflict,
		"this index was changed after you opened the page; look at it in another tab, then save again to replace that change")
)

// revision stands for the settings that the forms replace whole, so that a page left open
// cannot undo another's edit unnoticed.
func revision(x api.Index) string {
	edited := []any{x.Title, x.Owner, x.Volatile, x.Lifetime, x.Bases, x.Merge, x.Allow, x.Deny, x.Cooldown, x.Exempt, x.Reasons}
	return string(index.Sum(audit.JSON(edited)))
}

// editIndex makes the handler of a form whose fields read turns into an edit.
func (p *Pages) editIndex(tab string, read func(*web.Request, api.Index) (api.IndexEdit, error)) web.Handler {
	return func(r *web.Request) error {
		x, err := p.Indexes.Show(r.Context(), r.Caller, r.PathValue("name"))
		if err != nil {
			return err
		}
		if r.PostForm.Has("revision") && r.Field("revision") != revision(x) {
			return errOvertaken
		}
		edit, err := read(r, x)
		if err != nil {
			return err
		}
		edited, err := p.Indexes.Edit(r.Context(), r.Caller, x.Name, edit)
		if !edited.Manages { // it was given away
			return finish(r, err, "/ui/indexes", "Saved.")
		}
		if slices.ContainsFunc(edited.Warnings, func(warning string) bool { return !slices.Contains(x.Warnings, warning) }) {
			return finish(r, err, indexPath(x.Name)+tab, "Saved, but see the warning below.")
		}
		return finish(r, err, indexPath(x.Name)+tab, "Saved.")
	}
}

func (p *Pages) upgradeIndex(r *web.Request) error {
	x, err := p.Indexes.Upgrade(r.Context(), r.Caller, r.PathValue("name"))
	message := "The index is at rules " + strconv.Itoa(x.Rules) + "."
	if slices.Contains(x.Warnings, approval.FirstReleaseWarning) {
		message += " " + capital(approval.FirstReleaseWarning) + "."
	}
	return finish(r, err, indexPath(x.Name)+"/settings", message)
}

// settingsPage is the data of every tab that edits an index.
type settingsPage struct {
	api.Index
	Revision    string
	Undeletable string // why, on the tab that would offer it
}

// Upgradable reports whether there are newer rules, and it is for this index to move to them.
func (s settingsPage) Upgradable() bool {
	return s.Rules < index.RulesVersion && index.ParseName(s.Name).Identity == ""
}

func (p *Pages) settings(r *web.Request) (settingsPage, error) {
	x, err := p.Indexes.Show(r.Context(), r.Caller, r.PathValue("name"))
	if err == nil && !x.Manages {
		err = index.Errorf(index.Forbidden, "only the owner of the index %s, or an instance admin, changes it", x.Name)
	}
	return settingsPage{Index: x, Revision: revision(x)}, err
}

var (
	settingsView = web.NewView[settingsPage](kit, "index-settings.html")
	listsView    = web.NewView[settingsPage](kit, "index-lists.html")
)

func (p *Pages) showSettings(r *web.Request) error {
	page, err := p.settings(r)
	if err != nil {
		return err
	}
	refusal := p.Indexes.Undeletable(r.Context(), r.Caller, page.Name)
	if index.CodeOf(refusal) != "" {
		page.Undeletable = refusal.Error()
	} else if refusal != nil {
		return refusal
	}
	return settingsView.Render(r, page)
}

func (p *Pages) showLists(r *web.Request) error {
	page, err := p.settings(r)
	if err != nil {
		return err
	}
	return listsView.Render(r, page)
}

func readSettings(r *web.Request, x api.Index) (api.IndexEdit, error) {
	edit := api.IndexEdit{Title: new(r.Field("title")), Volatile: new(r.PostForm.Has("volatile"))}
	if owner := r.Field("owner"); owner != x.Owner {
		edit.Owner = &owner
	}
	lifetime, err := seconds(r, "lifetime")
	if lifetime != x.Lifetime { // else a default stays one
		edit.Lifetime = &lifetime
	}
	return edit, err
}

// rules reads a field that replaces a list of rules.
func rules(r *web.Request, field string) api.ListEdit {
	if r.Field(field) == "" {
		return api.ListEdit{Clear: true}
	}
	return api.ListEdit{Clear: true, Add: []string{r.PostForm.Get(field)}} // untrimmed, for the numbers of lines
}

func readLists(r *web.Request, _ api.Index) (api.IndexEdit, error) {
	return api.IndexEdit{Allow: rules(r, "allow"), Deny: rules(r, "deny"), Merge: api.ListEdit{Clear: true, Add: words(r, "merge")}}, nil
}

type upstreamsPage struct {
	settingsPage
	Unused []string // formats
}

var upstreamsView = web.NewView[upstreamsPage](kit, "index-upstreams.html")

func (p *Pages) showUpstreams(r *web.Request) error {
	page, err := p.settings(r)
	if err != nil {
		return err
	}
	unused := slices.DeleteFunc(p.Indexes.UpstreamFormats(), func(format string) bool {
		return slices.ContainsFunc(page.Upstreams, func(u api.Upstream) bool { return u.Format == format })
	})
	return upstreamsView.Render(r, upstreamsPage{page, unused})
}

func readUpstream(r *web.Request, format string) api.UpstreamEdit {
	if r.PostForm.Has("remove") {
		return api.UpstreamEdit{Format: format, Remove: true}
	}
	edit := api.UpstreamEdit{
		Format: format, URL: r.Field("url"), Hosts: api.ListEdit{Clear: true, Add: words(r, "hosts")}, Trust: prose(r, "trust"),
	}
	if r.Field("token") != "" || r.PostForm.Has("forget") {
		edit.Token = new(r.Field("token"))
	}
	return edit
}

func readUpstreams(r *web.Request, _ api.Index) (api.IndexEdit, error) {
	format := r.PathValue("format")
	if format == "" {
		format = r.Field("format")
	}
	return api.IndexEdit{Upstreams: []api.UpstreamEdit{readUpstream(r, format)}}, nil
}

func readCooldown(r *web.Request, _ api.Index) (api.IndexEdit, error) {
	cooldown, err := seconds(r, "cooldown")
	edit := api.IndexEdit{Cooldown: &cooldown}
	if cooldown > 0 {
		edit.Exempt = rules(r, "exempt")
	}
	return edit, err
}

type accessPage struct {
	settingsPage
	Reading, Publishing picker
	Suggestions         []string
}

// picker is a list of principals to edit.
type picker struct {
	Index, List, Verb string
	Principals        []string
}

var accessView = web.NewView[accessPage](kit, "index-access.html")

func (p *Pages) showAccess(r *web.Request) error {
	page, err := p.settings(r)
	if err != nil {
		return err
	}
	suggestions, err := p.acquaintances(r)
	if err != nil {
		return err
	}
	readers := picker{page.Name, "readers", "read", page.Readers}
	publishers := picker{page.Name, "publishers", "publish to", page.Publishers}
	return accessView.Render(r, accessPage{page, readers, publishers, suggestions})
}

// acquaintances returns principals that the caller can list: all for an instance admin, and
// else the caller's identities and their members.
func (p *Pages) acquaintances(r *web.Request) ([]string, error) {
	ctx := r.Context()
	most := account.Page{Limit: account.MaxPage}
	known := []string{access.Authenticated, access.UserPrefix + r.Caller.User}
	identities, err := p.Identities.List(ctx, r.Caller, r.Caller.InstanceAdmin, most)
	if err != nil {
		return nil, err
	}
	for _, identity := range identities.Identities {
		known = append(known, access.IdentityPrefix+identity.Name)
		if r.Caller.InstanceAdmin || len(known) > account.MaxPage {
			continue
		}
		members, err := p.Identities.ListMembers(ctx, r.Caller, identity.Name)
		if err != nil {
			return nil, err
		}
		for _, member := range members.Members {
			known = append(known, access.UserPrefix+member.User)
		}
	}
	if r.Caller.InstanceAdmin {
		users, err := p.Users.List(ctx, r.Caller, users.UserFilter{Page: most})
		if err != nil {
			return nil, err
		}
		for _, user := range users.Users {
			known = append(known, access.UserPrefix+user.Name)
		}
	}
	slices.Sort(known)
	return slices.Compact(known), nil
}

func readAccess(r *web.Request, _ api.Index) (edit api.IndexEdit, err error) {
	list, known := map[string]*api.ListEdit{"readers": &edit.Readers, "publishers": &edit.Publishers}[r.PathValue("list")]
	switch verb := r.PathValue("verb"); {
	case known && verb == "add":
		list.Add = words(r, "principal")
	case known && verb == "remove":
		list.Remove = words(r, "principal")
	default:
		err = web.ErrNoPage
	}
	return edit, err
}

func describePrincipal(principal string) string {
	if identity, found := strings.CutPrefix(principal, access.IdentityPrefix); found {
		return "the members of " + identity
	}
	if user, found := strings.CutPrefix(principal, access.UserPrefix); found {
		return "the user " + user
	}
	return "anyone with an account"
}
