package site

import (
	"fmt"

	"github.com/granary/granary/index"
	"github.com/granary/granary/index/format"
	"github.com/granary/granary/index/format/formats"
	"github.com/granary/granary/index/repo"
)

// rendering is files in the two steps in which they are written.
type rendering struct {
	content   []format.File // named by digest, or part of one release
	documents []format.File // what lists content
}

func (r *rendering) addObject(digest index.Digest, data []byte) {
	r.content = append(r.content, format.File{Path: index.ObjectPath(digest), Data: data})
}

// addHeadParts adds what a head names besides its trie, from trust root number from on.
func (r *rendering) addHeadParts(s *repo.Snapshot, where format.Site, from int) {
	r.addObject(s.SettingsEntry().Digest, s.SettingsEntry().Data)
	for _, root := range s.Chain[from:] {
		r.content = append(r.content, format.File{Path: index.RootPath(root.Number), Data: root.Bytes()})
	}
	for _, f := range formats.All() {
		if configurer, ok := f.(format.Configurer); ok {
			r.documents = append(r.documents, under(f, configurer.Configuration(where))...)
		}
	}
}

// addEntry adds a record or key list as it is signed.
func (r *rendering) addEntry(entry *repo.Entry) {
	r.addObject(entry.Digest, entry.Data)
	if entry.Record != nil {
		r.documents = append(r.documents, format.File{Path: recordPath(entry.Record), Data: entry.Data})
	}
}

func recordPath(record *index.Record) string { return index.RecordPath(record.Format, record.Name) }

func under(f format.Format, files []format.File) []format.File {
	for i := range files {
		files[i].Path = f.Name() + "/" + files[i].Path
	}
	return files
}

// Artifacts returns the files of a tree that belong to one release: its blobs by
// digest, and where its ecosystem's clients look for them. A nil release has none.
func Artifacts(f format.Format, record *index.Record, release *index.Release) []format.File {
	stored := release.Stored()
	if len(stored) == 0 {
		return nil
	}
	var files []format.File
	for _, file := range stored {
		files = append(files, format.File{Path: index.BlobPath(file.SHA256), Blob: file.SHA256})
	}
	if protocol, ok := f.(format.Protocol); ok {
		if len(stored) < len(release.Files) {
			present := *release
			present.Files, release = stored, &present
		}
		files = append(files, under(f, protocol.Artifacts(record, release))...)
	}
	return files
}

// Documents returns the files of a tree that describe a package to its ecosystem's
// clients. A record with nothing left to install has none.
func Documents(f format.Format, record *index.Record, where format.Site) ([]format.File, error) {
	protocol, ok := f.(format.Protocol)
	if !ok || !record.Available() {
		return nil, nil
	}
	files, err := protocol.Documents(record, where)
	if err != nil {
		return nil, fmt.Errorf("rendering %s: %w", record.Name, err)
	}
	return under(f, files), nil
}

func headFile(s *repo.Snapshot) format.File {
	return format.File{Path: index.HeadPath, Data: s.Head.Bytes()}
}
