package repo

import (
	"bytes"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/go-git/go-git/v5/plumbing"
)

func TestSearchFindsWhatIsThereHoweverHashesAreSpread(t *testing.T) {
	random := rand.NewChaCha8([32]byte{})
	for _, count := range []int{0, 1, searchWindow - 1, searchWindow, searchWindow + 1, 5000} {
		for _, prefix := range []string{"\x07", "\x07\x00\x00", "\x07\xff\xff"} { // even, all low, all high
			hashes := make([]plumbing.Hash, 2*count+1)
			for i := range hashes {
				_, _ = random.Read(hashes[i][copy(hashes[i][:], prefix):])
			}
			slices.SortFunc(hashes, func(a, b plumbing.Hash) int { return bytes.Compare(a[:], b[:]) })
			const first = 3 // hashes that start with a lower byte
			data := make([]byte, hashesStart+first*hashSize)
			for i := 1; i < len(hashes); i += 2 { // so that an absent one lies on both sides of each
				data = append(data, hashes[i][:]...)
			}
			p := &pack{index: bytes.NewReader(data)}
			for i, hash := range hashes {
				position, found, err := p.search(hash, first, first+int64(count))
				if err != nil || found != (i%2 == 1) || found && position != first+int64(i/2) {
					t.Fatalf("number %d among %d that start with %q: %d, %v, %v", i, count, prefix, position, found, err)
				}
			}
		}
	}
}
