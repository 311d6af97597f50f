package publisher

import (
	"context"
	"errors"
	"io/fs"

	"github.com/granary/granary/index"
	"github.com/granary/granary/publisher/internal/sequencer"
	"github.com/granary/granary/publisher/internal/wire"
)

type indexParts struct{}

func (s *Service) setUpIndexes(context.Context) error { return nil }

// serveIndex answers a read of an index that the caller may read.
func (s *Service) serveIndex(call *wire.Call, x *sequencer.Index) error {
	err := x.Site().Serve(call.W, call.R, x.Settings(), call.TreePath())
	if errors.Is(err, fs.ErrNotExist) {
		return index.Errorf(index.NotFound, "not found")
	}
	return err
}
