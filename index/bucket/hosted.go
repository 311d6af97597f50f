package bucket

import (
	"context"
	"errors"
	"io/fs"
	"strings"

	"github.com/minio/minio-go/v7"

	"github.com/granary/granary/index/format"
	"github.com/granary/granary/index/format/formats"
	"github.com/granary/granary/index/site"
)

// Hosted is a [Tree] that clients read straight from the bucket, so some files have a twin
// under the key that S3 makes of the URL asked for. S3 reads '+' as a space, and some
// clients do not escape it.
type Hosted struct {
	Tree
	// FolderKeys also keeps each index.html under its folder's key, with a final slash unless
	// the format has [format.Hosting.BareFolders]. Servers that store objects as files refuse those.
	FolderKeys bool
}

func hasBareFolders(path string) bool {
	name, _, _ := strings.Cut(path, "/")
	f, _ := formats.Named(name) // nil for granary's own files
	hosted, ok := f.(format.Hosted)
	return ok && hosted.Hosting().BareFolders
}

// twin returns the second key of a file, or "".
func (h Hosted) twin(path string) string {
	folder, isDocument := strings.CutSuffix(path, "/index.html")
	switch {
	case isDocument && h.FolderKeys && hasBareFolders(path):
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
	file.Path = h.twin(file.Path)
	if !held || file.Path == "" {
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
		mayBeFolder := h.FolderKeys && hasBareFolders(path) && !strings.HasSuffix(path, "/index.html")
		if mayBeFolder && !site.HeadersFor(h.Settings, path).Immutable {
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
