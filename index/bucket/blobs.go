package bucket

import (
	"context"
	"io"
	"io/fs"
	"path"

	"github.com/granary/granary/index"
	"github.com/granary/granary/index/blob"
)

// Blobs is a [blob.Store] in a bucket.
type Blobs struct{ Bucket *Bucket }

// Open implements [blob.Store]. The file is good for as long as ctx is.
func (s Blobs) Open(ctx context.Context, digest index.Digest) (blob.File, error) {
	if !digest.Valid() {
		return nil, fs.ErrNotExist
	}
	object, err := s.Bucket.open(ctx, digest.Path())
	if err != nil {
		return nil, err
	}
	return object, nil
}

// Read implements [blob.Source].
func (s Blobs) Read(ctx context.Context, digest index.Digest) (io.ReadCloser, error) {
	return s.Open(ctx, digest)
}

// Put implements [blob.Store].
func (s Blobs) Put(ctx context.Context, files ...*blob.Staged) error {
	return each(ctx, files, func(ctx context.Context, file *blob.Staged) error {
		if err := s.Bucket.Upload(ctx, file.Digest.Path(), file, file.Size); err != nil {
			return err
		}
		return file.Sync() // which lets go of the open file
	})
}

// Remove implements [blob.Store].
func (s Blobs) Remove(ctx context.Context, digest index.Digest) error {
	if !digest.Valid() {
		return nil
	}
	return s.Bucket.Remove(ctx, digest.Path())
}

// Walk implements [blob.Store].
func (s Blobs) Walk(ctx context.Context, visit func(blob.Info) error) error {
	return s.Bucket.List(ctx, func(object Object) error {
		if digest := index.Digest(path.Base(object.Key)); digest.Valid() && object.Key == digest.Path() {
			return visit(blob.Info{Digest: digest, Size: object.Size, Stored: object.Modified})
		}
		return nil
	})
}
