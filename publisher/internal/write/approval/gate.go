package approval

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"reflect"
	"slices"
	"time"

	"github.com/granary/granary/index"
	"github.com/granary/granary/index/format/formats"
	"github.com/granary/granary/publisher/api"
	"github.com/granary/granary/publisher/internal/auth/account"
	"github.com/granary/granary/publisher/internal/auth/audit"
	"github.com/granary/granary/publisher/internal/storage/db"
	"github.com/granary/granary/publisher/internal/storage/sequencer"
	"github.com/granary/granary/publisher/internal/storage/staging"
	"github.com/granary/granary/publisher/internal/write/registry"
)

// CommitRules brings each index's approval rules in step with the policy. Only a policy file
// removes rules, so that a start in the wrong folder does not.
func (s *Service) CommitRules(ctx context.Context) error {
	for _, x := range s.registry.Hub.All() {
		if s.registry.Policy.File == "" && len(x.Settings().Approvals) > 0 {
			s.registry.Log.Warn("no policy file was found, so the index keeps its approval rules", "index", x.Name)
			continue
		}
		if err := s.commitRules(ctx, x); err != nil {
			return fmt.Errorf("committing the approval rules of index %s: %w", x.Name, err)
		}
	}
	s.committed.Store(true)
	return nil
}

// WarnOfUnknownVoters logs each voter of the policy who has no account, since whoever takes
// that user name gets the vote.
func (s *Service) WarnOfUnknownVoters(ctx context.Context) error {
	for i, rule := range s.registry.Policy.Approval {
		for _, voter := range rule.Voters {
			if exists, err := s.registry.Accounts.UserExists(ctx, voter); err != nil {
				return err
			} else if !exists {
				s.registry.Log.Warn("an approval rule names a voter who has no account; whoever takes this user name can vote", "rule", i+1, "voter", voter)
			}
		}
	}
	return nil
}

var errSettingsMoved = errors.New("the settings changed meanwhile")

func (s *Service) commitRules(ctx context.Context, x *sequencer.Index) error {
	for {
		before := x.Settings()
		next := *before
		if next.Approvals = s.registry.Policy.ApprovalsFor(before); string(audit.JSON(next)) == string(audit.JSON(before)) {
			return nil
		}
		_, err := x.Submit(ctx, sequencer.Write{
			Ops: []index.Op{{Kind: index.Configure, By: index.System, Settings: &next}},
			Check: func(state index.State) error {
				if string(audit.JSON(state.Settings())) != string(audit.JSON(before)) {
					return errSettingsMoved
				}
				return nil
			},
		})
		if err == nil {
			s.registry.Log.Info("committed the policy's approval rules", "index", x.Name, "rules", len(next.Approvals), "before", len(before.Approvals))
		}
		if !errors.Is(err, errSettingsMoved) {
			return err
		}
	}
}

// rulesFor is the rules that an operation, already authorized, falls under.
func rulesFor(settings *index.Settings, op index.Op) []index.ApprovalRule {
	return settings.RulesFor(op, rulesOf(op))
}

// rulesOf is the format of an operation that the registry has accepted.
func rulesOf(op index.Op) index.Rules {
	rules, _ := formats.Rules(op.Format)
	return rules
}

// proceduresFor returns each procedure that some operation must pass, and whether one is private.
func proceduresFor(settings *index.Settings, ops []index.Op) (procedures []index.Procedure, private bool) {
	for _, op := range ops {
		for _, rule := range rulesFor(settings, op) {
			if !slices.ContainsFunc(procedures, func(p index.Procedure) bool { return reflect.DeepEqual(p, rule.Procedure) }) {
				procedures = append(procedures, rule.Procedure)
			}
			private = private || rule.Private
		}
	}
	return procedures, private || settings.Private
}

// Hold implements [registry.Gate].
func (s *Service) Hold(ctx context.Context, caller *account.Caller, x *sequencer.Index, write registry.Write) (link string, held []bool, err error) {
	if !s.committed.Load() { // the service started read-only
		err = s.CommitRules(ctx)
	} else if len(x.Settings().Approvals) == 0 {
		if len(s.registry.Policy.ApprovalsFor(x.Settings())) == 0 {
			return "", nil, nil
		}
		err = s.commitRules(ctx, x) // however an index came to lack its rules, no write gets past them
	}
	if err != nil {
		return "", nil, err
	}
	tip := x.Tip()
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
	id, err := s.ask(ctx, q, write)
	if id == "" && write.DryRun {
		return s.registry.QuestionsURL(), changed, err
	}
	return s.link(id), changed, err
}

// Waiting implements [registry.Gate].
func (s *Service) Waiting(ctx context.Context, x *sequencer.Index) (registry.Waiting, error) {
	waiting := registry.Waiting{}
	if len(x.Settings().Approvals) == 0 {
		return waiting, nil
	}
	// Those that are open or not yet carried out are due. The oldest is read last, and so counts.
	questions, err := selectQuestions(ctx, s.registry.DB, true, `WHERE due > 0 AND index_name = ? ORDER BY number DESC`, x.Name)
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
			h.Private[len(h.Ops)], h.Ops = write.Private[i], append(h.Ops, op)
		}
	}
	q := &question{Question: api.Question{ID: staging.NewID(), Index: settings.Name, Asker: caller.User}, held: h}
	if q.procedures, q.Private = proceduresFor(settings, h.Ops); len(q.procedures) == 0 {
		return q
	}
	// Until it is approved, what leaves a private index is no news for the public.
	q.Private = q.Private || slices.ContainsFunc(h.Ops, registry.FromPrivate)
	first := h.Ops[0]
	if q.Title = first.String(); first.From != "" {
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
func (s *Service) ask(ctx context.Context, q *question, write registry.Write) (id string, err error) {
	fingerprint := q.fingerprint()
	asked := func(from db.Querier) (bool, error) {
		return db.One(ctx, from, `SELECT id FROM questions WHERE fingerprint = ? AND (outcome = 'open' OR pending)`, string(fingerprint)).Scan(&id)
	}
	if found, err := asked(s.registry.DB); found || err != nil || write.DryRun {
		return id, err
	}
	defer func() {
		if id != q.ID { // it failed, or the same write came in beside this one
			s.release(ctx, q.ID)
		}
	}()
	files, err := s.stage(ctx, q, write)
	if err != nil {
		return "", err
	}
	err = s.registry.DB.Write(ctx, func(tx db.Querier) error {
		if found, err := asked(tx); found || err != nil {
			return err
		}
		for _, file := range files {
			if _, err := staging.MarkStored(ctx, tx, q.ID, file.SHA256); err != nil {
				return err
			}
		}
		return s.insert(ctx, tx, q, fingerprint)
	})
	if err != nil {
		return "", err
	}
	return cmp.Or(id, q.ID), nil
}

// stage keeps the files that came with a write. Those of a promotion are in the store.
func (s *Service) stage(ctx context.Context, q *question, write registry.Write) (files []api.Content, err error) {
	named := q.held.files()
	blobs := slices.Clone(write.Blobs)[:0]
	for _, file := range write.Blobs {
		if _, wanted := named[file.Digest]; wanted {
			blobs, files = append(blobs, file), append(files, api.Content{SHA256: file.Digest, Size: file.Size})
		}
	}
	if len(files) == 0 {
		return nil, nil
	}
	if err := s.registry.DB.Write(ctx, func(tx db.Querier) error { return s.area.Claim(ctx, tx, q.ID, q.Asker, files) }); err != nil {
		return nil, err
	}
	return files, s.area.Put(ctx, blobs...)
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
func (s *Service) release(ctx context.Context, id string) {
	ctx = context.WithoutCancel(ctx)
	var released []index.Digest
	err := s.registry.DB.Write(ctx, func(tx db.Querier) (err error) {
		if opened, err := db.One(ctx, tx, `SELECT id FROM questions WHERE id = ?`, id).Scan(&id); opened || err != nil {
			return err // a write that reports failure may have taken effect
		}
		released, err = staging.Release(ctx, tx, id)
		return err
	})
	if err == nil { // else the sweep finds them
		s.area.Drop(ctx, released)
	}
}
