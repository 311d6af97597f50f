package publisher

import (
	"io"
	"net/http"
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
