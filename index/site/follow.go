package site

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"os"

	"github.com/granary/granary/index"
	"github.com/granary/granary/index/disk"
	"github.com/granary/granary/index/internal/trie"
	"github.com/granary/granary/index/repo"
)

// Served returns the stored files of a record that an index's tree holds: those of
// releases that are neither revoked nor kept out by its lists. A nil record has none.
func Served(settings *index.Settings, record *index.Record) ([]index.File, error) {
	if record == nil {
		return nil, nil
	}
	record, err := Visible(settings, record)
	var files []index.File
	for _, release := range releasesOf(record) {
		files = append(files, release.Stored()...)
	}
	return files, err
}

// Objects returns the trie nodes, records and settings that a delta brings into the tree,
// and those that its head no longer reaches, at the cost of what differs. The tree must
// still hold the trie of delta.From.
func (s *Site) Objects(ctx context.Context, delta *repo.Delta) (added, replaced []index.Digest, err error) {
	from, stored := delta.From.Head, trie.Source(s.Nodes(ctx))
	root, made, err := trie.Update(stored, from.Trie, delta.TrieChanges())
	if err != nil {
		return nil, nil, err
	}
	reached, ignore := map[index.Digest]bool{}, func(string, index.Digest) {}
	err = trie.Walk(func(digest index.Digest) ([]byte, error) { return made[digest], nil }, root, func(node index.Digest) bool {
		reached[node] = true
		if made[node] != nil {
			added = append(added, node)
		}
		return made[node] != nil
	}, ignore)
	oldErr := trie.Walk(stored, from.Trie, func(node index.Digest) bool {
		if !reached[node] {
			replaced = append(replaced, node)
		}
		return !reached[node]
	}, ignore)
	err = errors.Join(err, oldErr)
	for _, change := range delta.Entries {
		if change.Old != nil {
			replaced = append(replaced, change.Old.Digest)
		}
		if change.New != nil {
			added = append(added, change.New.Digest)
		}
	}
	if to := delta.To.Head; to.Settings != from.Settings {
		added = append(added, to.Settings)
		replaced = append(replaced, from.Settings)
	}
	return added, replaced, err
}

// Stamp names everything that a tree is a function of.
func Stamp(baseURL string, snapshot *repo.Snapshot) string {
	return fmt.Sprintf("%d %s %s", Revision, baseURL, snapshot.Commit)
}

// CleanStop is a file that vouches for trees in folders from one run to the next. Delete
// it, durably, before writing to them.
type CleanStop string

// Stamps returns the [Stamp] of each tree that was left whole, by its index's name.
func (c CleanStop) Stamps() map[string]string {
	var stamps map[string]string
	if data, err := os.ReadFile(string(c)); err != nil || json.Unmarshal(data, &stamps) != nil {
		return nil
	}
	return stamps
}

// Note makes the folders durable and then writes the stamps. Where the system cannot sync
// a disk, it writes nothing.
func (c CleanStop) Note(stamps map[string]string, folders ...string) error {
	for _, folder := range folders {
		if err := SyncDisk(folder); errors.Is(err, errors.ErrUnsupported) {
			return nil
		} else if err != nil {
			return err
		}
	}
	data, _ := json.Marshal(stamps) // strings always encode
	return disk.WriteFile(string(c), data, 0o600)
}
