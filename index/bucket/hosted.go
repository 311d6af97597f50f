package bucket

import (
	"context"
	"errors"
	"io/fs"
	"strings"

	"github.com/minio/minio-go/v7"

	"github.com/granary/granary/index/format"
	"github.com/granary/granary/index/site"
)

// Hosted is a [Tree] that clients read straight from the bucket, so some files have a twin
// under the key that S3 makes of the URL asked for. S3 reads '+' as a space, and cargo and
// go do not escape it.
type Hosted struct {
	Tree
	// FolderKeys also keeps npm/NAME/index.html as npm/NAME, and any other index.html under
	// its folder's key with a final slash. Servers that store objects as files refuse those.
	FolderKeys bool
}

// twin returns the second key of a file, or "".
func (h Hosted) twin(path string) string {
	folder, isDocument := strings.CutSuffix(path, "/index.html")
	switch {
	case isDocument && h.FolderKeys && strings.HasPrefix(path, "npm/"):
		return folder
	case isDocument && h.FolderKeys:
		return folder + "/"
	case strings.Contains(path, "+"):
		return strings.ReplaceAll(path, "+", " ")
	}
	return ""
}

// Holds implements [site.Tree].
func (h Hosted) Holds(ctx context.Context, file format.File) (bool, error) {
	held, err := h.Tree.Holds(ctx, file)
	if file.Path = h.twin(file.Path); !held || file.Path == "" {
		return held, err
	}
	return h.Tree.Holds(ctx, file)
}

// Write implements [site.Tree].
func (h Hosted) Write(ctx context.Context, serial int64, files ...format.File) error {
	if err := h.Tree.Write(ctx, serial, files...); err != nil {
		return err
	}
	var twinned []string
	for _, file := range files {
		if h.twin(file.Path) != "" {
			twinned = append(twinned, file.Path)
		}
	}
	return each(ctx, twinned, func(ctx context.Context, path string) error {
		b, twin := h.Bucket, h.twin(path)
		_, err := b.client.CopyObject(ctx, b.name, b.prefix+path, b.name, b.prefix+twin, nil, minio.CopySrcOptions{}, minio.PutObjectOptions{})
		return b.explain(twin, err)
	})
}

// Remove implements [site.Tree]. Twins go first, so that none outlives the file by which it is found.
func (h Hosted) Remove(ctx context.Context, serial int64, paths ...string) error {
	var twins []string
	for _, path := range paths {
		if twin := h.twin(path); twin != "" {
			twins = append(twins, twin)
		}
	}
	if err := h.Bucket.Remove(ctx, twins...); err != nil {
		return err
	}
	return h.Tree.Remove(ctx, serial, paths...)
}

// Walk implements [site.Tree]. It leaves out twins.
func (h Hosted) Walk(ctx context.Context, folder string, visit func(path string) error) error {
	return h.Tree.Walk(ctx, folder, func(path string) error {
		original := strings.ReplaceAll(path, " ", "+")
		if h.FolderKeys && strings.HasPrefix(path, "npm/") && !site.HeadersFor(h.Settings, path).Immutable && !strings.HasSuffix(path, "/index.html") {
			original = path + "/index.html"
		}
		if original != path {
			if _, err := h.Bucket.stat(ctx, original); !errors.Is(err, fs.ErrNotExist) {
				return err
			}
		}
		return visit(path)
	})
}
