package repo

import (
	"maps"
	"slices"
	"sort"
	"strconv"
	"strings"

	"github.com/go-git/go-git/v5/plumbing"
	"github.com/go-git/go-git/v5/plumbing/filemode"
	gitobject "github.com/go-git/go-git/v5/plumbing/object"

	"github.com/granary/granary/index"
	"github.com/granary/granary/index/internal/cache"
)

// The layout of a commit's tree.
const (
	headFile       = "head.json"
	settingsFile   = "index.json"
	rootsFolder    = "keys"
	packagesFolder = "packages"
	keyListsFolder = "identities"
	maxTreeDepth   = 6
)

func rootPath(number int) string { return rootsFolder + "/" + strconv.Itoa(number) + ".json" }

// recordPath spreads a million packages over 4,096 folders. Small folders keep
// each commit small, since a commit rewrites every folder above its file.
func recordPath(id index.ID) string {
	sum := string(index.Sum([]byte(id.String())))
	return packagesFolder + "/" + id.Format + "/" + sum[:1] + "/" + sum[1:2] + "/" + sum[2:3] + "/" + index.FileName(id.Key) + ".json"
}

func keyListPath(identity string) string {
	return keyListsFolder + "/" + string(index.Sum([]byte(index.KeyListKey(identity))))[:2] + "/" + index.FileName(identity) + ".json"
}

type objectKey struct {
	store uint64
	hash  plumbing.Hash
}

var trees = cache.New[objectKey, []gitobject.TreeEntry](8 << 20)

func (s *objectStore) keepTree(hash plumbing.Hash, entries []gitobject.TreeEntry) {
	trees.Put(objectKey{s.serial, hash}, entries, 80*len(entries))
}

// tree returns a folder's entries, which are shared. The zero hash is an empty folder.
func (s *objectStore) tree(hash plumbing.Hash) ([]gitobject.TreeEntry, error) {
	entries, found := trees.Get(objectKey{s.serial, hash})
	if found || hash.IsZero() {
		return entries, nil
	}
	raw, err := s.read(plumbing.TreeObject, hash)
	if err != nil {
		return nil, err
	}
	var tree gitobject.Tree
	if err := tree.Decode(raw.encoded(hash)); err != nil {
		return nil, err
	}
	// With one name twice, git and granary could each see another file.
	names := make(map[string]bool, len(tree.Entries))
	for _, entry := range tree.Entries {
		if names[entry.Name] || entry.Mode != filemode.Dir && entry.Mode != filemode.Regular {
			return nil, index.Errorf(index.Untrusted, "git tree %s holds %q twice, or as neither file nor folder", hash, entry.Name)
		}
		names[entry.Name] = true
	}
	s.keepTree(hash, tree.Entries)
	return tree.Entries, nil
}

// lookup returns the hash at a path under root, or the zero hash.
func (s *objectStore) lookup(root plumbing.Hash, path string) (plumbing.Hash, error) {
	for name := range strings.SplitSeq(path, "/") {
		entries, err := s.tree(root)
		i := slices.IndexFunc(entries, func(entry gitobject.TreeEntry) bool { return entry.Name == name })
		if i < 0 {
			return plumbing.ZeroHash, err
		}
		root = entries[i].Hash
	}
	return root, nil
}

// fileChange is one file that differs between two trees. A zero hash is absence.
type fileChange struct {
	path     string
	old, new plumbing.Hash
}

// diff visits the files that differ between two folders, in order.
func (s *objectStore) diff(prefix string, from, to plumbing.Hash, visit func(fileChange) error) error {
	if from == to {
		return nil
	}
	if strings.Count(prefix, "/") > maxTreeDepth {
		return index.Errorf(index.Untrusted, "%s is nested deeper than any folder of an index", prefix)
	}
	sides := map[string][2]plumbing.Hash{} // a folder's name ends in a slash
	for side, hash := range []plumbing.Hash{from, to} {
		entries, err := s.tree(hash)
		if err != nil {
			return err
		}
		for _, entry := range entries {
			name := entry.Name
			if entry.Mode == filemode.Dir {
				name += "/"
			}
			pair := sides[name]
			pair[side] = entry.Hash
			if pair[0] == pair[1] {
				delete(sides, name)
			} else {
				sides[name] = pair
			}
		}
	}
	for _, name := range slices.Sorted(maps.Keys(sides)) {
		var err error
		if pair := sides[name]; strings.HasSuffix(name, "/") {
			err = s.diff(prefix+name, pair[0], pair[1], visit)
		} else {
			err = visit(fileChange{prefix + name, pair[0], pair[1]})
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// edit returns the folder with files set, or removed by a zero hash, and hands each
// new tree to add. A folder left empty is the zero hash.
func (s *objectStore) edit(folder plumbing.Hash, files map[string]plumbing.Hash, add func(object) plumbing.Hash) (plumbing.Hash, error) {
	shared, err := s.tree(folder)
	if err != nil {
		return plumbing.ZeroHash, err
	}
	entries := append(make([]gitobject.TreeEntry, 0, len(shared)+1), shared...)
	slot := func(name string, mode filemode.FileMode) *plumbing.Hash {
		i := slices.IndexFunc(entries, func(entry gitobject.TreeEntry) bool { return entry.Name == name })
		if i < 0 {
			i = len(entries)
			entries = append(entries, gitobject.TreeEntry{Name: name, Mode: mode})
		}
		return &entries[i].Hash
	}
	below := map[string]map[string]plumbing.Hash{}
	for path, hash := range files {
		name, rest, nested := strings.Cut(path, "/")
		switch {
		case !nested:
			*slot(name, filemode.Regular) = hash
		case below[name] == nil:
			below[name] = map[string]plumbing.Hash{rest: hash}
		default:
			below[name][rest] = hash
		}
	}
	for name, files := range below {
		child := slot(name, filemode.Dir)
		*child, err = s.edit(*child, files, add)
		if err != nil {
			return plumbing.ZeroHash, err
		}
	}
	entries = slices.DeleteFunc(entries, func(entry gitobject.TreeEntry) bool { return entry.Hash.IsZero() })
	if len(entries) == 0 {
		return plumbing.ZeroHash, nil
	}
	if len(entries) != len(shared) || len(files) > 1 {
		sort.Sort(gitobject.TreeEntrySorter(entries))
	}
	hash := add(encodeTree(entries))
	s.keepTree(hash, entries)
	return hash, nil
}

// encodeTree does what go-git's encoder does without its formatting, which would
// cost more than the rest of a commit.
func encodeTree(sorted []gitobject.TreeEntry) object {
	data := make([]byte, 0, 64*len(sorted))
	for _, entry := range sorted {
		data = append(strconv.AppendUint(data, uint64(entry.Mode), 8), ' ')
		data = append(append(append(data, entry.Name...), 0), entry.Hash[:]...)
	}
	return object{plumbing.TreeObject, data}
}
