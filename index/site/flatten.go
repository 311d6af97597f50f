package site

import (
	"context"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/granary/granary/index"
	"github.com/granary/granary/index/blob"
	"github.com/granary/granary/index/format"
	"github.com/granary/granary/index/format/formats"
	"github.com/granary/granary/index/repo"
	"github.com/granary/granary/index/view"
)

// Flatten is [Generate] for an index together with what it inherits, so that a static host
// can stand in for the service. family holds the index, first, and all its bases; a cache
// gives what it has fetched. v1/ stays the index's own, but for the blobs of its bases.
//
// granary's client checks each base against its own head, so out must also hold the bases:
// by [Generate], or by [GenerateProofs].
func Flatten(ctx context.Context, family []*repo.Snapshot, blobs blob.Source, baseURL, out string) (Report, error) {
	top := family[0]
	tree, err := folderFor(top, blobs, out)
	if err != nil {
		return Report{}, err
	}
	fl := &flattening{
		Site: New(tree, baseURL), family: view.Family{Top: top.Head.Index, Settings: map[string]*index.Settings{}},
		snapshots: map[string]*repo.Snapshot{}, paths: map[string]bool{},
	}
	for _, s := range family {
		fl.family.Settings[s.Head.Index] = s.Settings()
		fl.snapshots[s.Head.Index] = s
	}
	// A tree is recognised by this folder, also if the run is cut off.
	if err := os.MkdirAll(filepath.Join(tree.Root, "v1"), 0o755); err != nil {
		return Report{}, err
	}
	for _, f := range formats.All() {
		if err := fl.format(ctx, f, family); err != nil {
			return Report{}, err
		}
	}
	taken := func(path string) bool { return fl.paths[path] }
	report, err := New(partOfTree{tree, taken}, baseURL).Rebuild(ctx, top, Options{Prune: true, Keep: taken})
	report.Written += fl.written
	report.Files = 0
	if err == nil {
		err = tree.Walk(ctx, "", func(string) error { report.Files++; return nil })
	}
	return report, err
}

// GenerateProofs writes to out/INDEX only what granary's client needs to check an index: its
// head, keys and records, and none of its packages' files. A whole tree that is there stays whole.
func GenerateProofs(ctx context.Context, snapshot *repo.Snapshot, blobs blob.Source, baseURL, out string) (Report, error) {
	tree, err := folderFor(snapshot, blobs, out)
	if err != nil {
		return Report{}, err
	}
	if isWholeTree(tree) {
		return Generate(ctx, snapshot, blobs, baseURL, out, Options{Prune: true})
	}
	unwanted := func(path string) bool { return !strings.HasPrefix(path, "v1/") || strings.HasPrefix(path, "v1/blobs/") }
	return New(partOfTree{tree, unwanted}, baseURL).Rebuild(ctx, snapshot, Options{Prune: true})
}

// isWholeTree goes by the folders that a whole tree has even without a package.
func isWholeTree(tree Dir) bool {
	return slices.ContainsFunc(formats.All(), func(f format.Format) bool {
		if _, configures := f.(format.Configurer); !configures {
			return false
		}
		_, err := os.Stat(filepath.Join(tree.Root, f.Name()))
		return err == nil
	})
}

// partOfTree passes over some paths, as if they were already right.
type partOfTree struct {
	Tree
	skips func(path string) bool
}

func (t partOfTree) Holds(ctx context.Context, file format.File) (bool, error) {
	if t.skips(file.Path) {
		return true, nil
	}
	return t.Tree.Holds(ctx, file)
}

type flattening struct {
	*Site
	family    view.Family
	snapshots map[string]*repo.Snapshot
	paths     map[string]bool
	written   int
}

func (fl *flattening) format(ctx context.Context, f format.Format, family []*repo.Snapshot) error {
	seen, names := map[index.ID]bool{}, map[string]bool{}
	for _, member := range family {
		err := member.WalkFormat(ctx, f.Name(), func(entry *repo.Entry) error {
			if seen[entry.ID] {
				return nil
			}
			seen[entry.ID] = true
			record, err := fl.addPackage(ctx, f, entry)
			if record.Available() {
				names[record.Name] = true
			}
			return err
		})
		if err != nil {
			return err
		}
	}
	if lister, lists := f.(format.Lister); lists {
		return fl.put(ctx, under(f, lister.Listing(slices.Sorted(maps.Keys(names)))))
	}
	return nil
}

func (fl *flattening) addPackage(ctx context.Context, f format.Format, entry *repo.Entry) (*index.Record, error) {
	parts, err := fl.family.Resolve(f, entry.Record.Name, func(name string) (*index.Record, error) {
		return fl.snapshots[name].Record(entry.ID)
	})
	if err != nil || len(parts) == 0 {
		return nil, err
	}
	record := withoutEvicted(f, view.Join(f, parts))
	var files []format.File
	for _, release := range record.Releases {
		files = append(files, Artifacts(f, record, release)...)
	}
	documents, err := Documents(f, record, fl.Location(fl.family.Settings[fl.family.Top]))
	if err != nil {
		return nil, err
	}
	return record, fl.put(ctx, append(files, documents...))
}

func (fl *flattening) put(ctx context.Context, files []format.File) error {
	for _, file := range files {
		fl.paths[file.Path] = true
		held, err := fl.tree.Holds(ctx, file)
		if err == nil && !held {
			fl.written++
			err = fl.tree.Write(ctx, 0, file)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// folderFor returns out/INDEX. Whatever does not belong to the tree is removed from it, so
// it must not be somebody's folder.
func folderFor(snapshot *repo.Snapshot, blobs blob.Source, out string) (Dir, error) {
	tree := Dir{Root: filepath.Join(out, snapshot.Head.Index), Blobs: blobs}
	entries, _ := os.ReadDir(tree.Root)
	isTree := slices.ContainsFunc(entries, func(entry os.DirEntry) bool { return entry.Name() == "v1" })
	if len(entries) > 0 && !isTree {
		return tree, index.Errorf(index.Conflict, "%s holds other files than a generated tree; move them, or choose another folder", tree.Root)
	}
	return tree, nil
}
