package console

import (
	"slices"
	"strings"

	"github.com/granary/granary/publisher/api"
	"github.com/granary/granary/publisher/internal/http/web"
)

type basesPage struct {
	settingsPage
	Draft   []api.Index
	Unsaved bool
	Choices []api.Index
	Chain   []api.Index
}

var basesView = web.NewView[basesPage](kit, "index-bases.html")

// arrangeBases saves only when asked to: an order that is half made could let an upstream hide a package.
func (p *Pages) arrangeBases(r *web.Request) error {
	if r.PostForm.Has("step") {
		return p.showBases(r)
	}
	return p.editIndex("/bases", func(r *web.Request, _ api.Index) (api.IndexEdit, error) {
		return api.IndexEdit{Bases: api.ListEdit{Clear: true, Add: draftBases(r)}}, nil
	})(r)
}

// draftBases is the posted list, after the button that sent it. A base that is chosen is added whatever the button.
func draftBases(r *web.Request) []string {
	bases := slices.Clone(r.PostForm["base"])
	verb, name, _ := strings.Cut(r.Field("step"), " ")
	switch at := slices.Index(bases, name); {
	case verb == "up" && at > 0:
		bases[at-1], bases[at] = bases[at], bases[at-1]
	case verb == "down" && at >= 0 && at+1 < len(bases):
		bases[at+1], bases[at] = bases[at], bases[at+1]
	case verb == "remove" && at >= 0:
		bases = slices.Delete(bases, at, at+1)
	}
	if added := r.Field("add"); added != "" && !slices.Contains(bases, added) {
		bases = append(bases, added)
	}
	return bases
}

func (p *Pages) showBases(r *web.Request) error {
	settings, err := p.settings(r)
	if err != nil {
		return err
	}
	list, err := p.Indexes.List(r.Context(), r.Caller)
	if err != nil {
		return err
	}
	page := basesPage{settingsPage: settings, Chain: p.chain(r, settings.Index)}
	names := settings.Bases
	if r.PostForm.Has("revision") { // sent just now, or kept from before a login
		names = draftBases(r)
	}
	page.Unsaved = !slices.Equal(names, settings.Bases)
	if r.PostForm.Has("step") {
		page.Revision = r.Field("revision")
	}
	for _, name := range names {
		page.Draft = append(page.Draft, api.Index{Name: name})
	}
	for _, x := range list.Indexes {
		if at := slices.Index(names, x.Name); at >= 0 {
			page.Draft[at] = x
		} else if x.Name != page.Name && !slices.Contains(x.Inherits, page.Name) && (page.Private || !x.Private) {
			page.Choices = append(page.Choices, x)
		}
	}
	return basesView.Render(r, page)
}
