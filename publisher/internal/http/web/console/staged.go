package console

import (
	"context"
	"html/template"
	"mime"
	"net/http"
	"strconv"
	"time"

	"github.com/granary/granary/index"
	"github.com/granary/granary/index/blob"
	"github.com/granary/granary/index/format"
	"github.com/granary/granary/index/format/formats"
	"github.com/granary/granary/publisher/api"
	"github.com/granary/granary/publisher/internal/http/web"
	"github.com/granary/granary/publisher/internal/http/web/compare"
)

func (p *Pages) downloadStaged(r *web.Request) error {
	content, file, err := p.Questions.OpenFile(r.Context(), r.Caller, r.PathValue("id"), index.Digest(r.PathValue("sha256")))
	if err != nil {
		return err
	}
	defer content.Close()
	r.W.Header().Set("Content-Type", "application/octet-stream")
	r.W.Header().Set("Content-Disposition", mime.FormatMediaType("attachment", map[string]string{"filename": file.Name}))
	http.ServeContent(r.W, r.Request, "", time.Time{}, content)
	return nil
}

type changesPage struct {
	Question   api.Question
	Op         index.Op
	Before     *index.Release
	Unreadable bool // the caller may vote, but not read the index
	Comparison template.HTML
}

var changesView = web.NewView[changesPage](kit, "question-changes.html")

func (p *Pages) showChanges(r *web.Request) error {
	q, err := p.Questions.Show(r.Context(), r.Caller, r.PathValue("id"))
	if err != nil {
		return err
	}
	number, _ := strconv.Atoi(r.PathValue("action"))
	if number < 1 || number > len(q.Actions) || q.Actions[number-1].Op.Release == nil {
		return web.ErrNoPage
	}
	if !q.May.Download {
		return index.Errorf(index.Forbidden, "only a question's voters see its staged files, and only while they wait")
	}
	page := changesPage{Question: q, Op: q.Actions[number-1].Op}
	f, err := formats.Named(page.Op.Format)
	if err != nil {
		return err
	}
	_, err = p.Readable(r.Context(), r.Caller, q.Index)
	page.Unreadable = index.CodeOf(err) != ""
	earlier, err := p.Views.Package(r.Context(), r.Caller, q.Index, index.Ref{Format: f.Name(), Name: page.Op.Name})
	if err != nil && index.CodeOf(err) == "" {
		return err
	}
	page.Before = releaseBefore(f, earlier.Record, page.Op.Version)
	released := func(ctx context.Context, file index.File) (blob.File, error) {
		content, _, err := p.Views.Open(ctx, r.Caller, q.Index, f, earlier.Record.Name, page.Before.Version, file.Name)
		return content, err
	}
	staged := func(ctx context.Context, file index.File) (blob.File, error) {
		content, _, err := p.Questions.OpenFile(ctx, r.Caller, q.ID, file.SHA256)
		return content, err
	}
	// A comparison may come from memory, and then opens nothing.
	first, err := staged(r.Context(), page.Op.Release.Files[0])
	if err != nil {
		return err
	}
	defer first.Close()
	before := compare.Side{Release: page.Before, Open: released}
	page.Comparison, err = compare.HTML(r.Context(), f, before, compare.Side{Release: page.Op.Release, Open: staged})
	if err != nil {
		return err
	}
	return changesView.Render(r, page)
}

// releaseBefore returns the highest release below a version that still has its files, or nil.
func releaseBefore(f format.Format, record *index.Record, version string) (before *index.Release) {
	if record == nil {
		return nil
	}
	for _, release := range record.Releases {
		if release.State != index.Revoked && f.Compare(release.Version, version) < 0 {
			before = release
		}
	}
	return before
}
