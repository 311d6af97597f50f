package approval

import (
	"cmp"
	"context"
	"errors"
	"reflect"
	"time"

	"github.com/granary/granary/index"
	"github.com/granary/granary/publisher/api"
	"github.com/granary/granary/publisher/internal/auth/account"
	"github.com/granary/granary/publisher/internal/storage/db"
	"github.com/granary/granary/publisher/internal/storage/staging"
)

// retryAfter is the seconds until the service takes up what a request left unfinished.
const retryAfter = 5

// Resolve ends a question whose outcome the missing votes could not change. Its asker, voters
// and admins may. For a question that has ended, it only reports.
func (s *Service) Resolve(ctx context.Context, caller *account.Caller, id string) (api.Question, error) {
	if err := s.access.MayChange(ctx, caller, account.Read); err != nil {
		return api.Question{}, err
	}
	q, err := s.find(ctx, caller, id)
	if err != nil {
		return api.Question{}, err
	}
	by := ""
	if q.open() {
		by = caller.User
		if !q.permissions(caller).Resolve {
			return api.Question{}, index.Errorf(index.Forbidden, "only its asker, its voters or an admin resolve a question before its deadline")
		}
	}
	if err := s.settle(context.WithoutCancel(ctx), id, by); err != nil {
		return api.Question{}, err
	}
	view, err := s.Show(ctx, caller, id)
	if err == nil && view.Outcome == index.Open {
		err = index.Errorf(index.Conflict, "%s; the question ends by itself at %s", cmp.Or(view.Note, "the outcome can still change"),
			view.Deadline.Format(time.RFC3339))
	}
	return view, err
}

// Run settles the questions that fall due, until ctx ends. It starts with all that are
// unfinished, since the rules may have changed.
func (s *Service) Run(ctx context.Context) {
	tick := time.NewTicker(time.Second)
	defer tick.Stop()
	for all := true; ; all = false {
		if s.access.Writable(ctx) == nil {
			if err := s.settleDue(ctx, all); err != nil && ctx.Err() == nil {
				s.log.Warn("settling questions failed; it is tried again", "error", err)
			}
		}
		select {
		case <-ctx.Done():
			return
		case <-tick.C:
		}
	}
}

func (s *Service) settleDue(ctx context.Context, all bool) error {
	horizon := time.Now()
	if all {
		horizon = horizon.AddDate(2, 0, 0) // past every deadline
	}
	ids, err := db.Column[string](ctx, s.db, `SELECT id FROM questions WHERE due > 0 AND due <= ? ORDER BY number`, horizon.Unix())
	for _, id := range ids {
		if failed := s.settle(ctx, id, ""); failed != nil {
			err = errors.Join(err, failed, s.db.WriteLazily(ctx, func(tx db.Querier) error {
				_, err := tx.Exec(ctx, `UPDATE questions SET due = ? WHERE id = ? AND due > 0`, time.Now().Unix()+retryAfter, id)
				return err
			}))
		}
	}
	return err
}

// settle takes a question as far as it can go. by is the user who wants it ended early, if any.
func (s *Service) settle(ctx context.Context, id, by string) error {
	for {
		q, err := s.load(ctx, id)
		switch {
		case err != nil:
			return err
		case q.Pending:
			return s.carryOut(ctx, q)
		case q.Outcome != index.Open:
			return nil
		}
		outcome, err := s.judge(ctx, q, by != "")
		if err != nil {
			return err
		}
		if outcome == index.Open {
			return s.db.WriteLazily(ctx, func(tx db.Querier) error {
				_, err := tx.Exec(ctx, `UPDATE questions SET due = deadline, note = ? WHERE id = ? AND outcome = 'open' AND revision = ?`,
					q.Note, id, q.revision)
				return err
			})
		}
		if _, err := s.close(ctx, q, cmp.Or(by, index.System), outcome); err != nil {
			return err
		}
	}
}

// judge gives the outcome with which an open question ends now, or index.Open. It sets the note.
func (s *Service) judge(ctx context.Context, q *question, early bool) (index.Outcome, error) {
	q.Note = ""
	var notUpgraded error
	if q.held != nil {
		x, err := s.indexes.Find(ctx, q.Index)
		if err != nil {
			return "", err
		}
		if x == nil {
			q.Note = "the index was deleted"
			return index.Withdrawn, nil
		}
		if procedures, private := proceduresFor(x.Settings(), q.held.Ops); !reflect.DeepEqual(procedures, q.procedures) || private && !q.Private {
			q.Note = "the approval rules changed; send the write again"
			return index.Withdrawn, nil
		}
		q.Serial = x.Tip().Head.Serial
		notUpgraded = s.checkUpgraded(x.Tip(), q.held.Ops)
	}
	now := time.Now()
	outcome := q.decide(now)
	if !now.Before(q.Deadline) {
		return outcome, nil
	}
	if !early && !q.decidedAtOnce(outcome) {
		return index.Open, nil
	}
	if outcome == index.Approved && notUpgraded != nil {
		q.Note = notUpgraded.Error()
		return index.Open, nil
	}
	if outcome == index.Approved && q.held != nil {
		if _, err := s.submit(ctx, q, true); index.CodeOf(err) == index.SignatureRequired {
			q.Note = "the votes suffice, but maintainers' signatures are missing; add them with `granary vote " + q.ID + " +1 --sign`"
			return index.Open, nil
		}
	}
	return outcome, nil
}

// close records an outcome. It reports false if a vote or another outcome came first.
func (s *Service) close(ctx context.Context, q *question, actor string, outcome index.Outcome) (closed bool, err error) {
	verb, due := "resolve", int64(0)
	if outcome == index.Withdrawn {
		verb = "withdraw"
		if actor != index.System {
			q.Note = ""
		}
	}
	q.Outcome = outcome
	q.Closed = time.Now().UTC().Truncate(time.Second)
	q.Pending = outcome == index.Approved && q.held != nil
	if q.Pending {
		due = q.Closed.Unix() + retryAfter
	}
	return s.update(ctx, q, actor, verb, `UPDATE questions SET outcome = ?, closed = ?, pending = ?, due = ?, note = ?, serial = ?
		WHERE id = ? AND outcome = 'open' AND revision = ?`,
		string(outcome), q.Closed.Unix(), q.Pending, due, q.Note, q.Serial, q.ID, q.revision)
}

// update runs a statement that may match no row. If it does match, it appends the audit row
// and, unless the question is pending, lets go of the files.
func (s *Service) update(ctx context.Context, q *question, actor, verb, statement string, args ...any) (updated bool, err error) {
	var released []index.Digest
	err = s.db.Write(ctx, func(tx db.Querier) error {
		rows, err := tx.Exec(ctx, statement, args...)
		updated = rows > 0
		if err != nil || !updated {
			return err
		}
		for _, v := range q.votes { // as they were counted, whatever becomes of their voters
			if !v.Struck {
				continue
			}
			if _, err := tx.Exec(ctx, `UPDATE votes SET struck = TRUE WHERE question = ? AND voter = ?`, q.ID, v.Voter); err != nil {
				return err
			}
		}
		if !q.Pending {
			released, err = staging.Release(ctx, tx, q.ID)
			if err != nil {
				return err
			}
		}
		return s.audit(ctx, tx, q, actor, verb, "")
	})
	if err == nil {
		s.staging.Drop(ctx, released)
	}
	return updated, err
}
