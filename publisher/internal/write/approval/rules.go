package approval

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"reflect"
	"slices"
	"time"

	"github.com/granary/granary/index"
	"github.com/granary/granary/index/format/formats"
	"github.com/granary/granary/publisher/internal/auth/audit"
	"github.com/granary/granary/publisher/internal/storage/db"
	"github.com/granary/granary/publisher/internal/storage/sequencer"
)

// FirstReleaseWarning is said when an index first uses what the first release does not know.
const FirstReleaseWarning = "an approval rule of this index names identities, so mirrors and verifiers " +
	"of granary's first release stop here; upgrade those. Readers and publishers need no upgrade"

// CommitRules brings each index's approval rules in step with the policy.
func (g *Gate) CommitRules(ctx context.Context) error {
	for _, x := range g.indexes.All() {
		if g.keepsRules(x.Settings()) {
			g.log.Warn("no policy file was found, so the index keeps its approval rules", "index", x.Name)
			continue
		}
		if err := g.commitRules(ctx, x); err != nil {
			return fmt.Errorf("committing the approval rules of index %s: %w", x.Name, err)
		}
		if err := g.policy.UpgradeNeeded(x.Settings(), x.Tip().RulesVersion()); err != nil {
			g.log.Warn("an index needs an upgrade", "index", x.Name, "cause", err)
		}
	}
	g.committed.Store(true)
	return nil
}

// keepsRules lets only a policy file remove rules, so that a start in the wrong folder does not.
func (g *Gate) keepsRules(settings *index.Settings) bool {
	return g.policy.File == "" && len(settings.Approvals) > 0
}

// ensureRules comes before each write: however an index came to lack its rules, none gets past them.
func (g *Gate) ensureRules(ctx context.Context, x *sequencer.Index) error {
	if !g.committed.Load() { // the service started read-only
		return g.CommitRules(ctx)
	}
	has := x.Settings()
	wanted := index.Settings{Approvals: g.policy.ApprovalsFor(has)}
	if len(has.Approvals) == 0 && len(wanted.Approvals) > 0 || has.MinRulesVersion() < wanted.MinRulesVersion() {
		return g.commitRules(ctx, x)
	}
	return nil
}

// commitRules also takes an identity's private index to the rules of its base, as after an upgrade that was cut off.
func (g *Gate) commitRules(ctx context.Context, x *sequencer.Index) error {
	base, err := g.indexes.Find(ctx, index.ParseName(x.Name).Base)
	if err != nil {
		return err
	}
	return g.advance(ctx, index.System, x, cmp.Or(base, x).Tip().RulesVersion())
}

// Upgrade moves an index to the newest rules, with the identities' private indexes under it, and commits the
// approval rules that waited for that. It checks no right.
func (g *Gate) Upgrade(ctx context.Context, by string, x *sequencer.Index) error {
	if err := g.advance(ctx, by, x, index.RulesVersion); err != nil {
		return err
	}
	for _, other := range g.indexes.All() {
		if other == x || index.ParseName(other.Name).Base != x.Name {
			continue
		}
		if err := g.advance(ctx, by, other, index.RulesVersion); err != nil {
			return err
		}
	}
	// Votes that sufficed before may be carried out now.
	return g.db.WriteLazily(ctx, func(tx db.Querier) error {
		_, err := tx.Exec(ctx, `UPDATE questions SET due = ? WHERE outcome = 'open' AND index_name || '.' LIKE ?`, time.Now().Unix(), x.Name+".%")
		return err
	})
}

// advance gives an index a version of the rules, unless it has that or a later one, and the
// policy's approval rules that fit, in one commit.
func (g *Gate) advance(ctx context.Context, by string, x *sequencer.Index, version int) error {
	for {
		err := g.tryAdvance(ctx, by, x, version)
		if !errors.Is(err, sequencer.ErrSettingsMoved) {
			return err
		}
	}
}

func (g *Gate) tryAdvance(ctx context.Context, by string, x *sequencer.Index, version int) error {
	tip := x.Tip()
	before := tip.Settings()
	var ops []index.Op
	if version > tip.RulesVersion() {
		ops = append(ops, index.Op{Kind: index.Refresh, By: by, Rules: version})
	}
	next := *before
	next.Approvals = g.approvalsAt(before, max(version, tip.RulesVersion()))
	changes := !slices.EqualFunc(next.Approvals, before.Approvals, sameRule)
	if changes {
		ops = append(ops, index.Op{Kind: index.Configure, By: index.System, Settings: &next})
	}
	if len(ops) == 0 {
		return nil
	}
	if _, err := x.Submit(ctx, sequencer.Write{Ops: ops, Check: sequencer.WhileSettings(before)}); err != nil || !changes {
		return err
	}
	g.log.Info("committed the policy's approval rules", "index", x.Name, "approvals", len(next.Approvals), "before", len(before.Approvals))
	if next.MinRulesVersion() > before.MinRulesVersion() {
		g.log.Warn(FirstReleaseWarning, "index", x.Name)
	}
	return nil
}

// approvalsAt returns the approval rules that an index should have at a version of the rules.
func (g *Gate) approvalsAt(settings *index.Settings, version int) []index.ApprovalRule {
	if g.keepsRules(settings) {
		return settings.Approvals
	}
	fitting := g.policy.ApprovalsAt(settings, version)
	if g.policy.UpgradeNeeded(settings, version) == nil {
		return fitting
	}
	// A rule that cannot enter yet may be meant to replace one, so none leaves before the upgrade.
	kept := slices.Clone(settings.Approvals)
	for _, rule := range fitting {
		if !slices.ContainsFunc(kept, func(other index.ApprovalRule) bool { return sameRule(other, rule) }) {
			kept = append(kept, rule)
		}
	}
	return kept
}

func sameRule(a, b index.ApprovalRule) bool { return bytes.Equal(audit.JSON(a), audit.JSON(b)) }

// WarnOfUnknownNames logs each voter of the policy who has no account, since whoever takes that user
// name gets the vote, and each identity or index that does not exist, since a misspelt one covers nothing.
func (s *Service) WarnOfUnknownNames(ctx context.Context) error {
	for i, rule := range s.policy.Approval {
		named := func(x *sequencer.Index) bool { return index.MatchGlob(cmp.Or(rule.Index, index.Main), x.Name) }
		if !slices.ContainsFunc(s.indexes.All(), named) {
			s.log.Warn("an approval rule names an index that does not exist; check its spelling", "rule", i+1, "index", rule.Index)
		}
		for _, voter := range rule.Voters {
			exists, err := s.accounts.UserExists(ctx, voter)
			if err != nil {
				return err
			}
			if !exists {
				s.log.Warn("an approval rule names a voter who has no account; whoever takes this user name can vote", "rule", i+1, "voter", voter)
			}
		}
		for _, identity := range rule.Identities {
			exists, err := s.accounts.IdentityExists(ctx, identity)
			if err != nil {
				return err
			}
			if !exists {
				s.log.Warn("an approval rule names an identity that does not exist; check its spelling", "rule", i+1, "identity", identity)
			}
		}
	}
	return nil
}

// rulesFor is the rules that an operation, already authorized, falls under.
func rulesFor(settings *index.Settings, op index.Op) []index.ApprovalRule {
	return settings.RulesFor(op, rulesOf(op))
}

// rulesOf is the format of an operation that the registry has accepted.
func rulesOf(op index.Op) index.Rules {
	rules, _ := formats.Rules(op.Format)
	return rules
}

// proceduresFor returns each procedure that some operation must pass, and whether one is private.
func proceduresFor(settings *index.Settings, ops []index.Op) (procedures []index.Procedure, private bool) {
	for _, op := range ops {
		for _, rule := range rulesFor(settings, op) {
			if !slices.ContainsFunc(procedures, func(p index.Procedure) bool { return reflect.DeepEqual(p, rule.Procedure) }) {
				procedures = append(procedures, rule.Procedure)
			}
			private = private || rule.Private
		}
	}
	return procedures, private || settings.Private
}
