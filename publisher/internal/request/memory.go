package request

import (
	"context"
	"io"
	"sync"
	"time"

	"github.com/granary/granary/index"
)

const (
	// ownBytes is what any request may keep in memory, so ordinary ones never wait for large ones.
	ownBytes = 1 << 20
	// sharedBytes is what all requests may keep beyond that, before the smaller ones are refused.
	sharedBytes = 64 << 20
)

// Memory bounds the parts of bodies that requests keep in memory at once. The zero value is ready.
type Memory struct {
	mu   sync.Mutex
	lent int64
}

// loan is one request's part of a [Memory].
type loan struct {
	from       *Memory
	held, lent int64
}

type loanKey struct{}

// Open returns a context for [Hold] and [Held], and what to call when its request is answered.
func (m *Memory) Open(ctx context.Context) (context.Context, func()) {
	l := &loan{from: m}
	return context.WithValue(ctx, loanKey{}, l), func() {
		if l.lent > 0 {
			m.mu.Lock()
			defer m.mu.Unlock()
			m.lent -= l.lent
		}
	}
}

// Hold notes that a request keeps more bytes in memory, or refuses it for now.
func Hold(ctx context.Context, bytes int) error {
	l, counted := ctx.Value(loanKey{}).(*loan)
	if !counted {
		return nil
	}
	if l.held += int64(bytes); l.held <= ownBytes {
		return nil
	}
	m, wanted := l.from, l.held-ownBytes
	m.mu.Lock()
	defer m.mu.Unlock()
	others := m.lent - l.lent
	// One that outweighs all others goes on, so some request always ends, whatever its limit.
	if others+wanted > sharedBytes && wanted < others {
		m.lent, l.lent = others, 0
		return &index.Error{Code: index.Unavailable, RetryAfter: 5 * time.Second, Message: "the registry is busy with other very large requests; send this one again"}
	}
	m.lent, l.lent = others+wanted, wanted
	return nil
}

// Held calls [Hold] for all that is read.
func Held(ctx context.Context, content io.Reader) io.Reader {
	return readFunc(func(p []byte) (int, error) {
		n, err := content.Read(p)
		if refusal := Hold(ctx, n); refusal != nil {
			return 0, refusal
		}
		return n, err
	})
}

type readFunc func([]byte) (int, error)

func (f readFunc) Read(p []byte) (int, error) { return f(p) }
