package repo

import (
	"crypto/sha1"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"

	"github.com/go-git/go-git/v5/plumbing"
	"github.com/go-git/go-git/v5/plumbing/format/objfile"

	"github.com/granary/granary/index/disk"
)

// maxObjectBytes bounds what a repository from elsewhere can make a reader allocate.
const maxObjectBytes = 512 << 20

type object struct {
	kind plumbing.ObjectType
	data []byte
}

func (o object) hash() (sum plumbing.Hash) {
	h := sha1.New()
	h.Write(append(strconv.AppendInt(append(o.kind.Bytes(), ' '), int64(len(o.data)), 10), 0))
	h.Write(o.data)
	h.Sum(sum[:0])
	return sum
}

// encoded presents the object to go-git's decoders.
func (o object) encoded(hash plumbing.Hash) plumbing.EncodedObject {
	known := knownObject{new(plumbing.MemoryObject), hash}
	known.SetType(o.kind)
	_, _ = known.Write(o.data) // to memory
	return known
}

// knownObject spares go-git from hashing an object again.
type knownObject struct {
	*plumbing.MemoryObject
	hash plumbing.Hash
}

func (k knownObject) Hash() plumbing.Hash { return k.hash }

// encode collects what one of go-git's encoders writes.
func encode(encoder func(plumbing.EncodedObject) error) (object, error) {
	memory := new(plumbing.MemoryObject)
	if err := encoder(memory); err != nil {
		return object{}, err
	}
	reader, err := memory.Reader()
	if err != nil {
		return object{}, err
	}
	data := make([]byte, memory.Size())
	_, err = io.ReadFull(reader, data)
	return object{memory.Type(), data}, err
}

// serials tells stores and packs apart in the caches, which all repositories share.
var serials atomic.Uint64

type objectStore struct {
	serial  uint64
	dir     string
	packDir string

	mu    sync.RWMutex // held for reading while a pack is in use
	packs []*pack      // newest, or else smallest, last
}

func newObjectStore(dir string) *objectStore {
	return &objectStore{serial: serials.Add(1), dir: dir, packDir: filepath.Join(dir, "pack")}
}

// read returns an object of a kind, checked against its hash.
func (s *objectStore) read(kind plumbing.ObjectType, hash plumbing.Hash) (object, error) {
	found, err := s.find(hash)
	// Another process may have fetched or repacked, even twice.
	for tries := 0; errors.Is(err, fs.ErrNotExist) && tries < 3; tries++ {
		err = s.rescan()
		if err == nil {
			found, err = s.find(hash)
		}
	}
	if err == nil && (found.kind != kind || found.hash() != hash) {
		err = errors.New("it is damaged")
	}
	if err != nil {
		return object{}, fmt.Errorf("git %s %s: %w", kind, hash, err)
	}
	return found, nil
}

func (s *objectStore) find(hash plumbing.Hash) (object, error) {
	s.mu.RLock()
	defer s.mu.RUnlock()
	for _, p := range slices.Backward(s.packs) {
		offset, err := p.locate(hash)
		if err != nil {
			return object{}, err
		}
		if offset > 0 {
			return p.read(offset, 0)
		}
	}
	return s.readLoose(hash)
}

func (s *objectStore) readLoose(hash plumbing.Hash) (object, error) {
	name := hash.String()
	file, err := os.Open(filepath.Join(s.dir, name[:2], name[2:]))
	if errors.Is(err, fs.ErrNotExist) {
		return object{}, fs.ErrNotExist
	}
	if err != nil {
		return object{}, err
	}
	defer file.Close()
	reader, err := objfile.NewReader(file)
	if err != nil {
		return object{}, err
	}
	defer reader.Close()
	kind, _, err := reader.Header()
	if err != nil {
		return object{}, err
	}
	data, err := io.ReadAll(io.LimitReader(reader, maxObjectBytes))
	return object{kind, data}, err
}

// rescan brings the list of packs in step with the folder.
func (s *objectStore) rescan() error {
	s.mu.Lock()
	defer s.mu.Unlock()
	entries, err := os.ReadDir(s.packDir)
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	gone := map[string]*pack{}
	for _, p := range s.packs {
		gone[p.base] = p
	}
	var packs []*pack
	for _, entry := range entries {
		name, isIndex := strings.CutSuffix(entry.Name(), ".idx")
		if !isIndex || !strings.HasPrefix(name, "pack-") {
			continue
		}
		base := filepath.Join(s.packDir, name)
		p := gone[base]
		delete(gone, base)
		if p == nil {
			p, err = openPack(base)
			if errors.Is(err, fs.ErrNotExist) {
				continue
			} else if err != nil {
				return err
			}
		}
		packs = append(packs, p)
	}
	for _, p := range gone {
		p.close()
	}
	slices.SortStableFunc(packs, func(a, b *pack) int { return b.count() - a.count() })
	s.packs = packs
	return nil
}

func (s *objectStore) add(p *pack) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if !slices.ContainsFunc(s.packs, func(known *pack) bool { return known.base == p.base }) {
		s.packs = append(s.packs, p)
	}
}

// removeLeftovers deletes temporary files, and packs that lack one of their two files.
func (s *objectStore) removeLeftovers() {
	entries, _ := os.ReadDir(s.packDir) // leftovers only waste space
	for _, entry := range entries {
		path := filepath.Join(s.packDir, entry.Name())
		base := strings.TrimSuffix(path, filepath.Ext(path))
		_, noPack := os.Stat(base + ".pack")
		_, noIndex := os.Stat(base + ".idx")
		if strings.HasPrefix(entry.Name(), disk.TempPrefix) || errors.Is(noPack, fs.ErrNotExist) || errors.Is(noIndex, fs.ErrNotExist) {
			_ = os.Remove(path)
		}
	}
}

func (s *objectStore) close() {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, p := range s.packs {
		p.close()
	}
	s.packs = nil
}
