package index

import (
	"bytes"
	"errors"
	"maps"
	"time"
)

// State is an index at one moment. One that is past rules 1 says so with a further
// method, RulesVersion() int.
type State interface {
	// Settings is nil before the index is created.
	Settings() *Settings
	// Record returns nil for a package that the index lacks.
	Record(id ID) (*Record, error)
	// KeyList returns nil for an identity that lists no keys.
	KeyList(identity string) (*KeyList, error)
}

// ErrNextCommit refuses an operation that would overwrite what an earlier one in
// the same commit wrote: history could not be replayed. It may go in the next.
var ErrNextCommit = errors.New("one commit cannot change the same thing twice")

// Change is the operations of one commit and the [State] that they lead to.
type Change struct {
	base    State
	formats Formats
	serial  int64
	time    time.Time
	// rehearsal waives what a vote would supply.
	rehearsal bool

	rulesVersion int

	ops      []Op
	settings *Settings
	records  map[ID]*Record // nil values are deletions
	keyLists map[string]*KeyList
}

// NewChange starts the commit that will have this serial and time.
func NewChange(base State, formats Formats, serial int64, when time.Time) *Change {
	return &Change{
		base: base, formats: formats, serial: serial, time: when.UTC().Truncate(time.Second),
		rulesVersion: rulesVersionOf(base), records: map[ID]*Record{}, keyLists: map[string]*KeyList{},
	}
}

// Apply applies all of ops or none. It reports for each whether it changed
// anything: repeating an operation succeeds, and is not recorded.
func (c *Change) Apply(ops ...Op) ([]bool, error) {
	trial := NewChange(c, c.formats, c.serial, c.time)
	trial.rehearsal = c.rehearsal
	changed := make([]bool, len(ops))
	for i, op := range ops {
		var err error
		changed[i], err = trial.apply(op)
		if err != nil {
			return nil, err
		}
		if changed[i] {
			trial.ops = append(trial.ops, op)
		}
	}
	c.ops = append(c.ops, trial.ops...)
	c.rulesVersion = trial.rulesVersion
	if trial.settings != nil {
		c.settings = trial.settings
	}
	maps.Copy(c.records, trial.records)
	maps.Copy(c.keyLists, trial.keyLists)
	return changed, nil
}

// Rehearse is [Change.Apply] as if a vote had supplied the tallies and all signatures
// but the first. It leaves the change as it is.
func (c *Change) Rehearse(ops ...Op) ([]bool, error) {
	trial := NewChange(c, c.formats, c.serial, c.time)
	trial.rehearsal = true
	return trial.Apply(ops...)
}

func (c *Change) apply(op Op) (bool, error) {
	if err := c.checkRulesKnown(op); err != nil {
		return false, err
	}
	if op.By == "" {
		return false, Errorf(Invalid, "%s: nobody is named as its actor", op)
	}
	if (c.Settings() == nil) != (op.Kind == Create) {
		return false, Errorf(Conflict, "%s: an index is created once, by its first operation", op)
	}
	switch op.Kind {
	case Create:
		return c.create(op)
	case Configure:
		return c.configure(op)
	case Refresh:
		if op.Rules != 0 {
			return c.upgrade(op)
		}
		return true, nil
	case SetKeys:
		return c.setKeys(op)
	default:
		return c.applyToPackage(op)
	}
}

func (c *Change) configure(op Op) (bool, error) {
	if op.Settings == nil {
		return false, Errorf(Invalid, "%s: the settings are missing", op)
	}
	old := c.Settings()
	if err := op.Settings.check(old); err != nil {
		return false, err
	}
	if err := op.Settings.CheckRulesVersion(c.rulesVersion); err != nil {
		return false, err
	}
	if old != nil && sameEncoding(old, op.Settings) {
		return false, nil
	}
	if c.earlier(func(o Op) bool { return o.Settings != nil }) {
		return false, ErrNextCommit
	}
	c.settings = op.Settings
	return true, nil
}

// earlier reports whether an operation already in this commit matches.
func (c *Change) earlier(matches func(Op) bool) bool {
	for _, op := range c.ops {
		if matches(op) {
			return true
		}
	}
	outer, nested := c.base.(*Change)
	return nested && outer.earlier(matches)
}

func sameEncoding[T interface{ Marshal() ([]byte, error) }](a, b T) bool {
	first, errA := a.Marshal()
	second, errB := b.Marshal()
	return errA == nil && errB == nil && bytes.Equal(first, second)
}

// Settings implements [State].
func (c *Change) Settings() *Settings {
	if c.settings != nil {
		return c.settings
	}
	return c.base.Settings()
}

// Record implements [State].
func (c *Change) Record(id ID) (*Record, error) {
	if record, changed := c.records[id]; changed {
		return record, nil
	}
	return c.base.Record(id)
}

// KeyList implements [State].
func (c *Change) KeyList(identity string) (*KeyList, error) {
	if list, changed := c.keyLists[identity]; changed {
		return list, nil
	}
	return c.base.KeyList(identity)
}

// Serial is the serial of the commit.
func (c *Change) Serial() int64 { return c.serial }

// Time is the time of the commit.
func (c *Change) Time() time.Time { return c.time }

// Ops returns the operations that changed something, in order.
func (c *Change) Ops() []Op { return c.ops }

// Records returns the records touched. A nil value is a deletion.
func (c *Change) Records() map[ID]*Record { return c.records }

// KeyLists returns the key lists touched, by identity.
func (c *Change) KeyLists() map[string]*KeyList { return c.keyLists }
