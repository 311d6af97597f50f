package mirror

import (
	"errors"
	"testing"

	"github.com/granary/granary/index"
	"github.com/granary/granary/index/internal/indextest"
	"github.com/granary/granary/signer"
)

func TestItFollowsAnUpgradeAndRefusesTheWayBack(t *testing.T) {
	p := newPrimary(t)
	p.main = indextest.NewAtRules(t.TempDir(), index.Settings{Name: index.Main}, 1)
	p.set(index.Main, p.main)
	options := p.options()
	publish(p.main, "1.0.0")
	p.wantCopy(options)

	procedure := index.Procedure{Method: index.Quorum, Voters: []string{"ada"}, Needed: 1, Duration: 60}
	rule := index.ApprovalRule{Actions: []index.Action{index.ActionPublish}, Identities: []string{"other"}, Procedure: procedure}
	settings := &index.Settings{Name: index.Main, Approvals: []index.ApprovalRule{rule}}
	must(p.main.Commit(index.Op{Kind: index.Refresh, By: "admin", Rules: 2}))
	must(p.main.Commit(index.Op{Kind: index.Configure, By: index.System, Settings: settings}))
	publish(p.main, "1.1.0")
	p.wantCopy(options)
	p.wantCopy(p.options())

	p.main.ForgeRules(1)
	p.wantFailure(options, "down to rules 1")
	if err := once(t.Context(), options); index.CodeOf(err) != index.Untrusted {
		t.Errorf("got %v", err)
	}
}

func TestNewerRulesAskForAnUpgradeOnlyIfTheRegistrySignedThem(t *testing.T) {
	p := newPrimary(t)
	options := p.options()
	p.wantCopy(options)
	head := *p.main.Tip.Head
	head.Rules++
	commitHead(p.main, must(head.Sign(must(signer.GenerateKey()))).Bytes())
	p.wantFailure(options, "refused commit")

	rewind(p.main, p.main.Tip)
	p.main.ForgeRules(index.RulesVersion + 1)
	p.wantFailure(options, "upgrade granary")
	if err := once(t.Context(), options); !errors.Is(err, signer.ErrNewerFormat) || index.CodeOf(err) == index.Untrusted {
		t.Errorf("got %v", err)
	}
}
