package browse

import (
	"context"
	"fmt"
	"path/filepath"
	"slices"

	"github.com/granary/granary/index"
	"github.com/granary/granary/index/blob"
	"github.com/granary/granary/index/format"
	"github.com/granary/granary/publisher/internal/http/web"
	"github.com/granary/granary/publisher/internal/http/web/contents"
)

// staticPackage writes the pages of one package. To spare files, a release's README,
// dependencies and files share a page.
type staticPackage struct {
	w *writer
	Source
	commits []string // oldest first
	format  format.Format
	record  *index.Record
}

func (p staticPackage) index() string { return p.Snapshot.Head.Index }

func (p staticPackage) folder(version string) string {
	return web.StaticPackageFolder(p.index(), p.record.Format, p.record.Name, version)
}

func (p staticPackage) listPath(tab string) func(page int) string {
	return func(page int) string { return fmt.Sprintf("%s/%s-%d.html", p.folder(""), tab, page) }
}

func (p staticPackage) dependents() []listed {
	return p.w.dependents[indexed{p.index(), index.IDOf(p.format, p.record.Name)}]
}

func (p staticPackage) write(ctx context.Context) error {
	for _, release := range append([]*index.Release{{}}, p.record.Releases...) {
		if err := p.writeRelease(ctx, release.Version); err != nil {
			return err
		}
	}
	err := p.writeList(ctx, versionsTab, len(p.record.Releases), (*packagePage).showVersions)
	if dependents := slices.SortedFunc(slices.Values(p.dependents()), byName); err == nil && len(dependents) > 0 {
		err = p.writeList(ctx, dependentsTab, len(dependents), func(page *packagePage, offset int) {
			page.Dependents = new(cut(dependents, offset, rowsPerPage))
		})
	}
	return err
}

func (p staticPackage) newPage(r *web.Request, version, current string) (_ *packagePage, err error) {
	settings := p.Snapshot.Settings()
	where := place{Index: p.index(), Private: settings.Private, Registry: p.w.baseURL}
	page := newPackagePage(settings, where, p.format, p.record, version)
	page.setTabs(current, len(p.dependents()), func(tab string) string {
		switch {
		case tab == dependentsTab && len(p.dependents()) == 0:
			return ""
		case tab == versionsTab || tab == dependentsTab:
			return r.Link(p.listPath(tab)(1))
		case tab == readmeTab:
			return r.Link(p.folder(version) + "/index.html")
		}
		return r.Link(p.folder(version) + "/index.html#" + tab)
	})
	commit := "" // a shallow clone may lack it
	if back := p.Snapshot.Head.Serial - page.Release.Files[0].Serial; back >= 0 && back < int64(len(p.commits)) {
		commit = p.commits[len(p.commits)-1-int(back)]
	}
	var keys *index.KeyList
	if p.record.Owner != "" {
		keys, err = p.Snapshot.KeyList(p.record.Owner)
		if err != nil {
			return nil, err
		}
	}
	page.Proof, err = newProof(history{where, p.Repo, commit, keys}, p.format, p.record, page.Release)
	return page, err
}

func (p staticPackage) writeRelease(ctx context.Context, version string) error {
	r := p.w.site.File(p.folder(version) + "/index.html")
	page, err := p.newPage(r, version, readmeTab)
	if err != nil {
		return err
	}
	blobs := blob.Dir(filepath.Join(p.w.out.Root, p.index(), "v1", "blobs"))
	page.Readme, err = contents.ReadReadme(ctx, p.format, contents.From(blobs), page.Release)
	if err != nil {
		return err
	}
	page.showDependencies(contents.Dependencies(page.Release), func(name string) string {
		for _, holder := range p.holders() {
			if known := p.w.names[indexed{holder, index.IDOf(p.format, name)}]; known != "" {
				return r.PackageLink(holder, p.record.Format, known, "")
			}
		}
		return ""
	})
	page.showFiles(page.Release.Files, func(file index.File) string {
		return r.Link("/" + p.index() + "/" + index.BlobPath(file.SHA256))
	})
	return writePage(ctx, p.w, packageView, r, page)
}

func (p staticPackage) writeList(ctx context.Context, tab string, total int, fill func(page *packagePage, offset int)) error {
	return p.w.eachPage(total, rowsPerPage, p.listPath(tab), func(r *web.Request, offset int, pager web.Pager) error {
		page, err := p.newPage(r, "", tab)
		if err != nil {
			return err
		}
		page.Pager = pager
		fill(page, offset)
		return writePage(ctx, p.w, packageView, r, page)
	})
}
