package deploy

import (
	"context"
	"slices"
	"strings"
	"sync"

	"github.com/granary/granary/index"
	"github.com/granary/granary/index/format"
	"github.com/granary/granary/index/site"
)

// watchedTree counts what changes, and holds the head back until all else is written.
type watchedTree struct {
	site.Tree
	settings *index.Settings

	mu               sync.Mutex
	head             *format.File
	written, removed int
	changed          []string // up to one more than a purge names singly
}

func (t *watchedTree) note(path string) {
	if len(t.changed) <= mostPurged && !strings.HasPrefix(path, "v1/objects/") {
		t.changed = append(t.changed, path)
	}
}

func (t *watchedTree) Write(ctx context.Context, serial int64, files ...format.File) error {
	t.mu.Lock()
	files = slices.DeleteFunc(slices.Clone(files), func(file format.File) bool {
		if file.Path == index.HeadPath {
			t.head = &file
			return true
		}
		t.written++
		if t.settings.Volatile || !site.HeadersFor(t.settings, file.Path).Immutable {
			t.note(file.Path)
		}
		return false
	})
	t.mu.Unlock()
	return t.Tree.Write(ctx, serial, files...)
}

func (t *watchedTree) Remove(ctx context.Context, serial int64, paths ...string) error {
	t.mu.Lock()
	for _, path := range paths {
		t.removed++
		t.note(path)
	}
	t.mu.Unlock()
	return t.Tree.Remove(ctx, serial, paths...)
}

func (t *watchedTree) writeHead(ctx context.Context) error {
	head := t.head
	t.head = nil
	if head == nil {
		return nil
	}
	t.written++
	t.note(head.Path)
	return t.Tree.Write(ctx, 0, *head)
}
