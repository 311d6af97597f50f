package blob

import (
	"io"
	"io/fs"
	"os"
	"sync"

	"github.com/granary/granary/index"
	"github.com/granary/granary/index/disk"
)

const bufferSize = 64 << 10

var buffers = sync.Pool{New: func() any { return new([bufferSize]byte) }}

// Staged is a file on its way into a [Store]. Until it is put there, it is part
// of no state. One goroutine uses it at a time, ReadAt aside.
type Staged struct {
	Digest index.Digest
	Size   int64

	path   string // where it is now
	moved  bool   // path is in a store
	synced bool
	mu     sync.Mutex
	file   *os.File // nil while closed, so that many can wait
}

// Stage copies content to a temporary file in dir, which should be closed to others and
// on the store's disk; "" is the system's folder. It refuses more than limit bytes.
func Stage(dir string, content io.Reader, limit int64) (*Staged, error) {
	perm := fs.FileMode(0o644) // the static tree links to it, for any web server to read
	if dir == "" {
		dir = os.TempDir()
		perm = 0o600
	}
	file, err := disk.CreateTemp(dir, perm)
	if err != nil {
		return nil, err
	}
	staged := &Staged{path: file.Name(), file: file}
	staged.Digest, staged.Size, err = copyAndSum(file, io.LimitReader(content, limit+1))
	if err == nil && staged.Size > limit {
		err = index.Errorf(index.TooLarge, "the upload is over the limit of %d bytes; leave out large files", limit)
	}
	if err != nil {
		staged.Discard()
		return nil, err
	}
	return staged, nil
}

// ReadAt implements io.ReaderAt.
func (s *Staged) ReadAt(p []byte, offset int64) (int, error) {
	s.mu.Lock()
	var err error
	if s.file == nil {
		s.file, err = os.Open(s.path)
	}
	file := s.file
	s.mu.Unlock()
	if err != nil {
		return 0, err
	}
	return file.ReadAt(p, offset)
}

// Reader reads the file from its start.
func (s *Staged) Reader() *io.SectionReader { return io.NewSectionReader(s, 0, s.Size) }

// Sync makes the content durable and lets go of the open file. Calling it ahead of
// [Store.Put] lets uploads wait for the disk side by side.
func (s *Staged) Sync() error {
	if !s.synced {
		if err := s.file.Sync(); err != nil {
			return err
		}
		s.synced = true
	}
	return s.close()
}

func (s *Staged) close() error {
	file := s.file
	s.file = nil
	if file == nil {
		return nil
	}
	return file.Close()
}

// Discard deletes the temporary file, unless a store took it. A nil value is fine.
func (s *Staged) Discard() {
	if s == nil {
		return
	}
	_ = s.close() // nothing more is wanted of it
	if !s.moved {
		_ = os.Remove(s.path) // a leftover goes at the next start
	}
}
