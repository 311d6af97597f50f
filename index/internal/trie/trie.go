// Package trie is the hash trie that proves what an index holds, and what it lacks.
//
// A key's place is the hexadecimal SHA-256 of the key. A set of at most 64 keys is
// a leaf, {"entries":{KEY:DIGEST}}. A larger set is a branch, {"children":{DIGIT:DIGEST}},
// split by the next digit of each place. A node is named by the digest of its
// bytes, and the shape depends on the keys alone, never on the order of changes.
package trie

import (
	"encoding/json"
	"fmt"
	"maps"

	"github.com/granary/granary/index"
)

const leafSize = 64

type node struct {
	Children map[string]index.Digest `json:"children,omitempty"`
	Entries  map[string]index.Digest `json:"entries,omitempty"`
}

// Source returns the bytes of a node. The trie checks them against the digest.
type Source func(digest index.Digest) ([]byte, error)

// Nodes is encoded nodes by digest.
type Nodes map[index.Digest][]byte

func (s Source) load(digest index.Digest) (node, error) {
	var n node
	if !digest.Valid() {
		return n, index.Errorf(index.Untrusted, "the trie names a malformed digest")
	}
	data, err := s(digest)
	if err != nil {
		return n, fmt.Errorf("trie node %s: %w", digest, err)
	}
	genuine := index.Sum(data) == digest
	if genuine {
		err = json.Unmarshal(data, &n)
	}
	if !genuine || err != nil {
		return n, index.Errorf(index.Untrusted, "trie node %s is not what the signed head names", digest)
	}
	return n, nil
}

func digit(key string, depth int) string { return string(index.Sum([]byte(key))[depth : depth+1]) }

// Lookup returns the digest stored under key, or "" with proof that there is none.
func Lookup(source Source, root index.Digest, key string) (index.Digest, error) {
	next := root
	for _, d := range index.Sum([]byte(key)) {
		n, err := source.load(next)
		if err != nil {
			return "", err
		}
		if n.Children == nil {
			value, found := n.Entries[key]
			if found && !value.Valid() {
				return "", index.Errorf(index.Untrusted, "the trie names a malformed digest for %s", key)
			}
			return value, nil
		}
		next = n.Children[string(d)]
		if next == "" {
			return "", nil
		}
	}
	return "", index.Errorf(index.Untrusted, "the trie is deeper than a digest is long")
}

// Walk visits every entry under root. It enters a node only if enter allows it.
func Walk(source Source, root index.Digest, enter func(index.Digest) bool, visit func(key string, value index.Digest)) error {
	if !enter(root) {
		return nil
	}
	n, err := source.load(root)
	if err != nil {
		return err
	}
	for key, value := range n.Entries {
		visit(key, value)
	}
	for _, child := range n.Children {
		if err := Walk(source, child, enter, visit); err != nil {
			return err
		}
	}
	return nil
}

// Update returns the root after changes, where an empty digest removes a key, and
// the nodes that it wrote. An empty root is the empty trie, and needs no source.
func Update(source Source, root index.Digest, changes map[string]index.Digest) (index.Digest, Nodes, error) {
	u := updater{written: Nodes{}}
	u.source = func(digest index.Digest) ([]byte, error) {
		if data, ok := u.written[digest]; ok {
			return data, nil
		}
		return source(digest)
	}
	if root != "" && len(changes) == 0 {
		return root, u.written, nil
	}
	root, err := u.update(root, changes, 0)
	if err == nil && root == "" {
		root = u.write(node{})
	}
	return root, u.written, err
}

type updater struct {
	source  Source
	written Nodes
}

// update returns "" for a subtrie left empty.
func (u *updater) update(digest index.Digest, changes map[string]index.Digest, depth int) (index.Digest, error) {
	var n node
	if digest != "" {
		var err error
		n, err = u.source.load(digest)
		if err != nil {
			return "", err
		}
	}
	if n.Children == nil {
		entries := make(map[string]index.Digest, len(n.Entries)+len(changes))
		maps.Copy(entries, n.Entries)
		maps.Copy(entries, changes)
		maps.DeleteFunc(entries, func(_ string, value index.Digest) bool { return value == "" })
		if len(entries) <= leafSize {
			return u.leaf(entries), nil
		}
		n, changes = node{Children: map[string]index.Digest{}}, entries
	}
	groups := map[string]map[string]index.Digest{}
	shrinks := false
	for key, value := range changes {
		d := digit(key, depth)
		if groups[d] == nil {
			groups[d] = map[string]index.Digest{}
		}
		groups[d][key] = value
		shrinks = shrinks || value == ""
	}
	for d, group := range groups {
		child, err := u.update(n.Children[d], group, depth+1)
		if err != nil {
			return "", err
		}
		n.Children[d] = child
		if child == "" {
			delete(n.Children, d)
		}
	}
	if shrinks {
		return u.collapse(n)
	}
	return u.write(n), nil
}

// collapse writes a branch, as a leaf if few enough keys remain under it.
func (u *updater) collapse(branch node) (index.Digest, error) {
	entries := map[string]index.Digest{}
	for _, digest := range branch.Children {
		child, err := u.source.load(digest)
		if err != nil {
			return "", err
		}
		maps.Copy(entries, child.Entries)
		if child.Children != nil || len(entries) > leafSize {
			return u.write(branch), nil
		}
	}
	for _, digest := range branch.Children {
		delete(u.written, digest)
	}
	return u.leaf(entries), nil
}

func (u *updater) leaf(entries map[string]index.Digest) index.Digest {
	if len(entries) == 0 {
		return ""
	}
	return u.write(node{Entries: entries})
}

func (u *updater) write(n node) index.Digest {
	data, _ := json.Marshal(n) // maps of strings always encode, with sorted keys
	digest := index.Sum(data)
	u.written[digest] = data
	return digest
}
