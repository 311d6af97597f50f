package approval

import (
	"context"
	"encoding/json"
	"slices"
	"time"

	"github.com/granary/granary/index"
	"github.com/granary/granary/publisher/api"
	"github.com/granary/granary/publisher/internal/auth/account"
	"github.com/granary/granary/publisher/internal/auth/audit"
	"github.com/granary/granary/publisher/internal/auth/userdb"
	"github.com/granary/granary/publisher/internal/storage/db"
)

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
		return []any{
			&q.number, &q.ID, &q.Index, &q.Identity, &q.Private, &q.Asker, &q.Title, &q.Description,
			jsonColumn[[]index.Procedure]{&q.procedures}, db.Time(&q.Opened), db.Time(&q.Deadline), &q.revision, &q.Outcome,
			db.Time(&q.Closed), &q.Pending, &q.Failed, &q.Note, &q.Commit, &q.Serial, jsonColumn[*held]{&q.held},
		}
	}, `SELECT number, id, index_name, identity, private, asker, title, description, procedures,
		opened, deadline, revision, outcome, closed, pending, failed, note, commit_id, serial, `+action+` FROM questions `+clause, args...)
}

// readVotes also strikes the votes that a suspension did not: those cast while it was under way,
// and those of users who were suspended in format version 1.
func (q *question) readVotes(ctx context.Context, from db.Querier) (err error) {
	q.votes, err = db.All(ctx, from, func(v *vote) []any {
		return []any{&v.Voter, &v.Choice, &v.Comment, db.Time(&v.Time), jsonColumn[*api.SignedBallot]{&v.signed}, &v.Struck}
	}, `SELECT voter, choice, comment, time, signatures, struck FROM votes WHERE question = ? ORDER BY time, voter`, q.ID)
	if err != nil || q.Outcome != index.Open || len(q.votes) == 0 {
		return err
	}
	var voters []string
	for _, v := range q.votes {
		voters = append(voters, v.Voter)
	}
	active, err := userdb.ActiveAmong(ctx, from, voters)
	for i, v := range q.votes {
		q.votes[i].Struck = v.Struck || !active[v.Voter]
	}
	return err
}

// standingVotes leaves out those that are struck.
func (q *question) standingVotes() []vote {
	return slices.DeleteFunc(slices.Clone(q.votes), func(v vote) bool { return v.Struck })
}

// errNoQuestion is the one answer for a question that is missing and one that is private.
var errNoQuestion = index.Errorf(index.NotFound, "there is no such question, or it is private; see `granary question list`")

func (s *Service) load(ctx context.Context, id string) (*question, error) {
	rows, err := selectQuestions(ctx, s.db, true, `WHERE id = ?`, id)
	if err != nil {
		return nil, err
	}
	if len(rows) == 0 {
		return nil, errNoQuestion
	}
	return &rows[0], rows[0].readVotes(ctx, s.db)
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
	if err := s.access.Writable(ctx); err != nil {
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
	return (q.Index == "" || caller.CoversIndex(q.Index)) &&
		(caller.Grant.Identity == "" || q.Identity == "" || caller.Grant.Identity == q.Identity)
}

func (q *question) visibleTo(caller *account.Caller) bool {
	return !q.Private || !caller.Anonymous() && q.covers(caller) &&
		(caller.User == q.Asker || q.names(caller.User) || q.Identity != "" && caller.Is(account.Reader, q.Identity))
}

func (q *question) permissions(caller *account.Caller) api.Permissions {
	person := caller.Require(account.Login) == nil
	open := q.open()
	asker := caller.User == q.Asker && caller.Grant.Scope != account.Read && q.covers(caller)
	admin := person && (caller.InstanceAdmin || q.Identity != "" && caller.Is(account.Admin, q.Identity))
	voter := person && q.names(caller.User)
	return api.Permissions{
		User:     caller.User,
		Vote:     open && person,
		Bind:     open && person && q.binds(caller.User),
		Download: voter && q.Index != "" && (q.Outcome == index.Open || q.Pending),
		Edit:     open && asker,
		Withdraw: open && (asker || admin),
		Resolve:  open && (asker || admin || voter),
	}
}

// event is the After of a question's audit rows. Hooks make mail from it.
type event struct {
	Title   string        `json:"title"`
	Link    string        `json:"link"`
	Outcome index.Outcome `json:"outcome"`
	Voters  []string      `json:"voters"`
	Choice  index.Choice  `json:"choice,omitempty"`
	Note    string        `json:"note,omitempty"`
}

func (g *Gate) link(id string) string { return g.QuestionsURL() + "/" + id }

func (g *Gate) audit(ctx context.Context, tx db.Querier, q *question, actor, verb string, choice index.Choice) error {
	after := event{Title: q.Title, Link: g.link(q.ID), Outcome: q.Outcome, Choice: choice, Note: q.Note}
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
func (g *Gate) insert(ctx context.Context, tx db.Querier, q *question, fingerprint index.Digest) error {
	var open int
	if _, err := db.One(ctx, tx, `SELECT COUNT(*) FROM questions WHERE asker = ? AND outcome = 'open'`, q.Asker).Scan(&open); err != nil {
		return err
	}
	if open >= g.policy.Questions.OpenPerUser {
		return index.Errorf(index.TooLarge, "%s has %d open questions, which is the limit; see `granary question list`, and withdraw some",
			q.Asker, open)
	}
	q.Outcome = index.Open
	q.Opened = time.Now().UTC().Truncate(time.Second)
	for _, p := range q.procedures {
		if deadline := p.Deadline(q.Opened); deadline.After(q.Deadline) {
			q.Deadline = deadline
		}
	}
	action := ""
	if q.held != nil {
		action = string(audit.JSON(q.held))
	}
	_, err := tx.Exec(ctx, `INSERT INTO questions (id, index_name, identity, private, asker, title, description, procedures,
		fingerprint, action, opened, deadline, revision, due, outcome, closed, pending, failed, note, commit_id, serial)
		VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, 0, ?, 'open', 0, FALSE, FALSE, '', '', 0)`,
		q.ID, q.Index, q.Identity, q.Private, q.Asker, q.Title, q.Description, string(audit.JSON(q.procedures)), string(fingerprint), action,
		q.Opened.Unix(), q.Deadline.Unix(), q.Deadline.Unix())
	if err != nil {
		return err
	}
	return g.audit(ctx, tx, q, q.Asker, "open", "")
}
