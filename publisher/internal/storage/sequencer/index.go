package sequencer

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"sync/atomic"
	"time"

	"github.com/granary/granary/index"
	"github.com/granary/granary/index/blob"
	"github.com/granary/granary/index/repo"
	"github.com/granary/granary/index/site"
)

const (
	maxBatch       = 512 // writes in one commit
	quietPeriod    = 1100 * time.Millisecond
	repackAtPacks  = 192
	repackWhenIdle = 24
)

// Write is operations that land in one commit, or not at all.
type Write struct {
	Ops []index.Op
	// Blobs holds the files that the operations name, unless the store has them. They
	// enter the store only if the operations are applied. The caller discards them.
	Blobs []*blob.Staged
	// Check, if set, sees the state that the operations will meet, and may refuse them.
	Check func(state index.State) error

	// wanted, if set, drops the write when the newest commit makes it needless.
	wanted func(tip *repo.Snapshot) bool
}

// Outcome is what became of a [Write].
type Outcome struct {
	Changed  []bool         // for each operation
	Snapshot *repo.Snapshot // holds the write, and the tree shows it
}

type job struct {
	Write
	outcome Outcome
	err     error
	done    chan struct{}
}

// wait heeds no context: the writer is using the blobs.
func (j *job) wait() (Outcome, error) {
	<-j.done
	return j.outcome, j.err
}

// Index is one index and its writer.
type Index struct {
	Name   string
	hub    *Hub
	ledger Ledger
	tip    atomic.Pointer[repo.Snapshot]
	site   atomic.Pointer[site.Site] // nil before the first commit
	fault  atomic.Pointer[error]     // why it cannot catch up

	queue    chan *job
	tasks    chan func() // run between commits
	wakeUp   chan struct{}
	stopping context.Context
	stop     context.CancelFunc
	running  sync.WaitGroup
	stopped  chan struct{}
	packing  atomic.Bool
	unswept  atomic.Bool

	announcing sync.Mutex
	announced  *repo.Snapshot // what the watchers last heard of

	// The writer's goroutine owns these.
	treeAt   *repo.Snapshot // where the Site believes the tree to be
	repaired site.Report    // of the last check of the whole tree
	behind   bool           // the ref may be ahead of the catalog or the tree
	suspect  bool           // the tree may be damaged anywhere
}

func (h *Hub) openIndex(ctx context.Context, name string) (*Index, error) {
	ledger, err := h.backend.Ledger(ctx, name)
	if err != nil {
		return nil, err
	}
	x := &Index{
		Name:    name,
		hub:     h,
		ledger:  ledger,
		queue:   make(chan *job),
		tasks:   make(chan func()),
		wakeUp:  make(chan struct{}, 1),
		stopped: make(chan struct{}),
		behind:  true,
	}
	x.stopping, x.stop = context.WithCancel(context.WithoutCancel(ctx))
	x.unswept.Store(true)
	if err := x.lockAndCatchUp(ctx); err != nil {
		return nil, errors.Join(fmt.Errorf("index %s: %w", name, err), ledger.Repo().Close())
	}
	x.announced = x.Tip()
	x.running.Go(x.run)
	return x, nil
}

// Tip returns the newest commit that the tree shows.
func (x *Index) Tip() *repo.Snapshot { return x.tip.Load() }

// Settings returns the settings at the tip.
func (x *Index) Settings() *index.Settings { return x.Tip().Settings() }

// Site returns the static files.
func (x *Index) Site() *site.Site { return x.site.Load() }

// Repo returns the repository, for reading.
func (x *Index) Repo() *repo.Repo { return x.ledger.Repo() }

// Fault returns why the index takes no writes at present, or nil.
func (x *Index) Fault() error {
	if err := x.fault.Load(); err != nil {
		return *err
	}
	return nil
}

// Submit returns once a write is durable and readable, or refused. After an error with
// the code index.Unavailable it may have landed, and repeating it is safe.
func (x *Index) Submit(ctx context.Context, write Write) (Outcome, error) {
	j := &job{Write: write, done: make(chan struct{})}
	select {
	case x.queue <- j: // an idle writer syncs the blobs together with its pack
		return j.wait()
	default:
	}
	for _, file := range write.Blobs {
		if err := file.Sync(); err != nil {
			return Outcome{}, Unavailable(err)
		}
	}
	select {
	case x.queue <- j:
		return j.wait()
	case <-x.stopped:
		return Outcome{}, index.Errorf(index.Unavailable, "index %s is closing; try again", x.Name)
	case <-ctx.Done():
		return Outcome{}, ctx.Err()
	}
}

// Try runs a write's checks against the tip, and stores nothing.
func (x *Index) Try(write Write) ([]bool, error) {
	return apply(x.Tip().NewChange(x.hub.Keys().Chain().Last(), x.hub.now()), write)
}

func apply(change *index.Change, write Write) ([]bool, error) {
	if write.Check != nil {
		if err := write.Check(change); err != nil {
			return nil, err
		}
	}
	changed, err := change.Apply(write.Ops...)
	if errors.Is(err, index.ErrNextCommit) && len(change.Ops()) == 0 {
		err = index.Errorf(index.Conflict, "%s; send these operations one after another", err)
	}
	return changed, err
}

func (x *Index) run() {
	defer close(x.stopped)
	ctx := context.WithoutCancel(x.stopping)
	quiet := time.NewTimer(quietPeriod)
	var batch []*job
	var unflushed time.Time // since when something trails
	for {
		if len(batch) == 0 {
			select {
			case first := <-x.queue:
				batch = append(batch, first)
			case task := <-x.tasks:
				task()
				if x.behind {
					quiet.Reset(quietPeriod)
				}
				continue
			case <-x.wakeUp:
				x.behind = true
				quiet.Reset(0)
				continue
			case <-quiet.C:
				unflushed = time.Time{}
				done := x.tidy(ctx)
				if !done {
					quiet.Reset(quietPeriod)
				}
				continue
			case <-x.stopping.Done():
				return
			}
		}
		batch = x.commit(ctx, x.gather(batch))
		quiet.Reset(quietPeriod)
		x.repack(repackAtPacks)
		x.ledger.Compact(Writer{x})
		if unflushed.IsZero() {
			unflushed = time.Now()
		} else if time.Since(unflushed) > 3*quietPeriod && !x.behind { // never quiet
			x.flush(ctx)
			unflushed = time.Now()
		}
	}
}

// onWriter runs a task on the writer's goroutine, between commits. Once begun, it runs to its end.
func (x *Index) onWriter(ctx context.Context, task func(ctx context.Context) error) error {
	done := make(chan error, 1)
	select {
	case x.tasks <- func() { done <- task(context.WithoutCancel(ctx)) }:
		return <-done
	case <-x.stopped:
		return index.Errorf(index.Unavailable, "index %s is closing; try again", x.Name)
	case <-ctx.Done():
		return ctx.Err()
	}
}

func (x *Index) gather(batch []*job) []*job {
	for len(batch) < maxBatch {
		select {
		case next := <-x.queue:
			batch = append(batch, next)
		default:
			return batch
		}
	}
	return batch
}

// tidy does what waits for a quiet moment, and reports whether it is done.
func (x *Index) tidy(ctx context.Context) bool {
	if x.behind {
		if err := x.lockAndCatchUp(ctx); err != nil {
			return false
		}
	}
	x.repack(repackWhenIdle)
	return x.flush(ctx)
}

func (x *Index) flush(ctx context.Context) bool {
	if x.Site() == nil {
		return true
	}
	err := x.ledger.Flush(ctx, Writer{x})
	if err != nil {
		x.hub.log.Warn("writing the listings failed", "index", x.Name, "error", err)
	}
	return err == nil
}

func (x *Index) repack(atPacks int) {
	if x.Repo().Packs() < atPacks {
		return
	}
	if busy := x.packing.Swap(true); busy {
		return
	}
	x.running.Go(func() {
		defer x.packing.Store(false)
		if err := x.Repo().Repack(x.stopping, false); err != nil && x.stopping.Err() == nil {
			x.hub.log.Warn("repacking failed", "index", x.Name, "error", err)
			select { // or every commit would try again
			case <-time.After(time.Minute):
			case <-x.stopping.Done():
			}
		}
	})
}

// halt ends the writer's goroutine, whose fields are then the caller's.
func (x *Index) halt() {
	x.stop()
	x.running.Wait()
}

func (x *Index) close() {
	x.halt()
	_ = x.Repo().Close() // it only lets go of files
}
