// Package bucket keeps blobs and static trees in an S3 bucket.
//
// It asks of the server: reads that show every finished write, and for several writers
// If-Match and If-None-Match on PUT. If-Match on DELETE is used where it is honoured.
package bucket

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"net/http"
	"net/url"
	"strings"
	"time"

	"github.com/minio/minio-go/v7"
	"github.com/minio/minio-go/v7/pkg/credentials"
	"github.com/minio/minio-go/v7/pkg/s3utils"
	"golang.org/x/sync/errgroup"

	"github.com/granary/granary/index"
)

const (
	parallel = 16 // requests at once, for one call
	attempts = 4  // of one request
)

// Settings says where a bucket is. Credentials are never looked for elsewhere.
type Settings struct {
	Endpoint  string // such as https://s3.example.com
	Region    string // by default, us-east-1
	Bucket    string
	Prefix    string // optional: the folder that everything goes under
	AccessKey string
	SecretKey string
}

// Check names the first setting that is missing or malformed.
func (s Settings) Check() error {
	u, err := url.Parse(s.Endpoint)
	switch prefix := strings.Trim(s.Prefix, "/"); {
	case err != nil || u.Scheme != "http" && u.Scheme != "https" || u.Host == "" || u.User != nil || strings.Trim(u.Path, "/") != "":
		return index.Errorf(index.Invalid, "the endpoint must be a URL without a path, such as https://s3.example.com")
	case s3utils.CheckValidBucketName(s.Bucket) != nil:
		return index.Errorf(index.Invalid, "%q is not the name of a bucket; put any folder in the prefix", s.Bucket)
	case prefix != "" && !fs.ValidPath(prefix):
		return index.Errorf(index.Invalid, "the prefix %q must be a plain path, such as registry/files", s.Prefix)
	case s.AccessKey == "" || s.SecretKey == "":
		return index.Errorf(index.Invalid, "the bucket needs an access key and a secret key")
	}
	return nil
}

// Bucket is the objects under one prefix. It is safe for concurrent use.
type Bucket struct {
	client minio.Core
	name   string
	prefix string // empty, or ending in a slash
}

// Open prepares a client, and sends nothing.
func Open(s Settings) (*Bucket, error) {
	if err := s.Check(); err != nil {
		return nil, err
	}
	u, _ := url.Parse(s.Endpoint) // checked above
	transport, err := minio.DefaultTransport(u.Scheme == "https")
	if err != nil {
		return nil, err
	}
	transport.MaxIdleConnsPerHost = 4 * parallel
	client, err := minio.New(u.Host, &minio.Options{
		Creds: credentials.NewStaticV4(s.AccessKey, s.SecretKey, ""), Secure: u.Scheme == "https",
		Region: cmp.Or(s.Region, "us-east-1"), Transport: conditionalDeletes{transport}, MaxRetries: attempts,
	})
	if err != nil {
		return nil, err
	}
	return (&Bucket{client: minio.Core{Client: client}, name: s.Bucket}).Under(s.Prefix), nil
}

// Under returns a folder of the bucket.
func (b *Bucket) Under(folder string) *Bucket {
	under := *b
	folder = strings.Trim(folder, "/")
	if folder != "" {
		under.prefix += folder + "/"
	}
	return &under
}

func (b *Bucket) String() string { return "s3://" + b.name + "/" + b.prefix }

// Create makes the bucket, unless it is there.
func (b *Bucket) Create(ctx context.Context) error {
	exists, err := b.client.BucketExists(ctx, b.name)
	if err == nil && !exists {
		err = b.client.MakeBucket(ctx, b.name, minio.MakeBucketOptions{})
		if minio.ToErrorResponse(err).Code == minio.BucketAlreadyOwnedByYou {
			return nil
		}
	}
	return b.explain("", err)
}

// errChanged is the failure of a condition on a request.
var errChanged = errors.New("another writer changed it")

func (b *Bucket) explain(key string, err error) error {
	if err == nil {
		return nil
	}
	switch code := minio.ToErrorResponse(err).Code; code {
	case minio.NoSuchKey, "KeyTooLongError":
		err = fs.ErrNotExist
	case minio.PreconditionFailed, "ConditionalRequestConflict":
		err = errChanged
	}
	return fmt.Errorf("%s%s: %w", b, key, err)
}

// Read returns a small object. The error matches fs.ErrNotExist if there is none.
func (b *Bucket) Read(ctx context.Context, key string) ([]byte, error) {
	object, err := b.open(ctx, key)
	if err != nil {
		return nil, err
	}
	defer object.Close()
	return io.ReadAll(object)
}

// Stream is [Bucket.Read] for an object of any size.
func (b *Bucket) Stream(ctx context.Context, key string) (io.ReadCloser, error) {
	object, err := b.open(ctx, key)
	if err != nil {
		return nil, err
	}
	return object, nil
}

// Write replaces a small object.
func (b *Bucket) Write(ctx context.Context, key string, data []byte) error {
	return b.Upload(ctx, key, bytes.NewReader(data), int64(len(data)))
}

// Upload is [Bucket.Write] for an object of any size.
func (b *Bucket) Upload(ctx context.Context, key string, content io.ReaderAt, size int64) error {
	return b.put(ctx, key, content, size, minio.PutObjectOptions{})
}

func (b *Bucket) put(ctx context.Context, key string, content io.ReaderAt, size int64, options minio.PutObjectOptions) error {
	const largestSinglePut = 1 << 30
	// The server checks an MD5 either way; signing each chunk as well would cost a large buffer.
	options.DisableMultipart = size <= largestSinglePut
	options.SendContentMd5 = true
	options.DisableContentSha256 = true
	_, err := b.client.Client.PutObject(ctx, b.name, b.prefix+key, io.NewSectionReader(content, 0, size), size, options)
	return b.explain(key, err)
}

func (b *Bucket) stat(ctx context.Context, key string) (minio.ObjectInfo, error) {
	info, err := b.client.StatObject(ctx, b.name, b.prefix+key, minio.StatObjectOptions{})
	return info, b.explain(key, err)
}

// Remove succeeds for absent objects.
func (b *Bucket) Remove(ctx context.Context, keys ...string) error {
	return each(ctx, keys, func(ctx context.Context, key string) error {
		err := b.explain(key, b.client.RemoveObject(ctx, b.name, b.prefix+key, minio.RemoveObjectOptions{}))
		if errors.Is(err, fs.ErrNotExist) {
			return nil
		}
		return err
	})
}

// Object is a line of a listing.
type Object struct {
	Key      string
	Size     int64
	Modified time.Time
}

// List visits every object.
func (b *Bucket) List(ctx context.Context, visit func(Object) error) error {
	for info := range b.client.ListObjectsIter(ctx, b.name, minio.ListObjectsOptions{Prefix: b.prefix, Recursive: true}) {
		if info.Err != nil {
			return b.explain("", info.Err)
		}
		if strings.HasSuffix(info.Key, "/") {
			continue // some consoles mark folders so
		}
		if err := visit(Object{strings.TrimPrefix(info.Key, b.prefix), info.Size, info.LastModified}); err != nil {
			return err
		}
	}
	return ctx.Err()
}

// Empty removes every object.
func (b *Bucket) Empty(ctx context.Context) error {
	var keys []string
	err := b.List(ctx, func(object Object) (err error) {
		keys = append(keys, object.Key)
		if len(keys) == 1000 {
			err = b.Remove(ctx, keys...)
			keys = nil
		}
		return err
	})
	if err != nil {
		return err
	}
	return b.Remove(ctx, keys...)
}

func each[T any](ctx context.Context, items []T, do func(context.Context, T) error) error {
	if len(items) == 1 {
		return do(ctx, items[0])
	}
	// A failure cancels no request in flight, which could land after the call has returned.
	group, failed := errgroup.WithContext(ctx)
	group.SetLimit(parallel)
	for _, item := range items {
		group.Go(func() error {
			if err := failed.Err(); err != nil {
				return err
			}
			return do(ctx, item)
		})
	}
	return group.Wait()
}

type deleteIfMatch struct{}

// conditionalDeletes adds the header that minio-go has no option for.
type conditionalDeletes struct{ http.RoundTripper }

func (c conditionalDeletes) RoundTrip(request *http.Request) (*http.Response, error) {
	etag, conditional := request.Context().Value(deleteIfMatch{}).(string)
	if !conditional || request.Method != http.MethodDelete {
		return c.RoundTripper.RoundTrip(request)
	}
	guarded := request.Clone(request.Context())
	guarded.Header.Set("If-Match", `"`+etag+`"`)
	response, err := c.RoundTripper.RoundTrip(guarded)
	if err == nil && response.StatusCode == http.StatusNotImplemented {
		response.Body.Close()
		return c.RoundTripper.RoundTrip(request)
	}
	return response, err
}
