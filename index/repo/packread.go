package repo

import (
	"bufio"
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"math"
	"os"
	"sort"
	"sync"

	"github.com/go-git/go-git/v5/plumbing"
	"github.com/go-git/go-git/v5/plumbing/format/packfile"
	gitbinary "github.com/go-git/go-git/v5/utils/binary"
	"github.com/klauspost/compress/zlib"

	"github.com/granary/granary/index/internal/cache"
)

// The layout of a version 2 pack index.
const (
	indexMagic  = "\xfftOc\x00\x00\x00\x02"
	hashSize    = int64(len(plumbing.Hash{}))
	hashesStart = int64(len(indexMagic) + 256*4)
)

const (
	smallIndexBytes = 64 << 10 // a larger index stays on disk, so memory does not grow with history
	maxDeltaDepth   = 4096
)

var errDamagedPack = errors.New("the pack is damaged")

type packOffset struct {
	pack   uint64
	offset int64
}

// deltaBases makes reading neighbouring versions of a file cost one delta each.
var deltaBases = cache.New[packOffset, object](16 << 20)

type pack struct {
	serial uint64
	base   string // the path less .pack or .idx
	index  io.ReaderAt
	fanout [256]uint32

	mu   sync.Mutex
	file *os.File // opened at first use: most small packs are never read
}

func openPack(base string) (*pack, error) {
	file, err := os.Open(base + ".idx")
	if err != nil {
		return nil, err
	}
	if _, err := os.Stat(base + ".pack"); err != nil {
		return nil, errors.Join(err, file.Close())
	}
	if info, err := file.Stat(); err == nil && info.Size() > smallIndexBytes {
		return newPack(base, file)
	}
	defer file.Close()
	data, err := io.ReadAll(file)
	if err != nil {
		return nil, err
	}
	return newPack(base, bytes.NewReader(data))
}

func newPack(base string, index io.ReaderAt) (*pack, error) {
	p := &pack{serial: serials.Add(1), base: base, index: index}
	var header [hashesStart]byte
	_, err := index.ReadAt(header[:], 0)
	if err != nil || string(header[:len(indexMagic)]) != indexMagic {
		p.close()
		return nil, fmt.Errorf("%s.idx is damaged; make it again with `git index-pack`", base)
	}
	for i := range p.fanout {
		p.fanout[i] = binary.BigEndian.Uint32(header[len(indexMagic)+4*i:])
	}
	return p, nil
}

func (p *pack) count() int { return int(p.fanout[255]) }

func (p *pack) close() {
	if file, onDisk := p.index.(*os.File); onDisk {
		file.Close()
	}
	if p.file != nil {
		p.file.Close()
	}
}

// locate returns an object's offset, or 0 if the pack lacks it.
func (p *pack) locate(hash plumbing.Hash) (int64, error) {
	first := int64(0)
	end := int64(p.fanout[hash[0]])
	if hash[0] > 0 {
		first = int64(p.fanout[hash[0]-1])
	}
	position, found, err := p.search(hash, first, end)
	if !found {
		return 0, err
	}
	buffer := make([]byte, 8)
	read := func(size, offset int64) []byte {
		if _, failed := p.index.ReadAt(buffer[:size], offset); failed != nil {
			err = failed
		}
		return buffer[:size]
	}
	const isLarge = 1 << 31
	offsets := hashesStart + int64(p.count())*(hashSize+4)
	offset := int64(binary.BigEndian.Uint32(read(4, offsets+4*position)))
	if offset >= isLarge {
		offset = int64(binary.BigEndian.Uint64(read(8, offsets+4*int64(p.count())+8*(offset-isLarge))))
	}
	return offset, err
}

// searchWindow is how many hashes one read of an index takes.
const searchWindow = 64

var windows = sync.Pool{New: func() any { return new([searchWindow * hashSize]byte) }}

// search finds a hash between two positions of the index. Hashes are spread evenly, so it
// looks first where this one should be, which mostly spares the reads of halving.
func (p *pack) search(hash plumbing.Hash, first, end int64) (position int64, found bool, err error) {
	buffer := windows.Get().(*[searchWindow * hashSize]byte)
	defer windows.Put(buffer)
	for guess := first + (end-first)*int64(binary.BigEndian.Uint16(hash[1:]))>>16; first < end; guess = (first + end) / 2 {
		from := max(first, min(guess-searchWindow/2, end-searchWindow))
		count := min(searchWindow, end-from)
		if _, err := p.index.ReadAt(buffer[:count*hashSize], hashesStart+from*hashSize); err != nil {
			return 0, false, err
		}
		i, found := sort.Find(int(count), func(i int) int { return bytes.Compare(hash[:], buffer[int64(i)*hashSize:][:hashSize]) })
		switch {
		case found || 0 < i && int64(i) < count:
			return from + int64(i), found, nil
		case i == 0:
			end = from
		default:
			first = from + count
		}
	}
	return 0, false, nil
}

func (p *pack) open() (*os.File, error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	var err error
	if p.file == nil {
		p.file, err = os.Open(p.base + ".pack")
	}
	return p.file, err
}

func (p *pack) read(offset int64, depth int) (object, error) {
	key := packOffset{p.serial, offset}
	if known, found := deltaBases.Get(key); found {
		return known, nil
	}
	if depth > maxDeltaDepth {
		return object{}, errDamagedPack
	}
	entry, baseOffset, err := p.readEntry(offset)
	if err == nil && entry.kind.IsDelta() {
		entry, err = p.patch(entry.data, baseOffset, depth)
	}
	if err == nil && (depth > 0 || baseOffset > 0) {
		deltaBases.Put(key, entry, len(entry.data))
	}
	return entry, err
}

func (p *pack) patch(delta []byte, baseOffset int64, depth int) (object, error) {
	base, err := p.read(baseOffset, depth+1)
	if err != nil {
		return object{}, err
	}
	_, skip := binary.Uvarint(delta)
	if size, _ := binary.Uvarint(delta[max(skip, 0):]); size > maxObjectBytes {
		return object{}, errDamagedPack
	}
	data, err := packfile.PatchDelta(base.data, delta)
	return object{base.kind, data}, err
}

type inflater struct {
	buffer *bufio.Reader
	zlib   io.ReadCloser
}

var inflaters = sync.Pool{New: func() any { return &inflater{buffer: bufio.NewReaderSize(nil, 2048)} }}

// readEntry returns an object or a delta, and for a delta the offset of its base.
func (p *pack) readEntry(offset int64) (entry object, baseOffset int64, err error) {
	file, err := p.open()
	if err != nil {
		return object{}, 0, err
	}
	in := inflaters.Get().(*inflater)
	defer inflaters.Put(in)
	in.buffer.Reset(io.NewSectionReader(file, offset, math.MaxInt64-offset))
	first, err := in.buffer.ReadByte()
	var high uint64
	if err == nil && first&0x80 != 0 {
		high, err = binary.ReadUvarint(in.buffer)
	}
	if err != nil || high > maxObjectBytes>>4 {
		return object{}, 0, errDamagedPack
	}
	entry.kind = plumbing.ObjectType(first >> 4 & 7)
	if entry.kind.IsDelta() {
		baseOffset, err = p.readBase(in.buffer, entry.kind, offset)
		if err != nil || baseOffset <= 0 {
			return object{}, 0, errDamagedPack
		}
	}
	entry.data = make([]byte, high<<4|uint64(first&15))
	return entry, baseOffset, in.inflate(entry.data)
}

func (p *pack) readBase(from io.Reader, kind plumbing.ObjectType, offset int64) (int64, error) {
	if kind == plumbing.OFSDeltaObject {
		distance, err := gitbinary.ReadVariableWidthInt(from)
		return offset - distance, err
	}
	hash, err := gitbinary.ReadHash(from)
	if err != nil {
		return 0, err
	}
	return p.locate(hash)
}

func (in *inflater) inflate(into []byte) (err error) {
	if in.zlib == nil {
		in.zlib, err = zlib.NewReader(in.buffer)
	} else {
		err = in.zlib.(zlib.Resetter).Reset(in.buffer, nil)
	}
	if err == nil {
		_, err = io.ReadFull(in.zlib, into)
	}
	if err != nil {
		in.zlib = nil
		return fmt.Errorf("%w: %w", errDamagedPack, err)
	}
	return nil
}
