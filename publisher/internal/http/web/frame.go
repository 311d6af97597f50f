package web

import (
	"net/http"
	"strings"

	"github.com/granary/granary/index"
	"github.com/granary/granary/publisher/internal/auth/account"
)

// frame is the layout's own data.
type frame struct {
	Policy, Icon, Version string
	Styles, Scripts       []string
	Sections              []link
	Account               link
	Health                Health
	Search, SearchText    string
	Flash, Refusal        string
	Address               string   // of a page that is shown at another
	States                []string // what keeps this visitor from doing things
}

func (x *renderer) frame() frame {
	r := x.r
	f := frame{Icon: r.Link(r.site.assets["favicon.svg"].path), Version: r.site.Version, Search: r.Link("/ui/search")}
	for _, name := range x.assets {
		if link := r.Link(r.site.assets[name].path); strings.HasSuffix(name, ".css") {
			f.Styles = append(f.Styles, link)
		} else {
			f.Scripts = append(f.Scripts, link)
		}
	}
	if r.static {
		f.Policy = contentPolicy
		f.Search = r.Link("/ui/search/index.html")
		return f
	}
	section, _, _ := strings.Cut(strings.TrimPrefix(r.URL.Path, "/ui/"), "/")
	f.Sections = []link{
		{r.Link("/"), "Packages", section == "" || section == "packages" || section == "search"},
		{r.Link("/ui/indexes"), "Indexes", section == "indexes"},
		{r.Link("/ui/questions"), "Approvals", section == "questions"},
		{r.Link("/ui/status"), "Status", section == "status"},
	}
	if r.Caller.InstanceAdmin {
		f.Sections = append(f.Sections, link{r.Link("/ui/admin"), "Admin", section == "admin"})
	}
	f.Account = link{r.Link("/ui/account"), "Account", section == "account"}
	if !r.LoggedIn() {
		f.Account = link{r.Link(r.loginPath()), "Log in", section == "login"}
	}
	if section == "search" {
		f.SearchText = r.Query("q")
	}
	if r.refusal != nil {
		f.Refusal = r.refusal.message
	}
	if r.refusal != nil || r.Method == http.MethodPost && r.status >= http.StatusBadRequest {
		f.Address = r.Link(r.address())
	}
	f.States = r.states()
	f.Health = r.site.logoHealth(r.Context())
	f.Flash = r.takeFlash()
	return f
}

// states words what will refuse a logged-in visitor's forms, before they are filled in.
func (r *Request) states() (states []string) {
	if !r.LoggedIn() {
		return nil
	}
	if r.site.Writable != nil && index.CodeOf(r.site.Writable(r.Context())) == index.ReadOnly {
		states = append(states, "The registry is read-only for now. Installs and logins go on, but nothing can be published or changed.")
	}
	if strings.HasPrefix(r.URL.Path, account.FactorsPage) {
		return states
	}
	if r.Caller.MustEnrol() {
		states = append(states, sentence(r.Caller.Require(account.Login).Error()))
	}
	for _, identity := range r.Caller.Withheld() {
		states = append(states, sentence(r.Caller.CheckProtected(identity).Error()))
	}
	return states
}
