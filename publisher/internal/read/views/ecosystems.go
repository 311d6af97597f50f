package views

import (
	"cmp"
	"context"
	"io/fs"
	"slices"
	"strings"

	"github.com/granary/granary/index"
	"github.com/granary/granary/index/format"
	"github.com/granary/granary/index/site"
	"github.com/granary/granary/publisher/internal/auth/access"
	"github.com/granary/granary/publisher/internal/read/upstream"
	"github.com/granary/granary/publisher/internal/storage/sequencer"
)

// An ecosystem's [upstream.Protocol] may also have these say how its clients read.

// FileNamer is an ecosystem whose paths do not end in a file's name as its record spells it.
type FileNamer interface {
	// FileAt says which file the last element of a path stands for, if any.
	FileAt(route format.Route, base string) (target Target, isFile bool, err error)
}

// Target is a file of a package.
type Target struct {
	File string
	// Revision is set if the path may name a branch or commit. If an upstream resolves it to a
	// version, the answer is the one artifact of that release that is rendered and not stored.
	Revision string
}

// Nester is an ecosystem whose clients ask for names under a package as if they were packages.
// That must not tell an upstream what lies in the registry's own.
type Nester interface {
	// Parents returns the names that a name lies under.
	Parents(name string) []string
}

// revision answers for a [Target] with a revision.
func (l *lookup) revision(ctx context.Context, target Target, treePath string) (*answer, error) {
	parts, err := l.resolve(ctx, target.File)
	if err != nil {
		return nil, err
	}
	for i, part := range parts {
		version := l.offers[part.Index].Resolved
		release := part.Record.Release(l.format, version)
		if release == nil || version == target.Revision {
			continue
		}
		if err := l.check(parts[:i+1], release); err != nil {
			return nil, err
		}
		files := l.format.(format.Protocol).Artifacts(part.Record, release)
		info := files[slices.IndexFunc(files, func(file format.File) bool { return file.Data != nil })]
		moving := &index.Settings{Private: l.family.Settings[l.family.Top].Private, Volatile: true}
		return rendered(site.HeadersFor(moving, treePath), info.Data), nil
	}
	found, err := l.locate(ctx, target.File)
	return &answer{located: found}, err
}

// relay implements [upstream.Relay].
type relay struct {
	views  *Views
	family access.Family
	format format.Format
	cache  *sequencer.Index
}

func (r relay) Origin(baseURL string) upstream.Origin {
	return r.views.cache.OriginAt(r.cache, r.format.Name(), baseURL)
}

func (r relay) FromUpstream(ctx context.Context, name, fileName string) (bool, error) {
	l := &lookup{Views: r.views, family: r.family, format: r.format, name: name}
	found, err := l.locate(ctx, fileName)
	return err == nil && found.holder.Settings().Partial(), err
}

// serveRelayed answers through the family's first cache of a format.
func (v *Views) serveRelayed(call *Request, family access.Family, f format.Format, relayer upstream.Relayer) error {
	i := slices.IndexFunc(family.Members, func(x *sequencer.Index) bool {
		return slices.ContainsFunc(x.Settings().Upstreams, func(u index.Upstream) bool { return u.Format == f.Name() })
	})
	if i < 0 {
		return fs.ErrNotExist
	}
	rest := strings.TrimPrefix(call.Path, relayer.RelayPrefix())
	body, err := relayer.Relay(call.R.Context(), rest, relay{v, family, f, family.Members[i]})
	if body == nil {
		return cmp.Or(err, fs.ErrNotExist)
	}
	site.NewResponse(site.HeadersFor(family.Settings[family.Top], call.treePath()), body).ServeHTTP(call.W, call.R)
	return nil
}
