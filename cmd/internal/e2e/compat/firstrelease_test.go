package compat

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/granary/granary/cmd/internal/e2e"
	"github.com/granary/granary/cmd/internal/e2e/compat/firstrelease"
	"github.com/granary/granary/index"
)

// wantInstall has a binary resolve and install acme/json from a registry, with no earlier state.
func wantInstall(t *testing.T, s *service, binary, registry, version string) {
	t.Helper()
	project := e2e.Files(t, map[string]string{"granary.toml": "[dependencies]\n\"acme/json\" = \"^1.0.0\"\n"})
	reader := s.As("").In(project).With("GRANARY_REGISTRY="+registry, "GRANARY_HOME="+t.TempDir())
	if resolved := reader.Run(t, binary, "resolve"); !strings.Contains(resolved, version) {
		t.Errorf("want %s, resolved %s", version, resolved)
	}
	reader.Run(t, binary, "install")
	source, err := os.ReadFile(filepath.Join(project, "granary_packages", "acme", "json", "src", "main.txt"))
	if err != nil || string(source) != "acme/json "+version+"\n" {
		t.Errorf("want %s, installed %q: %v", version, source, err)
	}
}

// wantMirror has a binary verify main's history, catch a mirror up, and read that.
func wantMirror(t *testing.T, s *service, binary, dir, version string) {
	t.Helper()
	s.Run(t, binary, "verify", "--repo", s.mainRepo())
	s.As("").Run(t, binary, "mirror", s.URL, "--data", dir, "--once")
	wantInstall(t, s, binary, filepath.Join(dir, "site"), version)
}

func TestTheFirstReleaseUsesANewIndex(t *testing.T) {
	t.Parallel()
	old := firstrelease.Binary(t)
	s, mirror := start(t, e2e.Binary(t), policy), t.TempDir()
	wantRules(t, s, index.RulesVersion)
	asOld := &service{s.Service, old}
	publishEveryFormat(t, asOld)
	wantInstallable := func(version string) {
		wantInstall(t, s, old, s.URL, version)
		wantMirror(t, s, old, mirror, version)
	}
	asOld.Granary(t, "publish", e2e.Project(t, "acme/json", "1.1.0", ""))
	wantInstallable("1.1.0")

	s.Granary(t, "publish", "--atomic", e2e.Project(t, "acme/json", "1.2.0", ""), e2e.Project(t, "acme/json", "1.3.0", ""))
	asOld.Granary(t, "yank", "generic:acme/json", "1.3.0", "--yes")
	publishAndVote(t, asOld, s.User(t, "voter", "acme=publisher"), "acme/voted", "1.0.0")
	fillCache(t, s)
	wantInstallable("1.2.0")
	s.Run(t, old, "verify", "--repo", filepath.Join(mirror, "indexes", "cache.git"))
	if latest := asOld.Granary(t, "latest", "acme/voted", "--registry", filepath.Join(mirror, "site")); latest != "1.0.0" {
		t.Errorf("on the mirror, the approved release is %s", latest)
	}
}

func TestTheLocksOfBothReleasesExcludeEachOther(t *testing.T) {
	t.Parallel()
	old, today := firstrelease.Binary(t), e2e.Binary(t)
	for holder, other := range map[string]string{old: today, today: old} {
		s := start(t, holder, "")
		s.Fails(t, "in use by another granary", other, "serve", "--data", s.Data, "--policy", s.PolicyFile, "--listen", e2e.FreeAddress(t))
	}
}
