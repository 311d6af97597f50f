package site

import (
	"context"
	"encoding/json"
	"os"
	"path/filepath"
	"slices"

	"github.com/granary/granary/index"
	"github.com/granary/granary/index/blob"
	"github.com/granary/granary/index/repo"
)

// Generate writes a snapshot's tree to out/INDEX, copying and checking its blobs.
func Generate(ctx context.Context, snapshot *repo.Snapshot, blobs blob.Source, baseURL, out string, options Options) (Report, error) {
	tree, err := folderFor(snapshot, blobs, out)
	if err != nil {
		return Report{}, err
	}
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

// ExtendListing is [WriteListing], keeping the other indexes whose trees are in the folder.
func ExtendListing(ctx context.Context, out string, indexes []*index.Settings) error {
	var old index.Listing
	if data, err := os.ReadFile(filepath.Join(out, index.ListingPath)); err == nil {
		_ = json.Unmarshal(data, &old) // a damaged one is replaced
	}
	for _, listed := range old.Indexes {
		if index.CheckName(listed.Name) != nil || slices.ContainsFunc(indexes, func(s *index.Settings) bool { return s.Name == listed.Name }) {
			continue
		}
		if settings := storedSettings(ctx, Dir{Root: filepath.Join(out, listed.Name)}); settings != nil {
			indexes = append(slices.Clip(indexes), settings)
		}
	}
	return WriteListing(ctx, out, indexes)
}

// storedSettings returns the settings that a tree's head names, or nil.
func storedSettings(ctx context.Context, tree Tree) *index.Settings {
	head, _ := New(tree, "").Head(ctx)
	if head == nil {
		return nil
	}
	data, _ := readFile(ctx, tree, index.ObjectPath(head.Settings))
	settings, _ := index.ParseSettings(data)
	return settings
}
