package transaction

import (
	"archive/tar"
	"context"
	"encoding/json"
	"io"
	"path"
	"slices"
	"time"

	"github.com/granary/granary/index"
	"github.com/granary/granary/index/blob"
	"github.com/granary/granary/index/format/formats"
	"github.com/granary/granary/index/repo"
	"github.com/granary/granary/publisher/api"
	"github.com/granary/granary/publisher/internal/auth/account"
)

// Export is releases chosen to be written as a bulk archive.
type Export struct {
	// Withheld counts the releases that match, and that a download would not give.
	Withheld int

	blobs     blob.Source
	time      time.Time
	manifests api.Manifests
	entries   []exported
}

type exported struct {
	path string
	file index.File
}

// Export chooses the releases that an index itself holds, of the packages that match a
// pattern, or of all. It leaves out those that a download would not give.
func (s *Service) Export(ctx context.Context, caller *account.Caller, indexName string, patterns []string) (*Export, error) {
	if err := caller.Require(account.Read); err != nil {
		return nil, err
	}
	x, err := s.access.Readable(ctx, caller, indexName)
	if err != nil {
		return nil, err
	}
	if x.Settings().Partial() {
		return nil, index.Errorf(index.Invalid, "index %s is a cache of an upstream, and has no releases of its own to export", indexName)
	}
	sieve, err := s.downloads.Downloadable(ctx, caller, x)
	if err != nil {
		return nil, err
	}
	tip := x.Tip()
	e := &Export{blobs: s.blobs, time: tip.Head.Time}
	err = tip.Walk(ctx, func(entry *repo.Entry) error {
		if entry.Record == nil {
			return nil
		}
		f, err := formats.Named(entry.Record.Format)
		if err != nil || len(patterns) > 0 && !index.MatchAny(patterns, f, entry.Record.Name) {
			return err
		}
		stored := slices.DeleteFunc(slices.Clone(entry.Record.Releases), func(r *index.Release) bool { return r.State == index.Revoked })
		passed, err := sieve(f, entry.Record.Name, stored)
		e.Withheld += len(stored) - len(passed)
		for _, release := range passed {
			e.add(entry.Record, release, tip.Settings().Private)
		}
		return err
	})
	if err == nil && len(e.entries) == 0 {
		err = index.Errorf(index.NotFound, "index %s holds no release that matches and that its lists let through; "+
			"check any patterns, and export what it inherits from its bases", indexName)
	}
	return e, err
}

func (e *Export) add(record *index.Record, release *index.Release, private bool) {
	folder := path.Join(record.Format, index.FileName(record.Name), index.FileName(release.Version))
	for _, file := range release.Stored() {
		if file.Role == index.Archive || file.Role == index.Readme {
			e.entries = append(e.entries, exported{path.Join(folder, file.Name), file})
		}
		if file.Role != index.Archive {
			continue
		}
		m := api.Manifest{
			FileName: file.Name, Format: record.Format, Content: api.Content{SHA256: file.SHA256, Size: file.Size}, Identity: record.Owner,
			Private:    private,
			Signatures: signaturesBeside(release, file), Yanked: release.State == index.Yanked, Reason: release.Reason,
			Deprecated: release.Deprecated,
		}
		if readme := release.FileFor(index.Readme); readme != nil {
			m.Readme = &api.Content{SHA256: readme.SHA256, Size: readme.Size}
		}
		for tag, version := range record.Tags {
			if version == release.Version {
				m.Tags = append(m.Tags, tag)
			}
		}
		slices.Sort(m.Tags)
		e.manifests.Releases = append(e.manifests.Releases, m)
	}
}

// signaturesBeside returns the signatures on an archive and on the files that came with it,
// which follow it up to the next archive. Provenance does not come back from an archive.
func signaturesBeside(release *index.Release, archive index.File) index.FileSignatures {
	signed := index.FileSignatures{}
	start := slices.IndexFunc(release.Files, func(f index.File) bool { return f.Name == archive.Name })
	for i, file := range release.Files[start:] {
		if i > 0 && file.Role == index.Archive {
			break
		}
		if len(file.Signatures) > 0 && file.Role != index.Provenance {
			signed[file.Name] = file.Signatures
		}
	}
	return signed
}

// Write writes the tar. The same commit gives the same bytes.
func (e *Export) Write(ctx context.Context, w io.Writer) error {
	archive := tar.NewWriter(w)
	begin := func(name string, size int64) error {
		return archive.WriteHeader(&tar.Header{Name: name, Size: size, Mode: 0o644, ModTime: e.time})
	}
	manifests, err := json.MarshalIndent(e.manifests, "", "  ")
	if err == nil {
		err = begin(api.ManifestsFile, int64(len(manifests)))
	}
	if err == nil {
		_, err = archive.Write(manifests)
	}
	for _, entry := range e.entries {
		if err == nil {
			err = begin(entry.path, entry.file.Size)
		}
		if err == nil {
			err = blob.Copy(ctx, archive, e.blobs, entry.file.SHA256)
		}
	}
	if err != nil {
		return err
	}
	return archive.Close()
}
