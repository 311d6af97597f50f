package views

import (
	"cmp"
	"context"
	"errors"
	"io/fs"
	"path"
	"slices"
	"strings"
	"sync/atomic"
	"time"

	"golang.org/x/mod/module"

	"github.com/granary/granary/index"
	"github.com/granary/granary/index/format"
	"github.com/granary/granary/index/format/formats"
	"github.com/granary/granary/index/site"
	"github.com/granary/granary/index/view"
	"github.com/granary/granary/publisher/internal/ecosystem"
	"github.com/granary/granary/publisher/internal/storage/db"
	"github.com/granary/granary/publisher/internal/storage/sequencer"
	"github.com/granary/granary/publisher/internal/write/registry"
)

// answerKey has the index and not its name, which a later one may take.
type answerKey struct {
	index *sequencer.Index
	path  string
}

// answer is what a path of an index comes to: a rendered document, or a file in the tree of
// one of its family.
type answer struct {
	response *site.Response
	weight   int
	located

	changes *atomic.Uint64 // the counter of its package
	stamp   [3]uint64
	until   time.Time // zero if no upstream had a say
}

func (v *Views) stamp(changes *atomic.Uint64) [3]uint64 {
	return [3]uint64{v.settingsChanges.Load(), v.cache.Epoch(), changes.Load()}
}

// Serve answers a read of an index that the caller may read.
func (v *Views) Serve(call *ecosystem.Call, x *sequencer.Index) error {
	err := v.serve(call, x)
	if errors.Is(err, fs.ErrNotExist) && index.CodeOf(err) == "" {
		return index.Errorf(index.NotFound, "not found")
	}
	return err
}

func (v *Views) serve(call *ecosystem.Call, x *sequencer.Index) error {
	ctx, settings := call.R.Context(), x.Settings()
	if settings.Private {
		caller, err := call.Caller()
		if err != nil {
			return err
		}
		inherited := !caller.CoversIndex(x.Name)
		if inherited {
			call.W.Header().Set(index.InheritedHeader, "true")
		}
		if inherited && isFile(call) {
			return v.throughHeirs(ctx, caller, x, func(family registry.Family) error { return v.serveFamily(call, family) })
		}
	}
	if len(settings.Bases) == 0 && !settings.Partial() {
		return x.Site().Serve(call.W, call.R, settings, call.TreePath())
	}
	family, err := v.registry.Family(ctx, x)
	if err != nil {
		return err
	}
	return v.serveFamily(call, family)
}

// isFile reports whether a path is that of a released file, however it is spelled.
func isFile(call *ecosystem.Call) bool {
	f, _ := formats.Named(call.Format)
	protocol, native := f.(format.Protocol)
	return call.Format == "v1" && strings.HasPrefix(call.Path, "blobs/") || native && protocol.Route(strings.TrimSuffix(call.Path, "/")).Artifact
}

func (v *Views) serveFamily(call *ecosystem.Call, family registry.Family) error {
	if call.Format == "v1" {
		return v.serveSigned(call, family)
	}
	top, settings := family.Members[0], family.Settings[family.Top]
	key := answerKey{top, strings.TrimSuffix(call.TreePath(), "/")}
	if a := v.answers.Get(key); a != nil && a.stamp == v.stamp(a.changes) && (a.until.IsZero() || time.Now().Before(a.until)) {
		if a.response != nil && !a.until.IsZero() {
			v.cache.CountHit()
		}
		return v.send(call, settings, a, key.path)
	}
	f, _ := formats.Named(call.Format)
	protocol, native := f.(format.Protocol)
	if !native {
		return top.Site().Serve(call.W, call.R, settings, call.TreePath())
	}
	if rest, found := strings.CutPrefix(call.Path, "sumdb/"); found && f.Name() == "go" {
		return v.serveSumDB(call, family, f, rest)
	}
	route := protocol.Route(strings.TrimSuffix(call.Path, "/"))
	if route.ContentType == "" {
		return fs.ErrNotExist
	}
	changes := v.changesOf(index.IDOf(f, route.Package))
	if route.Listing {
		changes = &v.listingChanges
	}
	l, stamp := &lookup{Views: v, family: family, format: f, name: route.Package}, v.stamp(changes)
	a, err := l.compute(call.R.Context(), route, key.path)
	if err != nil {
		return err
	}
	if a.changes, a.stamp, a.until = changes, stamp, l.until; !a.fetched {
		v.answers.Put(key, a, a.weight+len(key.path))
	}
	return v.send(call, settings, a, key.path)
}

func (v *Views) send(call *ecosystem.Call, top *index.Settings, a *answer, treePath string) error {
	if a.response != nil {
		a.response.ServeHTTP(call.W, call.R)
		return nil
	}
	holder := a.holder.Settings()
	if holder.Partial() {
		v.cache.Served(holder.Name, a.file.SHA256, a.fetched)
	}
	if holder.Private == top.Private && holder.Volatile == top.Volatile {
		return a.holder.Site().Serve(call.W, call.R, holder, treePath)
	}
	content, err := a.holder.Site().Tree().Open(call.R.Context(), treePath)
	if err != nil {
		return err
	}
	defer content.Close()
	site.ServeContent(call.W, call.R, site.HeadersFor(&index.Settings{Private: top.Private, Volatile: top.Volatile || holder.Volatile}, treePath), content)
	return nil
}

func (l *lookup) compute(ctx context.Context, route format.Route, treePath string) (*answer, error) {
	settings := l.family.Settings[l.family.Top]
	// Only the service has what is computed here, even where the trees are on a CDN.
	where := format.Site{URL: l.registry.PublicURL + "/" + settings.Name, Private: settings.Private}
	var files []format.File
	var err error
	switch name := path.Base(treePath); {
	case route.Listing:
		files, err = l.listing(ctx)
	case route.Package == "":
		if configurer, ok := l.format.(format.Configurer); ok {
			files = configurer.Configuration(where)
		}
	case l.format.Name() == "go" && (route.Artifact || path.Ext(name) == ".info"):
		return l.moduleFile(ctx, name, treePath)
	case route.Artifact:
		found, err := l.locate(ctx, name)
		return &answer{located: found}, err
	default:
		var parts []view.Part
		if parts, err = l.resolve(ctx, ""); err != nil {
			return nil, err
		}
		if len(parts) == 1 && parts[0].Index == settings.Name && !settings.Partial() {
			return &answer{located: located{holder: l.family.Members[0]}}, nil
		}
		if record := view.Join(l.format, parts); record.Available() {
			files, err = l.format.(format.Protocol).Documents(record, where)
		} else if len(parts) > 0 && parts[0].Record.Available() {
			err = l.refused("")
		}
	}
	if err != nil {
		return nil, err
	}
	wanted := strings.TrimPrefix(treePath, l.format.Name()+"/")
	for _, file := range files {
		if file.Path == wanted || file.Path == wanted+"/index.html" {
			return rendered(site.HeadersFor(settings, l.format.Name()+"/"+file.Path), file.Data), nil
		}
	}
	return nil, l.absent()
}

func rendered(headers site.Headers, data []byte) *answer {
	return &answer{response: site.NewResponse(headers, data), weight: cap(data) + len(data)/4} // and its gzip
}

// moduleFile finds a V.zip, V.mod or V.info. The last is written with a release's first
// file, so it stands for V.mod, unless V is a branch or commit that an upstream resolves.
func (l *lookup) moduleFile(ctx context.Context, name, treePath string) (*answer, error) {
	extension := path.Ext(name)
	asked, err := module.UnescapeVersion(strings.TrimSuffix(name, extension))
	if err != nil {
		return nil, fs.ErrNotExist
	}
	if extension != ".info" {
		found, err := l.locate(ctx, asked+extension)
		return &answer{located: found}, err
	}
	parts, err := l.resolve(ctx, asked+".mod")
	if err != nil {
		return nil, err
	}
	for i, part := range parts {
		version := l.offers[part.Index].Resolved
		if release := part.Record.Release(l.format, version); release != nil && version != asked {
			if err := l.check(parts[:i+1], release); err != nil {
				return nil, err
			}
			files := l.format.(format.Protocol).Artifacts(part.Record, release)
			info := files[slices.IndexFunc(files, func(file format.File) bool { return file.Data != nil })]
			return rendered(site.HeadersFor(&index.Settings{Private: l.family.Settings[l.family.Top].Private, Volatile: true}, treePath), info.Data), nil
		}
	}
	found, err := l.locate(ctx, asked+".mod")
	return &answer{located: found}, err
}

// listing lists the packages that the family holds. An upstream's other names are not in it.
func (l *lookup) listing(ctx context.Context) ([]format.File, error) {
	type row struct{ name, version string }
	seen, filters := map[string]bool{}, l.family.Filters()
	var names []string
	for _, x := range l.family.Members {
		rows, err := db.All(ctx, l.registry.DB, func(r *row) []any { return []any{&r.name, &r.version} },
			`SELECT name, version FROM packages WHERE index_name = ? AND format = ?`, x.Name, l.format.Name())
		if err != nil {
			return nil, err
		}
		for _, r := range rows {
			shows := !seen[r.name] && r.version != "" && l.admitsName(x, filters[x.Name], l.format, r.name)
			if seen[r.name] = true; shows && filters[x.Name] != nil {
				record, err := x.Tip().Record(index.IDOf(l.format, r.name))
				if err != nil {
					return nil, err
				}
				shows = filters[x.Name].Apply(l.format, record).Available()
			}
			if shows {
				names = append(names, r.name)
			}
		}
	}
	slices.Sort(names)
	return l.format.(format.Lister).Listing(names), nil
}

func (v *Views) admitsName(x *sequencer.Index, filters view.Filters, rules index.Rules, name string) bool {
	return filters.AdmitsName(rules, name) && (!x.Settings().Partial() || !v.cache.Reserved(rules, name))
}

// serveSumDB relays a checksum database, and names to it only the modules that an upstream supplies.
func (v *Views) serveSumDB(call *ecosystem.Call, family registry.Family, f format.Format, rest string) error {
	ctx := call.R.Context()
	i := slices.IndexFunc(family.Members, func(x *sequencer.Index) bool {
		return slices.ContainsFunc(x.Settings().Upstreams, func(u index.Upstream) bool { return u.Format == f.Name() })
	})
	if i < 0 {
		return fs.ErrNotExist
	}
	database, file, _ := strings.Cut(rest, "/")
	if escaped, isLookup := strings.CutPrefix(file, "lookup/"); isLookup {
		escaped, escapedVersion, _ := strings.Cut(escaped, "@")
		name, errName := module.UnescapePath(escaped)
		version, errVersion := module.UnescapeVersion(escapedVersion)
		if errName != nil || errVersion != nil {
			return fs.ErrNotExist
		}
		found, err := (&lookup{Views: v, family: family, format: f, name: name}).locate(ctx, version+".mod")
		if err != nil {
			return err
		}
		if !found.holder.Settings().Partial() {
			return index.Errorf(index.NotFound, "%s is this registry's own, and is not named to a checksum database; add it to GONOSUMDB", name)
		}
	}
	body, err := v.cache.SumDB(ctx, family.Members[i], database, file)
	if body == nil {
		return cmp.Or(err, fs.ErrNotExist)
	}
	site.NewResponse(site.HeadersFor(family.Settings[family.Top], call.TreePath()), body).ServeHTTP(call.W, call.R)
	return nil
}
