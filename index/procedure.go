package index

import (
	"regexp"
	"slices"
	"time"
)

// Method is a way of deciding a question from its binding votes.
type Method string

// The methods. "Needed" is [Procedure.Needed].
const (
	Unanimous      Method = "unanimous"       // needed +1, and no -1
	Majority       Method = "majority"        // needed +1, and more +1 than -1
	SimpleMajority Method = "simple-majority" // more +1 than -1
	LazyConsensus  Method = "lazy-consensus"  // no -1 by the deadline
	Quorum         Method = "quorum"          // needed +1, at once
)

// HasMinimum reports whether the method reads [Procedure.Needed].
func (m Method) HasMinimum() bool { return m == Unanimous || m == Majority || m == Quorum }

// HasVeto reports whether one binding -1 defeats a question.
func (m Method) HasVeto() bool { return m == Unanimous || m == LazyConsensus }

// Choice is what a voter says.
type Choice string

// The choices. The two zeros abstain, and only show a leaning.
const (
	PlusOne   Choice = "+1"
	PlusZero  Choice = "+0"
	MinusZero Choice = "-0"
	MinusOne  Choice = "-1"
)

// Valid reports whether c is one of the four choices.
func (c Choice) Valid() bool { return c == PlusOne || c == PlusZero || c == MinusZero || c == MinusOne }

// Outcome is how a question stands.
type Outcome string

// The outcomes.
const (
	Open              Outcome = "open"
	Approved          Outcome = "approved"
	Vetoed            Outcome = "vetoed"
	InsufficientVotes Outcome = "insufficient-votes"
	Withdrawn         Outcome = "withdrawn"
	// Rejected is how the service reports InsufficientVotes that the votes against decided. [Procedure.Decide] never gives it.
	Rejected Outcome = "rejected"
)

// Procedure says how a question is decided.
type Procedure struct {
	Method   Method   `json:"method"`
	Voters   []string `json:"voters"`            // the user names whose votes bind
	Needed   int      `json:"needed,omitempty"`  // the least number of binding +1
	Duration int64    `json:"duration"`          // seconds
	OwnVote  bool     `json:"ownVote,omitempty"` // the asker's vote binds, if the asker is a voter
}

// Counts is the binding votes on a question.
type Counts struct {
	For     int `json:"for"`
	Against int `json:"against"`
	Abstain int `json:"abstain"`
}

const (
	maxVoters       = 1000
	longestQuestion = 366 * 24 * 60 * 60
)

var userPattern = regexp.MustCompile(`^[A-Za-z0-9][A-Za-z0-9._-]{0,63}$`)

// Check refuses a procedure that is malformed or can never pass.
func (p Procedure) Check() error {
	switch {
	case !p.Method.HasMinimum() && p.Method != SimpleMajority && p.Method != LazyConsensus:
		return Errorf(Invalid, "the method %q is unknown; use unanimous, majority, simple-majority, lazy-consensus or quorum", p.Method)
	case len(p.Voters) == 0 || len(p.Voters) > maxVoters:
		return Errorf(Invalid, "name from 1 to %d voters, by user name", maxVoters)
	case p.Duration < 1 || p.Duration > longestQuestion:
		return Errorf(Invalid, "the duration must be between a second and a year")
	case p.Method.HasMinimum() && (p.Needed < 1 || p.Needed > len(p.Voters)):
		return Errorf(Invalid, "%s needs %d votes from %d voters; set the number needed from 1 to %[3]d, or name more voters",
			p.Method, p.Needed, len(p.Voters))
	case !p.Method.HasMinimum() && p.Needed != 0:
		return Errorf(Invalid, "%s takes no number of votes needed; leave it out", p.Method)
	}
	for i, voter := range p.Voters {
		if !userPattern.MatchString(voter) || slices.Contains(p.Voters[:i], voter) {
			return Errorf(Invalid, "the voter %q is no user name, or is named twice", voter)
		}
	}
	return nil
}

// Deadline is when a question opened at a time ends.
func (p Procedure) Deadline(opened time.Time) time.Time {
	return opened.Add(time.Duration(p.Duration) * time.Second)
}

// Binds reports whether a user's vote counts on asker's question.
func (p Procedure) Binds(asker, user string) bool {
	return slices.Contains(p.Voters, user) && (p.OwnVote || user != asker)
}

// Eligible is how many votes can bind on asker's question.
func (p Procedure) Eligible(asker string) int {
	if !p.OwnVote && slices.Contains(p.Voters, asker) {
		return len(p.Voters) - 1
	}
	return len(p.Voters)
}

// Count counts each binding voter's last vote.
func (p Procedure) Count(asker string, votes []Vote) Counts {
	var counts Counts
	counted := map[string]bool{}
	for _, vote := range slices.Backward(votes) {
		if counted[vote.Voter] || !p.Binds(asker, vote.Voter) {
			continue
		}
		counted[vote.Voter] = true
		switch vote.Choice {
		case PlusOne:
			counts.For++
		case MinusOne:
			counts.Against++
		default:
			counts.Abstain++
		}
	}
	return counts
}

// Decide gives the outcome of counts. Before the deadline it is [Open] as long as the
// voters not yet heard could change it, and lazy consensus never passes.
func (p Procedure) Decide(asker string, counts Counts, pastDeadline bool) Outcome {
	if pastDeadline {
		return p.final(counts)
	}
	unheard := p.Eligible(asker) - counts.For - counts.Against - counts.Abstain
	best, worst := counts, counts
	best.For, worst.Against = best.For+unheard, worst.Against+unheard
	outcome := p.final(worst)
	if outcome != p.final(best) || outcome == Approved && p.Method == LazyConsensus {
		return Open
	}
	return outcome
}

func (p Procedure) final(counts Counts) Outcome {
	needsLead := p.Method == Majority || p.Method == SimpleMajority
	switch {
	case p.Method.HasVeto() && counts.Against > 0:
		return Vetoed
	case counts.For < p.Needed || needsLead && counts.For <= counts.Against:
		return InsufficientVotes
	default:
		return Approved
	}
}
