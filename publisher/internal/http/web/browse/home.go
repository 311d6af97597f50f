package browse

import (
	"cmp"
	"slices"

	"github.com/granary/granary/index"
	"github.com/granary/granary/index/format/formats"
	"github.com/granary/granary/publisher/internal/http/web"
	"github.com/granary/granary/publisher/internal/read/views"
	"github.com/granary/granary/publisher/internal/storage/catalog"
	"github.com/granary/granary/publisher/internal/storage/sequencer"
)

const recentOnHome, indexesOnHome = 12, 8

type tally struct {
	Name, Kind, URL string
	Packages        int
}

type homePage struct {
	Title            string
	Packages         int
	Recent           []listed
	Formats, Indexes []tally
	MoreIndexes      bool
	AllURL           string
}

var homeView = web.NewView[homePage](kit, "home.html")

// add counts an index in.
func (h *homePage) add(settings *index.Settings, byFormat map[string]int, url string) {
	if settings.Name == index.Main {
		h.Title = settings.Title
	}
	h.MoreIndexes = len(h.Indexes) == indexesOnHome
	if !h.MoreIndexes {
		h.Indexes = append(h.Indexes, tally{settings.Name, kindOf(settings), url, sum(byFormat)})
	}
	if h.Formats == nil {
		for _, f := range formats.All() {
			h.Formats = append(h.Formats, tally{Name: f.Name()})
		}
	}
	for i := range h.Formats {
		if count := byFormat[h.Formats[i].Name]; !settings.Partial() {
			h.Formats[i].Packages, h.Packages = h.Formats[i].Packages+count, h.Packages+count
		}
	}
}

func (p *Pages) home(r *web.Request) error {
	ctx := r.Context()
	indexes, err := p.Access.AllReadable(ctx, r.Caller)
	if err != nil {
		return err
	}
	page := homePage{AllURL: r.Link("/ui/search")}
	for _, x := range indexes {
		counts, err := p.count(ctx, x)
		if err != nil {
			return err
		}
		page.add(x.Settings(), counts, page.AllURL+"?index="+x.Name)
	}
	recent, _, err := p.Lister.Recent(ctx, r.Caller, views.Query{Limit: recentOnHome}, "")
	if err != nil {
		return err
	}
	page.Recent = p.list(recent)
	return homeView.Render(r, page)
}

type searchPage struct {
	Text, Format, Index, Owner string
	Formats, Indexes           []string
	Found                      []listed
	Total                      int // 0 where it is not known
	Pager                      web.Pager
	Upstream                   []catalog.Package // what the text may name there, though no cache knows it yet
}

var searchView = web.NewView[searchPage](kit, "search.html")

func formatNames() (names []string) {
	for _, f := range formats.All() {
		names = append(names, f.Name())
	}
	return names
}

func (p *Pages) search(r *web.Request) error {
	ctx := r.Context()
	page := searchPage{Text: r.Query("q"), Format: r.Query("format"), Index: r.Query("index"), Formats: formatNames()}
	indexes, err := p.Access.AllReadable(ctx, r.Caller)
	if err != nil {
		return err
	}
	for _, x := range indexes {
		page.Indexes = append(page.Indexes, x.Name)
	}
	if page.Index != "" && !slices.Contains(page.Indexes, page.Index) {
		return web.ErrNoPage
	}
	if page.Format != "" {
		if _, err := formats.Named(page.Format); err != nil {
			return err
		}
	}
	query := views.Query{Text: page.Text, Index: page.Index, Format: page.Format, Offset: r.Offset(perPage), Limit: perPage}
	var found []catalog.Package
	if page.Text != "" {
		found, page.Total, err = p.Views.Search(ctx, r.Caller, query)
		page.Pager = r.Pager(page.Total, perPage)
	} else {
		var more bool
		page.Owner = r.Query("owner")
		found, more, err = p.Lister.Recent(ctx, r.Caller, query, page.Owner)
		page.Pager = r.OpenPager(more, perPage)
	}
	if err != nil {
		return err
	}
	page.Found = p.list(found)
	for i := range page.Found {
		page.Found[i].Via = page.Index
	}
	page.Upstream, err = p.upstreamGuesses(r, indexes, page)
	if err != nil {
		return err
	}
	return searchView.Render(r, page)
}

// upstreamGuesses makes up for a search that covers only what the caches have been asked for.
func (p *Pages) upstreamGuesses(r *web.Request, indexes []*sequencer.Index, page searchPage) (guesses []catalog.Package, _ error) {
	if page.Index != "" {
		family, err := p.Access.Family(r.Context(), indexes[slices.Index(page.Indexes, page.Index)])
		if err != nil {
			return nil, err
		}
		indexes = family.Members
	}
	for _, x := range indexes {
		for _, upstream := range x.Settings().Upstreams {
			f, err := formats.Named(upstream.Format)
			if err != nil || f.CheckName(page.Text) != nil || page.Format != "" && page.Format != f.Name() || page.Pager.Page > 1 {
				continue
			}
			guess := catalog.Package{Index: cmp.Or(page.Index, x.Name), Format: f.Name(), Name: page.Text}
			isFound := func(l listed) bool { return l.Format == f.Name() && f.Key(l.Name) == f.Key(page.Text) }
			if !slices.ContainsFunc(page.Found, isFound) && !slices.Contains(guesses, guess) {
				guesses = append(guesses, guess)
			}
		}
	}
	return guesses, nil
}
