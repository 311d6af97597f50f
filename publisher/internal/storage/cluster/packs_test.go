package cluster

import (
	"testing"
)

func FuzzSplitCommit(f *testing.F) {
	f.Add([]byte("a pack with its twenty-byte sum; index\x00\x00\x00\x05"))
	f.Add([]byte("\xff\xff\xff\xff"))
	f.Add([]byte{})
	f.Fuzz(func(t *testing.T, data []byte) {
		if pack, err := splitCommit(data); err == nil && len(pack.Data)+len(pack.Index)+4 != len(data) {
			t.Errorf("%d bytes give %d and %d", len(data), len(pack.Data), len(pack.Index))
		}
	})
}
