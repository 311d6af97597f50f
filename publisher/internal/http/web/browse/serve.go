package browse

import (
	"cmp"
	"context"
	"errors"
	"io/fs"
	"mime"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"time"

	"github.com/granary/granary/index"
	"github.com/granary/granary/index/blob"
	"github.com/granary/granary/publisher/internal/http/web"
	"github.com/granary/granary/publisher/internal/http/web/compare"
	"github.com/granary/granary/publisher/internal/http/web/contents"
	"github.com/granary/granary/publisher/internal/read/views"
	"github.com/granary/granary/publisher/internal/storage/sequencer"
)

// visit is a request for a package that the caller may read.
type visit struct {
	*Pages
	r     *web.Request
	x     *sequencer.Index
	found views.Package
	page  *packagePage
}

func (p *Pages) packagePage(r *web.Request) (err error) {
	ctx, v := r.Context(), visit{Pages: p, r: r}
	name, version := r.PathValue("name"), ""
	if at := strings.LastIndexByte(name, '@'); at > 0 { // an npm scope starts with one
		name, version = name[:at], name[at+1:]
	}
	v.x, err = p.Access.Readable(ctx, r.Caller, r.PathValue("index"))
	if index.CodeOf(err) != "" || !slices.Contains(formatNames(), r.PathValue("format")) {
		return web.ErrNoPage
	} else if err != nil {
		return err
	}
	v.found, err = p.Views.Package(ctx, r.Caller, v.x.Name, index.Ref{Format: r.PathValue("format"), Name: name})
	if err != nil {
		return err
	}
	v.page = newPackagePage(v.x.Settings(), p.placeOf(v.x), v.found.Format, v.found.Record, version)
	if v.page == nil {
		return v.noVersion(version)
	}
	if v.found.Record.Owner == "" {
		// A crawler that followed dependencies would have the cache fetch the whole upstream.
		r.W.Header().Set("X-Robots-Tag", "noindex, nofollow")
	}
	if file := r.Query("download"); file != "" {
		return v.download(file)
	}
	if err := v.fillTab(r.Query("tab")); err != nil {
		return err
	}
	if err := v.prove(); err != nil { // after the tab, which may have fetched the release
		return err
	}
	return packageView.Render(r, v.page)
}

func (p *Pages) placeOf(x *sequencer.Index) place {
	settings := x.Settings()
	return place{
		Index: x.Name, Private: settings.Private, Registry: strings.TrimSuffix(x.Site().Location(settings).URL, "/"+x.Name),
		Git: p.PublicURL + "/" + x.Name + ".git",
	}
}

func (v visit) noVersion(version string) error {
	return index.Errorf(index.NotFound, "%s has no version %s", v.found.Record.Name, version)
}

func (v visit) link(version string) string {
	return v.r.PackageLink(v.x.Name, v.found.Record.Format, v.found.Record.Name, version)
}

func (v visit) prove() error {
	f, name, version := v.found.Format, v.found.Record.Name, v.page.Release.Version
	holder := v.found.Supplier(version)
	record, err := holder.Tip().Record(index.IDOf(f, name))
	release := record.Release(f, version)
	if release == nil { // an upstream's, which nobody has fetched
		return err
	}
	from := history{place: v.placeOf(holder), repo: holder.Repo()}
	from.commit, err = v.Lister.CommitOf(v.r.Context(), holder, record.Name, release.Files[0])
	if err != nil {
		return err
	}
	from.keys, err = v.KeysIn(holder, record.Owner)
	if err != nil {
		return err
	}
	v.page.Proof, err = newProof(from, f, record, release)
	return err
}

func (v visit) fillTab(name string) error {
	r, page, ctx := v.r, v.page, v.r.Context()
	offset, limit := r.Offset(rowsPerPage), 0
	if name == dependentsTab {
		limit = rowsPerPage
	}
	dependents, total, err := v.Lister.Dependents(ctx, r.Caller, v.x.Name, index.IDOf(v.found.Format, page.Record.Name), offset, limit)
	if err != nil {
		return err
	}
	page.setTabs(name, total, func(tab string) string { return strings.TrimSuffix(v.link(page.pinnedVersion())+"?tab="+tab, "?tab=") })
	switch name {
	case readmeTab:
		page.Readme, err = contents.ReadReadme(ctx, v.found.Format, v.opener(page.Release), page.Release)
	case versionsTab:
		page.showVersions(offset)
		page.Pager = r.Pager(len(page.Record.Releases), rowsPerPage)
	case dependenciesTab:
		all := contents.Dependencies(page.Release)
		page.showDependencies(cut(all, offset, rowsPerPage), v.dependencyLink)
		page.Pager = r.Pager(len(all), rowsPerPage)
	case dependentsTab:
		page.Dependents = new(v.list(dependents))
		page.Pager = r.Pager(total, rowsPerPage)
	case filesTab:
		page.showFiles(cut(page.Release.Files, offset, rowsPerPage), func(file index.File) string {
			return v.link(page.Release.Version) + "?download=" + url.QueryEscape(file.Name)
		})
		page.Pager = r.Pager(len(page.Release.Files), rowsPerPage)
	case compareTab:
		err = v.compare(cmp.Or(r.Query("from"), page.Release.Previous))
	default:
		err = web.ErrNoPage
	}
	return err
}

// dependencyLink does not look into bases, which could mean a request to an upstream for each name.
func (v visit) dependencyLink(name string) string {
	f, settings := v.found.Format, v.x.Settings()
	if len(settings.Bases) == 0 && !settings.Partial() {
		if record, _ := v.x.Tip().Record(index.IDOf(f, name)); record == nil { // without a link, the name still shows
			return ""
		}
	}
	return v.r.PackageLink(v.x.Name, f.Name(), name, "")
}

func (v visit) opener(release *index.Release) contents.Opener {
	return func(ctx context.Context, file index.File) (blob.File, error) {
		content, _, err := v.Views.Open(ctx, v.r.Caller, v.x.Name, v.found.Format, v.found.Record.Name, release.Version, file.Name)
		return content, err
	}
}

func (v visit) compare(from string) (err error) {
	const choices = 200
	record, after := v.page.Record, v.page.Release
	before := record.Release(v.found.Format, from)
	switch {
	case before == nil && from != "":
		return v.noVersion(from)
	case after.State == index.Revoked || before != nil && before.State == index.Revoked:
		return index.Errorf(index.NotFound, "a revoked release has no files to compare")
	}
	c := &comparison{}
	if before != nil {
		c.From = before.Version
	}
	at := slices.Index(record.Releases, after)
	for i, release := range slices.Backward(record.Releases) {
		if release == before || release != after && release.State != index.Revoked && max(i-at, at-i) <= choices/2 {
			c.Choices = append(c.Choices, release.Version)
		}
	}
	v.page.Comparison = c
	c.HTML, err = compare.HTML(v.r.Context(), v.found.Format, compare.Side{Release: before, Open: v.opener(before)},
		compare.Side{Release: after, Open: v.opener(after)})
	return err
}

// download serves a file to a session, which the tree does not take.
func (v visit) download(name string) error {
	release := v.page.Release
	file := release.File(name)
	gone := index.Errorf(index.NotFound, "this release has no such file, or it is no longer stored")
	if file == nil || release.State == index.Revoked {
		return gone
	}
	content, err := v.opener(release)(v.r.Context(), *file)
	if errors.Is(err, fs.ErrNotExist) {
		return gone
	} else if err != nil {
		return err
	}
	defer content.Close()
	header := v.r.W.Header()
	header.Set("Content-Type", "application/octet-stream")
	header.Set("Content-Disposition", cmp.Or(mime.FormatMediaType("attachment", map[string]string{"filename": file.Name}), "attachment"))
	header.Set("Content-Security-Policy", "sandbox allow-downloads; default-src 'none'")
	http.ServeContent(v.r.W, v.r.Request, "", time.Time{}, content)
	return nil
}
