package registry

import (
	"cmp"
	"context"
	"slices"
	"time"

	"github.com/granary/granary/index"
	"github.com/granary/granary/index/blob"
	"github.com/granary/granary/index/client"
	"github.com/granary/granary/index/format/formats"
	"github.com/granary/granary/publisher/internal/auth/account"
	"github.com/granary/granary/publisher/internal/storage/sequencer"
)

// Write is operations on packages that land together in one index.
type Write struct {
	Ops   []index.Op
	Blobs []*blob.Staged // the caller discards them
	// Private holds, by an operation's position, whether its release asks not to be public.
	Private map[int]bool
	// Public keeps the write out of the private indexes under the one that it is sent to.
	Public bool
	DryRun bool
	// Check, if set, is [sequencer.Write.Check].
	Check func(state index.State) error
	// SentTo is the index that the caller named. [Registry.Submit] fills it in.
	SentTo string
}

// Result is what became of a [Write].
type Result struct {
	Index    string // where it went
	Ops      []index.Op
	Changed  []bool
	Serial   int64
	Commit   string
	Question string // the link, if it waits for approval
	Warnings []string

	held  []bool // which operations wait for the question
	state index.State
}

// Submit checks the caller's right to each operation and the policy, then commits them all
// or none. It fills in By and Owner; for a new package, Owner may ask for an identity.
func (r *Registry) Submit(ctx context.Context, caller *account.Caller, indexName string, write Write) (*Result, error) {
	named, err := r.access.Publishable(ctx, caller, indexName)
	if err != nil {
		return nil, err
	}
	write.Ops = slices.Clone(write.Ops)
	write.SentTo = named.Name
	result := &Result{Ops: write.Ops}
	result.Index, err = r.authorizeAll(ctx, caller, named, write)
	if err != nil {
		return nil, err
	}
	x := named
	if result.Index != named.Name {
		x, err = r.indexes.Find(ctx, result.Index)
		if err != nil {
			return nil, err
		}
		var private index.State = newIndex{}
		if x != nil {
			private = x.Tip()
		}
		result.Warnings, err = privateWarnings(named, private, result)
		if err != nil {
			return nil, err
		}
	}
	missing, err := r.missingDependencies(ctx, cmp.Or(x, named), write.Ops)
	if err != nil {
		return nil, err
	}
	hiding, err := r.shadowed(ctx, caller, cmp.Or(x, named), result.Index, write.Ops)
	if err != nil {
		return nil, err
	}
	result.Warnings = slices.Concat(result.Warnings, missing, hiding)
	if err := r.checkInheritedKeys(cmp.Or(x, named), result.Index, write.Ops, true); err != nil {
		return nil, err
	}
	if x == nil { // a refused write must not leave an index behind
		empty := index.NewChange(newIndex{&index.Settings{Name: result.Index}}, formats.Rules, 1, time.Now())
		if err := checkSlots(empty, write.Ops); err != nil {
			return nil, err
		}
		result.Changed, err = empty.Apply(write.Ops...)
		if err != nil {
			return nil, err
		}
		if err := r.policy.CheckUpgraded(empty.Settings(), named.Tip().RulesVersion(), write.Ops); err != nil {
			return nil, err
		}
		if write.DryRun {
			return result, r.foresee(named, result)
		}
		x, err = r.privateIndex(ctx, caller.User, named, result.Index)
		if err != nil {
			return nil, err
		}
	}
	return result, r.commit(ctx, caller, x, write, result)
}

// foresee ends a dry run for a private index that does not exist yet.
func (r *Registry) foresee(base *sequencer.Index, result *Result) error {
	settings := &index.Settings{Name: result.Index}
	settings.Approvals = r.policy.ApprovalsAt(settings, base.Tip().RulesVersion())
	for _, op := range result.Ops {
		if rules, err := formats.Rules(op.Format); err == nil && len(settings.RulesFor(op, rules)) > 0 {
			result.Question = r.gate.QuestionsURL()
			result.held = result.Changed
			result.Changed = make([]bool, len(result.Ops))
			return nil
		}
	}
	return r.checkInheritedKeys(base, result.Index, result.Ops, false)
}

// FromPrivate reports whether an operation promotes out of a private index into a public one.
func FromPrivate(op index.Op) bool { return op.From == unnamedSource }

// newIndex is the state of an index with nothing in it.
type newIndex struct{ settings *index.Settings }

func (n newIndex) Settings() *index.Settings            { return n.settings }
func (newIndex) Record(index.ID) (*index.Record, error) { return nil, nil }
func (newIndex) KeyList(string) (*index.KeyList, error) { return nil, nil }

func (r *Registry) commit(ctx context.Context, caller *account.Caller, x *sequencer.Index, write Write, result *Result) (err error) {
	if err := checkSlots(x.Tip(), write.Ops); err != nil { // before a vote, and again on the index's writer
		return err
	}
	check := func(state index.State) error {
		if err := checkSlots(state, write.Ops); err != nil || write.Check == nil {
			return err
		}
		return write.Check(state)
	}
	result.Question, result.held, err = r.gate.Hold(ctx, caller, x, write)
	if err != nil || result.Question != "" {
		result.Changed = make([]bool, len(write.Ops))
		return err
	}
	if err := r.checkInheritedKeys(x, x.Name, write.Ops, false); err != nil {
		return err
	}
	if write.DryRun {
		result.Changed, err = x.Try(sequencer.Write{Ops: write.Ops})
		return err
	}
	if err := r.markPrivate(ctx, x, write); err != nil {
		return err
	}
	outcome, err := x.Submit(ctx, sequencer.Write{Ops: write.Ops, Blobs: write.Blobs, Check: check})
	if err != nil {
		return err
	}
	result.Changed, result.state = outcome.Changed, outcome.Snapshot
	result.Serial, result.Commit = outcome.Snapshot.Head.Serial, outcome.Snapshot.Commit
	return nil
}

// Receipt reports one of the operations.
func (r *Result) Receipt(position int) client.Receipt {
	op := r.Ops[position]
	receipt := client.Receipt{
		Index: r.Index, Format: op.Format, Name: op.Name, Version: op.Version, Changed: r.Changed[position],
		Serial: r.Serial, Commit: r.Commit, Warnings: r.Warnings,
	}
	if r.Question != "" && r.held[position] {
		receipt.Question = r.Question
	}
	if op.Release == nil {
		return receipt
	}
	// A repeated upload may be other bytes of the same content; the first stay.
	stored := new(index.Release)
	if rules, err := formats.Rules(op.Format); err == nil && r.state != nil && !receipt.Changed {
		record, _ := r.state.Record(index.IDOf(rules, op.Name)) // else the files as sent will do
		stored = cmp.Or(record.Release(rules, op.Version), stored)
	}
	for _, sent := range op.Release.Files {
		file := cmp.Or(stored.File(sent.Name), &sent)
		receipt.Files = append(receipt.Files, client.StoredFile{Name: file.Name, Size: file.Size, SHA256: file.SHA256})
	}
	return receipt
}
