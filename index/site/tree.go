package site

import (
	"context"
	"io"
	"time"

	"github.com/granary/granary/index/format"
)

// Tree is where the static files of one index lie. Paths are relative to /INDEX/,
// with forward slashes. It is safe for concurrent use.
//
// serial is that of the head being written. A tree with several writers must not
// let a lower serial overwrite or remove what a higher one wrote.
type Tree interface {
	// Open returns an error matching fs.ErrNotExist for anything but a file.
	Open(ctx context.Context, path string) (*Content, error)
	// Holds reports whether the file is there with the right bytes.
	Holds(ctx context.Context, file format.File) (bool, error)
	// Write puts files in place, in any order. A reader sees each whole or not at all.
	Write(ctx context.Context, serial int64, files ...format.File) error
	// Remove succeeds for an absent file.
	Remove(ctx context.Context, serial int64, paths ...string) error
	// Walk visits the files under a folder, or all for "".
	Walk(ctx context.Context, folder string, visit func(path string) error) error
}

// Content is an open file of a [Tree].
type Content struct {
	io.ReadSeekCloser
	Size int64
	// Version changes whenever the bytes do. It is safe inside an ETag.
	Version  string
	Modified time.Time
}

func readFile(ctx context.Context, tree Tree, path string) ([]byte, error) {
	content, err := tree.Open(ctx, path)
	if err != nil {
		return nil, err
	}
	defer content.Close()
	return content.bytes()
}

func (c *Content) bytes() ([]byte, error) {
	data := make([]byte, c.Size)
	_, err := io.ReadFull(c, data)
	return data, err
}
