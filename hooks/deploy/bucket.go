package deploy

import (
	"context"
	"errors"
	"strings"

	"github.com/granary/granary/index"
	"github.com/granary/granary/index/bucket"
	"github.com/granary/granary/index/format"
	"github.com/granary/granary/index/format/formats"
	"github.com/granary/granary/index/site"
)

// Bucket is a [Target] in S3. Each object gets its content type and cache header.
type Bucket struct {
	bucket.Settings
	BaseURL string // where the bucket's prefix is served
	// FolderKeys is for a host without index documents: see [bucket.Hosted].
	FolderKeys bool
	Purge      *Purge // optional

	opened *bucket.Bucket
}

// Check implements [Target].
func (b *Bucket) Check() (err error) {
	if b.opened == nil {
		b.opened, err = bucket.Open(b.Settings)
	}
	return errors.Join(err, checkBaseURL(b.BaseURL), b.Purge.check())
}

func (b *Bucket) String() string {
	return strings.TrimSuffix("s3://"+b.Bucket+"/"+strings.Trim(b.Prefix, "/"), "/")
}

func (b *Bucket) deploy(ctx context.Context, all, chosen []Source, full bool) ([]Report, error) {
	const workers = 16
	return (&static{host: b, baseURL: b.BaseURL, purge: b.Purge, full: full, workers: workers}).run(ctx, all, chosen)
}

func (b *Bucket) probe(ctx context.Context, _ []Source) error {
	const key = ".granary-probe"
	if err := b.opened.Write(ctx, key, []byte{'\n'}); err != nil {
		return err
	}
	return b.opened.Remove(ctx, key)
}

func (b *Bucket) tree(source *Source) site.Tree {
	if source == nil {
		return bucket.Tree{Bucket: b.opened}
	}
	settings := source.Tip.Settings()
	return bucket.Hosted{
		Tree: bucket.Tree{Bucket: b.opened.Under(settings.Name), Settings: settings, Blobs: source.Blobs}, FolderKeys: b.FolderKeys,
	}
}

func (b *Bucket) remove(ctx context.Context, name string) error {
	folder := b.opened.Under(name)
	if b.FolderKeys { // a listing leaves out the keys that end in a slash
		if err := removePages(ctx, folder); err != nil {
			return err
		}
	}
	return folder.Empty(ctx)
}

// removePages removes each format's HTML documents, with their folder keys.
func removePages(ctx context.Context, folder *bucket.Bucket) error {
	tree := bucket.Hosted{Tree: bucket.Tree{Bucket: folder, Settings: new(index.Settings)}, FolderKeys: true}
	var pages []string
	for _, f := range formats.All() {
		hosted, ok := f.(format.Hosted)
		if !ok || hosted.Hosting().Pages == "" {
			continue
		}
		err := tree.Walk(ctx, f.Name()+"/"+hosted.Hosting().Pages, func(path string) error {
			pages = append(pages, path)
			return nil
		})
		if err != nil {
			return err
		}
	}
	return tree.Remove(ctx, 0, pages...)
}

func (*Bucket) settle() error { return nil }
