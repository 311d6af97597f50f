package approval

import (
	"context"
	"errors"
	"slices"
	"time"

	"github.com/granary/granary/index"
	"github.com/granary/granary/index/repo"
	"github.com/granary/granary/publisher/internal/storage/db"
	"github.com/granary/granary/publisher/internal/storage/sequencer"
	"github.com/granary/granary/publisher/internal/storage/staging"
	"github.com/granary/granary/publisher/internal/write/registry"
	"github.com/granary/granary/signer"
)

var errCarriedOut = index.Errorf(index.Conflict, "the question has been carried out")

// carryOut commits a pending write, unless that was done, and records what became of it.
// After an error the question stays pending.
func (s *Service) carryOut(ctx context.Context, q *question) error {
	if time.Now().Before(q.Closed) {
		return nil // by this instance's clock the deadline may lie ahead, and the tally would be refused
	}
	result, refusal := s.submit(ctx, q, false)
	if slices.Contains([]index.Code{index.Unavailable, index.ReadOnly, index.RateLimited}, index.CodeOf(refusal)) ||
		refusal != nil && index.CodeOf(refusal) == "" {
		return refusal
	}
	// Whatever the answer, an earlier attempt may have landed.
	x, err := s.indexes.Find(ctx, q.Index)
	if err != nil {
		return err
	}
	var landed *repo.Snapshot
	if x != nil {
		landed, err = q.findCommit(x)
		if err != nil {
			return err
		}
	}
	verb := "carry_out"
	q.Pending, q.Note = false, ""
	switch {
	case landed != nil:
		q.Commit, q.Serial = landed.Commit, landed.Head.Serial
	case refusal == nil:
		q.Commit, q.Serial, q.Note = result.Commit, result.Serial, "the index already said so"
	default:
		verb = "fail"
		q.Failed = true
		q.Note = refusal.Error()
	}
	_, err = s.update(ctx, q, index.System, verb,
		`UPDATE questions SET pending = FALSE, due = 0, failed = ?, note = ?, commit_id = ?, serial = ?
		WHERE id = ? AND (pending OR failed AND ?)`, q.Failed, q.Note, q.Commit, q.Serial, q.ID, landed != nil)
	return err
}

// findCommit returns the commit since approval that names the question, or nil.
func (q *question) findCommit(x *sequencer.Index) (*repo.Snapshot, error) {
	for commit := x.Tip(); commit.Head.Serial > q.Serial; {
		ops, err := commit.Ops()
		if err != nil {
			return nil, err
		}
		if q.isAmong(ops) {
			return commit, nil
		}
		if commit.Parent == "" {
			break
		}
		commit, err = x.Repo().At(commit.Parent)
		if err != nil {
			return nil, err
		}
	}
	return nil, nil
}

func (q *question) isAmong(ops []index.Op) bool {
	return slices.ContainsFunc(ops, func(op index.Op) bool { return op.Tally != nil && op.Tally.Question == q.ID })
}

// submit sends the write with its tallies, in the name of the asker as they now are.
func (s *Service) submit(ctx context.Context, q *question, dryRun bool) (*registry.Result, error) {
	asker, err := s.accounts.Recalled(ctx, q.held.Asker)
	if err != nil {
		return nil, err
	}
	x, err := s.indexes.Find(ctx, q.Index)
	if err != nil || x == nil {
		return nil, errors.Join(err, index.Errorf(index.NotFound, "the index was deleted"))
	}
	// The write goes to the question's index, whatever packages of its names have come or gone since.
	write := registry.Write{Private: map[int]bool{}, Public: q.Index == q.held.SentTo, DryRun: dryRun}
	for i := range q.held.Ops {
		write.Private[i] = q.held.Private[i] || !write.Public
	}
	write.Ops, err = s.approvedOps(q, x)
	if err != nil {
		return nil, err
	}
	if dryRun {
		return s.writer.Submit(ctx, asker, q.held.SentTo, write)
	}
	claims, err := staging.Claims(ctx, s.db, q.ID)
	if err != nil {
		return nil, err
	}
	for _, claim := range claims {
		file, err := s.staging.Copy(ctx, claim.SHA256, true)
		if err != nil {
			return nil, err
		}
		defer file.Discard()
		if err := file.Sync(); err != nil {
			return nil, sequencer.Unavailable(err)
		}
		write.Blobs = append(write.Blobs, file)
	}
	write.Check = func(state index.State) error { return s.checkNotDone(ctx, q, x, state) }
	return s.writer.Submit(ctx, asker, q.held.SentTo, write)
}

// checkNotDone runs on the index's one writer, which makes carrying out happen once.
func (s *Service) checkNotDone(ctx context.Context, q *question, x *sequencer.Index, state index.State) error {
	if batch, isChange := state.(*index.Change); isChange && q.isAmong(batch.Ops()) {
		return errCarriedOut
	}
	landed, err := q.findCommit(x)
	if err != nil {
		return err
	}
	pending, err := db.One(ctx, s.db, `SELECT id FROM questions WHERE id = ? AND pending`, q.ID).Scan(new(string))
	if err == nil && (landed != nil || !pending) {
		err = errCarriedOut
	}
	return err
}

// approvedOps returns the operations with their tallies and the voters' signatures.
func (s *Service) approvedOps(q *question, x *sequencer.Index) ([]index.Op, error) {
	ops := slices.Clone(q.held.Ops)
	for i, subject := range q.subjects() {
		rules := rulesFor(x.Settings(), ops[i])
		_, private := proceduresFor(x.Settings(), ops[i:i+1])
		tally := &index.Tally{Question: q.ID, Subject: subject, Opened: q.Opened, Private: private}
		for _, rule := range rules {
			tally.Counts = append(tally.Counts, q.count(rule.Procedure))
		}
		for _, v := range q.standingVotes() {
			if !private && slices.ContainsFunc(rules, func(r index.ApprovalRule) bool { return r.Binds(q.Asker, v.Voter) }) {
				tally.Votes = append(tally.Votes, v.on(i))
			}
		}
		ops[i].Tally = tally
		if err := s.cosign(q, x, i, &ops[i]); err != nil {
			return nil, err
		}
	}
	return ops, nil
}

// cosign adds what those who voted +1 signed with a maintainer's key.
func (s *Service) cosign(q *question, x *sequencer.Index, position int, op *index.Op) error {
	keys, err := s.writer.KeysIn(x, op.Owner)
	if err != nil {
		return err
	}
	takers, err := s.writer.KeysIn(x, op.To)
	if err != nil {
		return err
	}
	if op.Release != nil {
		release := *op.Release
		release.Files = slices.Clone(release.Files)
		op.Release = &release
	}
	for _, v := range q.standingVotes() {
		if v.signed == nil || v.Choice != index.PlusOne {
			continue
		}
		brought, id := v.signed.Actions[position], v.signed.Key.ID()
		if op.Kind == index.Transfer && (keys.Key(id) != nil || takers.Key(id) != nil) {
			op.Signatures = slices.Concat(op.Signatures, brought.Transfer)
		}
		for name, signatures := range brought.Files {
			file := op.Release.File(name)
			for _, signature := range keys.Valid(index.FileStatement(rulesOf(*op), op.Name, op.Release, *file), signatures) {
				others := slices.DeleteFunc(slices.Clone(file.Signatures), func(s signer.Signature) bool { return s.KeyID == id })
				file.Signatures = append(others, signature)
			}
		}
	}
	return nil
}
