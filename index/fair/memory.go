package fair

import (
	"context"
	"io"
	"sync"
	"time"

	"github.com/granary/granary/index"
)

// tier is a range of the bytes that one request keeps in memory. Each has a budget of its own,
// so that ordinary requests never wait for large ones.
type tier struct {
	from, to int64
	budget   int64 // for all requests
	share    int64 // what a client may have although the budget is spent, up to twice the budget in all
}

var tiers = [...]tier{
	{from: 16 << 10, to: 1 << 20, budget: 32 << 20, share: 4 << 20},
	{from: 1 << 20, to: 1 << 62, budget: 64 << 20, share: 24 << 20},
}

// memory bounds the parts of bodies that requests keep in memory at once.
type memory struct {
	mu       sync.Mutex
	reserved [len(tiers)]int64
	byClient map[string][len(tiers)]int64
}

// reservation is one request's part of a [memory].
type reservation struct {
	client   string
	held     int64
	reserved [len(tiers)]int64
}

// reserve sets what a reservation has of a tier.
func (m *memory) reserve(r *reservation, tier int, bytes int64) {
	if m.byClient == nil {
		m.byClient = map[string][len(tiers)]int64{}
	}
	more := bytes - r.reserved[tier]
	ofClient := m.byClient[r.client]
	ofClient[tier] += more
	m.byClient[r.client] = ofClient
	if ofClient == [len(tiers)]int64{} {
		delete(m.byClient, r.client)
	}
	m.reserved[tier] += more
	r.reserved[tier] = bytes
}

func (m *memory) release(r *reservation) {
	for tier := range tiers {
		m.reserve(r, tier, 0)
	}
}

// grow reports whether a reservation may cover all that its request holds.
func (m *memory) grow(r *reservation) bool {
	m.mu.Lock()
	defer m.mu.Unlock()
	for i, t := range tiers {
		wanted := min(r.held, t.to) - t.from
		if wanted <= r.reserved[i] {
			continue
		}
		m.reserve(r, i, wanted)
		withinShare := m.byClient[r.client][i] <= t.share && m.reserved[i] <= 2*t.budget
		outweighsAll := wanted >= m.reserved[i]-wanted // it goes on, so some request always ends, whatever its limit
		if m.reserved[i] > t.budget && !withinShare && !outweighsAll {
			m.release(r)
			return false
		}
	}
	return true
}

func (req *guardedRequest) releaseMemory() {
	if req.reservation.held <= tiers[0].from {
		return
	}
	m := &req.guard.memory
	m.mu.Lock()
	defer m.mu.Unlock()
	m.release(&req.reservation)
}

// Hold notes that a request keeps more bytes in memory until it is answered, or refuses it for now.
func Hold(ctx context.Context, bytes int) error {
	req, guarded := ctx.Value(requestKey{}).(*guardedRequest)
	if !guarded {
		return nil
	}
	req.reservation.held += int64(bytes)
	if req.reservation.held <= tiers[0].from {
		return nil
	}
	if req.reservation.client == "" {
		req.reservation.client = req.client()
	}
	granted := req.guard.memory.grow(&req.reservation)
	if !granted {
		return busy("large requests")
	}
	return nil
}

func busy(with string) error {
	return &index.Error{
		Code:       index.Unavailable,
		RetryAfter: 5 * time.Second,
		Message:    "the registry is busy with other " + with + "; send this one again",
	}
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
