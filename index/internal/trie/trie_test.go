package trie

import (
	"fmt"
	"io/fs"
	"maps"
	"testing"

	"pgregory.net/rapid"

	"github.com/granary/granary/index"
)

func (n Nodes) source(digest index.Digest) ([]byte, error) {
	if n[digest] == nil {
		return nil, fs.ErrNotExist
	}
	return n[digest], nil
}

func TestTheTrieDependsOnItsKeysAlone(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		nodes, model := Nodes{}, map[string]index.Digest{}
		var root index.Digest
		for step := range rapid.IntRange(1, 6).Draw(t, "steps") {
			changes := map[string]index.Digest{}
			from, remove := rapid.IntRange(0, 100).Draw(t, "from"), rapid.Bool().Draw(t, "remove")
			for i := range rapid.SampledFrom([]int{1, 40, 64, 65, 130}).Draw(t, "count") {
				if key := fmt.Sprint("key", from+i); remove {
					changes[key] = ""
					delete(model, key)
				} else {
					model[key] = index.Sum(fmt.Append(nil, key, step))
					changes[key] = model[key]
				}
			}
			next, written, err := Update(nodes.source, root, changes)
			if whole, _, _ := Update(nil, "", model); err != nil || next != whole {
				t.Fatalf("step by step gives %s, all at once %s: %v", next, whole, err)
			}
			root = next
			maps.Copy(nodes, written)
		}
		for i := 0; i < 240; i += 17 {
			key := fmt.Sprint("key", i)
			if got, err := Lookup(nodes.source, root, key); err != nil || got != model[key] {
				t.Fatalf("%s is %q, not %q: %v", key, got, model[key], err)
			}
		}
	})
}

// Clients in other languages depend on these bytes.
func TestTheBytesOfANode(t *testing.T) {
	value := index.Sum(nil)
	for want, entries := range map[string]map[string]index.Digest{
		`{}`: nil,
		`{"entries":{"a":"` + string(value) + `","b\u003c":"` + string(value) + `"}}`: {"b<": value, "a": value},
	} {
		if root, nodes, err := Update(nil, "", entries); err != nil || string(nodes[root]) != want {
			t.Errorf("got %s, want %s: %v", nodes[root], want, err)
		}
	}
}

func FuzzLookup(f *testing.F) {
	f.Add([]byte(`{"entries":{"key":"../x"}}`))
	f.Add([]byte(`{"children":{"2":"00"}}`))
	f.Fuzz(func(t *testing.T, node []byte) {
		root := index.Sum(node)
		if value, err := Lookup(Nodes{root: node}.source, root, "key"); err == nil && value != "" && !value.Valid() {
			t.Fatalf("returned %q", value)
		}
	})
}
