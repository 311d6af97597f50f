package bucket

import (
	"bytes"
	"context"
	"errors"
	"io"
	"io/fs"
	"strings"
	"sync"
	"unicode"

	"github.com/minio/minio-go/v7"
	"github.com/minio/minio-go/v7/pkg/s3utils"
)

// wholeUpTo is the size to which random access is served by one download.
const wholeUpTo = 4 << 20

// object is one version of an object. Reading it from start to end costs one request,
// also after a seek to learn its size.
type object struct {
	info   minio.ObjectInfo
	ranged func(from, to int64) (io.ReadCloser, error)
	whole  func() ([]byte, error)

	body           io.ReadCloser
	bodyAt, offset int64
}

func (b *Bucket) open(ctx context.Context, key string) (*object, error) {
	if !fs.ValidPath(key) || key == "." || strings.ContainsFunc(key, unicode.IsControl) || s3utils.CheckValidObjectName(b.prefix+key) != nil {
		return nil, fs.ErrNotExist
	}
	body, info, _, err := b.client.GetObject(ctx, b.name, b.prefix+key, minio.GetObjectOptions{})
	if err != nil {
		return nil, b.explain(key, err)
	}
	o := &object{info: info, body: body}
	o.ranged = func(from, to int64) (io.ReadCloser, error) {
		var options minio.GetObjectOptions
		if err := errors.Join(options.SetMatchETag(info.ETag), options.SetRange(from, to-1)); err != nil {
			return nil, err
		}
		body, _, _, err := b.client.GetObject(ctx, b.name, b.prefix+key, options)
		return body, b.explain(key, err)
	}
	o.whole = sync.OnceValues(func() ([]byte, error) {
		data := make([]byte, info.Size)
		return data, o.fill(data, 0)
	})
	return o, nil
}

func (o *object) Read(p []byte) (n int, err error) {
	if o.offset >= o.info.Size {
		return 0, io.EOF
	}
	if o.body == nil || o.bodyAt != o.offset {
		o.Close()
		o.body, err = o.ranged(o.offset, o.info.Size)
		if err != nil {
			return 0, err
		}
	}
	n, err = o.body.Read(p)
	o.offset += int64(n)
	o.bodyAt = o.offset
	return n, err
}

func (o *object) Seek(offset int64, whence int) (int64, error) {
	switch whence {
	case io.SeekCurrent:
		offset += o.offset
	case io.SeekEnd:
		offset += o.info.Size
	}
	if offset < 0 {
		return 0, fs.ErrInvalid
	}
	o.offset = offset
	return offset, nil
}

func (o *object) ReadAt(p []byte, offset int64) (int, error) {
	switch {
	case offset < 0:
		return 0, fs.ErrInvalid
	case offset >= o.info.Size:
		return 0, io.EOF
	case o.info.Size <= wholeUpTo:
		data, err := o.whole()
		if err != nil {
			return 0, err
		}
		return bytes.NewReader(data).ReadAt(p, offset)
	}
	n := int(min(int64(len(p)), o.info.Size-offset))
	if err := o.fill(p[:n], offset); err != nil {
		return 0, err
	}
	if n < len(p) {
		return n, io.EOF
	}
	return n, nil
}

func (o *object) fill(p []byte, offset int64) error {
	if len(p) == 0 {
		return nil
	}
	body, err := o.ranged(offset, offset+int64(len(p)))
	if err != nil {
		return err
	}
	defer body.Close()
	_, err = io.ReadFull(body, p)
	return err
}

func (o *object) Close() error {
	body := o.body
	o.body = nil
	if body == nil {
		return nil
	}
	return body.Close()
}
