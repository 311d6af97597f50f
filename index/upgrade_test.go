package index_test

import (
	"errors"
	"strings"
	"testing"
	"time"

	"github.com/granary/granary/index"
	"github.com/granary/granary/index/format/formats"
	"github.com/granary/granary/signer"
)

// atRules is a committed state whose head names some rules.
type atRules struct {
	index.State
	version int
}

func (a atRules) RulesVersion() int { return a.version }

func changeAtRules(version int) *index.Change {
	return index.NewChange(atRules{emptyIndex{index.Settings{Name: "main"}}, version}, formats.Rules, 2, time.Now())
}

// uncreated is an index before its first operation.
type uncreated struct{ emptyIndex }

func (uncreated) Settings() *index.Settings { return nil }

func upgradeTo(version int) index.Op {
	return index.Op{Kind: index.Refresh, By: "admin", Rules: version}
}

func withRule(kind index.Kind, rule index.ApprovalRule) index.Op {
	return index.Op{Kind: kind, By: index.System, Settings: &index.Settings{Name: "main", Approvals: []index.ApprovalRule{rule}}}
}

func ruleForAcme(actions ...index.Action) index.ApprovalRule {
	procedure := index.Procedure{Method: index.Quorum, Voters: []string{"ada"}, Needed: 1, Duration: 60}
	return index.ApprovalRule{Actions: actions, Identities: []string{"acme"}, Procedure: procedure}
}

func TestANewIndexStartsAtTheNewestRulesOrThoseGiven(t *testing.T) {
	for given, want := range map[int]int{0: index.RulesVersion, 1: 1, 2: 2} {
		change := index.NewChange(uncreated{}, formats.Rules, 1, time.Now())
		_, err := change.Apply(index.Op{Kind: index.Create, By: "admin", Rules: given, Settings: &index.Settings{Name: "main"}})
		if err != nil || change.RulesVersion() != want {
			t.Errorf("given rules %d, it starts at %d: %v", given, change.RulesVersion(), err)
		}
	}
	for given, want := range map[int]index.Code{-1: index.Invalid, 1: index.Conflict, index.RulesVersion + 1: index.Invalid} {
		create := withRule(index.Create, ruleForAcme(index.ActionPublish))
		create.Rules = given
		_, err := index.NewChange(uncreated{}, formats.Rules, 1, time.Now()).Apply(create)
		if index.CodeOf(err) != want {
			t.Errorf("a rule with identities, given rules %d: %v", given, err)
		}
	}
}

func TestRulesOnlyGoUp(t *testing.T) {
	change := changeAtRules(1)
	changed, err := change.Apply(upgradeTo(2), upgradeTo(2))
	if err != nil || !changed[0] || changed[1] || change.RulesVersion() != 2 {
		t.Errorf("an upgrade and its repeat: %v, rules %d, %v", changed, change.RulesVersion(), err)
	}
	if _, err := changeAtRules(2).Apply(upgradeTo(1)); index.CodeOf(err) != index.Conflict {
		t.Errorf("down: %v", err)
	}
	if _, err := changeAtRules(2).Apply(upgradeTo(index.RulesVersion + 1)); index.CodeOf(err) != index.Invalid {
		t.Errorf("to unknown rules: %v", err)
	}
	if _, err := changeAtRules(index.RulesVersion + 1).Apply(upgradeTo(0)); !errors.Is(err, signer.ErrNewerFormat) {
		t.Errorf("a write under unknown rules: %v", err)
	}
}

func TestAnUpgradeOpensItsCommitAndFallsWithItsWrite(t *testing.T) {
	change := changeAtRules(1)
	_, err := change.Apply(parseOp("publish generic acme/a 1.0.0 f=one"), upgradeTo(2))
	if !errors.Is(err, index.ErrNextCommit) {
		t.Errorf("after another operation: %v", err)
	}
	_, err = change.Apply(upgradeTo(2), parseOp("yank generic acme/a 1.0.0"))
	if index.CodeOf(err) != index.NotFound || change.RulesVersion() != 1 {
		t.Errorf("a refused write left rules %d: %v", change.RulesVersion(), err)
	}
}

func TestIdentitiesNeedRules2(t *testing.T) {
	configure := withRule(index.Configure, ruleForAcme(index.ActionPublish))
	change := changeAtRules(1)
	_, err := change.Apply(configure)
	if index.CodeOf(err) != index.Conflict || !strings.Contains(err.Error(), "`granary index upgrade main`") {
		t.Errorf("at rules 1: %v", err)
	}
	if _, err := change.Apply(upgradeTo(2), configure); err != nil {
		t.Errorf("after the upgrade: %v", err)
	}
	for _, malformed := range []string{"", "Acme", "ac*"} {
		rule := ruleForAcme(index.ActionPublish)
		rule.Identities = []string{malformed}
		if err := rule.Check(); index.CodeOf(err) != index.Invalid {
			t.Errorf("the identity %q: %v", malformed, err)
		}
	}
}

func TestWhatARuleWithIdentitiesCovers(t *testing.T) {
	by := func(owner, line string) index.Op {
		op := parseOp(line)
		op.Owner = owner
		return op
	}
	promoted := func(op index.Op) index.Op {
		op.From = "dev"
		return op
	}
	const passes, waits = index.Code(""), index.ApprovalRequired
	for name, c := range map[string]struct {
		op   index.Op
		want index.Code
	}{
		"its package":                       {by("acme", "publish npm ours 2.0.0 f=two"), waits},
		"a package that it will own":        {by("acme", "publish npm fresh 1.0.0 f=one"), waits},
		"another's package":                 {by("other", "publish npm theirs 2.0.0 f=two"), passes},
		"another's that a pattern names":    {by("other", "publish npm named 1.0.0 f=one"), waits},
		"an action that it does not name":   {by("acme", "revoke npm ours 1.0.0"), passes},
		"a transfer out":                    {by("acme", "transfer npm ours other"), waits},
		"a transfer in":                     {by("other", "transfer npm theirs acme"), waits},
		"a transfer between others":         {by("other", "transfer npm theirs third"), passes},
		"no owner":                          {by("", "publish npm ours 2.0.0 f=two"), index.Forbidden},
		"no owner for a new package":        {by("", "publish npm fresh 1.0.0 f=one"), index.Invalid},
		"a false owner":                     {by("other", "publish npm ours 2.0.0 f=two"), index.Forbidden},
		"a false owner of a transfer":       {by("other", "transfer npm ours other"), index.Forbidden},
		"a false owner of its name":         {by("other", "publish npm @acme/new 1.0.0 f=one"), index.Forbidden},
		"its name, promoted as another's":   {promoted(by("other", "publish npm @acme/new 1.0.0 f=one")), waits},
		"another's name, promoted as their": {promoted(by("other", "publish npm @other/new 1.0.0 f=one")), passes},
	} {
		rule := ruleForAcme(index.ActionPublish, index.ActionTransfer)
		rule.Packages = []string{"npm:named"}
		change := changeAtRules(2)
		ours, theirs := by("acme", "publish npm ours 1.0.0 f=one"), by("other", "publish npm theirs 1.0.0 f=one")
		if _, err := change.Apply(ours, theirs, withRule(index.Configure, rule)); err != nil {
			t.Fatal(err)
		}
		_, err := change.Apply(c.op)
		if index.CodeOf(err) != c.want || c.want == passes && err != nil {
			t.Errorf("%s: got %v, want %q", name, err, c.want)
		}
	}
}

func TestARuleWithOnlyIdentitiesCoversNoOthers(t *testing.T) {
	settings := withRule(index.Configure, ruleForAcme(index.ActionPublish)).Settings
	rules, err := formats.Rules("npm")
	if err != nil {
		t.Fatal(err)
	}
	for owner, want := range map[string]int{"acme": 1, "other": 0} {
		op := index.Op{Kind: index.Publish, Format: "npm", Name: "a", Owner: owner}
		if got := settings.RulesFor(op, rules); len(got) != want {
			t.Errorf("%d rules cover a package of %s", len(got), owner)
		}
	}
}
