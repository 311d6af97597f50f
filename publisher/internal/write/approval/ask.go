package approval

import (
	"cmp"
	"context"
	"slices"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/granary/granary/index"
	"github.com/granary/granary/publisher/api"
	"github.com/granary/granary/publisher/internal/auth/account"
	"github.com/granary/granary/publisher/internal/storage/db"
	"github.com/granary/granary/publisher/internal/storage/staging"
)

const (
	maxTitle       = 300
	maxDescription = 64 << 10
	maxComment     = 16 << 10
)

func checkText(what, text string, limit int) error {
	if len(text) > limit || !utf8.ValidString(text) || strings.ContainsRune(text, 0) {
		return index.Errorf(index.Invalid, "the %s must be UTF-8 text of at most %d bytes", what, limit)
	}
	return nil
}

func (q *question) reword(wording api.Wording) error {
	if wording.Title != nil {
		q.Title = strings.TrimSpace(*wording.Title)
		if q.Title == "" || strings.ContainsFunc(q.Title, unicode.IsControl) {
			return index.Errorf(index.Invalid, "a question needs a title of one line")
		}
		if err := checkText("title", q.Title, maxTitle); err != nil {
			return err
		}
	}
	if wording.Description != nil {
		q.Description = strings.TrimSpace(*wording.Description)
	}
	return checkText("description", q.Description, maxDescription)
}

// Ask opens a free-standing question, for an identity that the caller is a member of.
func (s *Service) Ask(ctx context.Context, caller *account.Caller, asked api.NewQuestion) (api.Question, error) {
	if err := s.access.MayChange(ctx, caller, account.Ask); err != nil {
		return api.Question{}, err
	}
	own := caller.Identities(account.Reader)
	if asked.Identity == "" && len(own) == 1 {
		asked.Identity = own[0]
	}
	if err := caller.CheckProtected(asked.Identity); err != nil {
		return api.Question{}, err
	}
	if !caller.Is(account.Reader, asked.Identity) {
		return api.Question{}, index.Errorf(index.Forbidden, "a question is asked for an identity; "+
			"name with --identity one of those that %s is a member of: %q", caller.User, own)
	}
	procedure, err := s.procedureOf(ctx, asked)
	if err != nil {
		return api.Question{}, err
	}
	q := &question{
		Question:   api.Question{ID: staging.NewID(), Identity: asked.Identity, Private: asked.Private, Asker: caller.User},
		procedures: []index.Procedure{procedure},
	}
	if err := q.reword(api.Wording{Title: &asked.Title, Description: &asked.Description}); err != nil {
		return api.Question{}, err
	}
	if err := checkPassable(q.Asker, procedure); err != nil {
		return api.Question{}, err
	}
	if err := s.throttle(ctx, caller); err != nil {
		return api.Question{}, err
	}
	err = s.db.Write(ctx, func(tx db.Querier) error { return s.insert(ctx, tx, q, "") })
	return s.view(q, caller), err
}

func (s *Service) procedureOf(ctx context.Context, asked api.NewQuestion) (index.Procedure, error) {
	for i, voter := range asked.Voters {
		asked.Voters[i] = account.FoldName(voter)
	}
	p := index.Procedure{
		Method: cmp.Or(asked.Method, index.SimpleMajority), Voters: asked.Voters, Needed: asked.Needed, Duration: asked.Duration,
		OwnVote: asked.OwnVote,
	}
	members, err := s.accounts.Members(ctx, asked.Identity)
	if err != nil {
		return p, err
	}
	for _, member := range members {
		if len(asked.Voters) == 0 && member.Role != account.Reader {
			p.Voters = append(p.Voters, member.User)
		}
	}
	for _, voter := range asked.Voters {
		if !slices.ContainsFunc(members, func(m account.Member) bool { return m.User == voter }) {
			return p, index.Errorf(index.Invalid, "the voter %.100q is no member of %s; name members, by user name", voter, asked.Identity)
		}
	}
	p = s.policy.Questions.Complete(p)
	return p, p.Check()
}

// Edit changes the wording of an open question. Its asker may.
func (s *Service) Edit(ctx context.Context, caller *account.Caller, id string, wording api.Wording) (api.Question, error) {
	q, err := s.findOpen(ctx, caller, id)
	if err != nil {
		return api.Question{}, err
	}
	if !q.permissions(caller).Edit {
		return api.Question{}, index.Errorf(index.Forbidden, "only %s, who asked, edits this question", q.Asker)
	}
	if err := q.reword(wording); err != nil {
		return api.Question{}, err
	}
	err = s.db.Write(ctx, func(tx db.Querier) error {
		rows, err := tx.Exec(ctx, `UPDATE questions SET title = ?, description = ? WHERE id = ? AND outcome = 'open'`, q.Title, q.Description, id)
		if err != nil || rows == 0 {
			return cmp.Or(err, errClosed(id))
		}
		return s.audit(ctx, tx, q, caller.User, "edit", "")
	})
	return s.view(q, caller), err
}

// Withdraw ends an open question and deletes its files. Its asker may, and an admin of its
// identity or of the instance.
func (s *Service) Withdraw(ctx context.Context, caller *account.Caller, id string) (api.Question, error) {
	for {
		q, err := s.findOpen(ctx, caller, id)
		if err != nil {
			return api.Question{}, err
		}
		if !q.permissions(caller).Withdraw {
			return api.Question{}, index.Errorf(index.Forbidden, "only %s, who asked, or an admin withdraws this question", q.Asker)
		}
		if closed, err := s.close(ctx, q, caller.User, index.Withdrawn); closed || err != nil {
			return s.view(q, caller), err
		}
	}
}
