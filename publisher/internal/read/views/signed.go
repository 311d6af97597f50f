package views

import (
	"cmp"
	"context"
	"errors"
	"io/fs"
	"net/url"
	"path"
	"regexp"
	"slices"
	"strings"

	"github.com/granary/granary/index"
	"github.com/granary/granary/index/format"
	"github.com/granary/granary/index/format/formats"
	"github.com/granary/granary/index/view"
	"github.com/granary/granary/publisher/internal/auth/access"
	"github.com/granary/granary/publisher/internal/read/upstream"
	"github.com/granary/granary/publisher/internal/storage/sequencer"
)

// serveSigned serves v1/, which is each index's own: granary's client checks every base
// against its own head. Only a blob, which its digest vouches for, may come from a base.
func (v *Views) serveSigned(call *Request, family access.Family) error {
	top, settings := family.Members[0], family.Settings[family.Top]
	ctx := call.R.Context()
	treePath := call.treePath()
	if f, name := recordOf(treePath); f != nil && settings.Partial() {
		var err error
		treePath, err = v.pull(ctx, top, f, name)
		if err != nil {
			return err
		}
	}
	err := top.Site().Serve(call.W, call.R, settings, treePath)
	digest := index.Digest(path.Base(treePath))
	if !digest.Valid() || treePath != index.BlobPath(digest) {
		return err
	}
	if err == nil && settings.Partial() {
		v.cache.Served(top.Name, digest, false)
	}
	if !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	found, err := v.locateBlob(ctx, family, digest)
	if err != nil {
		return err
	}
	return v.send(call, settings, &answer{located: found}, treePath)
}

var capital = regexp.MustCompile(`![a-z]?`)

// recordOf undoes [index.RecordPath], for the formats that only granary's client reads.
func recordOf(treePath string) (format.Format, string) {
	rest, isRecord := strings.CutPrefix(treePath, "v1/packages/")
	formatName, escaped, _ := strings.Cut(strings.TrimSuffix(rest, ".json"), "/")
	if !isRecord {
		return nil, ""
	}
	f, err := formats.Named(formatName)
	if _, native := f.(format.Protocol); err != nil || native {
		return nil, ""
	}
	escaped = capital.ReplaceAllStringFunc(escaped, func(mark string) string { return strings.ToUpper(mark[1:]) })
	name, _ := url.PathUnescape(strings.ReplaceAll(escaped, "=", "%"))
	if index.RecordPath(formatName, name) != treePath {
		return nil, ""
	}
	return f, name
}

// pull records a package of a cache, and returns the path of its record.
func (v *Views) pull(ctx context.Context, x *sequencer.Index, f format.Format, name string) (string, error) {
	filter := view.FilterOf(x.Settings())
	if !filter.AdmitsName(f, name) {
		return "", fs.ErrNotExist
	}
	offer, err := v.cache.Package(ctx, x, f, name, upstream.Wanted{})
	if offer.Record == nil {
		return "", cmp.Or(err, fs.ErrNotExist)
	}
	err = offer.FetchAll(ctx, func(version string) bool { return filter.Admits(f, name, version) })
	return index.RecordPath(f.Name(), offer.Record.Name), err
}

// locateBlob finds a digest among the files that the family shows, or that a cache once had.
func (v *Views) locateBlob(ctx context.Context, family access.Family, digest index.Digest) (located, error) {
	uses, err := v.catalog.Uses(ctx, digest)
	if err != nil {
		return located{}, err
	}
	fetched, err := v.cache.Fetched(ctx, digest)
	if err != nil {
		return located{}, err
	}
	for _, use := range fetched {
		if !slices.Contains(uses, use) {
			uses = append(uses, use)
		}
	}
	for _, use := range uses {
		ref := index.ParseRef(use.Package)
		f, err := formats.Named(ref.Format)
		if err != nil || family.Settings[use.Index] == nil {
			continue
		}
		record, err := family.Member(use.Index).Tip().Record(index.ID{Format: ref.Format, Key: ref.Name})
		if err != nil {
			return located{}, err
		}
		for version, name := range filesWith(record, digest) {
			found, err := (&lookup{Views: v, family: family, format: f, name: record.Name, version: version}).locate(ctx, name)
			if err == nil && found.file.SHA256 == digest || err != nil && index.CodeOf(err) != index.NotFound {
				return found, err
			}
		}
	}
	return located{}, fs.ErrNotExist
}

// filesWith returns, by version, the name of a file that has a digest.
func filesWith(record *index.Record, digest index.Digest) map[string]string {
	names := map[string]string{}
	for i := 0; record != nil && i < len(record.Releases); i++ {
		for _, file := range record.Releases[i].Files {
			if file.SHA256 == digest {
				names[record.Releases[i].Version] = file.Name
			}
		}
	}
	return names
}
