package web

import (
	"crypto/rand"
	"fmt"
	"html/template"
	"net/url"
	"slices"
	"strings"
	"time"

	"github.com/granary/granary/publisher/internal/auth/account"
)

// markup formats HTML, with every argument escaped.
func markup(format string, args ...string) template.HTML {
	escaped := make([]any, len(args))
	for i, arg := range args {
		escaped[i] = template.HTMLEscapeString(arg)
	}
	return template.HTML(fmt.Sprintf(format, escaped...))
}

// funcs are those that depend on the request or on the list of ecosystems. The package's doc describes them.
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

		"ecosystem":  Ecosystem,
		"ecosystems": ecosystems,

		"action": x.action,
		"csrf": func() template.HTML {
			const hidden = `<input type="hidden" name="%s" value="%s">`
			return markup(hidden+hidden+hidden, csrfField, x.r.csrfToken(), onceField, rand.Text(), fromField, x.r.address())
		},
		"advice":  func(message string) template.HTML { return x.r.advice(message) },
		"address": func() string { return x.r.Link(x.r.address()) },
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
				return `<p class="problem" id="problem">` + x.r.advice(x.r.refusal.message) + `</p>`
			}
			return ""
		},
	}
}

func (x *renderer) action(format string, args ...any) string {
	path := Path(format, args...)
	target, err := url.Parse(path)
	x.formRefused = x.r.refusal != nil && err == nil && target.Path == x.r.refusal.form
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
