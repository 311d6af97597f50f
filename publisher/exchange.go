package publisher

import (
	"context"
	"errors"
	"io"
	"net/http"
	"os"
	"time"

	"github.com/granary/granary/index"
	"github.com/granary/granary/index/text"
)

// exchange notes the status of an answer.
type exchange struct {
	http.ResponseWriter
	status int
}

func (e *exchange) WriteHeader(status int) {
	e.status = status
	e.ResponseWriter.WriteHeader(status)
}

// NoteStatus is for a route that took the connection over and wrote its own status line,
// which the log and the metrics would otherwise count as 200.
func (e *exchange) NoteStatus(status int) { e.status = status }

// ReadFrom keeps the kernel's way of sending a file.
func (e *exchange) ReadFrom(from io.Reader) (int64, error) { return io.Copy(e.ResponseWriter, from) }

// Unwrap serves http.ResponseController.
func (e *exchange) Unwrap() http.ResponseWriter { return e.ResponseWriter }

// paced returns a request that gives up on a body that stalls. It is a copy: the server
// must still see its own body, or it would hold a refusal back to read more of that.
func paced(ctx context.Context, w http.ResponseWriter, r *http.Request, stall time.Duration) *http.Request {
	body := &pacedBody{ReadCloser: r.Body, control: http.NewResponseController(w), stall: stall}
	body.setDeadline() // for a body that nobody reads but the server, to drain it
	r = r.WithContext(ctx)
	r.Body = body
	return r
}

// pacedBody must bring paceBytes in each period of stall. A deadline for the whole
// would cut off large uploads, and one for each read would let a trickle go on for ever.
type pacedBody struct {
	io.ReadCloser
	control *http.ResponseController
	stall   time.Duration
	owed    int
}

const paceBytes = 16 << 10

func (b *pacedBody) setDeadline() {
	_ = b.control.SetReadDeadline(time.Now().Add(b.stall)) // where the server allows
}

func (b *pacedBody) Read(p []byte) (int, error) {
	if b.owed <= 0 { // also at first, since the API's router clears the deadline
		b.owed = paceBytes
		b.setDeadline()
	}
	n, err := b.ReadCloser.Read(p)
	switch b.owed -= n; {
	case errors.Is(err, io.EOF):
		_ = b.control.SetReadDeadline(time.Time{}) // or a slow answer would count as a stall
	case errors.Is(err, os.ErrDeadlineExceeded):
		err = index.Errorf(index.Invalid, "the request came too slowly, at under %s in %s; send it again", text.Size(paceBytes), b.stall)
	case err != nil:
		err = index.Errorf(index.Invalid, "the request broke off before its end (%w); send it again", err)
	}
	return n, err
}
