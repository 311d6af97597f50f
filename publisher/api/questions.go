package api

import (
	"time"

	"github.com/granary/granary/index"
	"github.com/granary/granary/signer"
)

// Question is a vote, on a write that is held back or on anything else.
type Question struct {
	ID          string        `json:"id"`
	Link        string        `json:"link" doc:"Permanent."`
	Title       string        `json:"title"`
	Description string        `json:"description,omitempty"`
	Asker       string        `json:"asker"`
	Index       string        `json:"index,omitempty" doc:"Empty for a free-standing question."`
	Identity    string        `json:"identity,omitempty"`
	Private     bool          `json:"private,omitempty"`
	Opened      time.Time     `json:"opened"`
	Deadline    time.Time     `json:"deadline"`
	Outcome     index.Outcome `json:"outcome" enum:"open,approved,vetoed,insufficient-votes,withdrawn,rejected"`
	Closed      time.Time     `json:"closed,omitzero" required:"false"`
	Standings   []Standing    `json:"standings" doc:"One for each rule that applies. All must pass."`
	Votes       []CastVote    `json:"votes" doc:"Each voter's latest."`
	Actions     []Action      `json:"actions,omitempty" doc:"What approval carries out. Left out of lists."`
	Pending     bool          `json:"pending,omitempty" doc:"Approved, and about to be carried out."`
	Failed      bool          `json:"failed,omitempty" doc:"Approved, but the write was then refused; see the note."`
	Note        string        `json:"note,omitempty" doc:"What the service has to add, such as why it withdrew the question."`
	Commit      string        `json:"commit,omitempty" doc:"The commit that carried it out."`
	Serial      int64         `json:"serial,omitempty"`
	May         Permissions   `json:"may" doc:"What the caller can do with it now."`
}

// Standing is a question's count under one procedure.
type Standing struct {
	Procedure index.Procedure `json:"procedure"`
	Counts    index.Counts    `json:"counts"`
}

// Permissions is what a caller can do with a question.
type Permissions struct {
	User     string `json:"user,omitempty" doc:"The caller, whom a signed vote names."`
	Vote     bool   `json:"vote,omitempty"`
	Bind     bool   `json:"bind,omitempty" doc:"The caller's vote counts."`
	Download bool   `json:"download,omitempty"`
	Edit     bool   `json:"edit,omitempty"`
	Withdraw bool   `json:"withdraw,omitempty"`
	Resolve  bool   `json:"resolve,omitempty" doc:"Further votes could not change the outcome."`
}

// Action is one operation that waits for a question.
type Action struct {
	Op      index.Op     `json:"op"`
	Subject index.Digest `json:"subject" doc:"What tallies and signed votes are bound to."`
}

// CastVote is a vote as it is shown.
type CastVote struct {
	Voter   string       `json:"voter"`
	Choice  index.Choice `json:"choice"`
	Comment string       `json:"comment,omitempty"`
	Time    time.Time    `json:"time"`
	Binding bool         `json:"binding"`
	Struck  bool         `json:"struck,omitempty" doc:"It does not count: its voter was suspended or deleted while the question was open."`
	KeyID   string       `json:"keyid,omitempty" doc:"The key that signed it."`
}

// Questions is a page of questions, newest first.
type Questions struct {
	Questions []Question `json:"questions"`
	Next      int64      `json:"next,omitempty" doc:"Pass it as before, for the next page."`
}

// Wording is the part of a question that can be edited. A field left out stays.
type Wording struct {
	Title       *string `json:"title,omitempty"`
	Description *string `json:"description,omitempty"`
}

// NewQuestion asks a free-standing question.
type NewQuestion struct {
	Title       string       `json:"title"`
	Description string       `json:"description,omitempty"`
	Identity    string       `json:"identity,omitempty" doc:"By default, the caller's only one."`
	Private     bool         `json:"private,omitempty"`
	Method      index.Method `json:"method,omitempty" doc:"By default, simple-majority."`
	Voters      []string     `json:"voters,omitempty" doc:"By default, the identity's publishers and admins."`
	Needed      int          `json:"needed,omitempty"`
	Duration    int64        `json:"duration,omitempty" doc:"In seconds."`
	OwnVote     bool         `json:"ownVote,omitempty"`
}

// Ballot casts a vote, or amends the caller's.
type Ballot struct {
	Choice  index.Choice  `json:"choice,omitempty" doc:"+1, +0, -0 or -1. Leave it out to change only the comment."`
	Comment string        `json:"comment,omitempty" doc:"A veto needs one."`
	Signed  *SignedBallot `json:"signed,omitempty"`
}

// SignedBallot is a voter's signatures.
type SignedBallot struct {
	Key signer.PublicKey `json:"key"`
	// Actions has an entry for each action. A free-standing question takes one, whose subject is empty.
	Actions []SignedAction `json:"actions"`
}

// SignedAction is a voter's signatures on one action. With a +1, those by a maintainer's
// key on the files or the transfer join the asker's.
type SignedAction struct {
	Vote     []byte               `json:"vote"`
	Files    index.FileSignatures `json:"files,omitempty"`
	Transfer []signer.Signature   `json:"transfer,omitempty"`
}
