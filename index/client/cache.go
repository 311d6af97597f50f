package client

import (
	"context"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"

	"github.com/granary/granary/index"
	"github.com/granary/granary/index/disk"
)

// The largest objects that a client reads.
const (
	maxNodeBytes     = 1 << 20
	maxSettingsBytes = 16 << 20
	maxRecordBytes   = 256 << 20
)

// cache is a folder of files named by digest. They arrive by rename and are hashed
// at each use, so it needs neither locks nor syncs.
type cache string

func (c cache) path(kind string, digest index.Digest) string {
	return filepath.Join(string(c), kind, filepath.FromSlash(digest.Path()))
}

// writeAtomically makes a file appear whole, or not at all if fill fails.
func writeAtomically(path string, fill func(*os.File) error) error {
	if err := os.MkdirAll(filepath.Dir(path), 0o700); err != nil {
		return err
	}
	temp, err := os.CreateTemp(filepath.Dir(path), disk.TempPrefix)
	if err != nil {
		return err
	}
	defer os.Remove(temp.Name())
	if err := fill(temp); err != nil {
		_ = temp.Close() // the first error matters
		return err
	}
	if err := temp.Close(); err != nil {
		return err
	}
	return os.Rename(temp.Name(), path)
}

// object returns a trie node, record, key list or settings.
func (c *Client) object(ctx context.Context, indexName string, digest index.Digest, limit int64) ([]byte, error) {
	path := c.cache.path("objects", digest)
	data, err, _ := c.downloads.Do(indexName+"/"+string(digest), func() (any, error) {
		if data, err := os.ReadFile(path); err == nil && index.Sum(data) == digest {
			return data, nil
		}
		data, err := c.host.read(ctx, indexName, index.ObjectPath(digest), limit)
		if code := index.CodeOf(err); code == index.NotFound || code == index.Gone {
			return nil, index.Errorf(index.Untrusted, "%s/%s/%s %w; the host is behind or withholds it, so try later or use another",
				c.host.location, indexName, index.ObjectPath(digest), errWithheld)
		}
		if err != nil {
			return nil, err
		}
		if index.Sum(data) != digest {
			return nil, index.Errorf(index.Untrusted,
				"%s/%s/%s is not what the signed head names; the host changed or damaged it, so use another",
				c.host.location, indexName, index.ObjectPath(digest))
		}
		err = writeAtomically(path, func(file *os.File) error {
			_, err := file.Write(data)
			return err
		})
		if err != nil {
			c.warnf("the cache in %s cannot be written, so files will be fetched again", c.cache)
		}
		return data, nil
	})
	if err != nil {
		return nil, err
	}
	return data.([]byte), nil
}

var errWithheld = errors.New("is missing, though the signed head names it")

// Fetch returns the path of a released file in the cache, having checked its size
// and digest. The file must not be changed. Fetch needs no head.
func (c *Client) Fetch(ctx context.Context, file index.File) (string, error) {
	return c.fetch(ctx, c.indexHolding(file.SHA256), file, func(int64) {})
}

// indexHolding names the index, of the client's own and its bases, that has a file.
func (c *Client) indexHolding(digest index.Digest) string {
	if name, known := c.holders.Load(digest); known {
		return name.(string)
	}
	return c.options.Index
}

// fetch tells progress of each change in the number of bytes at hand.
func (c *Client) fetch(ctx context.Context, indexName string, file index.File, progress func(int64)) (string, error) {
	if !file.SHA256.Valid() || file.Size < 0 {
		return "", index.Errorf(index.Invalid, "%s has no well-formed size and SHA-256", file.Name)
	}
	path := c.cache.path("blobs", file.SHA256)
	if fileMatches(path, file) {
		progress(file.Size)
		return path, nil
	}
	download := func(content io.Reader) error {
		counter := &progressWriter{report: progress}
		err := writeAtomically(path, func(temp *os.File) error { return copyChecked(io.MultiWriter(temp, counter), content, file) })
		if err != nil {
			progress(-counter.written)
		}
		return err
	}
	err := c.host.open(ctx, indexName, index.BlobPath(file.SHA256), download)
	if err != nil && indexName != c.options.Index && index.CodeOf(err) == index.NotFound {
		// A flattened copy holds the files of its bases itself.
		err = c.host.open(ctx, c.options.Index, index.BlobPath(file.SHA256), download)
	}
	if err != nil && !fileMatches(path, file) { // on Windows, another process's copy may block the rename
		return "", fmt.Errorf("%s: %w", file.Name, err)
	}
	return path, nil
}

func fileMatches(path string, file index.File) bool {
	return openFile(path, func(content io.Reader) error { return copyChecked(io.Discard, content, file) }) == nil
}

func copyChecked(to io.Writer, from io.Reader, file index.File) error {
	hash := sha256.New()
	size, err := io.Copy(io.MultiWriter(to, hash), io.LimitReader(from, file.Size+1))
	if err == nil && (size != file.Size || index.Digest(hex.EncodeToString(hash.Sum(nil))) != file.SHA256) {
		return index.Errorf(index.Untrusted,
			"the download is not the %d bytes with SHA-256 %s that were published; the host changed or damaged it, so use another",
			file.Size, file.SHA256)
	}
	return err
}

type progressWriter struct {
	report  func(int64)
	written int64
}

func (w *progressWriter) Write(p []byte) (int, error) {
	w.written += int64(len(p))
	w.report(int64(len(p)))
	return len(p), nil
}

// private reports whether the cached settings of a head say that its index is private.
func (c cache) private(head *index.Head) bool {
	data, err := os.ReadFile(c.path("objects", head.Settings))
	if err != nil || index.Sum(data) != head.Settings {
		return false
	}
	settings, err := index.ParseSettings(data)
	return err == nil && settings.Private
}
