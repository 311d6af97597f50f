package site

import (
	"bytes"
	"context"
	"errors"
	"maps"
	"slices"

	"github.com/granary/granary/index"
	"github.com/granary/granary/index/format"
	"github.com/granary/granary/index/format/formats"
	"github.com/granary/granary/index/internal/trie"
	"github.com/granary/granary/index/repo"
	"github.com/granary/granary/index/view"
)

// Named reports which of some blobs an unrevoked release of the index still names.
type Named func(ctx context.Context, digests []index.Digest) (map[index.Digest]bool, error)

// Update brings a tree from delta.From to delta.To, at the cost of what differs. If
// it fails, doing it again finishes it, and so does [Site.Rebuild].
//
// named is asked when a release loses files. If it is nil, the whole index is read.
func (s *Site) Update(ctx context.Context, delta *repo.Delta, named Named) error {
	from, to := delta.From, delta.To
	if from.Commit == "" || !view.SameLists(from.Settings(), to.Settings()) {
		_, err := s.Rebuild(ctx, to, Options{})
		return err
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.follow(from)
	s.at = ""
	u := &update{Site: s, settings: to.Settings(), where: s.Location(to.Settings()), lostBlobs: map[index.Digest]bool{}}
	if err := u.plan(ctx, delta); err != nil {
		return err
	}
	if named == nil || filtered(u.settings) {
		named = Scan(to)
	}
	if err := u.dropUnnamed(ctx, named); err != nil {
		return err
	}
	serial := to.Head.Serial
	if err := s.write(ctx, serial, u.content...); err != nil {
		return err
	}
	if err := s.write(ctx, serial, u.documents...); err != nil {
		return err
	}
	// Removals come before the head, so that a tree whose head is new is finished.
	if err := s.remove(ctx, serial, u.gone...); err != nil {
		return err
	}
	if err := s.write(ctx, serial, headFile(to)); err != nil {
		return err
	}
	s.at, s.restamp = to.Commit, true
	return nil
}

// follow drops what was remembered, unless it is of this commit.
func (s *Site) follow(snapshot *repo.Snapshot) {
	if s.at != snapshot.Commit {
		s.at, s.feed = snapshot.Commit, nil
		clear(s.listed)
	}
}

type update struct {
	*Site
	rendering
	settings  *index.Settings
	where     format.Site
	gone      []string
	lostBlobs map[index.Digest]bool
}

func (u *update) plan(ctx context.Context, delta *repo.Delta) error {
	from, to := delta.From, delta.To
	if from.Head.Settings != to.Head.Settings || from.Head.Root != to.Head.Root {
		u.addHeadParts(to, u.where, len(from.Chain))
	}
	if err := u.addNodes(ctx, delta); err != nil {
		return err
	}
	for _, change := range delta.Entries {
		if change.New != nil {
			u.addEntry(change.New)
			u.spare(change.New.Digest)
		} else if change.Old.Record != nil {
			u.gone = append(u.gone, recordPath(change.Old.Record))
		}
		if change.Either().Record != nil {
			if err := u.addPackage(change); err != nil {
				return err
			}
		}
	}
	u.spare(to.Head.Settings)
	feed, err := u.updateFeed(ctx, delta)
	u.documents = append(u.documents, feed...)
	return err
}

func (u *update) addNodes(ctx context.Context, delta *repo.Delta) error {
	written := delta.Nodes
	if written == nil {
		root, made, err := trie.Update(trie.Source(u.Nodes(ctx)), delta.From.Head.Trie, delta.TrieChanges())
		if err != nil {
			return err
		}
		written = made
		if root != delta.To.Head.Trie {
			return errWrongTrie(delta.To)
		}
	}
	for digest, data := range written {
		u.addObject(digest, data)
		u.spare(digest)
		nodes.Put(digest, data, len(data))
	}
	return nil
}

func errWrongTrie(s *repo.Snapshot) error {
	return index.Errorf(index.Untrusted, "the head of commit %s does not match its records; run `granary verify`", s.Commit)
}

func (u *update) addPackage(change repo.EntryChange) error {
	f, err := formats.Named(change.Either().Record.Format)
	if err != nil {
		return err
	}
	before, after := change.Records()
	if before != nil && after != nil && before.Name != after.Name { // deleted, then published in another spelling
		u.gone = append(u.gone, recordPath(before))
	}
	before, errBefore := Visible(u.settings, before)
	after, errAfter := Visible(u.settings, after)
	documents, err := Documents(f, after, u.where)
	if err := errors.Join(errBefore, errAfter, err); err != nil {
		return err
	}
	u.documents = append(u.documents, documents...)
	u.relist(f, before, after)
	if onlyAdded := u.addArtifacts(f, before, after); onlyAdded {
		return nil
	}
	old, err := Documents(f, before, u.where)
	for _, file := range old {
		if !slices.ContainsFunc(documents, func(kept format.File) bool { return kept.Path == file.Path }) {
			u.gone = append(u.gone, file.Path)
		}
	}
	return err
}

// addArtifacts looks at the releases that differ, and reports whether all are new.
func (u *update) addArtifacts(f format.Format, before, after *index.Record) (onlyAdded bool) {
	onlyAdded = before == nil || after != nil && maps.Equal(tagNames(before), tagNames(after))
	unmatched := map[string]*index.Release{}
	if before != nil {
		for _, release := range before.Releases {
			unmatched[release.Version] = release
		}
	}
	old, current := map[string]format.File{}, map[string]bool{}
	var changed []format.File
	for _, release := range releasesOf(after) {
		if was := unmatched[release.Version]; was != nil && before.Name == after.Name && sameFiles(was, release) {
			onlyAdded = onlyAdded && was.State == release.State
			delete(unmatched, release.Version)
		} else {
			changed = append(changed, Artifacts(f, after, release)...)
		}
	}
	for _, release := range unmatched {
		for _, file := range Artifacts(f, before, release) {
			old[file.Path] = file
		}
	}
	for _, file := range changed {
		if was, found := old[file.Path]; !current[file.Path] && (!found || was.Blob != file.Blob || !bytes.Equal(was.Data, file.Data)) {
			u.content = append(u.content, file)
		}
		current[file.Path] = true
	}
	for path, file := range old {
		switch {
		case current[path]:
		case file.Blob != "" && path == index.BlobPath(file.Blob):
			u.lostBlobs[file.Blob] = true // another release may name it too
		default:
			u.gone = append(u.gone, path)
		}
	}
	return onlyAdded && len(unmatched) == 0
}

func releasesOf(record *index.Record) []*index.Release {
	if record == nil {
		return nil
	}
	return record.Releases
}

func tagNames(record *index.Record) map[string]bool {
	names := make(map[string]bool, len(record.Tags))
	for tag := range record.Tags {
		names[tag] = true
	}
	return names
}

func sameFiles(a, b *index.Release) bool {
	return a == b || slices.EqualFunc(a.Stored(), b.Stored(), func(x, y index.File) bool {
		return x.SHA256 == y.SHA256 && x.Name == y.Name && x.Serial == y.Serial
	})
}

func (u *update) dropUnnamed(ctx context.Context, named Named) error {
	if len(u.lostBlobs) == 0 {
		return nil
	}
	kept, err := named(ctx, slices.Collect(maps.Keys(u.lostBlobs)))
	for digest := range u.lostBlobs {
		if !kept[digest] {
			u.gone = append(u.gone, index.BlobPath(digest))
		}
	}
	return err
}

// Scan is a [Named] that reads every record of a snapshot. It goes by what the
// index's allow and deny lists let through.
func Scan(snapshot *repo.Snapshot) Named {
	return func(ctx context.Context, digests []index.Digest) (map[index.Digest]bool, error) {
		named := map[index.Digest]bool{}
		for _, digest := range digests {
			named[digest] = false
		}
		err := snapshot.Walk(ctx, func(entry *repo.Entry) error {
			record, err := Visible(snapshot.Settings(), entry.Record)
			for _, release := range releasesOf(record) {
				for _, file := range release.Stored() {
					if _, asked := named[file.SHA256]; asked {
						named[file.SHA256] = true
					}
				}
			}
			return err
		})
		return named, err
	}
}
