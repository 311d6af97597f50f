package browse

import (
	"cmp"
	"context"
	"fmt"
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
	"sync"

	"golang.org/x/sync/errgroup"

	"github.com/granary/granary/index"
	"github.com/granary/granary/index/format"
	"github.com/granary/granary/index/format/formats"
	"github.com/granary/granary/index/repo"
	"github.com/granary/granary/index/site"
	"github.com/granary/granary/publisher/internal/http/web"
	"github.com/granary/granary/publisher/internal/http/web/contents"
	"github.com/granary/granary/publisher/internal/storage/catalog"
)

// Source is an index whose tree has been generated.
type Source struct {
	Repo     *repo.Repo
	Snapshot *repo.Snapshot
}

// indexed names a package in an index.
type indexed struct {
	index string
	index.ID
}

// writer makes the static pages. They are a function of the sources, their blobs and the base URL.
type writer struct {
	site    *web.Site
	out     site.Dir
	baseURL string

	home       homePage
	indexes    []string
	packages   []listed
	names      map[indexed]string
	dependents map[indexed][]listed

	mu      sync.Mutex
	written map[string]bool
}

// Write makes out/index.html and out/ui/, and returns how many files that is. It reads
// released files from the trees in out, and removes the pages of what is no longer there.
func Write(ctx context.Context, sources []Source, baseURL, out string) (int, error) {
	if err := checkOwn(out); err != nil {
		return 0, err
	}
	w := &writer{site: web.NewStatic(), out: site.Dir{Root: out}, baseURL: strings.TrimRight(baseURL, "/"),
		names: map[indexed]string{}, dependents: map[indexed][]listed{}, written: map[string]bool{}}
	w.site.AddAssets(files)
	for path, data := range w.site.Assets() {
		if err := w.write(ctx, path, data); err != nil {
			return 0, err
		}
	}
	for _, step := range []func(context.Context, Source) error{w.survey, w.writePackages} {
		for _, source := range sources {
			if err := step(ctx, source); err != nil {
				return 0, err
			}
		}
	}
	slices.SortFunc(w.packages, func(a, b listed) int { return cmp.Or(b.Updated.Compare(a.Updated), byName(a, b)) })
	for _, step := range []func(context.Context) error{w.writeLists, w.writeSearch, w.writeHome, w.prune} {
		if err := step(ctx); err != nil {
			return 0, err
		}
	}
	return len(w.written), nil
}

func byName(a, b listed) int {
	return cmp.Or(cmp.Compare(a.Name, b.Name), cmp.Compare(a.Format, b.Format), cmp.Compare(a.Index, b.Index))
}

// checkOwn refuses to replace somebody's own pages.
func checkOwn(out string) error {
	assets, _ := os.ReadDir(filepath.Join(out, "ui", "assets"))
	if slices.ContainsFunc(assets, func(file os.DirEntry) bool { return strings.HasPrefix(file.Name(), "granary.") }) {
		return nil
	}
	for _, name := range []string{"index.html", "ui"} {
		if _, err := os.Lstat(filepath.Join(out, name)); err == nil {
			return index.Errorf(index.Conflict, "%s was not made by --pages, which would replace it; move it, or choose another folder",
				filepath.Join(out, name))
		}
	}
	return nil
}

// write leaves an unchanged file alone, so that an upload of the folder skips it.
func (w *writer) write(ctx context.Context, path string, data []byte) error {
	file := format.File{Path: strings.TrimPrefix(path, "/"), Data: data}
	w.mu.Lock()
	w.written[file.Path] = true
	w.mu.Unlock()
	if held, err := w.out.Holds(ctx, file); held || err != nil {
		return err
	}
	return w.out.Write(ctx, 0, file)
}

func writePage[T any](ctx context.Context, w *writer, view *web.View[T], r *web.Request, data T) error {
	page, err := view.Bytes(r, data)
	if err != nil {
		return err
	}
	return w.write(ctx, r.URL.Path, page)
}

func (w *writer) prune(ctx context.Context) error {
	var stale []string
	err := w.out.Walk(ctx, "ui", func(path string) error {
		if !w.written[path] {
			stale = append(stale, path)
		}
		return nil
	})
	if err != nil {
		return err
	}
	return w.out.Remove(ctx, 0, stale...)
}

// records visits the packages that an index lets its readers have.
func (s Source) records(ctx context.Context, visit func(format.Format, *index.Record) error) error {
	return s.Snapshot.Walk(ctx, func(entry *repo.Entry) error {
		record, err := site.Visible(s.Snapshot.Settings(), entry.Record)
		if err != nil || record == nil || len(record.Releases) == 0 {
			return err
		}
		f, err := formats.Named(record.Format)
		if err != nil {
			return err
		}
		return visit(f, record)
	})
}

// holders names the indexes in which a dependency is looked for.
func (s Source) holders() []string {
	return append([]string{s.Snapshot.Head.Index}, s.Snapshot.Settings().Bases...)
}

// survey gathers what the service would ask its catalog.
func (w *writer) survey(ctx context.Context, source Source) error {
	settings, counts, kind := source.Snapshot.Settings(), map[string]int{}, ""
	if settings.Name != index.Main {
		kind = kindOf(settings)
	}
	err := source.records(ctx, func(f format.Format, record *index.Record) error {
		w.names[indexed{settings.Name, index.IDOf(f, record.Name)}] = record.Name
		shown := catalog.Shown(f, record)
		if shown == nil {
			return nil
		}
		newest := slices.MaxFunc(record.Releases, func(a, b *index.Release) int { return a.Time().Compare(b.Time()) })
		line := listed{Kind: kind, Package: catalog.Package{Index: settings.Name, Format: f.Name(), Name: record.Name, Owner: record.Owner,
			Version: shown.Version, Summary: web.Clip(shown.Summary, 300), Updated: newest.Time()}}
		w.packages = append(w.packages, line)
		counts[f.Name()]++
		needs := map[indexed]bool{}
		for _, dependency := range contents.Dependencies(shown) {
			for _, holder := range source.holders() {
				if needed := (indexed{holder, index.IDOf(f, dependency.Name)}); dependency.Kind != "dev" && !needs[needed] {
					needs[needed] = true
					w.dependents[needed] = append(w.dependents[needed], line)
				}
			}
		}
		return nil
	})
	w.indexes = append(w.indexes, settings.Name)
	w.home.add(settings, counts, "."+listPath(1)+"?index="+settings.Name)
	return err
}

func (w *writer) writePackages(ctx context.Context, source Source) error {
	commits, err := source.Repo.Log(ctx, "", source.Snapshot.Commit)
	if err != nil {
		return err
	}
	group, groupCtx := errgroup.WithContext(ctx)
	group.SetLimit(runtime.GOMAXPROCS(0))
	err = source.records(groupCtx, func(f format.Format, record *index.Record) error {
		group.Go(func() error { return staticPackage{w, source, commits, f, record}.write(groupCtx) })
		return nil
	})
	return cmp.Or(group.Wait(), err)
}

func listPath(page int) string {
	if page == 1 {
		return "/ui/search/index.html"
	}
	return fmt.Sprintf("/ui/search/page-%d.html", page)
}

// eachPage visits the pages of a list, of which there is always one.
func (w *writer) eachPage(
	total, size int, path func(page int) string, visit func(r *web.Request, offset int, pager web.Pager) error,
) error {
	for page, pages := 1, max((total+size-1)/size, 1); page <= pages; page++ {
		r, pager := w.site.File(path(page)), web.Pager{Page: page, Pages: pages}
		if page > 1 {
			pager.Previous = r.Link(path(page - 1))
		}
		if page < pages {
			pager.Next = r.Link(path(page + 1))
		}
		if err := visit(r, (page-1)*size, pager); err != nil {
			return err
		}
	}
	return nil
}

func (w *writer) writeLists(ctx context.Context) error {
	return w.eachPage(len(w.packages), perPage, listPath, func(r *web.Request, offset int, pager web.Pager) error {
		return writePage(ctx, w, searchView, r, searchPage{
			Formats: formatNames(), Indexes: w.indexes, Found: cut(w.packages, offset, perPage), Total: len(w.packages), Pager: pager,
		})
	})
}

func (w *writer) writeHome(ctx context.Context) error {
	r := w.site.File("/index.html")
	w.home.Recent = cut(w.packages, 0, recentOnHome)
	w.home.AllURL = r.Link(listPath(1))
	return writePage(ctx, w, homeView, r, w.home)
}
