package gomod

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net/url"
	"path"
	"strings"
	"time"

	"golang.org/x/mod/module"
	"golang.org/x/sync/errgroup"

	"github.com/granary/granary/index"
	"github.com/granary/granary/index/format"
	gomodformat "github.com/granary/granary/index/format/gomod"
	"github.com/granary/granary/publisher/internal/policy"
	"github.com/granary/granary/publisher/internal/read/upstream"
)

// proxies implements [upstream.Protocol], with all that a module proxy does in its own way.
type proxies struct{ sumDBs []policy.SumDB }

func (proxies) Traits() upstream.Traits { return upstream.Traits{Format: rules.Name()} }

func moduleURL(from upstream.Origin, name string) string {
	escaped, _ := module.EscapePath(name) // the name was checked
	return from.BaseURL() + "/" + escaped
}

// fileURL is the URL of a file such as V.zip.
func fileURL(from upstream.Origin, name, file string) (string, error) {
	extension := path.Ext(file)
	version, err := module.EscapeVersion(strings.TrimSuffix(file, extension))
	if err != nil {
		return "", upstream.ErrAbsent
	}
	return moduleURL(from, name) + "/@v/" + strings.ReplaceAll(url.PathEscape(version), "%21", "!") + extension, nil
}

func newRelease(version string, when time.Time) *index.Release {
	return &index.Release{Version: version, State: index.Live, Files: []index.File{
		{Name: version + ".zip", Time: when}, {Name: version + ".mod", Role: index.Metadata, Time: when},
	}}
}

func (proxies) Link(_ context.Context, from upstream.Origin, name, _ string, file index.File) (string, error) {
	return fileURL(from, name, file.Name)
}

func (proxies) Describe(name string, content format.Upload, release *index.Release, file *index.File) error {
	described, sum, err := gomodformat.ReadProxied(name, release.Version, content)
	if err != nil {
		return err
	}
	file.Hashes[gomodformat.SumHash] = sum
	release.Dependencies = described.Dependencies
	release.Compiler = described.Compiler
	release.Manifest = described.Manifest
	return nil
}

func infoParser(name string) upstream.Parser {
	return func(p upstream.Page) (*upstream.Document, error) { return parseInfo(name, p) }
}

func parseInfo(name string, p upstream.Page) (*upstream.Document, error) {
	var info struct {
		Version string
		Time    time.Time
	}
	if err := json.Unmarshal(p.Body, &info); err != nil {
		return nil, err
	}
	if err := rules.CheckVersion(info.Version); err != nil {
		return nil, err
	}
	return upstream.NewListing(rules, name, nil, []*index.Release{newRelease(info.Version, info.Time)}, nil)
}

// Probe also serves for branches and commits, which move.
func (proxies) Probe(from upstream.Origin, name, file string) upstream.Question {
	asked := strings.TrimSuffix(file, path.Ext(file))
	q := upstream.Question{Key: index.Ref{Format: rules.Name(), Name: name}.String() + "@" + asked}
	if rules.CheckVersion(asked) == nil {
		q.Lifetime = upstream.Forever
	}
	q.Ask = func(ctx context.Context, old *upstream.Document) (*upstream.Document, error) {
		link, err := fileURL(from, name, asked+".info")
		if err != nil {
			return nil, err
		}
		return from.Get(ctx, link, "application/json", old, infoParser(name))
	}
	return q
}

func parseVersionList(p upstream.Page) (releases []*index.Release, err error) {
	for line := range strings.Lines(string(p.Body)) {
		switch fields := strings.Fields(line); {
		case len(fields) == 0 || module.IsPseudoVersion(fields[0]):
		case rules.CheckVersion(fields[0]) == nil:
			releases = append(releases, newRelease(fields[0], time.Time{}))
		case fields[0][0] != 'v':
			return nil, fmt.Errorf("%.40q is no version", fields[0])
		}
	}
	return releases, nil
}

func (p proxies) Versions(ctx context.Context, from upstream.Origin, name string, old *upstream.Document) (*upstream.Document, error) {
	untagged := false
	doc, err := from.Get(ctx, moduleURL(from, name)+"/@v/list", "text/plain", old, func(page upstream.Page) (*upstream.Document, error) {
		releases, err := parseVersionList(page)
		untagged = err == nil && len(releases) == 0
		if err != nil {
			return nil, err
		}
		return upstream.NewListing(rules, name, nil, releases, nil)
	})
	if untagged {
		doc, err := from.Get(ctx, moduleURL(from, name)+"/@latest", "application/json", nil, infoParser(name))
		if err == nil {
			doc.ETag, doc.Modified = "", "" // they are not the list's
		}
		return doc, err
	}
	if err == nil && doc != old && from.NeedsTimes() {
		err = p.dateVersions(ctx, from, doc.Record)
	}
	return doc, err
}

// dateVersions asks for the time of each version, which the list does not give.
func (p proxies) dateVersions(ctx context.Context, from upstream.Origin, record *index.Record) error {
	const atOnce = 8
	group, ctx := errgroup.WithContext(ctx)
	group.SetLimit(atOnce)
	for _, release := range record.Releases {
		group.Go(func() error {
			info, err := from.Answer(ctx, p.Probe(from, record.Name, release.Files[0].Name))
			if errors.Is(err, upstream.ErrAbsent) {
				return nil
			}
			if err == nil {
				release.Files = newRelease(release.Version, info.Record.Releases[0].Time()).Files
			}
			return err
		})
	}
	return group.Wait()
}
