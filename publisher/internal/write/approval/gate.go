package approval

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/granary/granary/index"
	"github.com/granary/granary/index/repo"
	"github.com/granary/granary/publisher/api"
	"github.com/granary/granary/publisher/internal/auth/account"
	"github.com/granary/granary/publisher/internal/auth/audit"
	"github.com/granary/granary/publisher/internal/storage/db"
	"github.com/granary/granary/publisher/internal/storage/sequencer"
	"github.com/granary/granary/publisher/internal/storage/staging"
	"github.com/granary/granary/publisher/internal/write/registry"
)

// Hold implements [registry.Gate].
func (g *Gate) Hold(
	ctx context.Context, caller *account.Caller, x *sequencer.Index, write registry.Write,
) (link string, held []bool, err error) {
	if err := g.ensureRules(ctx, x); err != nil {
		return "", nil, err
	}
	tip := x.Tip()
	if err := g.checkUpgraded(tip, write.Ops); err != nil {
		return "", nil, err
	}
	if procedures, _ := proceduresFor(tip.Settings(), write.Ops); len(procedures) == 0 || write.Ops[0].Tally != nil {
		return "", nil, nil
	}
	changed, err := tip.NewChange(tip.Chain.Last(), time.Now()).Rehearse(write.Ops...)
	if errors.Is(err, index.ErrNextCommit) {
		err = index.Errorf(index.Conflict, "%s; send these operations one after another", err)
	}
	if err != nil {
		return "", nil, err
	}
	q := newQuestion(caller, tip.Settings(), write, changed)
	for _, p := range q.procedures {
		if err := checkPassable(q.Asker, p); err != nil {
			return "", nil, err
		}
	}
	if len(q.procedures) == 0 {
		return "", nil, nil
	}
	id, err := g.ask(ctx, q, write)
	if id == "" && write.DryRun {
		return g.QuestionsURL(), changed, err
	}
	return g.link(id), changed, err
}

// checkUpgraded refuses what a rule covers that the index cannot hold yet. Repeating what has landed still succeeds.
func (g *Gate) checkUpgraded(tip *repo.Snapshot, ops []index.Op) error {
	refusal := g.policy.CheckUpgraded(tip.Settings(), tip.RulesVersion(), ops)
	if refusal == nil {
		return nil
	}
	changed, err := tip.NewChange(tip.Chain.Last(), time.Now()).Rehearse(ops...)
	if err == nil && !slices.Contains(changed, true) {
		return nil
	}
	return refusal
}

// QuestionsURL is the page of questions.
func (g *Gate) QuestionsURL() string { return g.publicURL + "/ui/questions" }

// Waiting implements [registry.Gate].
func (g *Gate) Waiting(ctx context.Context, x *sequencer.Index) (registry.Waiting, error) {
	waiting := registry.Waiting{}
	if len(x.Settings().Approvals) == 0 {
		return waiting, nil
	}
	// Those that are open or not yet carried out are due. The oldest is read last, and so counts.
	questions, err := selectQuestions(ctx, g.db, true, `WHERE due > 0 AND index_name = ? ORDER BY number DESC`, x.Name)
	for _, q := range questions {
		if q.held == nil {
			continue
		}
		for _, op := range q.held.Ops {
			if op.Kind == index.Publish {
				waiting[index.IDOf(rulesOf(op), op.Name)] = q.Opened
			}
		}
	}
	return waiting, err
}

// newQuestion is about those operations of a write that change something.
func newQuestion(caller *account.Caller, settings *index.Settings, write registry.Write, changed []bool) *question {
	h := &held{SentTo: write.SentTo, Private: map[int]bool{}, Asker: caller.Recall()}
	for i, op := range write.Ops {
		if changed[i] {
			h.Private[len(h.Ops)] = write.Private[i]
			h.Ops = append(h.Ops, op)
		}
	}
	q := &question{Question: api.Question{ID: staging.NewID(), Index: settings.Name, Asker: caller.User}, held: h}
	q.procedures, q.Private = proceduresFor(settings, h.Ops)
	if len(q.procedures) == 0 {
		return q
	}
	// Until it is approved, what leaves a private index is no news for the public.
	q.Private = q.Private || slices.ContainsFunc(h.Ops, registry.FromPrivate)
	first := h.Ops[0]
	q.Title = first.String()
	if first.From != "" {
		q.Title = "Promote " + first.Name + " " + first.Version + " from " + first.From
	}
	if len(h.Ops) > 1 {
		q.Title += fmt.Sprintf(" and %d more", len(h.Ops)-1)
	}
	if !slices.ContainsFunc(h.Ops, func(op index.Op) bool { return op.Owner != first.Owner }) {
		q.Identity = first.Owner
	}
	return q
}

// fingerprint is the same for the same action under the same rules, whoever sends it.
func (q *question) fingerprint() index.Digest {
	data := audit.JSON(q.procedures)
	for _, op := range q.held.Ops {
		op.By = ""
		data = append(data, op.Subject(q.Index, rulesOf(op))...)
	}
	return index.Sum(data)
}

// ask returns the ID of the question on a write, which it opens unless that was done or it
// is a dry run.
func (g *Gate) ask(ctx context.Context, q *question, write registry.Write) (id string, err error) {
	fingerprint := q.fingerprint()
	asked := func(from db.Querier) (bool, error) {
		return db.One(ctx, from, `SELECT id FROM questions WHERE fingerprint = ? AND (outcome = 'open' OR pending)`,
			string(fingerprint)).Scan(&id)
	}
	if found, err := asked(g.db); found || err != nil || write.DryRun {
		return id, err
	}
	defer func() {
		if id != q.ID { // it failed, or the same write came in beside this one
			g.release(ctx, q.ID)
		}
	}()
	files, err := g.stage(ctx, q, write)
	if err != nil {
		return "", err
	}
	err = g.db.Write(ctx, func(tx db.Querier) error {
		if found, err := asked(tx); found || err != nil {
			return err
		}
		for _, file := range files {
			if _, err := staging.MarkStored(ctx, tx, q.ID, file.SHA256); err != nil {
				return err
			}
		}
		return g.insert(ctx, tx, q, fingerprint)
	})
	if err != nil {
		return "", err
	}
	return cmp.Or(id, q.ID), nil
}

// stage keeps the files that came with a write. Those of a promotion are in the store.
func (g *Gate) stage(ctx context.Context, q *question, write registry.Write) (files []api.Content, err error) {
	named := q.held.files()
	blobs := slices.Clone(write.Blobs)[:0]
	for _, file := range write.Blobs {
		if _, wanted := named[file.Digest]; wanted {
			blobs = append(blobs, file)
			files = append(files, api.Content{SHA256: file.Digest, Size: file.Size})
		}
	}
	if len(files) == 0 {
		return nil, nil
	}
	if err := g.db.Write(ctx, func(tx db.Querier) error { return g.staging.Claim(ctx, tx, q.ID, q.Asker, files) }); err != nil {
		return nil, err
	}
	return files, g.staging.Put(ctx, blobs...)
}

func (h *held) files() map[index.Digest]index.File {
	files := map[index.Digest]index.File{}
	for _, op := range h.Ops {
		for _, file := range op.Release.Stored() {
			files[file.SHA256] = file
		}
	}
	return files
}

// release lets go of the files of a question that was never opened.
func (g *Gate) release(ctx context.Context, id string) {
	ctx = context.WithoutCancel(ctx)
	var released []index.Digest
	err := g.db.Write(ctx, func(tx db.Querier) (err error) {
		if opened, err := Exists(ctx, tx, id); opened || err != nil {
			return err // a write that reports failure may have taken effect
		}
		released, err = staging.Release(ctx, tx, id)
		return err
	})
	if err == nil { // else the sweep finds them
		g.staging.Drop(ctx, released)
	}
}
