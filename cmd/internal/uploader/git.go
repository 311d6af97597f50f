package uploader

import (
	"context"

	"github.com/granary/granary/cmd/internal/gittags"
	"github.com/granary/granary/index"
)

// AddTags adds an item for each tag of a git repository, given by URL or path.
func (b *Batch) AddTags(ctx context.Context, location string) error {
	repository, err := gittags.Open(ctx, location)
	if err != nil {
		return err
	}
	defer repository.Close()
	tags, err := repository.Tags()
	if err != nil {
		return err
	}
	if len(tags) == 0 {
		return index.Errorf(index.Invalid, "the repository has no tags; tag each release, like `git tag 1.0.0`")
	}
	for _, tag := range tags {
		if err := ctx.Err(); err != nil {
			return err
		}
		if project, err := repository.Project(tag); err != nil {
			b.Items = append(b.Items, &Item{Source: tag, Err: err})
		} else {
			b.AddProject(tag, project, tag)
		}
	}
	return nil
}
