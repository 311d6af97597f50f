package repo

import (
	"context"
	"fmt"
	"strings"

	"github.com/go-git/go-git/v5/plumbing"
	gitobject "github.com/go-git/go-git/v5/plumbing/object"

	"github.com/granary/granary/index"
	"github.com/granary/granary/index/format/formats"
	"github.com/granary/granary/index/internal/cache"
	"github.com/granary/granary/signer"
)

// Snapshot is an index at one commit. It never changes, and implements [index.State].
// Reading one checks no signature of the commit or head: that is [Repo.Verify].
type Snapshot struct {
	Commit string // "" for [Repo.Empty]
	Parent string // "" for an index's first commit
	Head   *index.Head
	Chain  signer.Chain

	repo     *Repo
	tree     plumbing.Hash
	message  string
	settings *Entry
}

// Entry is a stored record, key list or settings file. It is shared: never change it.
type Entry struct {
	Key      string // in the trie; none for the settings
	Data     []byte
	Digest   index.Digest
	ID       index.ID // of a record
	Record   *index.Record
	KeyList  *index.KeyList
	settings *index.Settings
	lines    [][]byte // of the record's releases, if they are known apart
}

var (
	entries = cache.New[objectKey, *Entry](32 << 20)
	chains  = cache.New[objectKey, signer.Chain](1 << 20)
)

// Empty is the state before an index's first commit. If the index replaces a deleted
// one, last is that one's final head, whose serial it continues.
func (r *Repo) Empty(last *index.Head) *Snapshot { return &Snapshot{repo: r, Head: last} }

// At returns the index at a commit, given by its full id.
func (r *Repo) At(commit string) (*Snapshot, error) {
	decoded, err := r.commit(commit)
	if err != nil {
		return nil, err
	}
	s := &Snapshot{Commit: commit, Parent: parentOf(decoded), repo: r, tree: decoded.TreeHash, message: decoded.Message}
	if err := s.load(); err != nil {
		return nil, fmt.Errorf("commit %s: %w", commit, err)
	}
	return s, nil
}

func (r *Repo) commit(id string) (*gitobject.Commit, error) {
	if !plumbing.IsHash(id) {
		return nil, index.Errorf(index.Invalid, "%q is not the id of a commit", id)
	}
	hash := plumbing.NewHash(id)
	raw, err := r.objects.read(plumbing.CommitObject, hash)
	if err != nil {
		return nil, err
	}
	commit := new(gitobject.Commit)
	if err := commit.Decode(raw.encoded(hash)); err != nil {
		return nil, err
	}
	if len(commit.ParentHashes) > 1 {
		return nil, index.Errorf(index.Untrusted, "commit %s is a merge, and an index's history is one line", id)
	}
	return commit, nil
}

func parentOf(commit *gitobject.Commit) string {
	if len(commit.ParentHashes) == 0 {
		return ""
	}
	return commit.ParentHashes[0].String()
}

func (s *Snapshot) load() error {
	data, err := s.file(headFile)
	if err != nil {
		return err
	}
	s.Head, err = index.ParseHead(data)
	if err != nil {
		return err
	}
	s.settings, err = s.entry(settingsFile)
	if err != nil {
		return err
	}
	if s.settings == nil || index.CheckName(s.Head.Index) != nil {
		return index.Errorf(index.Untrusted, "it lacks %s, or its head names no index", settingsFile)
	}
	return s.loadChain()
}

func (s *Snapshot) file(path string) ([]byte, error) {
	hash, err := s.repo.objects.lookup(s.tree, path)
	if err != nil {
		return nil, err
	}
	if hash.IsZero() {
		return nil, index.Errorf(index.Untrusted, "it lacks %s", path)
	}
	blob, err := s.repo.objects.read(plumbing.BlobObject, hash)
	return blob.data, err
}

func (s *Snapshot) loadChain() error {
	folder, err := s.repo.objects.lookup(s.tree, rootsFolder)
	if err != nil {
		return err
	}
	key := objectKey{s.repo.objects.serial, folder}
	s.Chain, _ = chains.Get(key)
	if len(s.Chain) == s.Head.Root {
		return nil
	}
	for s.Chain = nil; len(s.Chain) < s.Head.Root; {
		data, err := s.file(rootPath(len(s.Chain) + 1))
		if err != nil {
			return err
		}
		s.Chain, err = s.Chain.Extend(data)
		if err != nil {
			return index.Errorf(index.Untrusted, "%w", err)
		}
	}
	chains.Put(key, s.Chain, 4096*len(s.Chain))
	return nil
}

func (s *Snapshot) entry(path string) (*Entry, error) {
	hash, err := s.repo.objects.lookup(s.tree, path)
	if err != nil {
		return nil, err
	}
	return s.repo.entry(path, hash, true, nil)
}

// entry reads the file at path. It is nil for the zero hash. old may be an earlier version.
func (r *Repo) entry(path string, hash plumbing.Hash, keep bool, old *Entry) (*Entry, error) {
	entry, found := entries.Get(objectKey{r.objects.serial, hash})
	if hash.IsZero() {
		return nil, nil
	}
	if !found {
		blob, err := r.objects.read(plumbing.BlobObject, hash)
		if err != nil {
			return nil, err
		}
		entry, err = parseEntry(path, blob.data, old)
		if err != nil {
			return nil, fmt.Errorf("%s: %w", path, err)
		}
		if keep {
			r.keepEntry(hash, entry)
		}
	}
	if entry.path() != path {
		return nil, index.Errorf(index.Untrusted, "%s holds what belongs at %s", path, entry.path())
	}
	return entry, nil
}

func (r *Repo) keepEntry(hash plumbing.Hash, entry *Entry) {
	entries.Put(objectKey{r.objects.serial, hash}, entry, 3*len(entry.Data))
}

func parseEntry(path string, data []byte, old *Entry) (entry *Entry, err error) {
	entry = &Entry{Data: data, Digest: index.Sum(data)}
	switch folder, _, _ := strings.Cut(path, "/"); folder {
	case settingsFile:
		entry.settings, err = index.ParseSettings(data)
	case keyListsFolder:
		entry.KeyList, err = index.ParseKeyList(data)
		if err == nil {
			entry.Key = index.KeyListKey(entry.KeyList.Identity)
		}
	default:
		if err := entry.parseRecord(old); err != nil {
			return nil, err
		}
		rules, err := formats.Rules(entry.Record.Format)
		if err != nil {
			return nil, fmt.Errorf("the format %q: %w", entry.Record.Format, signer.ErrNewerFormat)
		}
		entry.ID = index.IDOf(rules, entry.Record.Name)
		entry.Key = entry.ID.String()
	}
	return entry, err
}

func (e *Entry) path() string {
	switch {
	case e.Record != nil:
		return recordPath(e.ID)
	case e.KeyList != nil:
		return keyListPath(e.KeyList.Identity)
	default:
		return settingsFile
	}
}

// Settings implements [index.State].
func (s *Snapshot) Settings() *index.Settings {
	if s.settings == nil {
		return nil
	}
	return s.settings.settings
}

// RulesVersion is the version of the rules that the head names. See [index.RulesVersion].
func (s *Snapshot) RulesVersion() int {
	if s.Commit == "" { // the head, if any, is of a deleted index
		return 1
	}
	return max(s.Head.Rules, 1)
}

// SettingsEntry returns index.json as it is stored.
func (s *Snapshot) SettingsEntry() *Entry { return s.settings }

// Record implements [index.State].
func (s *Snapshot) Record(id index.ID) (*index.Record, error) {
	entry, err := s.entry(recordPath(id))
	if entry == nil {
		return nil, err
	}
	return entry.Record, nil
}

// KeyList implements [index.State].
func (s *Snapshot) KeyList(identity string) (*index.KeyList, error) {
	entry, err := s.entry(keyListPath(identity))
	if entry == nil {
		return nil, err
	}
	return entry.KeyList, nil
}

// Walk visits every key list and record, in a fixed order.
func (s *Snapshot) Walk(ctx context.Context, visit func(*Entry) error) error {
	if err := s.walk(ctx, keyListsFolder, visit); err != nil {
		return err
	}
	return s.walk(ctx, packagesFolder, visit)
}

// WalkFormat visits the records of one format.
func (s *Snapshot) WalkFormat(ctx context.Context, format string, visit func(*Entry) error) error {
	return s.walk(ctx, packagesFolder+"/"+format, visit)
}

func (s *Snapshot) walk(ctx context.Context, folder string, visit func(*Entry) error) error {
	hash, err := s.repo.objects.lookup(s.tree, folder)
	if err != nil {
		return err
	}
	return s.repo.objects.diff(folder+"/", plumbing.ZeroHash, hash, func(file fileChange) error {
		if err := ctx.Err(); err != nil {
			return err
		}
		entry, err := s.repo.entry(file.path, file.new, false, nil) // a walk would only flush the cache
		if err != nil {
			return err
		}
		return visit(entry)
	})
}
