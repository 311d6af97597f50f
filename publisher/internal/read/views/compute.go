package views

import (
	"context"
	"path"
	"slices"
	"strings"

	"github.com/granary/granary/index"
	"github.com/granary/granary/index/format"
	"github.com/granary/granary/index/site"
	"github.com/granary/granary/index/view"
	"github.com/granary/granary/publisher/internal/storage/sequencer"
)

// compute works out what a path of an ecosystem's own client comes to.
func (l *lookup) compute(ctx context.Context, route format.Route, treePath string) (*answer, error) {
	if route.Listing {
		files, err := l.listing(ctx)
		if err != nil {
			return nil, err
		}
		return l.pick(files, treePath)
	}
	if route.Package == "" {
		var files []format.File
		if configurer, ok := l.format.(format.Configurer); ok {
			files = configurer.Configuration(l.site())
		}
		return l.pick(files, treePath)
	}
	target, isFile, err := l.fileAt(route, path.Base(treePath))
	switch {
	case err != nil:
		return nil, err
	case !isFile:
		return l.document(ctx, treePath)
	case target.Revision != "":
		return l.revision(ctx, target, treePath)
	}
	found, err := l.locate(ctx, target.File)
	return &answer{located: found}, err
}

func (l *lookup) fileAt(route format.Route, base string) (Target, bool, error) {
	if namer, names := l.cache.Protocol(l.format.Name()).(FileNamer); names {
		return namer.FileAt(route, base)
	}
	return Target{File: base}, route.Artifact, nil
}

// site is always the service, which alone has what is computed here, even where the trees are on a CDN.
func (l *lookup) site() format.Site {
	return format.Site{URL: l.publicURL + "/" + l.family.Top, Private: l.family.Settings[l.family.Top].Private}
}

// document renders one of the files that describe the package, unless the index's own tree has it.
func (l *lookup) document(ctx context.Context, treePath string) (*answer, error) {
	parts, err := l.resolve(ctx, "")
	if err != nil {
		return nil, err
	}
	if len(parts) == 1 && parts[0].Index == l.family.Top && !l.family.Settings[l.family.Top].Partial() {
		return &answer{located: located{holder: l.family.Members[0]}}, nil
	}
	record := view.Join(l.format, parts)
	if !record.Available() {
		if len(parts) > 0 && parts[0].Record.Available() {
			return nil, l.refused("")
		}
		return nil, l.absent()
	}
	files, err := l.format.(format.Protocol).Documents(record, l.site())
	if err != nil {
		return nil, err
	}
	return l.pick(files, treePath)
}

func (l *lookup) pick(files []format.File, treePath string) (*answer, error) {
	folder := l.format.Name() + "/"
	wanted := strings.TrimPrefix(treePath, folder)
	for _, file := range files {
		if file.Path == wanted || file.Path == wanted+"/index.html" {
			return rendered(site.HeadersFor(l.family.Settings[l.family.Top], folder+file.Path), file.Data), nil
		}
	}
	return nil, l.absent()
}

func rendered(headers site.Headers, data []byte) *answer {
	return &answer{response: site.NewResponse(headers, data), weight: cap(data) + len(data)/4} // and its gzip
}

// listing lists the packages that the family holds. An upstream's other names are not in it.
func (l *lookup) listing(ctx context.Context) ([]format.File, error) {
	seen, filters := map[string]bool{}, l.family.Filters()
	var names []string
	for _, x := range l.family.Members {
		briefs, err := l.catalog.Briefs(ctx, x.Name, l.format.Name())
		if err != nil {
			return nil, err
		}
		for _, brief := range briefs {
			shows := !seen[brief.Name] && !brief.Gone && l.admitsName(x, filters[x.Name], l.format, brief.Name)
			seen[brief.Name] = true
			if shows && filters[x.Name] != nil {
				record, err := x.Tip().Record(index.IDOf(l.format, brief.Name))
				if err != nil {
					return nil, err
				}
				shows = filters[x.Name].Apply(l.format, record).Available()
			}
			if shows {
				names = append(names, brief.Name)
			}
		}
	}
	slices.Sort(names)
	return l.format.(format.Lister).Listing(names), nil
}

func (v *Views) admitsName(x *sequencer.Index, filters view.Filters, rules index.Rules, name string) bool {
	return filters.AdmitsName(rules, name) && (!x.Settings().Partial() || !v.cache.Reserved(rules, name))
}
