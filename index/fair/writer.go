package fair

import (
	"io"
	"math"
	"net/http"
	"sync"
	"sync/atomic"
	"time"
)

const (
	readStep = 256 << 10
	// A smaller answer fits the kernel's buffer, so its reader holds none of our memory.
	largeAnswer = 64 << 10
	// Once large answers take answerBudget, their readers get shortStall for each step.
	answerBudget = 128 << 20
	shortStall   = time.Second
)

// pacedWriter gives its reader a period of stall for each readStep bytes.
type pacedWriter struct {
	http.ResponseWriter
	guard       *Guard
	multiplexed bool         // an HTTP/2 deadline ends the stream even while nothing is being written
	stepBegan   atomic.Int64 // in Unix nanoseconds
}

// Unwrap serves http.ResponseController.
func (w *pacedWriter) Unwrap() http.ResponseWriter { return w.ResponseWriter }

func (w *pacedWriter) setDeadline(deadline time.Time) {
	_ = http.NewResponseController(w.ResponseWriter).SetWriteDeadline(deadline) // where the server allows
}

func (w *pacedWriter) extendDeadline() {
	now := time.Now()
	w.stepBegan.Store(now.UnixNano())
	w.setDeadline(now.Add(w.guard.Stall))
}

func (w *pacedWriter) clearDeadline() {
	if w.multiplexed {
		w.setDeadline(time.Time{})
	}
}

func (w *pacedWriter) Write(p []byte) (written int, err error) {
	defer w.clearDeadline()
	w.extendDeadline()
	if len(p) > largeAnswer {
		w.guard.answers.add(w, p)
		defer w.guard.answers.remove(w, p)
	}
	for {
		n, err := w.ResponseWriter.Write(p[written:min(written+readStep, len(p))])
		written += n
		if err != nil || written == len(p) {
			return written, err
		}
		w.extendDeadline()
	}
}

// FlushError serves http.ResponseController.
func (w *pacedWriter) FlushError() error {
	defer w.clearDeadline()
	w.extendDeadline()
	return http.NewResponseController(w.ResponseWriter).Flush()
}

// ReadFrom keeps the kernel's way of sending a file, which sees through one LimitedReader only.
func (w *pacedWriter) ReadFrom(from io.Reader) (sent int64, err error) {
	defer w.clearDeadline()
	whole, limited := from.(*io.LimitedReader)
	if !limited {
		whole = &io.LimitedReader{R: from, N: math.MaxInt64}
	}
	for whole.N > 0 {
		w.extendDeadline()
		step := min(whole.N, readStep)
		n, err := io.Copy(w.ResponseWriter, io.LimitReader(whole.R, step))
		sent += n
		whole.N -= n
		if err != nil || n < step {
			return sent, err
		}
	}
	return sent, nil
}

// answers is the large answers that stay in memory until their readers have taken them.
type answers struct {
	mu      sync.Mutex
	writers map[*pacedWriter]bool
	readers map[*byte]int // by an answer's last byte, since many may share one
	held    int
}

func (a *answers) add(w *pacedWriter, answer []byte) {
	a.mu.Lock()
	defer a.mu.Unlock()
	if a.writers == nil {
		a.writers, a.readers = map[*pacedWriter]bool{}, map[*byte]int{}
	}
	id := &answer[len(answer)-1]
	if a.readers[id] == 0 {
		a.held += len(answer)
	}
	a.readers[id]++
	if a.held > answerBudget {
		for other := range a.writers {
			other.setDeadline(time.Unix(0, other.stepBegan.Load()).Add(shortStall))
		}
	}
	a.writers[w] = true
}

func (a *answers) remove(w *pacedWriter, answer []byte) {
	a.mu.Lock()
	defer a.mu.Unlock()
	delete(a.writers, w)
	id := &answer[len(answer)-1]
	a.readers[id]--
	if a.readers[id] == 0 {
		delete(a.readers, id)
		a.held -= len(answer)
	}
}
