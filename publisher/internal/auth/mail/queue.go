package mail

import (
	"context"
	"log/slog"
	"sync"
	"sync/atomic"
	"time"

	"github.com/granary/granary/index"
)

const maxWaiting = 64

// Queue sends the mail that requests cause, during the request or after its answer.
type Queue struct {
	sender *Sender
	log    *slog.Logger

	running sync.WaitGroup
	waiting atomic.Int32
}

// NewQueue returns a queue that logs its failures.
func NewQueue(sender *Sender, log *slog.Logger) *Queue { return &Queue{sender: sender, log: log} }

// Send sends now. Its error is fit for a user to read.
func (q *Queue) Send(ctx context.Context, message Message) error {
	if err := q.sender.Send(ctx, message); err != nil {
		q.log.Error("a mail was not sent", "error", err)
		return index.Errorf(index.Unavailable, "the registry cannot send mail just now; try again later, or tell its admins")
	}
	return nil
}

// SendLater is for a notice, whose failure undoes nothing.
func (q *Queue) SendLater(message Message) {
	q.ComposeLater(func(context.Context) (*Message, error) { return &message, nil })
}

// ComposeLater is for a mail that only some addresses get, so that neither the time of the answer nor a
// failure tells whether an address has an account. compose returns nil for no mail.
func (q *Queue) ComposeLater(compose func(ctx context.Context) (*Message, error)) {
	waiting := q.waiting.Add(1)
	if waiting > maxWaiting {
		q.waiting.Add(-1)
		q.log.Error("a mail was dropped: too many are waiting for the mail server")
		return
	}
	q.running.Go(func() {
		defer q.waiting.Add(-1)
		ctx, cancel := context.WithTimeout(context.Background(), time.Minute)
		defer cancel()
		message, err := compose(ctx)
		if err == nil && message != nil {
			err = q.sender.Send(ctx, *message)
		}
		if err != nil {
			q.log.Error("a mail was not sent", "error", err)
		}
	})
}

// Wait returns once no mail is under way.
func (q *Queue) Wait() { q.running.Wait() }
