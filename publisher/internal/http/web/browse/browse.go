// Package browse is the pages that only read: home, search, packages and status. The first
// three are also written as static files, from the same templates.
package browse

import (
	"context"
	"embed"
	"fmt"
	"html/template"
	"net/http"
	"time"

	"github.com/granary/granary/index"
	"github.com/granary/granary/publisher/internal/auth/access"
	"github.com/granary/granary/publisher/internal/auth/account"
	"github.com/granary/granary/publisher/internal/http/web"
	"github.com/granary/granary/publisher/internal/lru"
	"github.com/granary/granary/publisher/internal/ops/mirrors"
	"github.com/granary/granary/publisher/internal/read/listing"
	"github.com/granary/granary/publisher/internal/read/views"
	"github.com/granary/granary/publisher/internal/storage/catalog"
	"github.com/granary/granary/publisher/internal/storage/sequencer"
	"github.com/granary/granary/signer"
)

//go:embed templates assets
var files embed.FS

var kit = web.Kit{
	Files: files, Shared: []string{"shared.html"}, Assets: []string{"browse.css"},
	Funcs: template.FuncMap{"format_label": formatLabel, "health": web.HealthOf},
}

const perPage = 30

// manyRows is where counting gets slow enough to keep the result for a minute.
const manyRows = 5000

// Access is the rights to indexes, as [access.Checker] decides them.
type Access interface {
	Readable(ctx context.Context, caller *account.Caller, name string) (*sequencer.Index, error)
	AllReadable(ctx context.Context, caller *account.Caller) ([]*sequencer.Index, error)
	Family(ctx context.Context, x *sequencer.Index) (access.Family, error)
}

// Indexes is the registry's indexes, as [sequencer.Hub] keeps them.
type Indexes interface {
	Get(name string) *sequencer.Index
	Keys() *signer.Keyring
}

// Pages serves a registry's.
type Pages struct {
	PublicURL string
	Access    Access
	Indexes   Indexes
	Lister    *listing.Lister
	// KeysIn returns the key list that holds for an identity in an index, or nil.
	KeysIn  func(x *sequencer.Index, identity string) (*index.KeyList, error)
	Views   *views.Views
	Mirrors *mirrors.Table
	Caches  []*Cache

	site      *web.Site
	started   time.Time
	counts    *lru.Cache[string, *packageCounts]
	publishes *lru.Cache[string, keptChart]
}

// Register adds the pages to a site.
func (p *Pages) Register(site *web.Site) {
	p.site = site
	p.started = time.Now()
	p.counts = lru.New[string, *packageCounts](4 << 20)
	p.publishes = lru.New[string, keptChart](1 << 20)
	site.AddAssets(files)
	site.Page("/{$}", web.Anyone, p.home)
	site.Page("/ui/search", web.Anyone, p.search)
	site.Page("/ui/packages/{index}/{format}/{name...}", web.Anyone, p.packagePage)
	site.Page("/ui/status", web.Anyone, p.status)
	site.Mux.HandleFunc("GET /robots.txt", func(w http.ResponseWriter, _ *http.Request) {
		fmt.Fprint(w, "User-agent: *\nDisallow: /*tab=compare\nDisallow: /*download=\nDisallow: /ui/search?*q=\nDisallow: /ui/login\n")
	})
}

// kindOf is the stylesheet's class for an index.
func kindOf(settings *index.Settings) string {
	switch {
	case settings.Private:
		return "private"
	case settings.Partial():
		return "upstream"
	case settings.Volatile:
		return "volatile"
	}
	return "public"
}

// listed is a package in a list.
type listed struct {
	catalog.Package
	Kind string // of its index; empty where the index goes without saying
	Via  string // the index to open it in, if that is not its own
}

func (p *Pages) list(packages []catalog.Package) []listed {
	list := make([]listed, len(packages))
	for i, pkg := range packages {
		list[i].Package = pkg
		if pkg.Index != index.Main {
			if x := p.Indexes.Get(pkg.Index); x != nil {
				list[i].Kind = kindOf(x.Settings())
			}
		}
	}
	return list
}

type packageCounts struct {
	byFormat map[string]int
	commit   string
	until    time.Time
}

// count keeps the counts of a large index for a while, even as it changes.
func (p *Pages) count(ctx context.Context, x *sequencer.Index) (map[string]int, error) {
	commit := x.Tip().Commit
	if kept := p.counts.Get(x.Name); kept != nil && (kept.commit == commit || time.Now().Before(kept.until)) {
		return kept.byFormat, nil
	}
	byFormat, err := p.Lister.PackageCounts(ctx, x)
	if err == nil && sum(byFormat) > manyRows {
		p.counts.Put(x.Name, &packageCounts{byFormat, commit, time.Now().Add(time.Minute)}, 0)
	}
	return byFormat, err
}

func sum(counts map[string]int) (total int) {
	for _, count := range counts {
		total += count
	}
	return total
}
