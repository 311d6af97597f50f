package console

import (
	"fmt"
	"slices"
	"strings"

	"github.com/granary/granary/index/text"
	"github.com/granary/granary/publisher/api"
	"github.com/granary/granary/publisher/internal/auth/account"
	"github.com/granary/granary/publisher/internal/auth/tokens"
	"github.com/granary/granary/publisher/internal/http/web"
)

const oneIndex = "/ui/indexes/{name}"

func (p *Pages) addIndexes(site *web.Site) {
	site.Page("/ui/indexes", web.Anyone, p.showIndexes)
	site.Page("/ui/indexes/-/new", web.Users, p.showNewIndex) // an index may be called new
	site.Form("/ui/indexes/-/new", web.Users, p.createIndex, p.showNewIndex)
	site.Page(oneIndex, web.Anyone, p.showIndex)
	site.Page(oneIndex+"/tokens", web.Users, p.showIndexTokens)
	site.Form(oneIndex+"/refresh", web.Users, p.refreshIndex, p.showIndex)
	site.Form(oneIndex+"/prune", web.Users, p.pruneIndex, p.showUpstreams)
	site.Form(oneIndex+"/delete", web.Users, p.deleteIndex, p.showSettings)
}

func indexPath(name string) string { return web.Path("/ui/indexes/%s", name) }

func isCache(x api.Index) bool { return len(x.Upstreams) > 0 }

// kindOf names the class that colours an index.
func kindOf(x api.Index) string {
	switch {
	case isCache(x):
		return "upstream"
	case x.Volatile:
		return "volatile"
	case x.Private:
		return "private"
	}
	return "public"
}

type indexesPage struct {
	Indexes   []api.Index
	Pager     web.Pager
	MayCreate bool
}

var indexesView = web.NewView[indexesPage](kit, "indexes.html")

func (p *Pages) showIndexes(r *web.Request) error {
	list, err := p.Indexes.List(r.Context(), r.Caller)
	if err != nil {
		return err
	}
	page := indexesPage{MayCreate: p.Indexes.MayCreate(r.Caller)}
	page.Indexes, page.Pager = paged(r, list.Indexes)
	return indexesView.Render(r, page)
}

type newIndexPage struct {
	Bases   []api.Index
	Formats []string
}

var newIndexView = web.NewView[newIndexPage](kit, "index-new.html")

func (p *Pages) showNewIndex(r *web.Request) error {
	list, err := p.Indexes.List(r.Context(), r.Caller)
	if err != nil {
		return err
	}
	// A browser sends bases in the order shown, and a cache that is asked early can hide a package.
	own := slices.DeleteFunc(slices.Clone(list.Indexes), isCache)
	caches := slices.DeleteFunc(list.Indexes, func(x api.Index) bool { return !isCache(x) })
	return newIndexView.Render(r, newIndexPage{append(own, caches...), p.Indexes.UpstreamFormats()})
}

func (p *Pages) createIndex(r *web.Request) error {
	wanted := api.NewIndex{Name: r.Field("name"), Private: r.Field("visibility") == "private", IndexEdit: api.IndexEdit{
		Title: new(r.Field("title")), Volatile: new(r.PostForm.Has("volatile")), Bases: api.ListEdit{Add: r.PostForm["base"]},
	}}
	if r.Field("url") != "" || r.Field("token") != "" {
		wanted.Upstreams = []api.UpstreamEdit{readUpstream(r, r.Field("format"))}
	}
	_, err := p.Indexes.Create(r.Context(), r.Caller, wanted)
	return finish(r, err, indexPath(wanted.Name), "The index "+wanted.Name+" is created.")
}

type indexPage struct {
	api.Index
	Chain     []api.Index // itself, then what it inherits and the caller may see
	Refreshes bool
	Snippets  []snippet
}

var indexView = web.NewView[indexPage](kit, "index.html")

func (p *Pages) chain(r *web.Request, x api.Index) []api.Index {
	chain := []api.Index{x}
	for _, name := range x.Inherits {
		base, err := p.Indexes.Show(r.Context(), r.Caller, name)
		if err != nil {
			base = api.Index{Name: name} // it is read only through x
		}
		chain = append(chain, base)
	}
	return chain
}

func (p *Pages) showIndex(r *web.Request) error {
	x, err := p.Indexes.Show(r.Context(), r.Caller, r.PathValue("name"))
	if err != nil {
		return err
	}
	scope := account.Read
	if r.Query("for") == "publish" && !isCache(x) {
		scope = account.Publish
	}
	page := indexPage{Index: x, Chain: p.chain(r, x), Snippets: p.snippets(x, scope, "")}
	page.Refreshes = slices.ContainsFunc(page.Chain, isCache) && (x.Manages || x.Publishes)
	return indexView.Render(r, page)
}

type indexTokensPage struct {
	api.Index
	List tokenList
}

var indexTokensView = web.NewView[indexTokensPage](kit, "index-tokens.html")

func (p *Pages) showIndexTokens(r *web.Request) error {
	x, err := p.Indexes.Show(r.Context(), r.Caller, r.PathValue("name"))
	if err != nil {
		return err
	}
	list, err := p.listTokens(r, indexPath(x.Name)+"/tokens", tokens.TokenFilter{Index: x.Name})
	if err != nil {
		return err
	}
	return indexTokensView.Render(r, indexTokensPage{x, list})
}

func (p *Pages) refreshIndex(r *web.Request) error {
	name := r.PathValue("name")
	which := api.CacheRefresh{Packages: words(r, "packages"), Names: r.PostForm.Has("names")}
	done, err := p.Indexes.Refresh(r.Context(), r.Caller, name, which)
	message := fmt.Sprintf("Refreshed %s. Documents that will be checked at their next use: %d.", strings.Join(done.Indexes, ", "), done.Stale)
	if done.Names > 0 {
		message += fmt.Sprintf(" Names known to search: %d.", done.Names)
	}
	return finish(r, err, indexPath(name), message)
}

func (p *Pages) pruneIndex(r *web.Request) error {
	unused, err := seconds(r, "unused")
	if err != nil {
		return err
	}
	which := api.CachePrune{Unused: unused}
	if r.Field("max-size") != "" {
		var size text.Size
		if err := size.Set(r.Field("max-size")); err != nil {
			return web.FieldError("max-size", err)
		}
		which.MaxSize = new(int64(size))
	}
	done, err := p.Indexes.Prune(r.Context(), r.Caller, r.PathValue("name"), which)
	message := fmt.Sprintf("Cached files removed: %d. Kept: %d.", done.Files, done.KeptFiles)
	return finish(r, err, indexPath(r.PathValue("name"))+"/upstreams", message)
}

func (p *Pages) deleteIndex(r *web.Request) error {
	name := r.PathValue("name")
	if r.Field("name") != name {
		return web.FieldError("name", errNameDiffers)
	}
	_, err := p.Indexes.Delete(r.Context(), r.Caller, name)
	return finish(r, err, "/ui/indexes", "The index "+name+" is deleted.")
}
