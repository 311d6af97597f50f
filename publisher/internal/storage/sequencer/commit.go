package sequencer

import (
	"cmp"
	"context"
	"errors"
	"io/fs"
	"slices"
	"sync"
	"syscall"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/granary/granary/index"
	"github.com/granary/granary/index/blob"
	"github.com/granary/granary/index/format/formats"
	"github.com/granary/granary/index/repo"
)

// Unavailable words a failure of storage for whoever asked.
func Unavailable(err error) error {
	if code := index.CodeOf(err); code == index.Unavailable || code == index.ReadOnly || errors.Is(err, ErrDeleted) {
		return err
	}
	cause := "could not store the write"
	if errors.Is(err, syscall.ENOSPC) || errors.Is(err, syscall.EDQUOT) {
		cause = "is out of disk space"
	}
	message := "the registry " + cause + "; sending it again is safe"
	return errors.Join(&index.Error{Code: index.Unavailable, RetryAfter: time.Second, Message: message}, err)
}

// round is one commit in the making.
type round struct {
	*Index
	accepted []*job // their answers hold only if the commit lands
	later    []*job
	draft    *repo.Draft
}

// commit answers a batch, and returns the writes that need a commit of their own.
func (x *Index) commit(ctx context.Context, batch []*job) []*job {
	began := time.Now()
	r := &round{Index: x, accepted: batch}
	err := x.locked(ctx, func() error { return r.run(ctx) })
	if err != nil && r.draft != nil && x.behind {
		// The ref says whether it landed, and catching up finishes it if so.
		x.hub.log.Warn("a commit was interrupted; catching up", "index", x.Name, "error", err)
		errRecovery := x.lockAndCatchUp(ctx)
		if errRecovery == nil && x.Tip().Commit != "" && holds(ctx, x.Tip(), r.draft.Delta.To) {
			err = nil
		}
	} else if err == nil && r.draft != nil {
		ops, _ := r.draft.Delta.To.Ops() // just written
		x.notify(ctx, Commit{Delta: r.draft.Delta, Ops: len(ops), Took: time.Since(began)})
	}
	if err != nil && index.CodeOf(err) != index.ReadOnly && !errors.Is(err, ErrDeleted) {
		x.hub.failure.Store(&Failure{time.Now(), err, x.hub.LastFailure().Count + 1})
		x.hub.log.Error("a commit failed", "index", x.Name, "writes", len(r.accepted), "error", err)
	}
	for _, j := range r.accepted {
		j.outcome.Snapshot = x.Tip()
		if err != nil {
			j.outcome = Outcome{}
			j.err = Unavailable(err)
		}
		close(j.done)
	}
	return r.later
}

// holds reports whether a commit is in a history, where another instance's may follow it.
func holds(ctx context.Context, tip, commit *repo.Snapshot) bool {
	found, err := tip.AtSerial(ctx, commit.Head.Serial)
	return err == nil && found.Commit == commit.Commit
}

func (r *round) run(ctx context.Context) error {
	if err := r.hub.MaySign(ctx); err != nil {
		return err
	}
	release, err := r.ledger.KeepBlobs(ctx)
	if err != nil {
		return err
	}
	if err := r.land(ctx); err != nil || r.draft == nil {
		release()
		return err
	}
	delta := r.draft.Delta
	if err := r.derive(ctx, delta, release); err != nil {
		return err
	}
	r.treeAt = delta.To
	r.advance(delta.To)
	first := delta.From.Commit == ""
	if err := r.ledger.Finish(ctx, delta.To, r.hub.generator(), first); err != nil {
		return err
	}
	r.behind = false
	return nil
}

// derive writes a commit's rows and its static files, side by side. No blob may be removed
// before the rows are in, since nothing else says that the commit needs it.
func (r *round) derive(ctx context.Context, delta *repo.Delta, releaseBlobs func()) error {
	var rows errgroup.Group
	rows.Go(func() error {
		defer releaseBlobs()
		return r.hub.catalog.Apply(ctx, delta)
	})
	err := r.siteFor(delta.To).Update(ctx, delta, func(ctx context.Context, digests []index.Digest) (map[index.Digest]bool, error) {
		if err := rows.Wait(); err != nil {
			return nil, err
		}
		return r.hub.catalog.Named(r.Name)(ctx, digests)
	})
	errRows := rows.Wait()
	return cmp.Or(errRows, err)
}

// land takes the batch as far as the swap of the ref.
func (r *round) land(ctx context.Context) error {
	tip := r.Tip()
	keys := r.hub.Keys()
	change := tip.NewChange(keys.Chain().Last(), r.hub.now())
	r.applyAll(ctx, change)
	if len(change.Ops()) == 0 {
		return nil
	}
	var nodes repo.NodeSource
	if r.Site() != nil {
		nodes = r.Site().Nodes(ctx)
	}
	draft, err := tip.Draft(change, keys, nodes)
	if err != nil {
		if code := index.CodeOf(err); code == index.Untrusted || errors.Is(err, fs.ErrNotExist) {
			r.behind, r.suspect = true, true // a trie node is lost or damaged
		}
		return err
	}
	var blobsErr error
	var both sync.WaitGroup
	both.Go(func() { blobsErr = r.hub.backend.Blobs().Put(ctx, r.namedBlobs(change)...) })
	err = r.ledger.Store(ctx, draft)
	both.Wait()
	if err := errors.Join(err, blobsErr); err != nil {
		return err
	}
	r.draft = draft
	r.behind = true
	return r.ledger.Swap(ctx, tip.Commit, draft.Delta.To.Commit)
}

func (r *round) applyAll(ctx context.Context, change *index.Change) {
	batch := r.accepted
	r.accepted = nil
	for _, j := range batch {
		if j.wanted != nil && !j.wanted(r.Tip()) {
			r.accepted = append(r.accepted, j)
			continue
		}
		j.err = r.checkBlobs(ctx, j.Write)
		if j.err == nil {
			j.outcome.Changed, j.err = apply(change, j.Write)
		}
		if errors.Is(j.err, index.ErrNextCommit) && index.CodeOf(j.err) == "" {
			r.later = append(r.later, j)
		} else {
			// Even a refusal may rest on an earlier write of this batch.
			r.accepted = append(r.accepted, j)
		}
	}
}

// checkBlobs refuses a release whose files are neither sent nor stored.
func (r *round) checkBlobs(ctx context.Context, write Write) error {
	sent := make(map[index.Digest]bool, len(write.Blobs))
	for _, file := range write.Blobs {
		sent[file.Digest] = true
	}
	for _, op := range write.Ops {
		if op.Release == nil {
			continue
		}
		for _, file := range op.Release.Files {
			if sent[file.SHA256] {
				continue
			}
			stored, err := r.hub.backend.Blobs().Open(ctx, file.SHA256)
			if errors.Is(err, fs.ErrNotExist) {
				return index.Errorf(index.Conflict, "%s: the content of %s is not in the registry; upload it", op, file.Name)
			} else if err != nil {
				return Unavailable(err)
			}
			stored.Close()
		}
	}
	return nil
}

// namedBlobs returns the staged files that the commit leaves in use.
func (r *round) namedBlobs(change *index.Change) []*blob.Staged {
	named := map[index.Digest]bool{}
	for _, op := range change.Ops() {
		if rules, err := formats.Rules(op.Format); err == nil && op.Kind == index.Publish {
			for _, file := range change.Records()[index.IDOf(rules, op.Name)].Release(rules, op.Version).Stored() {
				named[file.SHA256] = true
			}
		}
	}
	var files []*blob.Staged
	for _, j := range r.accepted {
		files = append(files, j.Blobs...)
	}
	return slices.DeleteFunc(files, func(file *blob.Staged) bool { return !named[file.Digest] })
}
