package approval

import (
	"slices"
	"time"

	"github.com/granary/granary/index"
)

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

// checkPassable refuses a question that could only fail.
func checkPassable(asker string, p index.Procedure) error {
	needed := p.Needed
	if p.Method == index.SimpleMajority {
		needed = 1
	}
	if eligible := p.Eligible(asker); eligible < needed {
		return index.Errorf(index.Forbidden, "this needs %d binding votes, and without that of %s, who asks, there are %d voters; "+
			"have someone else ask, or change who votes", needed, asker, eligible)
	}
	return nil
}
