package cluster

import (
	"context"
	"errors"
	"io/fs"

	"github.com/granary/granary/index"
	"github.com/granary/granary/index/repo"
)

// importMarker is in the bucket from the start of an import to its end. It names the registry.
const importMarker = "migrating"

// Importing returns the name that an unfinished import was begun with, or "".
func (b *Backend) Importing(ctx context.Context) (string, error) {
	registry, err := b.bucket.Read(ctx, importMarker)
	if errors.Is(err, fs.ErrNotExist) {
		return "", nil
	}
	return string(registry), err
}

// BeginImport keeps instances from starting until [Backend.EndImport].
func (b *Backend) BeginImport(ctx context.Context, registry string) error {
	return b.bucket.Write(ctx, importMarker, []byte(registry))
}

// EndImport lets instances start.
func (b *Backend) EndImport(ctx context.Context) error { return b.bucket.Remove(ctx, importMarker) }

// ImportHistory uploads the commits of an index.
func (b *Backend) ImportHistory(ctx context.Context, r *repo.Repo, tip *repo.Snapshot) error {
	return b.uploadMerged(ctx, tip.Head.Index, r, "", wholeHistory(tip))
}

// ImportRefs sets the refs of the indexes whose history is imported, and of those that were deleted.
func (b *Backend) ImportRefs(ctx context.Context, tips []*repo.Snapshot, tombstones []*index.Head) error {
	refs := map[string]refCopy{}
	for _, last := range tombstones {
		refs[last.Index] = copyOfDeleted(last)
	}
	for _, tip := range tips { // an index that was made again has both
		refs[tip.Head.Index] = copyOfTip(tip)
	}
	for name, ref := range refs {
		if err := b.copyRef(ctx, name, ref); err != nil {
			return err
		}
		if err := b.adoptRef(ctx, name, ref, ""); err != nil {
			return err
		}
	}
	return nil
}
