package publisher

import (
	"io"
	"net/http"
	"time"
)

// exchange notes the status of an answer.
type exchange struct {
	http.ResponseWriter
	status int
}

// watch wraps an answer, and gives up on a request body that stalls.
func watch(w http.ResponseWriter, r *http.Request, stall time.Duration) *exchange {
	if r.ContentLength != 0 {
		body := &pacedBody{ReadCloser: r.Body, control: http.NewResponseController(w), stall: stall}
		body.extend() // also for a body that nobody reads but the server, to drain it
		r.Body = body
	}
	return &exchange{ResponseWriter: w, status: http.StatusOK}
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

// pacedBody must bring paceBytes in each period of stall. A deadline for the whole
// would cut off large uploads, and one for each read would let a trickle go on for ever.
type pacedBody struct {
	io.ReadCloser
	control *http.ResponseController
	stall   time.Duration
	owed    int
}

const paceBytes = 16 << 10

func (b *pacedBody) extend() {
	b.owed = paceBytes
	_ = b.control.SetReadDeadline(time.Now().Add(b.stall)) // where the server allows
}

func (b *pacedBody) Read(p []byte) (int, error) {
	n, err := b.ReadCloser.Read(p)
	if b.owed -= n; err == io.EOF {
		_ = b.control.SetReadDeadline(time.Time{}) // or a slow answer would count as a stall
	} else if b.owed <= 0 {
		b.extend()
	}
	return n, err
}
