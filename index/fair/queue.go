package fair

import (
	"context"
	"slices"
	"sync"
	"time"
)

const (
	maxWaiting = 2000 // of one client, in one queue
	checkEvery = 250 * time.Millisecond
	// longWait is when a waiter takes a turn from a client that has more than its share, at any pace.
	longWait = 10 * time.Second
)

// Queue gives turns at costly work. The client that has the fewest goes next, and a quarter
// of the slots are beyond any one client, so a newcomer seldom waits at all.
type Queue struct {
	slots int

	mu      sync.Mutex
	running map[*Turn]bool
	clients map[string]*queueClient
	served  uint64
}

// queueClient is a client that has or awaits a turn.
type queueClient struct {
	name       string
	running    int
	waiting    []*Turn
	lastServed uint64
}

// Turn is the right to one slot of a queue.
type Turn struct {
	queue   *Queue
	client  *queueClient
	granted chan struct{}
	sending *sender // set by [Turn.Send]; under the queue's lock
}

// NewQueue returns a queue that runs so many turns at once.
func NewQueue(slots int) *Queue {
	return &Queue{slots: slots, running: map[*Turn]bool{}, clients: map[string]*queueClient{}}
}

// Take waits for a turn, for the client of a request's context. The caller ends it.
func (q *Queue) Take(ctx context.Context) (*Turn, error) {
	turn := q.join(clientOf(ctx))
	if turn == nil {
		return nil, busy("requests from this address")
	}
	for began := time.Now(); ; {
		select {
		case <-turn.granted:
			return turn, nil
		case <-ctx.Done():
			turn.End()
			return nil, ctx.Err()
		case <-time.After(checkEvery):
			q.makeRoom(turn.client, time.Since(began))
		}
	}
}

func (q *Queue) join(name string) *Turn {
	q.mu.Lock()
	defer q.mu.Unlock()
	if q.clients[name] == nil {
		q.clients[name] = &queueClient{name: name}
	}
	client := q.clients[name]
	if len(client.waiting) >= maxWaiting {
		return nil
	}
	turn := &Turn{queue: q, client: client, granted: make(chan struct{})}
	client.waiting = append(client.waiting, turn)
	q.grant()
	return turn
}

func (q *Queue) grant() {
	for len(q.running) < q.slots {
		var next *queueClient
		for _, client := range q.clients {
			if len(client.waiting) > 0 && client.running < q.slots-q.slots/4 && (next == nil || client.before(next)) {
				next = client
			}
		}
		if next == nil {
			return
		}
		turn := next.waiting[0]
		q.served++
		next.waiting = next.waiting[1:]
		next.running++
		next.lastServed = q.served
		q.running[turn] = true
		close(turn.granted)
	}
}

func (c *queueClient) before(other *queueClient) bool {
	if c.running != other.running {
		return c.running < other.running
	}
	return c.lastServed < other.lastServed
}

// End frees the slot. It may be called again.
func (t *Turn) End() {
	t.queue.mu.Lock()
	defer t.queue.mu.Unlock()
	t.end()
	t.queue.grant()
}

func (t *Turn) end() {
	q, client := t.queue, t.client
	if q.running[t] {
		delete(q.running, t)
		client.running--
	} else {
		client.waiting = slices.DeleteFunc(client.waiting, func(other *Turn) bool { return other == t })
	}
	if client.running+len(client.waiting) == 0 && q.clients[client.name] == client {
		delete(q.clients, client.name)
	}
}

// makeRoom takes away turns that are spent waiting for a reader.
func (q *Queue) makeRoom(waiter *queueClient, waited time.Duration) {
	q.mu.Lock()
	defer q.mu.Unlock()
	for turn := range q.running {
		if turn.sending == nil {
			continue
		}
		overShare := waited > longWait && turn.client.running > waiter.running+1
		if overShare || turn.sending.slow() {
			turn.sending.cutOff()
			turn.end()
			q.grant()
		}
	}
}
