package compat

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/granary/granary/cmd/internal/e2e"
	"github.com/granary/granary/cmd/internal/e2e/browser"
	"github.com/granary/granary/cmd/internal/e2e/compat/firstrelease"
	"github.com/granary/granary/cmd/internal/e2e/sample"
	"github.com/granary/granary/publisher/api"
)

const identityRule = `[[approval]]
identities = ["acme", "amce"]
actions = ["publish"]
method = "quorum"
needed = 1
voters = ["voter"]
`

// underIdentityRule serves what the first release made, with a rule that it did not know.
func underIdentityRule(t *testing.T) (s *service, voter string) {
	s = start(t, firstrelease.Binary(t), "")
	voter = s.User(t, "voter")
	s.Granary(t, "publish", e2e.Project(t, "acme/json", "1.0.0", ""))
	s.Granary(t, "publish", e2e.Project(t, "acme/secret", "1.0.0", "private = true"))
	e2e.Must(t, s.Stop())
	e2e.Must(t, os.WriteFile(s.PolicyFile, []byte(identityRule), 0o600))
	s.binary = e2e.Binary(t)
	s.Serve(t)
	return s, voter
}

func TestARuleThatNamesIdentitiesWaitsForTheUpgrade(t *testing.T) {
	t.Parallel()
	s, voter := underIdentityRule(t)
	// None of these names shows its owner.
	unscoped := []string{
		sample.Wheel("billing", "1.0.0", nil).Save(t), sample.Npm("billing", "1.0.0", nil).Save(t), sample.Crate("billing", "1.0.0").Save(t),
	}
	for _, archive := range append(unscoped, e2e.Project(t, "acme/secret", "1.1.0", "")) {
		s.Fails(t, "`granary index upgrade main`", s.binary, "publish", "--identity", "acme", archive)
	}
	// Not a conflict, which twine would report as a file that exists.
	s.Fails(t, `"approval_required"`, s.binary, "publish", "--json", "--identity", "acme", unscoped[0])
	wantHealth := func(want api.Colour) {
		if health := e2e.JSON[api.Health](t, e2e.HTTP(t, "GET", s.URL+"/healthz", "", "").Body); health.Status != want {
			t.Errorf("want the health %s, got %+v", want, health)
		}
	}
	wantHealth(api.Orange)
	s.Granary(t, "publish", e2e.Project(t, "signed/free", "1.0.0", ""))
	s.Granary(t, "yank", "generic:acme/json", "1.0.0", "--yes")
	wantRules(t, s, 0)
	s.Run(t, firstrelease.Binary(t), "verify", "--data", s.Data)
	if !strings.Contains(s.Log(), "granary index upgrade main") {
		t.Errorf("the log does not name the command:\n%s", s.Log())
	}

	if log := s.Log(); !strings.Contains(log, "identity=amce") || strings.Contains(log, "identity=acme") {
		t.Errorf("the log should warn of the misspelt identity alone:\n%s", log)
	}

	s.As(voter).Fails(t, "only the owner", s.binary, "index", "upgrade", "main")
	upgraded := s.Try(t, s.binary, "index", "upgrade", "main")
	if !strings.Contains(upgraded.Stderr, "first release stop here") ||
		!strings.Contains(upgraded.Stdout, "publish of every package of acme") {
		t.Fatalf("the upgrade says %s", upgraded)
	}
	wantRules(t, s, 2)
	wantHealth(api.Green)
	if side := e2e.JSON[api.Index](t, s.Granary(t, "index", "show", "main.acme.private", "--json")); side.Rules != 2 ||
		len(side.Approvals) != 1 {
		t.Errorf("the private index is %+v", side)
	}
	if rows := e2e.JSON[api.AuditRows](t, s.API(t, s.Token, "GET", "/admin/audit?type=index.upgrade", "")).Rows; len(rows) != 2 {
		t.Errorf("the audit log has %+v", rows)
	}
	for _, archive := range unscoped {
		_, link, held := strings.Cut(s.Granary(t, "publish", "--json", "--identity", "acme", archive), "/ui/questions/")
		if !held {
			t.Fatalf("%s needed no vote", archive)
		}
		id, _, _ := strings.Cut(link, `"`)
		s.As(voter).Run(t, s.binary, "vote", id, "+1")
	}
	if latest := s.Granary(t, "latest", "pypi:billing"); latest != "1.0.0" {
		t.Errorf("the approved wheel is at %s", latest)
	}
	s.Granary(t, "verify", "--data", s.Data)
}

func TestUpgradingOnThePage(t *testing.T) {
	s, _ := underIdentityRule(t)
	tab := browser.New(t, s.URL)
	tab.LogIn(s.Token)
	tab.Open("/ui/indexes/main/settings")
	tab.Audit("index-upgrade")
	if text := tab.Text("main"); !strings.Contains(text, "go to the settings of main and upgrade it") {
		t.Errorf("before, the page says %s", text)
	}
	tab.Follow("#upgrade button")
	wantRules(t, s, 2)
	if text := tab.Text("main"); !strings.Contains(text, "first release stop here") || strings.Contains(text, "Upgrade the index") {
		t.Errorf("afterwards the page says %s", text)
	}
	tab.Audit("index-upgraded")
	tab.Open("/ui/indexes/main")
	if text := tab.Text("#approvals"); !strings.Contains(text, "every package of acme") {
		t.Errorf("the rules read %s", text)
	}
	tab.Audit("index-identity-rule")
}

func TestGoingBackToTheFirstReleaseKeepsTheHistorySound(t *testing.T) {
	t.Parallel()
	old, today := firstrelease.Binary(t), e2e.Binary(t)
	s, mirror := start(t, old, ""), t.TempDir()
	restart := func(binary string) {
		e2e.Must(t, s.Stop())
		if binary == old {
			database := filepath.Join(s.Data, "registry.db")
			e2e.Must(t, os.Rename(database+".version-6", database))
		}
		s.binary = binary
		s.Serve(t)
	}
	restart(today)
	s.Granary(t, "index", "upgrade", "main")
	s.Granary(t, "index", "create", "fresh")
	s.Granary(t, "publish", e2e.Project(t, "acme/json", "1.0.0", ""))
	for _, policy := range []string{identityRule, ""} { // a rule that is taken out again does no harm
		e2e.Must(t, os.WriteFile(s.PolicyFile, []byte(policy), 0o600))
		restart(today)
	}
	wantMirror(t, s, today, mirror, "1.0.0")

	restart(old)
	s.Granary(t, "publish", e2e.Project(t, "acme/json", "1.1.0", ""))
	s.Granary(t, "publish", "--index", "fresh", e2e.Project(t, "acme/json", "1.1.0", ""))
	wantRules(t, s, 0)
	wantMirror(t, s, today, mirror, "1.1.0")

	restart(today)
	s.Granary(t, "index", "upgrade", "main")
	s.Granary(t, "publish", e2e.Project(t, "acme/json", "1.2.0", ""))
	wantRules(t, s, 2)
	wantMirror(t, s, today, mirror, "1.2.0")
	backup := filepath.Join(t.TempDir(), "backup.tar")
	s.Granary(t, "backup", "--data", s.Data, "--out", backup)
	s.Granary(t, "restore", backup, "--data", filepath.Join(t.TempDir(), "restored"), "--accept-rollback")
}
