package repo_test

import (
	"bytes"
	"errors"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/granary/granary/index"
	"github.com/granary/granary/index/format/formats"
	"github.com/granary/granary/index/internal/indextest"
	"github.com/granary/granary/index/repo"
	"github.com/granary/granary/signer"
)

var upgrade = index.Op{Kind: index.Refresh, By: "admin", Rules: 2}

func startedAtRules(t *testing.T, version int) *indextest.Index {
	x := indextest.NewAtRules(t.TempDir(), index.Settings{Name: "main"}, version)
	t.Cleanup(func() { x.Repo.Close() })
	must(x.Commit(x.Generic("acme/json", "1.0.0", "one")))
	return x
}

func configure(rules ...index.ApprovalRule) index.Op {
	return index.Op{Kind: index.Configure, By: index.System, Settings: &index.Settings{Name: "main", Approvals: rules}}
}

func ruleFor(identities ...string) index.ApprovalRule {
	procedure := index.Procedure{Method: index.Quorum, Voters: []string{"ada"}, Needed: 1, Duration: 60}
	return index.ApprovalRule{Actions: []index.Action{index.ActionPublish}, Identities: identities, Procedure: procedure}
}

func TestHistoryThatCrossesFromRules1To2Verifies(t *testing.T) {
	x := startedAtRules(t, 1)
	before := x.Tip
	if payload := must(signer.ParseEnvelope(before.Head.Bytes())).Payload; bytes.Contains(payload, []byte("rules")) {
		t.Errorf("at rules 1 the head is %s", payload)
	}
	must(x.Commit(upgrade, configure(ruleFor("other"))))
	must(x.Commit(x.Generic("acme/json", "1.1.0", "two")))
	if x.Tip.Head.Rules != 2 || x.Tip.Head.Format != 1 {
		t.Errorf("after the upgrade the head is %+v", x.Tip.Head)
	}
	if verified, err := verify(t, x); err != nil || verified != (repo.Verified{Commits: 4, Operations: 5}) {
		t.Errorf("%+v, %v", verified, err)
	}
	if _, err := x.Repo.Verify(t.Context(), x.Tip, repo.Verification{Trust: x.Keys.Chain()[0], Since: before}); err != nil {
		t.Errorf("from before the upgrade: %v", err)
	}
}

func TestPlainWritesCommitTheSameBytesUnderBothRules(t *testing.T) {
	cache := index.Settings{Name: "cache", Upstreams: []index.Upstream{{Format: "generic", URL: "https://example.com"}}}
	for _, settings := range []index.Settings{{Name: "main"}, cache} {
		first, second := indextest.NewAtRules(t.TempDir(), settings, 1), indextest.NewAtRules(t.TempDir(), settings, 2)
		first.Now = second.Now
		for _, op := range []index.Op{first.Generic("acme/json", "1.0.0", "one"), edit(index.Yank, "1.0.0")} {
			one, two := must(first.Commit(op)), must(second.Commit(op))
			if !bytes.Equal(one.Entries[0].New.Data, two.Entries[0].New.Data) || one.To.Head.Trie != two.To.Head.Trie {
				t.Errorf("%s in %s gives\n%s\nand\n%s", op, settings.Name, one.Entries[0].New.Data, two.Entries[0].New.Data)
			}
		}
		must(0, errors.Join(first.Repo.Close(), second.Repo.Close()))
	}
}

// forgeIdentities commits a rule that names an identity, whatever rules the index has.
func forgeIdentities(x *indextest.Index) {
	change, op := x.Tip.NewChange(x.Keys.Chain().Last(), x.Now), configure(ruleFor())
	must(change.Apply(op))
	op.Settings.Approvals[0].Identities = []string{"other"}
	x.Land(change)
}

func TestVerifyHoldsEachCommitToItsRules(t *testing.T) {
	for name, c := range map[string]struct {
		rules int
		want  string
		forge func(*indextest.Index)
	}{
		"identities at rules 1": {1, "needs rules 2", forgeIdentities},
		"identities before the upgrade": {1, "needs rules 2", func(x *indextest.Index) {
			forgeIdentities(x)
			must(x.Commit(upgrade))
		}},
		"identities at rules 1, in a shallow clone": {1, "needs rules 2", func(x *indextest.Index) {
			forgeIdentities(x)
			must(0, os.WriteFile(filepath.Join(x.Repo.Dir(), "shallow"), []byte(x.Tip.Commit), 0o600))
		}},
		"rules that go down under a rule that needs them": {2, "down to rules 1", func(x *indextest.Index) {
			must(x.Commit(configure(ruleFor("acme"))))
			x.ForgeRules(1)
		}},
		"an upgrade left unstated": {1, "the history leads to", func(x *indextest.Index) { x.ForgeRules(2) }},
		"a release with no vote, under a rule for its identity": {2, "needs approval", func(x *indextest.Index) {
			unruled := x.Tip
			must(x.Commit(configure(ruleFor("acme"))))
			change := index.NewChange(unruled, formats.Rules, x.Tip.Head.Serial+1, x.Now)
			must(change.Apply(x.Generic("acme/json", "1.1.0", "two")))
			x.Land(change)
		}},
		"newer rules signed by another's keys": {2, "other trust root", func(x *indextest.Index) {
			keys, chain := x.Keys, x.Tip.Chain
			x.Keys, x.Tip.Chain = startedAtRules(t, 2).Keys, nil
			x.Now = x.Keys.Chain().Last().Time
			x.ForgeRules(index.RulesVersion + 1)
			x.Keys, x.Tip.Chain = keys, chain[:0]
			x.ForgeRules(index.RulesVersion + 1)
		}},
	} {
		t.Run(name, func(t *testing.T) {
			x := startedAtRules(t, c.rules)
			c.forge(x)
			if _, err := verify(t, x); index.CodeOf(err) != index.Untrusted || !strings.Contains(err.Error(), c.want) {
				t.Fatalf("got %v, want %q", err, c.want)
			}
		})
	}
}

func TestNewerRulesAskForAnUpgrade(t *testing.T) {
	x := startedAtRules(t, index.RulesVersion)
	x.ForgeRules(index.RulesVersion + 1)
	_, whole := verify(t, x)
	_, resumed := x.Repo.Verify(t.Context(), x.Tip, repo.Verification{Trust: x.Keys.Chain()[0], Since: x.Tip})
	for _, err := range []error{whole, resumed} {
		if !errors.Is(err, signer.ErrNewerFormat) || index.CodeOf(err) == index.Untrusted {
			t.Errorf("got %v", err)
		}
	}
}
