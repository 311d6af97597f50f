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
	lent     [len(tiers)]int64
	byClient map[string][len(tiers)]int64
}

// loan is one request's part of a [memory].
type loan struct {
	client string
	held   int64
	lent   [len(tiers)]int64
}

// lend sets what a loan has of a tier.
func (m *memory) lend(l *loan, tier int, bytes int64) {
	if m.byClient == nil {
		m.byClient = map[string][len(tiers)]int64{}
	}
	more := bytes - l.lent[tier]
	ofClient := m.byClient[l.client]
	ofClient[tier] += more
	m.byClient[l.client] = ofClient
	if ofClient == [len(tiers)]int64{} {
		delete(m.byClient, l.client)
	}
	m.lent[tier] += more
	l.lent[tier] = bytes
}

func (m *memory) takeBack(l *loan) {
	for tier := range tiers {
		m.lend(l, tier, 0)
	}
}

// grow reports whether a loan may cover all that its request holds.
func (m *memory) grow(l *loan) bool {
	m.mu.Lock()
	defer m.mu.Unlock()
	for i, t := range tiers {
		wanted := min(l.held, t.to) - t.from
		if wanted <= l.lent[i] {
			continue
		}
		m.lend(l, i, wanted)
		withinShare := m.byClient[l.client][i] <= t.share && m.lent[i] <= 2*t.budget
		outweighsAll := wanted >= m.lent[i]-wanted // it goes on, so some request always ends, whatever its limit
		if m.lent[i] > t.budget && !withinShare && !outweighsAll {
			m.takeBack(l)
			return false
		}
	}
	return true
}

func (v *visit) repay() {
	if v.loan.held <= tiers[0].from {
		return
	}
	m := &v.guard.memory
	m.mu.Lock()
	defer m.mu.Unlock()
	m.takeBack(&v.loan)
}

// Hold notes that a request keeps more bytes in memory until it is answered, or refuses it for now.
func Hold(ctx context.Context, bytes int) error {
	v, guarded := ctx.Value(visitKey{}).(*visit)
	if !guarded {
		return nil
	}
	v.loan.held += int64(bytes)
	if v.loan.held <= tiers[0].from {
		return nil
	}
	if v.loan.client == "" {
		v.loan.client = v.client()
	}
	granted := v.guard.memory.grow(&v.loan)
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
