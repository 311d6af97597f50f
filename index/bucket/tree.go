package bucket

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"math"
	"path"
	"strconv"

	"github.com/minio/minio-go/v7"

	"github.com/granary/granary/index"
	"github.com/granary/granary/index/blob"
	"github.com/granary/granary/index/format"
	"github.com/granary/granary/index/site"
)

// Each file of a tree says which head it was written for, and what it holds.
const (
	serialHeader = "X-Amz-Meta-Serial"
	digestHeader = "X-Amz-Meta-Sha256"
)

// Tree is a [site.Tree] in a bucket, with each file's content type and cache header.
type Tree struct {
	Bucket *Bucket // the index's own folder
	// Settings decides the headers. It is nil for the tree that holds indexes.json.
	Settings *index.Settings
	Blobs    blob.Source
	// Fenced is for several writers: a write or removal leaves alone, without an
	// error, what a higher serial wrote. Otherwise the last writer wins.
	Fenced bool
}

// Open implements [site.Tree]. The content is good for as long as ctx is.
func (t Tree) Open(ctx context.Context, path string) (*site.Content, error) {
	object, err := t.Bucket.open(ctx, path)
	if err != nil {
		return nil, err
	}
	return &site.Content{ReadSeekCloser: object, Size: object.info.Size, Version: object.info.ETag, Modified: object.info.LastModified}, nil
}

func digestOf(file format.File) index.Digest {
	if file.Blob != "" {
		return file.Blob
	}
	return index.Sum(file.Data)
}

// Holds implements [site.Tree], by the digest noted at the write.
func (t Tree) Holds(ctx context.Context, file format.File) (bool, error) {
	info, err := t.Bucket.stat(ctx, file.Path)
	if errors.Is(err, fs.ErrNotExist) {
		return false, nil
	}
	return err == nil && info.Metadata.Get(digestHeader) == string(digestOf(file)), err
}

// Write implements [site.Tree].
func (t Tree) Write(ctx context.Context, serial int64, files ...format.File) error {
	// Of two files with one path the later counts, as in a folder.
	last := map[string]int{}
	var unique []format.File
	for _, file := range files {
		if i, seen := last[file.Path]; seen {
			unique[i] = file
		} else {
			last[file.Path] = len(unique)
			unique = append(unique, file)
		}
	}
	return each(ctx, unique, func(ctx context.Context, file format.File) error { return t.write(ctx, serial, file) })
}

func (t Tree) write(ctx context.Context, serial int64, file format.File) error {
	if !fs.ValidPath(file.Path) {
		return fmt.Errorf("the path %q cannot be in a tree: %w", file.Path, fs.ErrInvalid)
	}
	headers := site.Headers{ContentType: "application/json", CacheControl: "no-cache"}
	if t.Settings != nil {
		headers = site.HeadersFor(t.Settings, file.Path)
	}
	metadata := map[string]string{serialHeader: strconv.FormatInt(serial, 10), digestHeader: string(digestOf(file))}
	// Writers cannot disagree on a file that never changes.
	fenced := t.Fenced && (!headers.Immutable || t.Settings.Volatile)
	if stored, isBucket := t.Blobs.(Blobs); isBucket && file.Blob != "" && !fenced && stored.Bucket.client == t.Bucket.client {
		metadata["Content-Type"] = headers.ContentType
		metadata["Cache-Control"] = headers.CacheControl
		metadata["X-Amz-Metadata-Directive"] = "REPLACE"
		_, err := t.Bucket.client.CopyObject(ctx, stored.Bucket.name,
			stored.Bucket.prefix+file.Blob.Path(), t.Bucket.name, t.Bucket.prefix+file.Path,
			metadata, minio.CopySrcOptions{}, minio.PutObjectOptions{})
		return t.Bucket.explain(file.Path, err)
	}
	var content io.ReaderAt = bytes.NewReader(file.Data)
	size := int64(len(file.Data))
	if file.Blob != "" {
		staged, err := t.fetch(ctx, file.Blob)
		if err != nil {
			return err
		}
		defer staged.Discard()
		content, size = staged, staged.Size
	}
	options := minio.PutObjectOptions{ContentType: headers.ContentType, CacheControl: headers.CacheControl, UserMetadata: metadata}
	if !fenced {
		return t.Bucket.put(ctx, file.Path, content, size, options)
	}
	return t.unlessNewer(ctx, serial, file.Path, func(etag string) error {
		guarded := options
		if etag == "" {
			guarded.SetMatchETagExcept("*")
		} else {
			guarded.SetMatchETag(etag)
		}
		return t.Bucket.put(ctx, file.Path, content, size, guarded)
	})
}

// fetch copies a blob to a temporary file, so that nothing damaged is ever uploaded.
func (t Tree) fetch(ctx context.Context, digest index.Digest) (*blob.Staged, error) {
	content, err := t.Blobs.Read(ctx, digest)
	if err != nil {
		return nil, err
	}
	defer content.Close()
	staged, err := blob.Stage("", content, math.MaxInt64-1)
	if err == nil && staged.Digest != digest {
		staged.Discard()
		return nil, index.Errorf(index.Untrusted,
			"the blob %s is damaged: its content has the digest %s; put back a good copy from a mirror or backup", digest, staged.Digest)
	}
	return staged, err
}

// unlessNewer runs a change on the condition of a file's ETag, which is "" if it is absent.
func (t Tree) unlessNewer(ctx context.Context, serial int64, path string, change func(etag string) error) error {
	const rounds = 16 // each lost round means that another writer got on
	for range rounds {
		info, err := t.Bucket.stat(ctx, path)
		if err != nil && !errors.Is(err, fs.ErrNotExist) {
			return err
		}
		if written, _ := strconv.ParseInt(info.Metadata.Get(serialHeader), 10, 64); written > serial {
			return nil
		}
		err = change(info.ETag)
		if !errors.Is(err, errChanged) && !errors.Is(err, fs.ErrNotExist) {
			return err
		}
	}
	return t.Bucket.explain(path, errChanged)
}

// Remove implements [site.Tree].
func (t Tree) Remove(ctx context.Context, serial int64, paths ...string) error {
	if !t.Fenced {
		return t.Bucket.Remove(ctx, paths...)
	}
	return each(ctx, paths, func(ctx context.Context, path string) error {
		return t.unlessNewer(ctx, serial, path, func(etag string) error {
			if etag == "" {
				return nil
			}
			return t.Bucket.Remove(context.WithValue(ctx, deleteIfMatch{}, etag), path)
		})
	})
}

// Walk implements [site.Tree].
func (t Tree) Walk(ctx context.Context, folder string, visit func(path string) error) error {
	return t.Bucket.Under(folder).List(ctx, func(object Object) error { return visit(path.Join(folder, object.Key)) })
}

// CheckConditions fails unless the server refuses a PUT whose condition does not hold.
// Some ignore conditions, and a [Tree] on those cannot be fenced. It uses the object at key.
func (b *Bucket) CheckConditions(ctx context.Context, key string) error {
	if err := b.Write(ctx, key, []byte{'\n'}); err != nil {
		return err
	}
	var absent, matching minio.PutObjectOptions
	absent.SetMatchETagExcept("*")
	matching.SetMatchETag("00000000000000000000000000000000")
	for _, options := range []minio.PutObjectOptions{absent, matching} {
		if err := b.put(ctx, key, bytes.NewReader([]byte{'\n'}), 1, options); err == nil {
			return fmt.Errorf(
				"%s ignores If-Match or If-None-Match on PUT, so several instances cannot share it; use a server with conditional writes", b)
		} else if !errors.Is(err, errChanged) {
			return err
		}
	}
	return nil
}
