package repo

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/granary/granary/index"
)

// ErrNotAncestor means that a history does not hold a commit that it was expected to.
var ErrNotAncestor = errors.New("the history was rewritten or rolled back")

// Delta is what differs between two snapshots.
type Delta struct {
	From, To *Snapshot
	Entries  []EntryChange // records and key lists
	// Nodes holds the new trie nodes of a commit that this process made, else nil.
	Nodes map[index.Digest][]byte
}

// EntryChange is one record or key list before and after. Either may be nil.
type EntryChange struct{ Old, New *Entry }

// Either returns the new entry, or the old one if it was deleted.
func (c EntryChange) Either() *Entry {
	if c.New != nil {
		return c.New
	}
	return c.Old
}

// Records returns the record before and after; both are nil for a key list.
func (c EntryChange) Records() (before, after *index.Record) {
	if c.Old != nil {
		before = c.Old.Record
	}
	if c.New != nil {
		after = c.New.Record
	}
	return before, after
}

// TrieChanges maps each changed key to its digest, or to "" if it was deleted.
func (d *Delta) TrieChanges() map[string]index.Digest {
	changes := make(map[string]index.Digest, len(d.Entries))
	for _, change := range d.Entries {
		changes[change.Either().Key] = ""
		if change.New != nil {
			changes[change.New.Key] = change.New.Digest
		}
	}
	return changes
}

// Diff compares two snapshots of one repository, at the cost of what differs.
func Diff(from, to *Snapshot) (*Delta, error) {
	delta := &Delta{From: from, To: to}
	r := to.repo
	err := r.objects.diff("", from.tree, to.tree, func(file fileChange) error {
		if !strings.HasPrefix(file.path, packagesFolder+"/") && !strings.HasPrefix(file.path, keyListsFolder+"/") {
			return nil
		}
		before, errBefore := r.entry(file.path, file.old, false, nil)
		after, errAfter := r.entry(file.path, file.new, true, before)
		delta.Entries = append(delta.Entries, EntryChange{before, after})
		return errors.Join(errBefore, errAfter)
	})
	return delta, err
}

// Log returns the ids of the commits after since up to tip, oldest first. An empty
// since means all that the repository has.
func (r *Repo) Log(ctx context.Context, since, tip string) ([]string, error) {
	var ids []string
	err := r.back(ctx, tip, func(id string) bool {
		if id != since {
			ids = append(ids, id)
		}
		return id != since
	})
	if errors.Is(err, errNoMoreHistory) {
		if since != "" {
			return nil, index.Errorf(index.Untrusted, "commit %s is not an ancestor of %s: %w", since, tip, ErrNotAncestor)
		}
		err = nil
	}
	slices.Reverse(ids)
	return ids, err
}

var errNoMoreHistory = errors.New("no more history")

// back visits commits from tip towards the first, for as long as more asks.
func (r *Repo) back(ctx context.Context, tip string, more func(id string) bool) error {
	data, _ := os.ReadFile(filepath.Join(r.dir, "shallow")) // a full clone has none
	cutOff := strings.Fields(string(data))
	for id := tip; more(id); {
		commit, err := r.commit(id)
		err = errors.Join(err, ctx.Err())
		if err != nil {
			return err
		}
		if len(commit.ParentHashes) == 0 || slices.Contains(cutOff, id) {
			return errNoMoreHistory
		}
		id = parentOf(commit)
	}
	return nil
}

// Ancestor returns the commit at or before s whose id starts with prefix.
func (s *Snapshot) Ancestor(ctx context.Context, prefix string) (*Snapshot, error) {
	const shortest = 4
	var found string
	err := s.repo.back(ctx, s.Commit, func(id string) bool {
		found = id
		return len(prefix) < shortest || !strings.HasPrefix(id, strings.ToLower(prefix))
	})
	if errors.Is(err, errNoMoreHistory) {
		return nil, index.Errorf(index.NotFound, "index %s has no commit %q; give an id from `git log`", s.Head.Index, prefix)
	}
	if err != nil {
		return nil, err
	}
	return s.repo.At(found)
}

// AtSerial returns the commit at or before s that has a serial.
func (s *Snapshot) AtSerial(ctx context.Context, serial int64) (*Snapshot, error) {
	var found string
	steps := s.Head.Serial - serial + 1
	err := s.repo.back(ctx, s.Commit, func(id string) bool {
		found = id
		steps--
		return steps > 0
	})
	if errors.Is(err, errNoMoreHistory) || steps < 0 {
		return nil, index.Errorf(index.NotFound, "index %s has no commit with the serial %d", s.Head.Index, serial)
	}
	if err != nil {
		return nil, err
	}
	return s.repo.At(found)
}

// Replay visits each commit after from up to to, as a delta from the one before.
// from may be [Repo.Empty].
func Replay(ctx context.Context, from, to *Snapshot, visit func(*Delta) error) error {
	ids, err := to.repo.Log(ctx, from.Commit, to.Commit)
	if err != nil {
		return err
	}
	for _, id := range ids {
		next, err := to.repo.At(id)
		err = errors.Join(err, ctx.Err())
		if err != nil {
			return err
		}
		delta, err := Diff(from, next)
		if err == nil {
			err = visit(delta)
		}
		if err != nil {
			return fmt.Errorf("commit %s (serial %d): %w", id, next.Head.Serial, err)
		}
		from = next
	}
	return nil
}
