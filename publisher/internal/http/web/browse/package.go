package browse

import (
	"cmp"
	"html/template"
	"maps"
	"slices"

	"github.com/granary/granary/index"
	"github.com/granary/granary/index/format"
	"github.com/granary/granary/publisher/internal/http/web"
	"github.com/granary/granary/publisher/internal/http/web/contents"
	"github.com/granary/granary/publisher/internal/storage/catalog"
)

// The tabs of a package's page.
const (
	readmeTab       = ""
	versionsTab     = "versions"
	dependenciesTab = "dependencies"
	dependentsTab   = "dependents"
	filesTab        = "files"
	compareTab      = "compare"
)

const rowsPerPage = 50

// packagePage is one release of a package. Of the parts at its end, those that are set are shown.
type packagePage struct {
	Index, Kind string
	Record      *index.Record
	Release     *index.Release
	Pinned      bool   // the URL names the version
	Latest      string // empty if every release is revoked
	Install     install
	About       about
	Proof       *proof
	Tabs        []tab
	Pager       web.Pager

	Readme       *contents.Readme
	Versions     *[]versionRow
	Dependencies *[]dependencyRow
	Dependents   *[]listed
	Files        *[]fileRow
	Comparison   *comparison

	format format.Format
}

var packageView = web.NewView[*packagePage](kit, "package.html")

type tab struct {
	Label, URL string
	Count      int // negative for none
	Current    bool
}

type versionRow struct {
	*index.Release
	Tags []string
}

type dependencyRow struct {
	index.Dependency
	URL string // empty if the index is not known to have it
}

type fileRow struct {
	index.File
	URL string // empty if it cannot be had
}

type comparison struct {
	From    string
	Choices []string
	HTML    template.HTML
}

// newPackagePage returns nil if the record lacks the version. An empty one means the latest.
func newPackagePage(settings *index.Settings, where place, f format.Format, record *index.Record, version string) *packagePage {
	page := &packagePage{Index: settings.Name, Kind: kindOf(settings), Record: record, Pinned: version != "", format: f}
	page.Release = catalog.Shown(f, record)
	if page.Release != nil {
		page.Latest = page.Release.Version
	} else if len(record.Releases) > 0 {
		page.Release = record.Releases[len(record.Releases)-1]
	}
	if page.Pinned {
		page.Release = record.Release(f, version)
	}
	if page.Release == nil {
		return nil
	}
	page.Install = installFor(where, record, page.Release, page.Pinned || page.Release.State != index.Live)
	page.About = aboutRelease(page.Release)
	return page
}

// pinnedVersion is the version in the page's URL.
func (p *packagePage) pinnedVersion() string {
	if p.Pinned {
		return p.Release.Version
	}
	return ""
}

func (p *packagePage) setTabs(current string, dependents int, link func(tab string) string) {
	p.Tabs = nil
	add := func(name, label string, count int) {
		p.Tabs = append(p.Tabs, tab{label, link(name), count, name == current || name == versionsTab && current == compareTab})
	}
	add(readmeTab, "Readme", -1)
	add(versionsTab, "Versions", len(p.Record.Releases))
	add(dependenciesTab, "Dependencies", len(contents.Dependencies(p.Release)))
	add(dependentsTab, "Dependents", dependents)
	add(filesTab, "Files", len(p.Release.Files))
}

func cut[T any](list []T, offset, limit int) []T {
	offset = min(offset, len(list))
	return list[offset:min(offset+limit, len(list))]
}

func (p *packagePage) showVersions(offset int) {
	tags, releases, rows := map[string][]string{}, p.Record.Releases, []versionRow{}
	for _, name := range slices.Sorted(maps.Keys(p.Record.Tags)) {
		tags[p.Record.Tags[name]] = append(tags[p.Record.Tags[name]], name)
	}
	if p.Latest != "" && p.Record.Tags["latest"] == "" {
		tags[p.Latest] = append(tags[p.Latest], "latest")
	}
	for i := len(releases) - 1 - offset; i >= 0 && len(rows) < rowsPerPage; i-- {
		rows = append(rows, versionRow{releases[i], tags[releases[i].Version]})
	}
	p.Versions = &rows
}

func (p *packagePage) showDependencies(some []index.Dependency, link func(name string) string) {
	rows := make([]dependencyRow, len(some))
	for i, dependency := range some {
		rows[i] = dependencyRow{dependency, link(dependency.Name)}
	}
	p.Dependencies = &rows
}

func (p *packagePage) showFiles(some []index.File, link func(index.File) string) {
	rows := make([]fileRow, len(some))
	for i, file := range some {
		rows[i].File = file
		if p.Release.State != index.Revoked {
			rows[i].URL = link(file)
		}
	}
	p.Files = &rows
}

// Size is that of the first archive.
func (p *packagePage) Size() int64 {
	return cmp.Or(p.Release.FileFor(index.Archive), new(index.File)).Size
}
