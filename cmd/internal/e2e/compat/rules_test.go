package compat

import (
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/granary/granary/cmd/internal/e2e"
	"github.com/granary/granary/cmd/internal/e2e/compat/firstrelease"
	"github.com/granary/granary/index"
	"github.com/granary/granary/index/disk"
	"github.com/granary/granary/index/repo"
	"github.com/granary/granary/signer"
)

func (s *service) mainRepo() string { return filepath.Join(s.Data, "indexes", "main.git") }

// commit adds to main with the keys of a stopped service. If claim is not 0, the head names those rules.
func commit(t *testing.T, s *service, claim int, op index.Op) {
	t.Helper()
	repository, err := repo.Open(s.mainRepo())
	e2e.Must(t, err)
	defer repository.Close()
	tip, err := repository.Tip()
	e2e.Must(t, err)
	keys, err := signer.Open(t.Context(), disk.Vault(filepath.Join(s.Data, "keys")))
	e2e.Must(t, err)
	change := tip.NewChange(keys.Chain().Last(), time.Now())
	_, err = change.Apply(op)
	e2e.Must(t, err)
	if claim != 0 {
		tip.Head.Rules = claim // which the next head inherits
	}
	draft, err := tip.Draft(change, keys, func(digest index.Digest) ([]byte, error) {
		return os.ReadFile(filepath.Join(s.Data, "site", index.Main, index.ObjectPath(digest)))
	})
	e2e.Must(t, err)
	e2e.Must(t, repository.Store(draft.Pack))
	e2e.Must(t, repository.Swap(tip.Commit, draft.Delta.To.Commit))
}

// wantRules checks the field of main's head, where 0 is its absence.
func wantRules(t *testing.T, s *service, want int) {
	t.Helper()
	reply := e2e.HTTP(t, http.MethodGet, s.URL+"/main/"+index.HeadPath, "", "")
	head, err := index.ParseHead([]byte(reply.Body))
	e2e.Must(t, err)
	if head.Rules != want || head.Format != 1 {
		t.Fatalf("the head has format %d and rules %d, want rules %d", head.Format, head.Rules, want)
	}
}

func TestAnUpgradeStopsNoMirrorUntilSomethingNewIsUsed(t *testing.T) {
	t.Parallel()
	old, today := firstrelease.Binary(t), e2e.Binary(t)
	mirrors := map[string]string{old: t.TempDir(), today: t.TempDir()}
	s := start(t, old, "")
	publishAndMirror := func(version string) {
		s.Run(t, old, "publish", e2e.Project(t, "acme/json", version, ""))
		for binary, dir := range mirrors {
			wantMirror(t, s, binary, dir, version)
		}
	}
	publishAndMirror("1.0.0")
	e2e.Must(t, s.Stop())
	s.binary = today
	s.Serve(t)
	publishAndMirror("1.1.0")
	wantRules(t, s, 0)

	s.Granary(t, "index", "upgrade", "main")
	publishAndMirror("1.2.0")
	wantRules(t, s, 2)

	e2e.Must(t, s.Stop())
	procedure := index.Procedure{Method: index.Quorum, Voters: []string{"admin"}, Needed: 1, Duration: 60}
	rule := index.ApprovalRule{Actions: []index.Action{index.ActionPublish}, Identities: []string{"signed"}, Procedure: procedure}
	settings := &index.Settings{Name: index.Main, Approvals: []index.ApprovalRule{rule}}
	commit(t, s, 0, index.Op{Kind: index.Configure, By: index.System, Settings: settings})
	s.Serve(t)
	s.Run(t, old, "publish", e2e.Project(t, "acme/json", "1.3.0", ""))
	wantMirror(t, s, today, mirrors[today], "1.3.0")
	s.Granary(t, "verify", "--data", s.Data)
	wantInstall(t, s, old, s.URL, "1.3.0")
	s.As("").Fails(t, "index.json", old, "mirror", s.URL, "--data", mirrors[old], "--once")
	wantInstall(t, s, old, filepath.Join(mirrors[old], "site"), "1.2.0")
	wantMirror(t, s, today, mirrors[old], "1.3.0")
}

func TestNewerRulesAskVerifiersAndMirrorsForAnUpgradeButNoReader(t *testing.T) {
	t.Parallel()
	s, mirror := start(t, e2e.Binary(t), ""), t.TempDir()
	s.Granary(t, "publish", e2e.Project(t, "acme/json", "1.0.0", ""))
	wantMirror(t, s, s.binary, mirror, "1.0.0")
	s.Granary(t, "publish", e2e.Project(t, "acme/json", "1.1.0", ""))
	e2e.Must(t, s.Stop())
	commit(t, s, index.RulesVersion+1, index.Op{Kind: index.Refresh, By: index.System})
	s.Serve(t)
	wantRules(t, s, index.RulesVersion+1)

	for _, args := range [][]string{
		{"verify", "--repo", s.mainRepo(), "--json"},
		{"verify", "--data", s.Data, "--json"},
		{"mirror", s.URL, "--data", mirror, "--once"},
		{"mirror", s.URL, "--data", t.TempDir(), "--once", "--depth", "1"},
	} {
		output := s.As("").Try(t, s.binary, args...)
		said := output.String()
		if output.Err == nil || !strings.Contains(said, "upgrade granary") || strings.Contains(said, "untrusted") {
			t.Errorf("%v: %v\n%s", args, output.Err, said)
		}
	}
	wantInstall(t, s, s.binary, filepath.Join(mirror, "site"), "1.0.0")
	wantInstall(t, s, s.binary, s.URL, "1.1.0")
	s.Fails(t, "upgrade granary", s.binary, "publish", e2e.Project(t, "acme/json", "1.2.0", ""))
}
