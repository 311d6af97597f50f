package site

import (
	"context"
	"errors"
	"fmt"
	"hash/maphash"
	"io/fs"
	"runtime"
	"slices"
	"strings"
	"sync"

	"golang.org/x/sync/errgroup"

	"github.com/granary/granary/index"
	"github.com/granary/granary/index/format"
	"github.com/granary/granary/index/format/formats"
	"github.com/granary/granary/index/internal/trie"
	"github.com/granary/granary/index/repo"
)

const objectsFolder = "v1/objects"

// Options adjusts [Site.Rebuild].
type Options struct {
	// Check only reports what differs.
	Check bool
	// Prune also removes replaced trie nodes and records, which a reader in mid-walk may need.
	Prune bool
	// Newest is the index's newest commit, when an older one is built. Files that it no
	// longer holds are left out.
	Newest *repo.Snapshot
	// Keep spares files that are not the generator's.
	Keep func(path string) bool
	// Workers is how many packages are written at once; by default, enough for a local disk.
	Workers int
	// Progress, if set, is called after each package, from several goroutines.
	Progress func()
}

// Report is the outcome of [Site.Rebuild].
type Report struct {
	Files    int      `json:"files"`              // that the tree should have
	Written  int      `json:"written"`            // were missing or wrong
	Removed  int      `json:"removed"`            // should not have been there
	Examples []string `json:"examples,omitempty"` // some paths of those two kinds
	LeftOut  []string `json:"leftOut,omitempty"`  // files that a later commit removed
}

// Rebuild makes the tree that of a snapshot, whatever it held. It writes only what
// differs, and readers may go on meanwhile.
func (s *Site) Rebuild(ctx context.Context, snapshot *repo.Snapshot, options Options) (Report, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	b := &rebuild{
		Site: s, Options: options, snapshot: snapshot, where: s.Location(snapshot.Settings()),
		seeds: [2]maphash.Seed{maphash.MakeSeed(), maphash.MakeSeed()}, wanted: map[[2]uint64]struct{}{},
		digests: map[string]index.Digest{}, names: map[string]map[string]bool{},
	}
	for _, f := range formats.All() {
		if _, lists := f.(format.Lister); lists {
			b.names[f.Name()] = map[string]bool{}
		}
	}
	if !options.Check {
		s.at, s.doomed, s.written = "", nil, nil
	}
	for _, step := range []func(context.Context) error{b.packages, b.wholeIndex, b.removeStrays} {
		if err := step(ctx); err != nil {
			return b.report, err
		}
	}
	if err := b.ensure(ctx, headFile(snapshot)); err != nil {
		return b.report, err
	}
	if !options.Check {
		s.at, s.feed, s.listed, s.restamp = snapshot.Commit, b.recent, b.names, b.report.Written > 0
		clear(s.unlisted)
	}
	slices.Sort(b.report.LeftOut)
	return b.report, nil
}

type rebuild struct {
	*Site
	Options
	snapshot *repo.Snapshot
	where    format.Site
	seeds    [2]maphash.Seed
	digests  map[string]index.Digest
	recent   []feedEntry

	shared sync.Mutex
	wanted map[[2]uint64]struct{} // hashes of paths, since the paths would fill memory
	names  map[string]map[string]bool
	report Report
}

func (b *rebuild) pathKey(path string) [2]uint64 {
	return [2]uint64{maphash.String(b.seeds[0], path), maphash.String(b.seeds[1], path)}
}

func (b *rebuild) note(count *int, path string) {
	const mostExamples = 10
	b.shared.Lock()
	defer b.shared.Unlock()
	*count++
	if len(b.report.Examples) < mostExamples {
		b.report.Examples = append(b.report.Examples, path)
	}
}

func (b *rebuild) ensure(ctx context.Context, files ...format.File) error {
	var wrong []format.File
	for _, file := range files {
		key := b.pathKey(file.Path)
		b.shared.Lock()
		_, shared := b.wanted[key]
		b.wanted[key] = struct{}{}
		b.report.Files = len(b.wanted)
		b.shared.Unlock()
		if shared {
			continue
		}
		held, err := b.tree.Holds(ctx, file)
		if err != nil {
			return err
		}
		if !held {
			wrong = append(wrong, file)
			b.note(&b.report.Written, file.Path)
		}
	}
	if b.Check {
		return nil
	}
	return b.write(ctx, b.snapshot.Head.Serial, wrong...)
}

func (b *rebuild) packages(ctx context.Context) error {
	workers, workCtx := errgroup.WithContext(ctx)
	queue := make(chan *repo.Entry, 16)
	for range max(b.Workers, 2*runtime.GOMAXPROCS(0)) {
		workers.Go(func() error {
			for entry := range queue {
				if err := b.entry(workCtx, entry); err != nil {
					return err
				}
			}
			return nil
		})
	}
	err := b.snapshot.Walk(workCtx, func(entry *repo.Entry) error {
		b.digests[entry.Key] = entry.Digest
		b.recent = withReleases(b.recent, entry, b.where)
		select {
		case queue <- entry:
		case <-workCtx.Done():
		}
		return nil
	})
	close(queue)
	if failed := workers.Wait(); failed != nil {
		return failed
	}
	return errors.Join(err, ctx.Err())
}

func (b *rebuild) entry(ctx context.Context, entry *repo.Entry) error {
	var files rendering
	files.addEntry(entry)
	if entry.Record != nil {
		if err := b.addPackage(&files, entry); err != nil {
			return err
		}
	}
	err := b.ensure(ctx, files.content...)
	if errors.Is(err, fs.ErrNotExist) {
		return fmt.Errorf("a file of %s is missing from the blob store; put it back from a mirror or backup: %w", entry.Key, err)
	}
	if err == nil {
		err = b.ensure(ctx, files.documents...)
	}
	if b.Progress != nil {
		b.Progress()
	}
	return err
}

func (b *rebuild) addPackage(files *rendering, entry *repo.Entry) error {
	f, err := formats.Named(entry.Record.Format)
	if err != nil {
		return err
	}
	record, err := Visible(b.snapshot.Settings(), entry.Record)
	if err != nil || !record.Available() {
		return err
	}
	newest := record
	if b.Newest != nil {
		newest, err = b.Newest.Record(entry.ID)
		if err != nil {
			return err
		}
	}
	for _, release := range record.Releases {
		artifacts := Artifacts(f, record, release)
		if newest != record {
			artifacts = b.withoutRemoved(artifacts, newest.Release(f, release.Version))
		}
		files.content = append(files.content, artifacts...)
	}
	documents, err := Documents(f, record, b.where)
	files.documents = append(files.documents, documents...)
	b.shared.Lock()
	defer b.shared.Unlock()
	if names := b.names[f.Name()]; names != nil {
		names[record.Name] = true
	}
	return err
}

func (b *rebuild) withoutRemoved(artifacts []format.File, newest *index.Release) []format.File {
	b.shared.Lock()
	defer b.shared.Unlock()
	return slices.DeleteFunc(artifacts, func(file format.File) bool {
		removed := file.Blob != "" && !slices.ContainsFunc(newest.Stored(), func(kept index.File) bool { return kept.SHA256 == file.Blob })
		if removed {
			b.report.LeftOut = append(b.report.LeftOut, file.Path)
		}
		return removed
	})
}

// wholeIndex writes the files that depend on all packages.
func (b *rebuild) wholeIndex(ctx context.Context) error {
	root, made, err := trie.Update(nil, "", b.digests)
	if err != nil {
		return err
	}
	b.digests = nil
	if root != b.snapshot.Head.Trie || b.snapshot.SettingsEntry().Digest != b.snapshot.Head.Settings {
		return errWrongTrie(b.snapshot)
	}
	var files rendering
	for digest, data := range made {
		files.addObject(digest, data)
	}
	files.addHeadParts(b.snapshot, b.where, 0)
	for _, f := range formats.All() {
		if names := b.names[f.Name()]; names != nil {
			files.documents = append(files.documents, listing(f, names)...)
		}
	}
	if settings := b.snapshot.Settings(); hasFeed(settings) {
		feed, err := feedFile(b.recent, settings, b.where)
		if err != nil {
			return err
		}
		files.documents = append(files.documents, feed)
	}
	if err := b.ensure(ctx, files.content...); err != nil {
		return err
	}
	return b.ensure(ctx, files.documents...)
}

func (b *rebuild) removeStrays(ctx context.Context) error {
	return b.tree.Walk(ctx, "", func(path string) error {
		_, wanted := b.wanted[b.pathKey(path)]
		if _, replaced := objectDigest(path); wanted || path == index.HeadPath || replaced && !b.Prune || b.Keep != nil && b.Keep(path) {
			return nil
		}
		b.note(&b.report.Removed, path)
		if b.Check {
			return nil
		}
		return b.remove(ctx, b.snapshot.Head.Serial, path)
	})
}

func objectDigest(path string) (index.Digest, bool) {
	digest := index.Digest(path[strings.LastIndexByte(path, '/')+1:])
	return digest, digest.Valid() && path == index.ObjectPath(digest)
}
