// Package contents looks inside released files for the pages, at a bounded cost: anyone
// may ask for a page, and a package may have been made to be slow.
package contents

import (
	"context"
	"errors"
	"io"
	"io/fs"
	"runtime"

	"github.com/granary/granary/index"
	"github.com/granary/granary/index/blob"
	"github.com/granary/granary/index/fair"
	"github.com/granary/granary/index/format"
)

// An archive over either limit is not looked into.
const (
	maxArchive  = 64 << 20
	maxUnpacked = 256 << 20
)

// Opener opens a file of a release. Its error matches fs.ErrNotExist if the content is not stored.
type Opener func(ctx context.Context, file index.File) (blob.File, error)

// From opens files in the first of the stores that has them.
func From(stores ...blob.Store) Opener {
	return func(ctx context.Context, file index.File) (content blob.File, err error) {
		err = fs.ErrNotExist
		for _, store := range stores {
			if file.SHA256.Valid() && errors.Is(err, fs.ErrNotExist) {
				content, err = store.Open(ctx, file.SHA256)
			}
		}
		return content, err
	}
}

// Half of the processors are always left to the rest of the service.
var workers = fair.NewQueue(max(runtime.GOMAXPROCS(0)/2, 1))

func work(ctx context.Context, run func() error) error {
	turn, err := workers.Take(ctx)
	if err != nil {
		return err
	}
	defer turn.End()
	return run()
}

var errTooLarge = index.Errorf(index.TooLarge, "the archive is over 64 MiB, or unpacks to over 256 MiB")

// Walk visits the files in an archive.
func Walk(ctx context.Context, f format.Format, open Opener, archive index.File, visit format.Visitor) error {
	if archive.Size > maxArchive {
		return errTooLarge
	}
	content, err := open(ctx, archive)
	if err != nil {
		return err
	}
	defer content.Close()
	size, err := content.Seek(0, io.SeekEnd) // an upstream need not have told it
	if err != nil {
		return err
	}
	if size > maxArchive {
		return errTooLarge
	}
	upload := format.Upload{
		Name: archive.Name, Content: content, Size: size, SHA256: archive.SHA256, Limits: format.Limits{Unpacked: maxUnpacked},
	}
	err = work(ctx, func() error {
		return f.Walk(upload, func(entry format.Entry, content io.Reader) error {
			if err := ctx.Err(); err != nil {
				return err
			}
			return visit(entry, content)
		})
	})
	if index.CodeOf(err) == index.TooLarge {
		return errTooLarge
	}
	return err
}

// Excuse says why a file could not be looked into. It is "" for a failure of the service's own.
func Excuse(err error) string {
	switch {
	case errors.Is(err, fs.ErrNotExist):
		return "the file is not stored here"
	case index.CodeOf(err) != "":
		return err.Error()
	}
	return ""
}
