package fair

import (
	"context"
	"io"
	"net/http"
	"sync"
	"time"
)

// A reader is slow once it is maxBehind behind one that takes minRate bytes a second.
const (
	minRate   = 128 << 10
	maxBehind = 2 * time.Second
)

// Send is for a turn that lasts until a reader has taken its output. It returns a writer
// that flushes, and a context for the work. If others wait and the reader is slow, the turn
// is taken away, the context ends and the answer is cut off.
func (t *Turn) Send(ctx context.Context, w http.ResponseWriter) (context.Context, io.Writer) {
	s := &sender{w: w, control: http.NewResponseController(w)}
	s.ctx, s.cancel = context.WithCancel(ctx)
	t.queue.mu.Lock()
	defer t.queue.mu.Unlock()
	t.sending = s
	return s.ctx, s
}

type sender struct {
	w       io.Writer
	control *http.ResponseController
	ctx     context.Context
	cancel  context.CancelFunc

	mu      sync.Mutex
	writing time.Time // zero between writes
	behind  time.Duration
}

func (s *sender) Write(p []byte) (int, error) {
	if err := s.ctx.Err(); err != nil {
		return 0, err
	}
	s.mu.Lock()
	s.writing = time.Now()
	s.mu.Unlock()

	n, err := s.w.Write(p)
	_ = s.control.Flush() // a failure shows in the next write

	s.mu.Lock()
	defer s.mu.Unlock()
	s.behind = max(0, s.behind+time.Since(s.writing)-time.Duration(n)*time.Second/minRate)
	s.writing = time.Time{}
	return n, err
}

func (s *sender) slow() bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.writing.IsZero() {
		return s.behind > maxBehind
	}
	return s.behind+time.Since(s.writing) > maxBehind
}

func (s *sender) cutOff() {
	s.cancel()
	s.mu.Lock()
	defer s.mu.Unlock()
	if !s.writing.IsZero() {
		_ = s.control.SetWriteDeadline(time.Now()) // else the stall ends the write
	}
}
