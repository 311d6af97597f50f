package repo

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"iter"
	"maps"
	"slices"
	"sync"

	"github.com/go-git/go-git/v5/plumbing"

	"github.com/granary/granary/index"
	"github.com/granary/granary/index/format/formats"
	"github.com/granary/granary/index/internal/trie"
	"github.com/granary/granary/signer"
)

// Verification says what a history is held against.
type Verification struct {
	// Trust must be one of the history's trust roots.
	Trust *signer.Root
	// Since is a commit verified before, which must be an ancestor. Only what follows
	// is checked. Nodes, if set, holds its trie, which is otherwise worked out.
	Since *Snapshot
	Nodes NodeSource
	// Seen is heads met elsewhere. Each must be part of the history.
	Seen []*index.Head
}

// Verified is the outcome of a verification.
type Verified struct {
	Commits    int
	Operations int
	// Shallow means that the clone lacks earlier commits. Its oldest was checked as a
	// state, and nothing is known of how that came about.
	Shallow bool
}

// Verify replays the history up to tip. Each commit must be signed by the keys of its
// time, and be exactly what its operations make of the commit before, under the rules that
// its head names. A history that fails gives an error with the code [index.Untrusted]. One
// that needs a later granary gives [signer.ErrNewerFormat].
func (r *Repo) Verify(ctx context.Context, tip *Snapshot, against Verification) (Verified, error) {
	if !tip.Chain.Has(against.Trust) {
		return Verified{}, index.Errorf(index.Untrusted, "index %s does not carry the trusted root %d (%s); "+
			"it is another registry's, or older than that root", tip.Head.Index, against.Trust.Number, against.Trust.Fingerprint())
	}
	v := &verifier{Verification: against, chain: tip.Chain, nodes: trie.Nodes{}, commitKeys: map[string]func([]byte, string) error{}}
	for _, seen := range against.Seen {
		if seen.Serial > tip.Head.Serial {
			return Verified{}, index.Errorf(index.Untrusted, "index %s ends at serial %d, but %d was seen before: %w",
				tip.Head.Index, tip.Head.Serial, seen.Serial, ErrNotAncestor)
		}
	}
	last := r.Empty(nil)
	if against.Since != nil {
		last = against.Since
		if last.RulesVersion() > index.RulesVersion {
			return v.Verified, fmt.Errorf("index %s: %w", last.Head.Index, newerRules(last))
		}
		if against.Nodes == nil {
			if err := v.rebuildTrie(ctx, last); err != nil {
				return v.Verified, err
			}
		}
	}
	ids, err := r.Log(ctx, last.Commit, tip.Commit)
	if err != nil {
		return v.Verified, err
	}
	for step, err := range r.readAhead(last, ids) {
		err = errors.Join(err, ctx.Err())
		if err != nil {
			return v.Verified, err
		}
		if err := v.check(ctx, step); err != nil {
			return v.Verified, fmt.Errorf("index %s, commit %s (serial %d): %w",
				step.next.Head.Index, step.next.Commit, step.next.Head.Serial, distrust(err))
		}
	}
	return v.Verified, nil
}

// step is a commit with the one before.
type step struct {
	last, next *Snapshot
	unreadable error // of the records that differ
}

func (s step) shallow() bool { return s.last.Commit == "" && s.next.Parent != "" }

// readAhead reads each commit on another processor, while the one before is checked.
func (r *Repo) readAhead(last *Snapshot, ids []string) iter.Seq2[step, error] {
	return func(yield func(step, error) bool) {
		var read step
		var err error
		var reading sync.WaitGroup
		defer reading.Wait()
		start := func(last *Snapshot, id string) {
			reading.Go(func() {
				read = step{last: last}
				read.next, err = r.At(id)
				if err == nil && !read.shallow() {
					// This reads the changed records by their lines, which the check then finds at hand.
					_, read.unreadable = Diff(last, read.next)
				}
			})
		}
		for i, id := range ids {
			if i == 0 {
				start(last, id)
			}
			reading.Wait()
			ready, failure := read, err
			if failure == nil && i+1 < len(ids) {
				start(ready.next, ids[i+1])
			}
			if !yield(ready, failure) || failure != nil {
				return
			}
		}
	}
}

// distrust marks the refusal of something that was signed as a fault of the history.
func distrust(err error) error {
	if index.CodeOf(err) != "" || errors.Is(err, signer.ErrSignature) || errors.Is(err, index.ErrNextCommit) {
		return index.Errorf(index.Untrusted, "%w", err)
	}
	return err
}

type verifier struct {
	Verification
	Verified
	chain      signer.Chain // of the tip
	nodes      trie.Nodes
	liveNodes  int
	commitKeys map[string]func(commit []byte, signature string) error // by root fingerprint
}

func (v *verifier) node(digest index.Digest) ([]byte, error) {
	if data, found := v.nodes[digest]; found {
		return data, nil
	}
	if v.Nodes == nil {
		return nil, fs.ErrNotExist
	}
	return v.Nodes(digest)
}

func (v *verifier) check(ctx context.Context, s step) error {
	next := s.next
	if next.RulesVersion() > index.RulesVersion {
		return v.checkNewerRules(s)
	}
	signatures := make(chan error, 1)
	go func() { signatures <- v.checkSignatures(next) }()
	err := s.unreadable
	if s.shallow() {
		v.Shallow = true
		err = v.checkState(ctx, next)
	} else if err == nil {
		err = v.replay(s.last, next)
	}
	if badSignature := <-signatures; badSignature != nil {
		return badSignature
	}
	v.Commits++
	for _, seen := range v.Seen {
		if err == nil && seen.Serial == next.Head.Serial && seen.Digest() != next.Head.Digest() {
			err = index.Errorf(index.Untrusted, "another head with this serial was seen before: %w", ErrNotAncestor)
		}
	}
	return err
}

// checkNewerRules asks for an upgrade, and judges nothing of a commit but the signature on its
// head. Without that, anyone could pass a forgery off as the work of a later release.
func (v *verifier) checkNewerRules(s step) error {
	root := s.next.Chain.Last()
	if !v.chain.Has(root) || s.last.Commit != "" && !s.next.Chain.Has(s.last.Chain.Last()) {
		return index.Errorf(index.Untrusted, "it goes to an older or other trust root")
	}
	if err := s.next.Head.Verify(root); err != nil {
		return err
	}
	return newerRules(s.next)
}

func newerRules(s *Snapshot) error {
	return fmt.Errorf("it is at rules %d, and this granary knows up to %d: %w", s.RulesVersion(), index.RulesVersion, signer.ErrNewerFormat)
}

// checkState checks a commit whose history is not at hand.
func (v *verifier) checkState(ctx context.Context, s *Snapshot) error {
	if err := s.Settings().CheckRulesVersion(s.RulesVersion()); err != nil {
		return err
	}
	return v.rebuildTrie(ctx, s)
}

func (v *verifier) checkSignatures(s *Snapshot) error {
	root := s.Chain.Last()
	if err := s.Head.Verify(root); err != nil {
		return err
	}
	if s.Head.Time.Before(root.Time) || !s.Head.Time.Before(root.Expires) {
		return index.Errorf(index.Untrusted, "it is dated outside the life of trust root %d", root.Number)
	}
	commit, err := s.repo.commit(s.Commit)
	if err != nil {
		return err
	}
	unsigned, err := encode(commit.EncodeWithoutSignature)
	if err != nil {
		return err
	}
	// Encoding it again proves that the commit holds nothing that the signature skips.
	if whole, err := encode(commit.Encode); err != nil || whole.hash() != commit.Hash {
		return index.Errorf(index.Untrusted, "it has headers that granary does not write")
	}
	key := root.Fingerprint()
	if v.commitKeys[key] == nil {
		v.commitKeys[key], err = root.CommitVerifier()
		if err != nil {
			return err
		}
	}
	return v.commitKeys[key](unsigned.data, commit.PGPSignature)
}

// rebuildTrie works out a snapshot's trie from its records, and checks its head.
func (v *verifier) rebuildTrie(ctx context.Context, s *Snapshot) error {
	digests := map[string]index.Digest{}
	err := s.Walk(ctx, func(entry *Entry) error {
		digests[entry.Key] = entry.Digest
		return nil
	})
	if err != nil {
		return err
	}
	var root index.Digest
	root, v.nodes, err = trie.Update(nil, "", digests)
	if err == nil && (root != s.Head.Trie || s.settings.Digest != s.Head.Settings) {
		err = index.Errorf(index.Untrusted, "the head does not match the records and settings")
	}
	return err
}

// fitsFirstRelease reports whether a commit is one that the first release writes, if an operator goes
// back to it. It drops the rules from the head, which is harmless while the index uses nothing newer.
func fitsFirstRelease(s *Snapshot) bool {
	return s.Head.Rules == 0 && s.Settings().MinRulesVersion() == 1
}

func (v *verifier) replay(last, next *Snapshot) error {
	if last.Commit != "" && (!next.Chain.Has(last.Chain.Last()) || next.Head.Time.Before(last.Head.Time)) {
		return index.Errorf(index.Untrusted, "it goes back in time, or to an older or other trust root")
	}
	fallsBack := next.RulesVersion() < last.RulesVersion()
	if fallsBack && !fitsFirstRelease(next) {
		return index.Errorf(index.Untrusted, "it goes from rules %d down to rules %d", last.RulesVersion(), next.RulesVersion())
	}
	change, err := v.applyOps(last, next)
	if err != nil {
		return err
	}
	delta, head, err := last.plan(change, next.Chain, v.node)
	if err != nil {
		return err
	}
	delta.To.Head = next.Head
	tree, err := last.writeTree(delta, object.hash)
	if err != nil {
		return err
	}
	if tree != next.tree {
		return unexplained(next, tree)
	}
	if last.Commit == "" && next.Head.Since != 0 {
		head.Since, head.Previous = head.Serial, next.Head.Previous // of the deleted index before it
	}
	if fallsBack {
		head.Rules = 0
	}
	if head.Rules == 0 && next.Head.Rules == 1 { // which may be said, too
		head.Rules = 1
	}
	want, _ := json.Marshal(head) // strings, numbers and times always encode
	if got, _ := json.Marshal(next.Head); !bytes.Equal(got, want) {
		return index.Errorf(index.Untrusted, "its head is %s, but the history leads to %s", got, want)
	}
	maps.Copy(v.nodes, delta.Nodes)
	return v.dropReplacedNodes(head.Trie)
}

func (v *verifier) applyOps(last, next *Snapshot) (*index.Change, error) {
	serial := max(next.Head.Since, 1)
	if last.Commit != "" {
		serial = last.Head.Serial + 1
	}
	change := index.NewChange(last, formats.Rules, serial, next.Head.Time)
	ops, err := next.Ops()
	if err != nil {
		return nil, err
	}
	if len(ops) == 0 {
		return nil, index.Errorf(index.Untrusted, "it names no operation")
	}
	for i := range ops {
		ops[i], err = ops[i].Restore(next, formats.Rules)
		if err != nil {
			return nil, err
		}
	}
	changed, err := change.Apply(ops...)
	if i := slices.Index(changed, false); i >= 0 {
		err = index.Errorf(index.Untrusted, "%q is recorded, but changes nothing", ops[i].String())
	}
	v.Operations += len(ops)
	return change, err
}

// unexplained names a file of a commit that differs from the tree expected.
func unexplained(s *Snapshot, expected plumbing.Hash) error {
	err := s.repo.objects.diff("", expected, s.tree, func(file fileChange) error {
		return index.Errorf(index.Untrusted, "%s is not what the commit's operations make of it", file.path)
	})
	if index.CodeOf(err) == "" {
		err = index.Errorf(index.Untrusted, "its files are not what its operations lead to")
	}
	return err
}

// dropReplacedNodes keeps memory in step with the trie and not with history.
func (v *verifier) dropReplacedNodes(root index.Digest) error {
	if len(v.nodes) < 2*v.liveNodes+1024 {
		return nil
	}
	live := trie.Nodes{}
	err := trie.Walk(v.node, root, func(digest index.Digest) bool {
		data, ours := v.nodes[digest]
		if ours {
			live[digest] = data
		}
		return ours
	}, func(string, index.Digest) {})
	v.nodes = live
	v.liveNodes = len(live)
	return err
}
