package upstream

import (
	"context"
	"encoding/json"
	"fmt"
	"net/url"
	"path"
	"regexp"
	"slices"
	"strings"
	"time"

	"golang.org/x/mod/module"
	"golang.org/x/sync/errgroup"

	"github.com/granary/granary/index"
	"github.com/granary/granary/index/format"
	"github.com/granary/granary/index/format/gomod"
	"github.com/granary/granary/publisher/internal/policy"
	"github.com/granary/granary/publisher/internal/storage/sequencer"
)

func (o *origin) moduleURL(name string) string {
	escaped, _ := module.EscapePath(name) // the name was checked
	return o.URL + "/" + escaped
}

// goLink is the URL of a file such as V.zip.
func (o *origin) goLink(name, file string) (string, error) {
	extension := path.Ext(file)
	version, err := module.EscapeVersion(strings.TrimSuffix(file, extension))
	if err != nil {
		return "", errAbsent
	}
	return o.moduleURL(name) + "/@v/" + strings.ReplaceAll(url.PathEscape(version), "%21", "!") + extension, nil
}

func goRelease(version string, when time.Time) *index.Release {
	return &index.Release{Version: version, State: index.Live, Files: []index.File{
		{Name: version + ".zip", Time: when}, {Name: version + ".mod", Role: index.Metadata, Time: when},
	}}
}

func parseInfo(name string, p page) (*document, error) {
	var info struct {
		Version string
		Time    time.Time
	}
	if err := json.Unmarshal(p.body, &info); err != nil {
		return nil, err
	}
	if err := (gomod.Format{}).CheckVersion(info.Version); err != nil {
		return nil, err
	}
	return newListing(gomod.Format{}, name, nil, []*index.Release{goRelease(info.Version, info.Time)}, nil)
}

// goVersion is the question of which release a file's name stands for. A proxy has versions
// that it does not list, and also answers for branches and commits, which move.
func (o *origin) goVersion(name, file string) question {
	asked := strings.TrimSuffix(file, path.Ext(file))
	q := question{key: "go:" + name + "@" + asked, maxAge: time.Duration(o.policy.MetadataTTL)}
	if (gomod.Format{}).CheckVersion(asked) == nil {
		q.maxAge = forEver
	}
	q.ask = func(ctx context.Context, old *document) (*document, error) {
		link, err := o.goLink(name, asked+".info")
		if err != nil {
			return nil, err
		}
		return o.ask(ctx, link, "application/json", old, func(p page) (*document, error) { return parseInfo(name, p) })
	}
	return q
}

func parseVersionList(p page) (releases []*index.Release, err error) {
	for line := range strings.Lines(string(p.body)) {
		switch fields := strings.Fields(line); {
		case len(fields) == 0 || module.IsPseudoVersion(fields[0]):
		case (gomod.Format{}).CheckVersion(fields[0]) == nil:
			releases = append(releases, goRelease(fields[0], time.Time{}))
		case fields[0][0] != 'v':
			return nil, fmt.Errorf("%.40q is no version", fields[0])
		}
	}
	return releases, nil
}

func (o *origin) goVersions(ctx context.Context, f format.Format, name string, old *document) (*document, error) {
	untagged := false
	doc, err := o.ask(ctx, o.moduleURL(name)+"/@v/list", "text/plain", old, func(p page) (*document, error) {
		releases, err := parseVersionList(p)
		if untagged = err == nil && len(releases) == 0; err != nil {
			return nil, err
		}
		return newListing(f, name, nil, releases, nil)
	})
	if untagged {
		doc, err := o.ask(ctx, o.moduleURL(name)+"/@latest", "application/json", nil, func(p page) (*document, error) { return parseInfo(name, p) })
		if err == nil {
			doc.ETag, doc.Modified = "", "" // they are not the list's
		}
		return doc, err
	}
	if err == nil && doc != old && o.x.Settings().Cooldown != nil {
		err = o.dateVersions(ctx, doc.Record)
	}
	return doc, err
}

// dateVersions asks for the time of each version, which the list does not give.
func (o *origin) dateVersions(ctx context.Context, record *index.Record) error {
	const atOnce = 8
	group, ctx := errgroup.WithContext(ctx)
	group.SetLimit(atOnce)
	for _, release := range record.Releases {
		group.Go(func() error {
			info, err := o.document(ctx, o.goVersion(record.Name, release.Files[0].Name))
			if err == nil && !info.missing {
				release.Files = goRelease(release.Version, info.Record.Releases[0].Time()).Files
			}
			return err
		})
	}
	return group.Wait()
}

var sumDBPath = regexp.MustCompile(`^(latest|tile/\d+/(\d+|data)(/x\d{3})*/\d{3}(\.p/\d+)?|lookup/[\w.~!/+-]+@[\w.!+-]+)$`)

// SumDB answers for a checksum database that the policy names, on behalf of a cache of Go
// modules. Whether a module may be named to it is for the caller to decide. The answer is
// nil for what there is not. go checks the database's signature itself.
func (c *Cache) SumDB(ctx context.Context, x *sequencer.Index, name, file string) ([]byte, error) {
	i := slices.IndexFunc(c.policy.SumDB, func(database policy.SumDB) bool { return database.Name == name })
	switch {
	case i >= 0 && file == "supported":
		return []byte{}, nil
	case i < 0 || !sumDBPath.MatchString(file) || path.Clean(file) != file:
		return nil, nil
	}
	o := &origin{c, index.Upstream{Format: "go", URL: strings.TrimRight(c.policy.SumDB[i].URL, "/")}, x}
	q := question{key: "sumdb/" + name + "/" + file, maxAge: forEver, ask: func(ctx context.Context, old *document) (*document, error) {
		return o.ask(ctx, o.URL+"/"+file, "*/*", old, verbatim)
	}}
	if file == "latest" {
		q.maxAge = time.Duration(c.policy.MissingTTL)
	}
	h, err := o.document(ctx, q)
	if err != nil {
		return nil, err
	}
	return h.Body, nil
}
