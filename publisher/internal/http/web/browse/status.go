package browse

import (
	"fmt"
	"strings"
	"time"

	"github.com/granary/granary/index"
	"github.com/granary/granary/publisher/api"
	"github.com/granary/granary/publisher/internal/http/web"
	"github.com/granary/granary/publisher/internal/storage/sequencer"
)

type indexStatus struct {
	*index.Head
	Kind          string
	Expired, Soon bool
}

type statusPage struct {
	Health      api.Health
	Version     string
	Started     time.Time
	RootNumber  int
	RootExpires time.Time
	Charts      []chart
	Indexes     []indexStatus
	Pager       web.Pager
	Mirrors     []api.Mirror
}

var statusView = web.NewView[statusPage](kit, "status.html")

func (p *Pages) status(r *web.Request) error {
	ctx := r.Context()
	now := time.Now()
	root := p.Indexes.Keys().Chain().Last()
	page := statusPage{
		Version: p.site.Version, Health: p.site.Health(ctx, r.Caller), Started: p.started, RootNumber: root.Number, RootExpires: root.Expires,
	}
	indexes, err := p.Access.AllReadable(ctx, r.Caller)
	if err != nil {
		return err
	}
	page.Pager = r.Pager(len(indexes), rowsPerPage)
	for _, x := range cut(indexes, r.Offset(rowsPerPage), rowsPerPage) {
		head := x.Tip().Head
		left := head.Expires.Sub(now)
		page.Indexes = append(page.Indexes, indexStatus{head, kindOf(x.Settings()), left <= 0, left < x.Settings().Lifetime()/3})
	}
	publishes, err := p.publishChart(r, indexes, now)
	if err != nil {
		return err
	}
	page.Charts = []chart{publishes}
	for _, cache := range p.Caches {
		if c, used := cache.chart(); used || !cache.Optional {
			page.Charts = append(page.Charts, c)
		}
	}
	if !r.Caller.Anonymous() {
		list, err := p.Mirrors.List(ctx, r.Caller)
		if err != nil {
			return err
		}
		page.Mirrors = list.Mirrors
	}
	return statusView.Render(r, page)
}

type keptChart struct {
	chart
	until time.Time
}

func (p *Pages) publishChart(r *web.Request, readable []*sequencer.Index, now time.Time) (chart, error) {
	var audience strings.Builder
	for _, x := range readable {
		audience.WriteString(x.Name + " ")
	}
	if kept := p.publishes.Get(audience.String()); now.Before(kept.until) {
		return kept.chart, nil
	}
	const days, day = 30, 24 * time.Hour
	from := now.UTC().Truncate(day).Add(-(days - 1) * day)
	counts, err := p.Lister.DailyPublishes(r.Context(), r.Caller, from, days)
	if err != nil {
		return chart{}, err
	}
	total, most := 0, 1
	for _, count := range counts {
		total += count
		most = max(most, count)
	}
	c := chart{Title: "Publishes", Figure: web.Number(total), Period: "in the last 30 days", From: from.Format("2 Jan"), To: "today"}
	for i, count := range counts {
		c.add(float64(count)/float64(most), fmt.Sprintf("%s: %d", from.AddDate(0, 0, i).Format("2 Jan"), count))
	}
	if total > manyRows {
		p.publishes.Put(audience.String(), keptChart{c, now.Add(time.Minute)}, audience.Len()+64*days)
	}
	return c, nil
}
