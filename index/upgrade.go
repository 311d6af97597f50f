package index

import "github.com/granary/granary/signer"

// RulesVersion is the newest version of the rules by which history is written and replayed.
// It has nothing to do with an ecosystem's [Rules], and readers ignore it.
const RulesVersion = 2

const (
	firstRules    = 1
	identityRules = 2 // an approval rule may name identities
)

// versioned is a [State] that knows its rules. Any other has the first.
type versioned interface{ RulesVersion() int }

func rulesVersionOf(state State) int {
	if state, ok := state.(versioned); ok {
		return state.RulesVersion()
	}
	return firstRules
}

// RulesVersion is the version of the rules that the commit's head names.
func (c *Change) RulesVersion() int { return c.rulesVersion }

// MinRulesVersion is the oldest version of the rules that allows the settings. Above 1,
// the first release can no longer mirror or verify an index that has had them.
func (s *Settings) MinRulesVersion() int {
	for _, rule := range s.Approvals {
		if len(rule.Identities) > 0 {
			return identityRules
		}
	}
	return firstRules
}

// CheckRulesVersion refuses settings that need newer rules than an index has.
func (s *Settings) CheckRulesVersion(has int) error {
	needed := s.MinRulesVersion()
	if has >= needed {
		return nil
	}
	return Errorf(Conflict, "index %s is at rules %d, and an approval rule that names identities needs rules %d; "+
		"run `granary index upgrade %[1]s`", s.Name, has, needed)
}

// checkRulesKnown keeps this code from writing to an index that a later release has upgraded.
func (c *Change) checkRulesKnown(op Op) error {
	if c.rulesVersion > RulesVersion {
		return Errorf(Conflict, "%s: the index is at rules %d: %w", op, c.rulesVersion, signer.ErrNewerFormat)
	}
	return nil
}

func (c *Change) create(op Op) (bool, error) {
	c.rulesVersion = RulesVersion
	if op.Rules != 0 {
		if err := op.checkRulesExist(); err != nil {
			return false, err
		}
		c.rulesVersion = op.Rules
	}
	return c.configure(op)
}

// upgrade is a kind of refresh because the first release replays those, whatever else they
// say. So an upgrade alone stops none of its mirrors.
func (c *Change) upgrade(op Op) (bool, error) {
	if err := op.checkRulesExist(); err != nil {
		return false, err
	}
	if op.Rules < c.rulesVersion {
		return false, Errorf(Conflict, "index %s is at rules %d, and rules never go down", c.Settings().Name, c.rulesVersion)
	}
	if op.Rules == c.rulesVersion {
		return false, nil
	}
	// It comes first, so that all of a commit is under the rules that its head names.
	if c.earlier(func(Op) bool { return true }) {
		return false, ErrNextCommit
	}
	c.rulesVersion = op.Rules
	return true, nil
}

func (op Op) checkRulesExist() error {
	if op.Rules < firstRules || op.Rules > RulesVersion {
		return Errorf(Invalid, "%s: this granary knows rules %d to %d, not %d", op, firstRules, RulesVersion, op.Rules)
	}
	return nil
}
