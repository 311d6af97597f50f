package policy

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/granary/granary/index"
	"github.com/granary/granary/index/format/formats"
	"github.com/granary/granary/index/text"
)

// Releases is the settings of transactions and approvals.
type Releases struct {
	Transactions Transactions `toml:"transactions"`
	Questions    Questions    `toml:"questions"`
	Approval     []Approval   `toml:"approval"`
}

// Transactions bounds what waits to be published.
type Transactions struct {
	OpenPerUser int       `toml:"open_per_user"`
	Quota       text.Size `toml:"quota"`    // one user's files in transactions and questions; also one bulk archive
	Releases    int       `toml:"releases"` // in one transaction or bulk archive
}

// Questions is what holds for a question unless its rule or asker says otherwise.
type Questions struct {
	Needed      int           `toml:"needed"`
	Duration    text.Duration `toml:"duration"`
	OpenPerUser int           `toml:"open_per_user"`
}

// Approval is a rule that makes actions wait for a vote.
type Approval struct {
	Index      string         `toml:"index"` // '*' stands for any text; main if empty
	Packages   []string       `toml:"packages"`
	Identities []string       `toml:"identities"`
	Actions    []index.Action `toml:"actions"`
	Method     index.Method   `toml:"method"`
	Voters     []string       `toml:"voters"`
	Needed     int            `toml:"needed"`
	Duration   text.Duration  `toml:"duration"`
	OwnVote    bool           `toml:"own_vote"`
	Private    bool           `toml:"private"`
}

// Complete fills in what a procedure leaves to the defaults.
func (q Questions) Complete(p index.Procedure) index.Procedure {
	if p.Method.HasMinimum() {
		p.Needed = cmp.Or(p.Needed, q.Needed)
	}
	p.Duration = cmp.Or(p.Duration, wholeSeconds(q.Duration))
	return p
}

func wholeSeconds(d text.Duration) int64 {
	return int64((time.Duration(d) + time.Second - 1) / time.Second)
}

func (r *Releases) rule(a Approval) index.ApprovalRule {
	procedure := index.Procedure{Method: a.Method, Voters: a.Voters, Needed: a.Needed, Duration: wholeSeconds(a.Duration), OwnVote: a.OwnVote}
	return index.ApprovalRule{
		Actions: a.Actions, Packages: a.Packages, Identities: a.Identities, Procedure: r.Questions.Complete(procedure), Private: a.Private,
	}
}

// ApprovalsFor returns the rules that belong in an index's settings. INDEX.IDENTITY.private
// falls under those of INDEX, and a cache of an upstream under none.
func (r *Releases) ApprovalsFor(settings *index.Settings) []index.ApprovalRule {
	var rules []index.ApprovalRule
	base := index.ParseName(settings.Name).Base
	for _, a := range r.Approval {
		if pattern := cmp.Or(a.Index, index.Main); !settings.Partial() &&
			(index.MatchGlob(pattern, base) || index.MatchGlob(pattern, settings.Name)) {
			rules = append(rules, r.rule(a))
		}
	}
	return rules
}

// ApprovalsAt is [Releases.ApprovalsFor], less what an index at some version of the rules cannot
// hold. [Releases.CheckUpgraded] refuses what that leaves uncovered.
func (r *Releases) ApprovalsAt(settings *index.Settings, version int) []index.ApprovalRule {
	var fitting []index.ApprovalRule
	for _, rule := range r.ApprovalsFor(settings) {
		if checkFits(settings, rule, version) != nil {
			if len(rule.Packages) == 0 {
				continue // without its identities it would cover every package
			}
			rule.Identities = nil
		}
		fitting = append(fitting, rule)
	}
	return fitting
}

func checkFits(settings *index.Settings, rule index.ApprovalRule, version int) error {
	// An identity's private index is upgraded with its base.
	alone := index.Settings{Name: index.ParseName(settings.Name).Base, Approvals: []index.ApprovalRule{rule}}
	return alone.CheckRulesVersion(version)
}

// UpgradeNeeded returns why an index at some version of the rules cannot hold all its approval rules, or nil.
func (r *Releases) UpgradeNeeded(settings *index.Settings, version int) error {
	if version >= index.RulesVersion { // every write and every look at the health asks
		return nil
	}
	for _, rule := range r.ApprovalsFor(settings) {
		if err := checkFits(settings, rule, version); err != nil {
			return fmt.Errorf("what the approval rule for %s covers is refused for now: %w; "+
				"upgrade mirrors of granary's first release before that, or they stop", strings.Join(rule.Identities, ", "), err)
		}
	}
	return nil
}

// CheckUpgraded refuses an authorized operation that falls under a rule which its index cannot hold yet.
func (r *Releases) CheckUpgraded(settings *index.Settings, version int, ops []index.Op) error {
	if r.UpgradeNeeded(settings, version) == nil {
		return nil
	}
	wanted := index.Settings{Name: settings.Name, Approvals: r.ApprovalsFor(settings)}
	for _, op := range ops {
		rules, err := formats.Rules(op.Format)
		if err != nil {
			return err
		}
		for _, rule := range wanted.RulesFor(op, rules) {
			if err := checkFits(settings, rule, version); err != nil {
				return index.Errorf(index.ApprovalRequired, "%s needs approval by a vote, but %s", op, err)
			}
		}
	}
	return nil
}

func defaultReleases() Releases {
	return Releases{
		Transactions: Transactions{OpenPerUser: 50, Quota: 20 << 30, Releases: 20_000},
		Questions:    Questions{Needed: 3, Duration: text.Duration(72 * time.Hour), OpenPerUser: 1000},
	}
}

func (r *Releases) checkReleases() error {
	if t, q := r.Transactions, r.Questions; min(t.OpenPerUser, t.Releases, q.Needed, q.OpenPerUser) < 1 || t.Quota < 1 || q.Duration <= 0 {
		return errors.New("every key under [transactions] and [questions] must be above 0")
	}
	for i, a := range r.Approval {
		if err := cmp.Or(r.rule(a).Check(), a.checkPatterns()); err != nil {
			return fmt.Errorf("[[approval]] number %d: %w", i+1, err)
		}
	}
	return nil
}

// checkPatterns refuses what could match nothing, since the rule would then fail silently.
func (a Approval) checkPatterns() error {
	if a.Index != "" && !strings.Contains(a.Index, "*") {
		if err := index.CheckName(a.Index); err != nil {
			return err
		}
	}
	for _, pattern := range a.Packages {
		if err := index.ParsePattern(pattern).CheckFormat(formats.Rules); err != nil {
			return err
		}
	}
	if slices.ContainsFunc(a.Packages, func(p string) bool { return strings.ContainsAny(p, " ,") }) {
		return fmt.Errorf(`write each package pattern as a string of its own, such as [%q, "acme-*"]`, formats.Examples().Pattern)
	}
	return nil
}
