package index

import (
	"fmt"
	"regexp"
	"slices"
	"time"

	"github.com/granary/granary/signer"
)

// Action is what an [ApprovalRule] holds back.
type Action string

// The actions. Each covers every operation with the same effect.
const (
	ActionPublish  Action = "publish"  // Publish, promoted or not; Unyank; Tag
	ActionPromote  Action = "promote"  // Publish from another index
	ActionRevoke   Action = "revoke"   // Revoke; Delete
	ActionTransfer Action = "transfer" // Transfer
)

func (a Action) covers(op Op) bool {
	switch a {
	case ActionPublish:
		return op.Kind == Publish || op.Kind == Unyank || op.Kind == Tag
	case ActionPromote:
		return op.Kind == Publish && op.From != ""
	case ActionRevoke:
		return op.Kind == Revoke || op.Kind == Delete
	default:
		return a == ActionTransfer && op.Kind == Transfer
	}
}

// ApprovalRule makes actions on packages wait for a vote. It covers the packages that
// Packages or Identities names, or all if both are empty.
type ApprovalRule struct {
	Actions    []Action `json:"actions"`
	Packages   []string `json:"packages,omitempty"`   // patterns for [Match]
	Identities []string `json:"identities,omitempty"` // owners; needs rules 2
	Procedure
	Private bool `json:"private,omitempty"` // its tallies hold only counts
}

// Check refuses a malformed rule.
func (r ApprovalRule) Check() error {
	known := []Action{ActionPublish, ActionPromote, ActionRevoke, ActionTransfer}
	if len(r.Actions) == 0 || slices.ContainsFunc(r.Actions, func(a Action) bool { return !slices.Contains(known, a) }) {
		return Errorf(Invalid, "the actions are %q; name one or more of %q", r.Actions, known)
	}
	if slices.Contains(r.Packages, "") {
		return Errorf(Invalid, "a package pattern is empty; write [FORMAT:]NAME, where * stands for any text")
	}
	for _, identity := range r.Identities {
		if err := CheckIdentity(identity); err != nil {
			return err
		}
	}
	return r.Procedure.Check()
}

func (r ApprovalRule) covers(op Op, rules Rules) bool {
	if !slices.ContainsFunc(r.Actions, func(a Action) bool { return a.covers(op) }) {
		return false
	}
	if len(r.Packages) == 0 && len(r.Identities) == 0 {
		return true
	}
	return MatchAny(r.Packages, rules, op.Name) || r.coversIdentity(op, rules)
}

// coversIdentity can go by op.Owner, since an operation that misstates the owner changes nothing.
func (r ApprovalRule) coversIdentity(op Op, rules Rules) bool {
	switch {
	case slices.Contains(r.Identities, op.Owner):
		return true
	case op.Kind == Transfer:
		return slices.Contains(r.Identities, op.To)
	case op.Kind == Publish && op.From != "":
		// Only a promotion can bring in an identity's name under another owner, with no transfer here.
		return slices.Contains(r.Identities, rules.Identity(op.Name))
	default:
		return false
	}
}

// RulesFor returns the approval rules that an operation falls under. It must pass all.
// The operation's Owner must be filled in.
func (s *Settings) RulesFor(op Op, rules Rules) []ApprovalRule {
	var matching []ApprovalRule
	for _, rule := range s.Approvals {
		if rule.covers(op, rules) {
			matching = append(matching, rule)
		}
	}
	return matching
}

func (s *Settings) checkApprovals() error {
	if s.Partial() && len(s.Approvals) > 0 {
		return Errorf(Invalid, "index %s is a cache of an upstream, which takes no approval rules", s.Name)
	}
	for i, rule := range s.Approvals {
		if err := rule.Check(); err != nil {
			return fmt.Errorf("index %s, approval rule %d: %w", s.Name, i+1, err)
		}
	}
	return nil
}

// Tally is the vote that approved one operation.
type Tally struct {
	Question string    `json:"question"` // its ID in the service
	Subject  Digest    `json:"subject"`  // [Op.Subject]
	Opened   time.Time `json:"opened"`
	Private  bool      `json:"private,omitempty"` // Votes is left out
	Counts   []Counts  `json:"counts,omitempty"`  // for each of [Settings.RulesFor]
	Votes    []Vote    `json:"votes,omitempty"`   // each binding voter's last
}

// Vote is what one user said. Comments stay in the service, since they must be erasable.
type Vote struct {
	Voter  string `json:"voter"`
	Choice Choice `json:"choice"`
	// Key and Sig are set if the voter signed [VoteStatement].
	Key *signer.PublicKey `json:"key,omitempty"`
	Sig []byte            `json:"sig,omitempty"`
}

// Check refuses a malformed vote on a subject, or one whose signature does not hold.
func (v Vote) Check(question string, subject Digest) error {
	if !v.Choice.Valid() {
		return Errorf(Invalid, "a vote is +1, +0, -0 or -1, not %q", v.Choice)
	}
	if v.Key == nil && v.Sig == nil {
		return nil
	}
	if v.Key == nil || !VoteStatement(question, subject, v.Voter, v.Choice).signedBy(*v.Key, signer.Signature{KeyID: v.Key.ID(), Sig: v.Sig}) {
		return Errorf(Invalid, "the signature on the vote of %s is not over this question and choice; sign it again", v.Voter)
	}
	return nil
}

// Subject is the digest of exactly what an operation on a package does in an index.
func (op Op) Subject(indexName string, rules Rules) Digest {
	subject := struct {
		Index   string          `json:"index"`
		Kind    Kind            `json:"kind"`
		Format  string          `json:"format"`
		Name    string          `json:"name"`
		Version string          `json:"version,omitempty"`
		By      string          `json:"by"`
		Owner   string          `json:"owner,omitempty"`
		Reason  string          `json:"reason,omitempty"`
		Tags    []string        `json:"tags,omitempty"`
		To      string          `json:"to,omitempty"`
		From    string          `json:"from,omitempty"`
		Files   []fileStatement `json:"files,omitempty"`
	}{indexName, op.Kind, op.Format, op.Name, op.Version, op.By, op.Owner, op.Reason, op.Tags, op.To, op.From, nil}
	if op.Release != nil {
		for _, file := range op.Release.Files {
			subject.Files = append(subject.Files, describeFile(rules, op.Name, op.Version, op.Release, file))
		}
	}
	return Sum(canonical(subject))
}

var questionPattern = regexp.MustCompile(`^[a-z0-9]{1,64}$`)

// checkApproval counts again, for an operation that changes something.
func (e *edit) checkApproval() error {
	op := e.op
	settings := e.Settings()
	rules := settings.RulesFor(op, e.rules)
	tally := op.Tally
	switch {
	case e.rehearsal || tally == nil && len(rules) == 0:
		return nil
	case tally == nil:
		return Errorf(ApprovalRequired, "%s: in index %s this needs approval by a vote, and has no tally", op, settings.Name)
	case !questionPattern.MatchString(tally.Question) || tally.Opened.IsZero() || tally.Subject != op.Subject(settings.Name, e.rules):
		return Errorf(ApprovalRequired, "%s: its tally is of another action or other files", op)
	case len(tally.Counts) != len(rules) || tally.Private && len(tally.Votes) > 0:
		return Errorf(ApprovalRequired, "%s: its tally does not fit the rules in force", op)
	}
	for _, vote := range tally.Votes {
		if err := vote.Check(tally.Question, tally.Subject); err != nil {
			return Errorf(ApprovalRequired, "%s: %w", op, err)
		}
	}
	for i, rule := range rules {
		counts := tally.Counts[i]
		if tally.Private != (settings.Private || slices.ContainsFunc(rules, func(r ApprovalRule) bool { return r.Private })) {
			return Errorf(ApprovalRequired, "%s: its tally must name the voters if, and only if, its index and rules are public", op)
		}
		if !counts.fit(rule.Eligible(op.By)) || !tally.Private && counts != rule.Count(op.By, tally.Votes) {
			return Errorf(ApprovalRequired, "%s: the counts in its tally are not those of the votes and voters", op)
		}
		if outcome := rule.Decide(op.By, counts, !e.time.Before(rule.Deadline(tally.Opened))); outcome != Approved {
			return Errorf(ApprovalRequired, "%s: by %s its tally is %s, not approved", op, rule.Method, outcome)
		}
	}
	return nil
}

func (c Counts) fit(voters int) bool {
	return min(c.For, c.Against, c.Abstain) >= 0 && max(c.For, c.Against, c.Abstain) <= voters && c.For+c.Against+c.Abstain <= voters
}
