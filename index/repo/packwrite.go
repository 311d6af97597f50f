package repo

import (
	"bytes"
	"crypto/sha1"
	"encoding/binary"
	"errors"
	"hash/adler32"
	"hash/crc32"
	"os"
	"path/filepath"
	"slices"
	"sync"

	"github.com/go-git/go-git/v5/plumbing"
	"github.com/klauspost/compress/zlib"

	"github.com/granary/granary/index/disk"
)

// Pack is a git pack file with its index, in memory.
type Pack struct {
	Name        string // pack-HASH
	Data, Index []byte

	commit string // of a [Draft]
}

var deflaters = sync.Pool{New: func() any {
	deflater, _ := zlib.NewWriterLevel(nil, 3) // the level is valid
	return deflater
}}

type packEntry struct {
	hash        plumbing.Hash
	crc, offset uint32
}

// packWriter collects the objects of one commit, which stay far below 2 GiB.
type packWriter struct {
	data    bytes.Buffer
	entries []packEntry
	seen    map[plumbing.Hash]bool
}

func newPackWriter() *packWriter {
	w := &packWriter{seen: map[plumbing.Hash]bool{}}
	w.data.Grow(8 << 10)
	w.data.WriteString("PACK\x00\x00\x00\x02\x00\x00\x00\x00")
	return w
}

func (w *packWriter) add(o object) plumbing.Hash {
	hash := o.hash()
	if w.seen[hash] {
		return hash
	}
	w.seen[hash] = true
	start := w.data.Len()
	first := byte(o.kind)<<4 | byte(len(o.data)&15)
	rest := uint64(len(o.data) >> 4)
	if rest == 0 {
		w.data.WriteByte(first)
	} else {
		w.data.Write(binary.AppendUvarint([]byte{first | 0x80}, rest))
	}
	w.deflate(o)
	w.entries = append(w.entries, packEntry{hash, crc32.ChecksumIEEE(w.data.Bytes()[start:]), uint32(start)})
	return hash
}

func (w *packWriter) deflate(o object) {
	if size := len(o.data); o.kind == plumbing.TreeObject && size <= 0xffff {
		// A tree is mostly hashes, which do not compress: one stored block.
		w.data.Write([]byte{0x78, 0x01, 0x01, byte(size), byte(size >> 8), ^byte(size), ^byte(size >> 8)})
		w.data.Write(o.data)
		w.data.Write(binary.BigEndian.AppendUint32(nil, adler32.Checksum(o.data)))
		return
	}
	deflater := deflaters.Get().(*zlib.Writer)
	defer deflaters.Put(deflater)
	deflater.Reset(&w.data)
	_, _ = deflater.Write(o.data) // to memory
	_ = deflater.Close()
}

func (w *packWriter) finish() Pack {
	binary.BigEndian.PutUint32(w.data.Bytes()[8:], uint32(len(w.entries)))
	sum := plumbing.Hash(sha1.Sum(w.data.Bytes()))
	w.data.Write(sum[:])

	slices.SortFunc(w.entries, func(a, b packEntry) int { return bytes.Compare(a.hash[:], b.hash[:]) })
	index := append(make([]byte, 0, int(hashesStart)+28*len(w.entries)+40), indexMagic...)
	count := 0
	for first := range 256 {
		for count < len(w.entries) && int(w.entries[count].hash[0]) <= first {
			count++
		}
		index = binary.BigEndian.AppendUint32(index, uint32(count))
	}
	for _, entry := range w.entries {
		index = append(index, entry.hash[:]...)
	}
	for _, entry := range w.entries {
		index = binary.BigEndian.AppendUint32(index, entry.crc)
	}
	for _, entry := range w.entries {
		index = binary.BigEndian.AppendUint32(index, entry.offset)
	}
	index = append(index, sum[:]...)
	indexSum := sha1.Sum(index)
	return Pack{Name: "pack-" + sum.String(), Data: w.data.Bytes(), Index: append(index, indexSum[:]...)}
}

// Store adds a pack to the repository, durably. Nothing refers to it before [Repo.Swap].
func (r *Repo) Store(p Pack) error {
	dir := r.objects.packDir
	base := filepath.Join(dir, p.Name)
	var indexTemp string
	var indexErr error
	var together sync.WaitGroup // so that they share one flush of the disk
	if p.commit != "" {
		together.Go(func() {
			r.refMu.Lock()
			defer r.refMu.Unlock()
			_ = r.stageRef(p.commit) // else Swap tries again
		})
	}
	together.Go(func() { indexTemp, indexErr = disk.WriteTemp(dir, p.Index, 0o644) })
	packTemp, err := disk.WriteTemp(dir, p.Data, 0o644)
	together.Wait()
	err = errors.Join(err, indexErr)
	if err == nil {
		err = os.Rename(packTemp, base+".pack")
	}
	if err == nil {
		err = disk.Rename(indexTemp, base+".idx") // last, since git finds a pack by its index
	}
	if err != nil {
		_ = os.Remove(packTemp) // the first error matters
		_ = os.Remove(indexTemp)
		return err
	}
	stored, err := newPack(base, bytes.NewReader(p.Index))
	if err == nil {
		r.objects.add(stored)
	}
	return err
}
