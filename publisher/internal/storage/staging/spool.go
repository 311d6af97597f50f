package staging

import (
	"io"

	"github.com/granary/granary/index"
	"github.com/granary/granary/index/blob"
	"github.com/granary/granary/publisher/internal/storage/sequencer"
)

// Stage spools an upload to disk, within the limit on its size. The caller discards it.
func (a *Area) Stage(content io.Reader) (*blob.Staged, error) {
	sender := &watchedReader{Reader: content}
	staged, err := blob.Stage(a.tempDir, sender, a.maxUpload)
	switch {
	case err == nil || index.CodeOf(err) != "":
		return staged, err
	case sender.err != nil:
		return nil, index.Errorf(index.Invalid, "the upload was cut off or is malformed (%w); send it again", sender.err)
	default:
		a.log.Error("spooling an upload failed", "error", err)
		return nil, sequencer.Unavailable(err)
	}
}

// watchedReader tells the sender's failures from the disk's.
type watchedReader struct {
	io.Reader
	err error
}

func (w *watchedReader) Read(p []byte) (int, error) {
	n, err := w.Reader.Read(p)
	if err != nil && err != io.EOF {
		w.err = err
	}
	return n, err
}
