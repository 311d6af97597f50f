package repo

import (
	"errors"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/go-git/go-git/v5/plumbing"
	gitobject "github.com/go-git/go-git/v5/plumbing/object"

	"github.com/granary/granary/index"
	"github.com/granary/granary/index/format/formats"
	"github.com/granary/granary/index/internal/trie"
	"github.com/granary/granary/signer"
)

// NodeSource returns a trie node by its digest. What it returns is checked.
type NodeSource func(digest index.Digest) ([]byte, error)

// Draft is a signed commit in memory. Store its pack, then swap the ref; Delta.To
// can be read once the pack is stored.
type Draft struct {
	Pack  Pack
	Delta *Delta
}

// NewChange starts the commit after s, to be signed under root. Its time never
// runs back, whatever the clock does.
func (s *Snapshot) NewChange(root *signer.Root, now time.Time) *index.Change {
	serial := int64(1)
	times := []time.Time{now, root.Time}
	if s.Head != nil {
		serial = s.Head.Serial + 1
		times = append(times, s.Head.Time)
	}
	return index.NewChange(s, formats.Rules, serial, slices.MaxFunc(times, time.Time.Compare))
}

// Draft signs a change that began with [Snapshot.NewChange] and has operations.
func (s *Snapshot) Draft(change *index.Change, keys *signer.Keyring, nodes NodeSource) (*Draft, error) {
	chain := keys.Chain()
	if len(change.Ops()) == 0 || len(s.Chain) > 0 && !chain.Has(s.Chain.Last()) {
		return nil, errors.New("nothing to commit, or the keys are not those of the index's newest trust root")
	}
	if root := chain.Last(); !change.Time().Before(root.Expires) {
		return nil, index.Errorf(index.Unavailable, "trust root %d expired on %s; the operator must run `granary trust rotate`",
			root.Number, root.Expires.Format(time.DateOnly))
	}
	delta, head, err := s.plan(change, chain, nodes)
	if err != nil {
		return nil, err
	}
	next := delta.To
	next.Head, err = head.Sign(keys.Head())
	if err != nil {
		return nil, err
	}
	pack := newPackWriter()
	next.tree, err = s.writeTree(delta, pack.add)
	if err != nil {
		return nil, err
	}
	next.message, err = message(change.Ops())
	if err != nil {
		return nil, err
	}
	commit, err := next.signedCommit(keys)
	if err != nil {
		return nil, err
	}
	next.Commit = pack.add(commit).String()
	draft := &Draft{Pack: pack.finish(), Delta: delta}
	draft.Pack.commit = next.Commit
	return draft, nil
}

// plan works out the files and the head that a change leads to. Writing and
// verifying both use it.
func (s *Snapshot) plan(change *index.Change, chain signer.Chain, nodes NodeSource) (*Delta, index.Head, error) {
	next := &Snapshot{Parent: s.Commit, Chain: chain, repo: s.repo, settings: s.settings}
	delta := &Delta{From: s, To: next}
	settings := change.Settings()
	if settings != s.Settings() {
		next.settings = &Entry{settings: settings}
		if err := next.settings.encode(settings.Marshal); err != nil {
			return nil, index.Head{}, err
		}
	}
	err := delta.addEntries(change)
	if err != nil {
		return nil, index.Head{}, err
	}
	slices.SortFunc(delta.Entries, func(a, b EntryChange) int { return strings.Compare(a.Either().Key, b.Either().Key) })

	head := index.Head{
		Format: index.FormatVersion, Index: settings.Name, Serial: change.Serial(), Root: len(chain),
		Time: change.Time(), Expires: change.Time().Add(settings.Lifetime()),
		Settings: next.settings.Digest, Volatile: settings.Volatile, Partial: settings.Partial(),
	}
	// Rules 1 go unsaid, so such a head has the bytes that the first release gave it.
	if version := max(s.RulesVersion(), change.RulesVersion()); version > 1 {
		head.Rules = version
	}
	switch {
	case s.Commit != "":
		head.Previous = s.Head.Digest()
		head.Since = s.Head.Since
		head.Trie = s.Head.Trie
	case s.Head != nil:
		head.Previous = s.Head.Digest()
		head.Since = head.Serial
	}
	head.Trie, delta.Nodes, err = trie.Update(trie.Source(nodes), head.Trie, delta.TrieChanges())
	return delta, head, err
}

func (e *Entry) encode(marshal func() ([]byte, error)) (err error) {
	e.Data, err = marshal()
	e.Digest = index.Sum(e.Data)
	return err
}

// addEntries adds the records and key lists that a change touches.
func (d *Delta) addEntries(change *index.Change) error {
	for id, record := range change.Records() {
		var entry *Entry
		if record != nil {
			entry = &Entry{Key: id.String(), ID: id, Record: record}
		}
		if err := d.add(recordPath(id), entry); err != nil {
			return err
		}
	}
	for identity, list := range change.KeyLists() {
		entry := &Entry{Key: index.KeyListKey(identity), KeyList: list}
		if err := entry.encode(list.Marshal); err != nil {
			return err
		}
		if err := d.add(keyListPath(identity), entry); err != nil {
			return err
		}
	}
	return nil
}

func (d *Delta) add(path string, entry *Entry) error {
	old, err := d.From.entry(path)
	if err == nil && entry != nil && entry.Record != nil {
		err = entry.encodeRecord(old)
	}
	// Operations may cancel out, as a yank and an unyank do.
	if old != entry && (old == nil || entry == nil || old.Digest != entry.Digest) {
		d.Entries = append(d.Entries, EntryChange{old, entry})
	}
	return err
}

// writeTree hands add every object that the tree of delta.To needs beyond those of s.
func (s *Snapshot) writeTree(delta *Delta, add func(object) plumbing.Hash) (plumbing.Hash, error) {
	next := delta.To
	files := map[string]plumbing.Hash{headFile: add(object{plumbing.BlobObject, next.Head.Bytes()})}
	for _, root := range next.Chain[len(s.Chain):] {
		files[rootPath(root.Number)] = add(object{plumbing.BlobObject, root.Bytes()})
	}
	written := map[string]*Entry{}
	if next.settings != s.settings {
		written[settingsFile] = next.settings
	}
	for _, change := range delta.Entries {
		written[change.Either().path()] = change.New
	}
	for _, path := range slices.Sorted(maps.Keys(written)) {
		files[path] = plumbing.ZeroHash // deletes it
		if written[path] != nil {
			files[path] = add(object{plumbing.BlobObject, written[path].Data})
			s.repo.keepEntry(files[path], written[path])
		}
	}
	return s.repo.objects.edit(s.tree, files, add)
}

func (s *Snapshot) signedCommit(keys *signer.Keyring) (object, error) {
	author := gitobject.Signature{Name: index.System, When: s.Head.Time}
	commit := gitobject.Commit{Author: author, Committer: author, Message: s.message, TreeHash: s.tree}
	if s.Parent != "" {
		commit.ParentHashes = []plumbing.Hash{plumbing.NewHash(s.Parent)}
	}
	unsigned, err := encode(commit.Encode)
	if err != nil {
		return object{}, err
	}
	commit.PGPSignature, err = keys.SignCommit(unsigned.data, s.Head.Time)
	if err != nil {
		return object{}, err
	}
	return encode(commit.Encode)
}
