package approval

import (
	"cmp"
	"context"
	"slices"
	"strings"
	"time"

	"github.com/granary/granary/index"
	"github.com/granary/granary/publisher/api"
	"github.com/granary/granary/publisher/internal/auth/account"
	"github.com/granary/granary/publisher/internal/auth/audit"
	"github.com/granary/granary/publisher/internal/storage/db"
	"github.com/granary/granary/signer"
)

// Vote casts or amends the caller's vote. Anyone who sees a question may, with a login token,
// though only its voters' votes bind. A vote that completes a quorum is carried out at once.
func (s *Service) Vote(ctx context.Context, caller *account.Caller, id string, ballot api.Ballot) (api.Question, error) {
	if err := caller.Require(account.Login); err != nil {
		return api.Question{}, err
	}
	q, err := s.findOpen(ctx, caller, id)
	if err != nil {
		return api.Question{}, err
	}
	cast, err := q.readBallot(caller.User, ballot)
	if err != nil {
		return api.Question{}, err
	}
	if err := s.record(ctx, q, cast); err != nil {
		return api.Question{}, err
	}
	if err := s.settle(context.WithoutCancel(ctx), id, ""); err != nil { // the vote stands, and the question is due
		s.log.Warn("settling a question failed; it is tried again", "question", id, "error", err)
	}
	return s.Show(ctx, caller, id)
}

func (q *question) readBallot(voter string, ballot api.Ballot) (vote, error) {
	cast := vote{
		api.CastVote{Voter: voter, Choice: ballot.Choice, Comment: strings.TrimSpace(ballot.Comment), Time: time.Now()}, ballot.Signed,
	}
	if ballot.Choice == "" {
		earlier := slices.IndexFunc(q.votes, func(v vote) bool { return v.Voter == voter })
		if earlier < 0 {
			return cast, index.Errorf(index.Invalid, "%s has no vote to amend; vote +1, +0, -0 or -1", voter)
		}
		if q.votes[earlier].Struck {
			return cast, index.Errorf(index.Invalid, "the vote of %s was struck out by a suspension; vote again with +1, +0, -0 or -1", voter)
		}
		cast.Choice = q.votes[earlier].Choice
		cast.signed = cmp.Or(cast.signed, q.votes[earlier].signed)
	}
	vetoes := slices.ContainsFunc(q.procedures, func(p index.Procedure) bool { return p.Method.HasVeto() && p.Binds(q.Asker, voter) })
	if vetoes && cast.Choice == index.MinusOne && cast.Comment == "" {
		return cast, index.Errorf(index.Invalid, "this -1 is a veto, which needs a reason; give one with --comment")
	}
	if err := checkText("comment", cast.Comment, maxComment); err != nil {
		return cast, err
	}
	return cast, q.checkSigned(cast)
}

// subjects is what each vote is signed over.
func (q *question) subjects() []index.Digest {
	if q.held == nil {
		return []index.Digest{""}
	}
	subjects := make([]index.Digest, len(q.held.Ops))
	for i, op := range q.held.Ops {
		subjects[i] = op.Subject(q.Index, rulesOf(op))
	}
	return subjects
}

// on returns a vote as it enters the tally of one action.
func (v vote) on(action int) index.Vote {
	entry := index.Vote{Voter: v.Voter, Choice: v.Choice}
	if v.signed != nil {
		entry.Key, entry.Sig = &v.signed.Key, v.signed.Actions[action].Vote
	}
	return entry
}

func (q *question) checkSigned(cast vote) error {
	subjects := q.subjects()
	if cast.signed != nil && len(cast.signed.Actions) != len(subjects) {
		return index.Errorf(index.Invalid, "a signed vote on this question needs %d signatures, one for each action", len(subjects))
	}
	for i, subject := range subjects {
		if err := cast.on(i).Check(q.ID, subject); err != nil {
			return err
		}
	}
	if cast.signed == nil {
		return nil
	}
	// Only the voter's own signatures on what is asked are kept, which bounds what a ballot stores.
	own := func(signatures []signer.Signature) bool {
		const longest = 128
		return len(signatures) == 0 || len(signatures) == 1 && signatures[0].KeyID == cast.signed.Key.ID() && len(signatures[0].Sig) <= longest
	}
	for i, action := range cast.signed.Actions {
		fits := own(action.Transfer)
		for name, signatures := range action.Files {
			fits = fits && own(signatures) && q.held != nil && q.held.Ops[i].Release != nil && q.held.Ops[i].Release.File(name) != nil
		}
		if !fits {
			return index.Errorf(index.Invalid, "a signed vote may bring one signature, by the same key, for each file or transfer of the question")
		}
	}
	return nil
}

// record stores a vote and makes the question due, so that it is settled even after a crash.
func (s *Service) record(ctx context.Context, q *question, cast vote) error {
	signed := ""
	if cast.signed != nil {
		signed = string(audit.JSON(cast.signed))
	}
	return s.db.Write(ctx, func(tx db.Querier) error {
		now := time.Now().Unix()
		rows, err := tx.Exec(ctx, `UPDATE questions SET revision = revision + 1, due = ? WHERE id = ? AND outcome = 'open' AND deadline > ?`,
			now+retryAfter, q.ID, now)
		if err != nil || rows == 0 {
			return cmp.Or(err, errClosed(q.ID))
		}
		rows, err = tx.Exec(ctx, `INSERT INTO votes (question, voter, choice, comment, time, signatures) VALUES (?, ?, ?, ?, ?, ?)
			ON CONFLICT (question, voter) DO UPDATE SET choice = excluded.choice, comment = excluded.comment, time = excluded.time,
				signatures = excluded.signatures, struck = FALSE
			WHERE votes.struck OR votes.choice <> excluded.choice OR votes.comment <> excluded.comment OR votes.signatures <> excluded.signatures`,
			q.ID, cast.Voter, string(cast.Choice), cast.Comment, now, signed)
		if err != nil || rows == 0 {
			return err
		}
		return s.audit(ctx, tx, q, cast.Voter, "vote", cast.Choice)
	})
}
