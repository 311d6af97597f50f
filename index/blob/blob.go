// Package blob is the content-addressed store of released files. A file lies at
// [index.Digest.Path], never changes, and is shared by every index that names it.
package blob

import (
	"context"
	"crypto/sha256"
	"encoding/hex"
	"io"
	"time"

	"github.com/granary/granary/index"
)

// Source reads blobs. It is safe for concurrent use.
type Source interface {
	// Read returns an error matching fs.ErrNotExist for an absent blob.
	Read(ctx context.Context, digest index.Digest) (io.ReadCloser, error)
}

// File is an open blob.
type File interface {
	io.ReadSeekCloser
	io.ReaderAt
}

// Store keeps blobs. It is safe for concurrent use.
type Store interface {
	Source
	// Open is Read with random access.
	Open(ctx context.Context, digest index.Digest) (File, error)
	// Put stores staged files. They are durable on return.
	Put(ctx context.Context, files ...*Staged) error
	// Remove succeeds for an absent blob.
	Remove(ctx context.Context, digest index.Digest) error
	// Walk visits every blob, in no order.
	Walk(ctx context.Context, visit func(Info) error) error
}

// Info describes a stored blob.
type Info struct {
	Digest index.Digest
	Size   int64
	Stored time.Time
}

// Copy writes a blob to w, and fails at the end if it is not what its digest says.
func Copy(ctx context.Context, w io.Writer, source Source, digest index.Digest) error {
	content, err := source.Read(ctx, digest)
	if err != nil {
		return err
	}
	defer content.Close()
	actual, _, err := copyAndSum(w, content)
	if err == nil && actual != digest {
		err = index.Errorf(index.Untrusted, "the blob %s is damaged: its content has the digest %s; put back a good copy from a mirror or backup",
			digest, actual)
	}
	return err
}

func copyAndSum(w io.Writer, r io.Reader) (index.Digest, int64, error) {
	buffer := buffers.Get().(*[bufferSize]byte)
	defer buffers.Put(buffer)
	hash := sha256.New()
	size, err := io.CopyBuffer(io.MultiWriter(w, hash), struct{ io.Reader }{r}, buffer[:])
	return index.Digest(hex.EncodeToString(hash.Sum(nil))), size, err
}
