package index_test

import (
	"fmt"
	"slices"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/granary/granary/index"
	"github.com/granary/granary/index/format/formats"
)

var (
	people  = []string{"ada", "bob", "cy", "di", "ed", "flo", "gus"}
	choices = []index.Choice{index.PlusOne, index.PlusZero, index.MinusZero, index.MinusOne}
)

type election struct {
	index.Procedure
	asker string
	votes []index.Vote
}

func drawVotes(t *rapid.T, voters []string) []index.Vote {
	if len(voters) == 0 {
		return nil
	}
	return rapid.SliceOfN(rapid.Custom(func(t *rapid.T) index.Vote {
		return index.Vote{Voter: rapid.SampledFrom(voters).Draw(t, "voter"), Choice: rapid.SampledFrom(choices).Draw(t, "choice")}
	}), 0, 16).Draw(t, "votes")
}

func drawElection(t *rapid.T) election {
	e := election{asker: rapid.SampledFrom(people).Draw(t, "asker"), votes: drawVotes(t, people)}
	methods := []index.Method{index.Unanimous, index.Majority, index.SimpleMajority, index.LazyConsensus, index.Quorum}
	e.Method = rapid.SampledFrom(methods).Draw(t, "method")
	e.Voters, e.OwnVote, e.Duration = people[:rapid.IntRange(1, 6).Draw(t, "voters")], rapid.Bool().Draw(t, "own"), 60
	if e.Method.HasMinimum() {
		e.Needed = rapid.IntRange(1, len(e.Voters)).Draw(t, "needed")
	}
	if err := e.Check(); err != nil {
		t.Fatal(err)
	}
	return e
}

func (e election) with(pastDeadline bool, more ...index.Vote) index.Outcome {
	return e.Decide(e.asker, e.Count(e.asker, slices.Concat(e.votes, more)), pastDeadline)
}

// The table of methods, written a second time.
func (e election) byTheBook() index.Outcome {
	last := map[string]index.Choice{}
	for _, vote := range e.votes {
		last[vote.Voter] = vote.Choice
	}
	if !e.OwnVote {
		delete(last, e.asker)
	}
	count := map[index.Choice]int{}
	for _, voter := range e.Voters {
		count[last[voter]]++
	}
	yes, no := count["+1"], count["-1"]
	passes := map[index.Method]bool{
		"unanimous": yes >= e.Needed && no == 0, "majority": yes >= e.Needed && yes > no,
		"simple-majority": yes > no, "lazy-consensus": no == 0, "quorum": yes >= e.Needed,
	}
	switch {
	case passes[e.Method]:
		return "approved"
	case no > 0 && (e.Method == "unanimous" || e.Method == "lazy-consensus"):
		return "vetoed"
	default:
		return "insufficient-votes"
	}
}

func TestTallyProperties(t *testing.T) {
	for name, holds := range map[string]func(*rapid.T, election) bool{
		"it follows the table": func(_ *rapid.T, e election) bool { return e.with(true) == e.byTheBook() },
		"outsiders, and by default the asker, change nothing": func(t *rapid.T, e election) bool {
			outsiders := slices.Clone(people[len(e.Voters):])
			if !e.OwnVote {
				outsiders = append(outsiders, e.asker)
			}
			more := drawVotes(t, outsiders)
			return e.with(true, more...) == e.with(true) && e.with(false, more...) == e.with(false)
		},
		"only each voter's latest vote counts, in any order": func(t *rapid.T, e election) bool {
			var latest []index.Vote
			for _, vote := range slices.Backward(e.votes) {
				if !slices.ContainsFunc(latest, func(v index.Vote) bool { return v.Voter == vote.Voter }) {
					latest = append(latest, vote)
				}
			}
			return e.Count(e.asker, rapid.Permutation(latest).Draw(t, "order")) == e.Count(e.asker, e.votes)
		},
		"a +1 never defeats, and a -1 never passes": func(t *rapid.T, e election) bool {
			voter, approved := rapid.SampledFrom(people).Draw(t, "voter"), e.with(true) == index.Approved
			if approved {
				return e.with(true, index.Vote{Voter: voter, Choice: index.PlusOne}) == index.Approved
			}
			return e.with(true, index.Vote{Voter: voter, Choice: index.MinusOne}) != index.Approved
		},
		"an early outcome stands, whatever the silent say": func(t *rapid.T, e election) bool {
			silent := slices.DeleteFunc(slices.Clone(people), func(user string) bool {
				return slices.ContainsFunc(e.votes, func(v index.Vote) bool { return v.Voter == user })
			})
			return e.with(false) == index.Open || e.with(true, drawVotes(t, silent)...) == e.with(false)
		},
		"a quorum passes at once, and lazy consensus never early": func(_ *rapid.T, e election) bool {
			early := e.with(false) == index.Approved
			return (e.Method != index.Quorum || early == (e.byTheBook() == index.Approved)) && (e.Method != index.LazyConsensus || !early)
		},
	} {
		t.Run(name, rapid.MakeCheck(func(t *rapid.T) {
			if e := drawElection(t); !holds(t, e) {
				t.Fatalf("not for %+v", e)
			}
		}))
	}
}

func twoPeople(actions ...index.Action) index.ApprovalRule {
	procedure := index.Procedure{Method: index.Quorum, Needed: 2, Voters: []string{"admin", "ada", "bob"}, Duration: 3600}
	return index.ApprovalRule{Actions: actions, Packages: []string{"acme*"}, Procedure: procedure}
}

func rulesOf(op index.Op) index.Rules { return must(formats.Rules(op.Format)) }

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func approved(op index.Op) index.Op {
	op.Tally = &index.Tally{
		Question: "q1", Subject: op.Subject("main", rulesOf(op)), Opened: time.Now(), Counts: []index.Counts{{For: 2}},
		Votes: []index.Vote{{Voter: "ada", Choice: index.PlusOne}, {Voter: "bob", Choice: index.PlusOne}},
	}
	return op
}

// after commits each operation in turn.
func after(t *testing.T, change *index.Change, ops ...index.Op) *index.Change {
	t.Helper()
	for _, op := range ops {
		if _, err := change.Apply(op); err != nil {
			t.Fatal(err)
		}
		change = nextChange(change)
	}
	return change
}

func wantCode(t *testing.T, what string, change *index.Change, op index.Op, want index.Code) {
	t.Helper()
	if _, err := nextChange(change).Apply(op); index.CodeOf(err) != want || want == "" && err != nil {
		t.Errorf("%s: got %v, want the code %q", what, err, want)
	}
}

func TestWhatARuleHoldsBack(t *testing.T) {
	promotion := parseOp("publish pypi acme 3.0 c=one")
	promotion.From = "staging"
	ops := map[string]index.Op{"promote": promotion}
	for name, line := range map[string]string{
		"release": "publish pypi acme 3.0 c=one", "add a file": "publish pypi acme 1.0 c=one", "replace": "publish pypi acme 1.0 a=two",
		"unyank": "unyank pypi acme 2.0", "tag": "tag pypi acme 1.0 stable", "revoke": "revoke pypi acme 1.0", "delete": "delete pypi acme 1.0",
		"transfer": "transfer pypi acme other", "yank": "yank pypi acme 1.0", "repeat": "publish pypi acme 1.0 a=one",
		"another package": "publish pypi free 1.0 a=one",
	} {
		ops[name] = parseOp(line)
	}
	for action, held := range map[index.Action][]string{
		"publish": {"release", "add a file", "replace", "unyank", "tag", "promote"},
		"promote": {"promote"}, "revoke": {"revoke", "delete"}, "transfer": {"transfer"},
	} {
		settings := &index.Settings{Name: "main", Volatile: true, Approvals: []index.ApprovalRule{twoPeople(action)}}
		configure := index.Op{Kind: index.Configure, By: index.System, Settings: settings}
		state := after(t, firstChange(index.Settings{Volatile: true}),
			parseOp("publish pypi acme 1.0 a=one"), parseOp("publish pypi acme 2.0 b=one"), parseOp("yank pypi acme 2.0"), configure)
		for name, op := range ops {
			if what := fmt.Sprint(name, " under ", action); slices.Contains(held, name) {
				wantCode(t, what, state, op, index.ApprovalRequired)
				wantCode(t, what+", approved", state, approved(op), "")
			} else {
				wantCode(t, what, state, op, "")
			}
		}
	}
}

func TestATallyIsCountedAgain(t *testing.T) {
	state := firstChange(index.Settings{Approvals: []index.ApprovalRule{twoPeople(index.ActionPublish)}})
	key := newKey()
	signVote := func(op *index.Op, choice index.Choice) {
		public := key.Public()
		op.Tally.Votes[0].Key, op.Tally.Votes[0].Sig = &public, must(index.VoteStatement("q1", op.Tally.Subject, "ada", choice).Sign(key))[0].Sig
	}
	for name, spoil := range map[string]func(*index.Op){
		"other bytes":           func(op *index.Op) { op.Release.Files[0].SHA256 = index.Sum(nil) },
		"other dependencies":    func(op *index.Op) { op.Release.Dependencies = []index.Dependency{{Name: "acme/b"}} },
		"a tag slipped in":      func(op *index.Op) { op.Tags = []string{"stable"} },
		"another index":         func(op *index.Op) { op.Tally.Subject = op.Subject("staging", rulesOf(*op)) },
		"one vote":              func(op *index.Op) { op.Tally.Votes, op.Tally.Counts[0].For = op.Tally.Votes[:1], 1 },
		"inflated counts":       func(op *index.Op) { op.Tally.Votes = op.Tally.Votes[:1] },
		"one voter twice":       func(op *index.Op) { op.Tally.Votes[1].Voter = "ada" },
		"the asker's vote":      func(op *index.Op) { op.Tally.Votes[1].Voter = "admin" },
		"an outsider's vote":    func(op *index.Op) { op.Tally.Votes[1].Voter = "eve" },
		"hiding a public vote":  func(op *index.Op) { op.Tally.Votes, op.Tally.Private = nil, true },
		"no counts":             func(op *index.Op) { op.Tally.Counts = nil },
		"a -1 signed, +1 shown": func(op *index.Op) { signVote(op, index.MinusOne) },
	} {
		op := approved(parseOp("publish generic acme/a 1.0.0 f=one"))
		signVote(&op, index.PlusOne)
		wantCode(t, "before "+name, state, op, "")
		op.Tally.Votes[0].Key, op.Tally.Votes[0].Sig = nil, nil
		spoil(&op)
		wantCode(t, name, state, op, index.ApprovalRequired)
	}

	procedure := index.Procedure{Method: index.LazyConsensus, Voters: []string{"ada"}, Duration: 3600}
	lazy := index.ApprovalRule{Actions: []index.Action{"publish"}, Private: true, Procedure: procedure}
	state = firstChange(index.Settings{Approvals: []index.ApprovalRule{twoPeople(index.ActionPublish), lazy}})
	op := approved(parseOp("publish generic acme/a 1.0.0 f=one"))
	op.Tally.Votes, op.Tally.Private, op.Tally.Counts = nil, true, []index.Counts{{For: 2}, {}}
	wantCode(t, "lazy consensus before its deadline", state, op, index.ApprovalRequired)
	op.Tally.Opened = time.Now().Add(-2 * time.Hour)
	wantCode(t, "both rules passed", state, op, "")
	op.Tally.Counts[0].For = 3
	wantCode(t, "more votes than voters", state, op, index.ApprovalRequired)
}
