package hooks

import (
	"context"
	"errors"
	"log/slog"
	"math/rand/v2"
	"time"
)

const (
	firstPause   = 250 * time.Millisecond
	longestPause = time.Minute
	// pollEvery finds events that nothing announced.
	pollEvery   = time.Second
	resyncEvery = 15 * time.Minute
	leaseTerm   = 30 * time.Second
	batchSize   = 500
)

// ErrMoved refuses to advance a cursor that is no longer where the caller found it, or its to move.
var ErrMoved = errors.New("the cursor was moved, or another instance delivers now")

// Log is the events.
type Log interface {
	// After returns events in order, as far as readers can see what they tell of.
	After(ctx context.Context, id int64, limit int) ([]Event, error)
}

// Cursors stores the id of the last event that each hook is done with.
type Cursors interface {
	Position(ctx context.Context, hook string) (int64, error)
	// Lease makes the caller the one who delivers a hook for a term, unless another is.
	Lease(ctx context.Context, hook string, term time.Duration) (held bool, err error)
	// Advance moves the cursor of a leased hook, or fails with [ErrMoved].
	Advance(ctx context.Context, hook string, from, to int64, delivered bool) error
	// Fail notes why a delivery failed.
	Fail(ctx context.Context, hook string, cause error) error
}

// Runner delivers one hook.
type Runner struct {
	hook    Hook
	events  Log
	cursors Cursors
	log     *slog.Logger
	wake    chan struct{}
	retry   chan struct{}
	synced  time.Time
}

// NewRunner prepares the delivery of a hook whose cursor exists.
func NewRunner(hook Hook, events Log, cursors Cursors, log *slog.Logger) *Runner {
	return &Runner{hook: hook, events: events, cursors: cursors, log: log, wake: make(chan struct{}, 1), retry: make(chan struct{}, 1)}
}

// Wake tells of new events. It never waits, and does not cut a back-off short.
func (r *Runner) Wake() { signal(r.wake) }

// Retry is [Runner.Wake] that also ends a back-off.
func (r *Runner) Retry() { signal(r.retry) }

func signal(channel chan struct{}) {
	select {
	case channel <- struct{}{}:
	default:
	}
}

// Run delivers until ctx ends.
func (r *Runner) Run(ctx context.Context) {
	for backoff := firstPause; ctx.Err() == nil; {
		moved, err := r.deliverBatch(ctx)
		pause, wake := pollEvery, r.wake
		if moved || err == nil {
			backoff = firstPause
		}
		switch {
		case ctx.Err() != nil || errors.Is(err, ErrMoved) || moved && err == nil:
			continue
		case err != nil:
			noteErr := r.cursors.Fail(ctx, r.hook.Name, err)
			r.log.Warn("a delivery failed, and is tried again", "hook", r.hook.Name, "in", backoff, "error", errors.Join(err, noteErr))
			pause = backoff - rand.N(backoff/4)
			wake = nil // new events do not cut a back-off short
			backoff = min(2*backoff, longestPause)
		}
		select {
		case <-ctx.Done():
		case <-wake:
		case <-r.retry:
		case <-time.After(pause):
		}
	}
}

// deliverBatch delivers the next events, and reports whether the cursor moved.
func (r *Runner) deliverBatch(ctx context.Context) (moved bool, err error) {
	name := r.hook.Name
	position, err := r.cursors.Position(ctx, name)
	if err != nil {
		return false, err
	}
	events, err := r.events.After(ctx, position, batchSize)
	due := r.hook.Syncs && time.Since(r.synced) > resyncEvery
	if err != nil || len(events) == 0 && !due {
		return false, err
	}
	ctx, release, err := r.lease(ctx)
	if release == nil {
		return false, err
	}
	defer release()
	advance := func(to int64, delivered bool) error {
		// Noted even while stopping, so that a clean stop repeats nothing.
		noting, cancel := context.WithTimeout(context.WithoutCancel(ctx), leaseTerm)
		defer cancel()
		err := r.cursors.Advance(noting, name, position, to, delivered)
		if err != nil {
			return err
		}
		moved = moved || to != position
		position = to
		return nil
	}
	// Another instance may have got on before the lease was ours.
	if current, err := r.cursors.Position(ctx, name); err != nil || current != position {
		return err == nil, err
	}
	end := position
	var last Event
	for _, event := range events {
		end = event.ID
		if !r.hook.Wants(event) {
			continue
		}
		last = event
		due = r.hook.Syncs
		if due {
			continue
		}
		if err := r.hook.Sink.Deliver(ctx, event); err != nil {
			return moved, err
		}
		if err := advance(event.ID, true); err != nil {
			return moved, err
		}
	}
	if due {
		if err := r.hook.Sink.Deliver(ctx, last); err != nil {
			return false, err
		}
		r.synced = time.Now()
	}
	if due || end != position {
		err = advance(end, due)
	}
	return moved, err
}

// lease takes the hook, and keeps it until release is called; that is nil if another has
// it. The context ends if the lease is lost.
func (r *Runner) lease(ctx context.Context) (leased context.Context, release func(), err error) {
	held, err := r.cursors.Lease(ctx, r.hook.Name, leaseTerm)
	if !held || err != nil {
		return ctx, nil, err
	}
	leased, cancel := context.WithCancel(ctx)
	done := make(chan struct{})
	go func() {
		defer close(done)
		defer cancel()
		for {
			select {
			case <-leased.Done():
				return
			case <-time.After(leaseTerm / 3):
			}
			renewing, stop := context.WithTimeout(leased, leaseTerm/2)
			renewed, err := r.cursors.Lease(renewing, r.hook.Name, leaseTerm)
			stop()
			if !renewed || err != nil {
				return
			}
		}
	}()
	release = func() {
		cancel()
		<-done
	}
	return leased, release, nil
}
