package web

import (
	"fmt"
	"html/template"
	"net/url"
	"slices"
	"strings"
	"time"

	"github.com/granary/granary/publisher/internal/account"
)

// markup formats HTML, with every argument escaped.
func markup(format string, args ...string) template.HTML {
	escaped := make([]any, len(args))
	for i, arg := range args {
		escaped[i] = template.HTMLEscapeString(arg)
	}
	return template.HTML(fmt.Sprintf(format, escaped...))
}

// funcs are those that depend on the request. The package's doc describes them.
func (x *renderer) funcs() template.FuncMap {
	return template.FuncMap{
		"frame":       x.frame,
		"static":      func() bool { return x.r.static },
		"caller":      func() *account.Caller { return x.r.Caller },
		"public_url":  func() string { return x.r.site.PublicURL },
		"query":       func(name string) string { return x.r.Query(name) },
		"url":         func(format string, args ...any) string { return x.r.Link(Path(format, args...)) },
		"with_query":  func(pairs ...any) string { return x.r.withQuery(pairs...) },
		"package_url": func(index, format, name, version string) string { return x.r.PackageLink(index, format, name, version) },
		"asset":       func(name string) string { return x.r.Link(x.r.site.assets[name].path) },
		"tab_list":    x.tabs,
		"ago":         x.ago,

		"action": x.action,
		"csrf":   func() template.HTML { return markup(`<input type="hidden" name="csrf" value="%s">`, x.r.csrfToken()) },
		"confirm": func(question, button string) template.HTML {
			return markup(`<input type="hidden" name="confirm" value="%s"><input type="hidden" name="confirm-button" value="%s">`, question, button)
		},
		"refused": func() bool { return x.formRefused },
		"value": func(name string, initial any) any {
			if x.formRefused {
				return x.r.PostForm.Get(name)
			}
			return initial
		},
		"values": func(name string, initial []string) []string {
			if x.formRefused {
				return x.r.PostForm[name]
			}
			return initial
		},
		"checked": func(name string, value any, initial bool) bool {
			if x.formRefused {
				return slices.Contains(x.r.PostForm[name], fmt.Sprint(value))
			}
			return initial
		},
		"invalid": func(name string) template.HTMLAttr {
			if x.formRefused && x.r.refusal.field == name {
				return `aria-invalid="true" aria-describedby="problem" autofocus`
			}
			return ""
		},
		"problem": func(name string) template.HTML {
			if x.formRefused && x.r.refusal.field == name {
				return markup(`<p class="problem" id="problem">%s</p>`, x.r.refusal.message)
			}
			return ""
		},
	}
}

func (x *renderer) action(format string, args ...any) string {
	path := Path(format, args...)
	target, err := url.Parse(path)
	x.formRefused = x.r.refusal != nil && err == nil && target.Path == x.r.URL.Path
	return x.r.Link(path)
}

// ago gives a date in static pages, which know no clock.
func (x *renderer) ago(t time.Time) template.HTML {
	if x.r.static {
		return timeElement(t, t.UTC().Format(dateLayout))
	}
	return timeElement(t, relative(time.Since(t)))
}

type link struct {
	URL, Label string
	Current    bool
}

// tabs takes paths and labels in turn.
func (x *renderer) tabs(pairs []string) []link {
	var links []link
	current, longest := -1, 0
	for i := 0; i+1 < len(pairs); i += 2 {
		if len(pairs[i]) > longest && strings.HasPrefix(x.r.URL.EscapedPath()+"/", pairs[i]+"/") {
			current, longest = len(links), len(pairs[i])
		}
		links = append(links, link{URL: x.r.Link(pairs[i]), Label: pairs[i+1]})
	}
	if current >= 0 {
		links[current].Current = true
	}
	return links
}

// frame is the layout's own data.
type frame struct {
	Policy, Icon, Version string
	Styles, Scripts       []string
	Sections              []link
	Account               link
	Health                Health
	Search, SearchText    string
	Flash, Refusal        string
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
		f.Policy, f.Search = contentPolicy, r.Link("/ui/search/index.html")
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
	if f.Account = (link{r.Link("/ui/account"), "Account", section == "account"}); r.Caller.Anonymous() {
		f.Account = link{r.Link(r.loginPath()), "Log in", section == "login"}
	}
	if section == "search" {
		f.SearchText = r.Query("q")
	}
	if r.refusal != nil {
		f.Refusal = r.refusal.message
	}
	f.Health, f.Flash = r.site.logoHealth(r.Context()), r.takeFlash()
	return f
}
