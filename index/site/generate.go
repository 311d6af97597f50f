package site

import (
	"context"
	"path/filepath"

	"github.com/granary/granary/index"
	"github.com/granary/granary/index/blob"
	"github.com/granary/granary/index/repo"
)

// Generate writes a snapshot's tree to out/INDEX, copying and checking its blobs.
func Generate(ctx context.Context, snapshot *repo.Snapshot, blobs blob.Source, baseURL, out string, options Options) (Report, error) {
	tree := Dir{Root: filepath.Join(out, snapshot.Head.Index), Blobs: blobs}
	return New(tree, baseURL).Rebuild(ctx, snapshot, options)
}

// WriteListing writes /indexes.json at the top of a folder of trees.
func WriteListing(ctx context.Context, out string, indexes []*index.Settings) error {
	top, file := Dir{Root: out}, Listing(indexes)
	if held, err := top.Holds(ctx, file); held || err != nil {
		return err
	}
	return top.Write(ctx, 0, file)
}
