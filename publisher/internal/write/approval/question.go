// Package approval holds back the writes that a rule matches, runs the votes on them and on
// free-standing questions, and carries out what is approved.
//
// A question is open, then decided in one SQL transaction, which freezes its votes. An
// approved write is pending until a commit names the question. Whoever finds it pending, on
// any instance, may carry it out: the index's writer first looks for such a commit.
package approval

import (
	"context"
	"encoding/json"
	"slices"
	"sync/atomic"
	"time"

	"github.com/granary/granary/index"
	"github.com/granary/granary/publisher/api"
	"github.com/granary/granary/publisher/internal/auth/account"
	"github.com/granary/granary/publisher/internal/auth/audit"
	"github.com/granary/granary/publisher/internal/storage/db"
	"github.com/granary/granary/publisher/internal/storage/staging"
	"github.com/granary/granary/publisher/internal/write/registry"
)

// Service is safe for concurrent use. Its methods check the caller's rights.
type Service struct {
	registry *registry.Registry
	area     staging.Area
	feed     feedCache
	// committed is set once the policy's rules have been committed to every index.
	committed atomic.Bool
}

// New returns the questions of a registry. It is also the registry's [registry.Gate].
func New(r *registry.Registry) *Service {
	return &Service{registry: r, area: staging.Area{Registry: r}}
}

// question is a row with its votes. Of api.Question it leaves to [Service.view] what is derived.
type question struct {
	api.Question
	number     int64
	revision   int64
	procedures []index.Procedure
	votes      []vote
	held       *held // nil for a free-standing question, and in lists
}

type vote struct {
	api.CastVote
	signed *api.SignedBallot
}

// held is a write that waits.
type held struct {
	SentTo  string         `json:"sentTo"` // the index that the asker named
	Ops     []index.Op     `json:"ops"`
	Private map[int]bool   `json:"private,omitempty"`
	Asker   account.Recall `json:"asker"`
}

// jsonColumn scans JSON text, which may be empty.
type jsonColumn[T any] struct{ into *T }

func (c jsonColumn[T]) Scan(value any) error {
	data, _ := value.([]byte)
	if text, isText := value.(string); isText {
		data = []byte(text)
	}
	if len(data) == 0 {
		return nil
	}
	return json.Unmarshal(data, c.into)
}

// selectQuestions reads rows without their votes.
func selectQuestions(ctx context.Context, from db.Querier, withAction bool, clause string, args ...any) ([]question, error) {
	action := "''"
	if withAction {
		action = "action"
	}
	return db.All(ctx, from, func(q *question) []any {
		return []any{&q.number, &q.ID, &q.Index, &q.Identity, &q.Private, &q.Asker, &q.Title, &q.Description, jsonColumn[[]index.Procedure]{&q.procedures},
			db.Time(&q.Opened), db.Time(&q.Deadline), &q.revision, &q.Outcome, db.Time(&q.Closed), &q.Pending, &q.Failed, &q.Note, &q.Commit, &q.Serial, jsonColumn[*held]{&q.held}}
	}, `SELECT number, id, index_name, identity, private, asker, title, description, procedures,
		opened, deadline, revision, outcome, closed, pending, failed, note, commit_id, serial, `+action+` FROM questions `+clause, args...)
}

// readVotes also strikes the votes that a suspension did not: those cast while it was under way,
// and those of users who were suspended in format version 1.
func (q *question) readVotes(ctx context.Context, from db.Querier) (err error) {
	q.votes, err = db.All(ctx, from, func(v *vote) []any {
		return []any{&v.Voter, &v.Choice, &v.Comment, db.Time(&v.Time), jsonColumn[*api.SignedBallot]{&v.signed}, &v.Struck}
	}, `SELECT voter, choice, comment, time, signatures, struck OR ? AND voter NOT IN (SELECT name FROM users WHERE name = voter AND state = 'active')
		FROM votes WHERE question = ? ORDER BY time, voter`, q.Outcome == index.Open, q.ID)
	return err
}

// standingVotes leaves out those that are struck.
func (q *question) standingVotes() []vote {
	return slices.DeleteFunc(slices.Clone(q.votes), func(v vote) bool { return v.Struck })
}

// errNoQuestion is the one answer for a question that is missing and one that is private.
var errNoQuestion = index.Errorf(index.NotFound, "there is no such question, or it is private; see `granary question list`")

func (s *Service) load(ctx context.Context, id string) (*question, error) {
	rows, err := selectQuestions(ctx, s.registry.DB, true, `WHERE id = ?`, id)
	if err != nil {
		return nil, err
	}
	if len(rows) == 0 {
		return nil, errNoQuestion
	}
	return &rows[0], rows[0].readVotes(ctx, s.registry.DB)
}

func (s *Service) find(ctx context.Context, caller *account.Caller, id string) (*question, error) {
	q, err := s.load(ctx, id)
	if err == nil && !q.visibleTo(caller) {
		return nil, errNoQuestion
	}
	return q, err
}

// findOpen is [Service.find] for a change.
func (s *Service) findOpen(ctx context.Context, caller *account.Caller, id string) (*question, error) {
	if err := s.registry.Writable(ctx); err != nil {
		return nil, err
	}
	q, err := s.find(ctx, caller, id)
	if err == nil && !q.open() {
		err = errClosed(id)
	}
	return q, err
}

func errClosed(id string) error {
	return index.Errorf(index.Conflict, "the question has ended; see `granary question show %s`", id)
}

func (q *question) open() bool { return q.Outcome == index.Open && time.Now().Before(q.Deadline) }

func (q *question) names(user string) bool {
	return slices.ContainsFunc(q.procedures, func(p index.Procedure) bool { return slices.Contains(p.Voters, user) })
}

func (q *question) binds(user string) bool {
	return slices.ContainsFunc(q.procedures, func(p index.Procedure) bool { return p.Binds(q.Asker, user) })
}

func (q *question) covers(caller *account.Caller) bool {
	return (q.Index == "" || caller.CoversIndex(q.Index)) && (caller.Grant.Identity == "" || q.Identity == "" || caller.Grant.Identity == q.Identity)
}

func (q *question) visibleTo(caller *account.Caller) bool {
	return !q.Private || !caller.Anonymous() && q.covers(caller) &&
		(caller.User == q.Asker || q.names(caller.User) || q.Identity != "" && caller.Is(account.Reader, q.Identity))
}

func (q *question) permissions(caller *account.Caller) api.Permissions {
	person, open := caller.Require(account.Login) == nil, q.open()
	asker := caller.User == q.Asker && caller.Grant.Scope != account.Read && q.covers(caller)
	admin := person && (caller.InstanceAdmin || q.Identity != "" && caller.Is(account.Admin, q.Identity))
	voter := person && q.names(caller.User)
	return api.Permissions{
		User: caller.User, Vote: open && person, Bind: open && person && q.binds(caller.User), Download: voter && q.Index != "" && (q.Outcome == index.Open || q.Pending),
		Edit: open && asker, Withdraw: open && (asker || admin), Resolve: open && (asker || admin || voter),
	}
}

func (q *question) count(p index.Procedure) index.Counts {
	var votes []index.Vote
	for _, v := range q.standingVotes() {
		votes = append(votes, index.Vote{Voter: v.Voter, Choice: v.Choice})
	}
	return p.Count(q.Asker, votes)
}

// decide gives the outcome at a time: approval if every procedure approves, else the gravest defeat.
func (q *question) decide(now time.Time) index.Outcome {
	outcomes := map[index.Outcome]bool{}
	for _, p := range q.procedures {
		// Votes are taken until the last deadline, so no procedure fails for time before it.
		outcomes[p.Decide(q.Asker, q.count(p), !now.Before(q.Deadline))] = true
		outcomes[index.Rejected] = outcomes[index.Rejected] || q.rejectedUnder(p)
	}
	for _, outcome := range []index.Outcome{index.Vetoed, index.Rejected, index.InsufficientVotes, index.Open} {
		if outcomes[outcome] {
			return outcome
		}
	}
	return index.Approved
}

// rejectedUnder reports whether there are votes against, and those not yet cast could not make up for them.
func (q *question) rejectedUnder(p index.Procedure) bool {
	counts := q.count(p)
	return counts.Against > 0 && p.Decide(q.Asker, counts, false) == index.InsufficientVotes
}

// decidedAtOnce reports whether an outcome ends the question before its deadline, as under a
// quorum. Under the other methods, voters may change their minds until then.
func (q *question) decidedAtOnce(outcome index.Outcome) bool {
	if outcome == index.Approved {
		return !slices.ContainsFunc(q.procedures, func(p index.Procedure) bool { return p.Method != index.Quorum })
	}
	return slices.ContainsFunc(q.procedures, func(p index.Procedure) bool { return p.Method == index.Quorum && q.rejectedUnder(p) })
}

func (s *Service) link(id string) string { return s.registry.QuestionsURL() + "/" + id }

// event is the After of a question's audit rows. Hooks make mail from it.
type event struct {
	Title   string        `json:"title"`
	Link    string        `json:"link"`
	Outcome index.Outcome `json:"outcome"`
	Voters  []string      `json:"voters"`
	Choice  index.Choice  `json:"choice,omitempty"`
	Note    string        `json:"note,omitempty"`
}

func (s *Service) audit(ctx context.Context, tx db.Querier, q *question, actor, verb string, choice index.Choice) error {
	after := event{Title: q.Title, Link: s.link(q.ID), Outcome: q.Outcome, Choice: choice, Note: q.Note}
	for _, p := range q.procedures {
		after.Voters = append(after.Voters, p.Voters...)
	}
	slices.Sort(after.Voters)
	after.Voters = slices.Compact(after.Voters)
	return audit.Append(ctx, tx, audit.Row{
		Actor: actor, Type: "question." + verb, Target: q.ID, Index: q.Index, Identity: q.Identity, Private: q.Private, After: audit.JSON(after),
	})
}

// insert stores a new question, whose ID, wording, people and procedures are set.
func (s *Service) insert(ctx context.Context, tx db.Querier, q *question, fingerprint index.Digest) error {
	var open int
	if _, err := db.One(ctx, tx, `SELECT COUNT(*) FROM questions WHERE asker = ? AND outcome = 'open'`, q.Asker).Scan(&open); err != nil {
		return err
	}
	if open >= s.registry.Policy.Questions.OpenPerUser {
		return index.Errorf(index.TooLarge, "%s has %d open questions, which is the limit; see `granary question list`, and withdraw some", q.Asker, open)
	}
	q.Outcome, q.Opened = index.Open, time.Now().UTC().Truncate(time.Second)
	for _, p := range q.procedures {
		if deadline := p.Deadline(q.Opened); deadline.After(q.Deadline) {
			q.Deadline = deadline
		}
	}
	action := ""
	if q.held != nil {
		action = string(audit.JSON(q.held))
	}
	_, err := tx.Exec(ctx, `INSERT INTO questions (id, index_name, identity, private, asker, title, description, procedures, fingerprint, action,
		opened, deadline, revision, due, outcome, closed, pending, failed, note, commit_id, serial)
		VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, 0, ?, 'open', 0, FALSE, FALSE, '', '', 0)`,
		q.ID, q.Index, q.Identity, q.Private, q.Asker, q.Title, q.Description, string(audit.JSON(q.procedures)), string(fingerprint), action,
		q.Opened.Unix(), q.Deadline.Unix(), q.Deadline.Unix())
	if err != nil {
		return err
	}
	return s.audit(ctx, tx, q, q.Asker, "open", "")
}

// checkPassable refuses a question that could only fail.
func checkPassable(asker string, p index.Procedure) error {
	needed := p.Needed
	if p.Method == index.SimpleMajority {
		needed = 1
	}
	if eligible := p.Eligible(asker); eligible < needed {
		return index.Errorf(index.Forbidden, "this needs %d binding votes, and without that of %s, who asks, there are %d voters; have someone else ask, or change who votes", needed, asker, eligible)
	}
	return nil
}
