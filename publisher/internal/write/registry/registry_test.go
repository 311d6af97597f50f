package registry_test

import (
	"slices"
	"strings"
	"testing"

	"github.com/granary/granary/index"
	"github.com/granary/granary/publisher/api"
	"github.com/granary/granary/publisher/internal/auth/account"
	"github.com/granary/granary/publisher/internal/servicetest"
	"github.com/granary/granary/publisher/internal/write/registry"
)

var must, refused = servicetest.Must, servicetest.Refused

func edit(kind index.Kind, name, version string) registry.Write {
	return registry.Write{Ops: []index.Op{{Kind: kind, Format: "generic", Name: name, Version: version}}}
}

func TestEachOperationTakesItsRole(t *testing.T) {
	s := servicetest.Start(t, "")
	owner := s.User("owner", "acme=admin")
	callers := map[string]*account.Caller{
		"stranger": s.User("stranger", "other=admin"), "reader": s.User("reader", "acme=reader"),
		"publisher": s.User("publisher", "acme=publisher"), "owner": owner, "root": s.Admin("root"),
	}
	allowed := map[index.Kind][]string{
		index.Publish: {"publisher", "owner"}, index.Yank: {"publisher", "owner", "root"}, index.Revoke: {"owner", "root"},
	}
	s.MustPublish(owner, "main", "acme/json", "1.0.0")
	for kind, may := range allowed {
		for name, caller := range callers {
			version := "2.0.0-" + string(kind) + name
			var err error
			if kind == index.Publish {
				_, err = s.Publish(caller, "main", "acme/json", version)
			} else {
				s.MustPublish(owner, "main", "acme/json", version)
				_, err = s.Registry.Edit(t.Context(), caller, "main", edit(kind, "acme/json", version))
			}
			if slices.Contains(may, name) != (err == nil) || err != nil && index.CodeOf(err) != index.Forbidden {
				t.Errorf("%s by %s: %v", kind, name, err)
			}
		}
	}
}

func TestAWriteLandsWholeOrNotAtAll(t *testing.T) {
	s := servicetest.Start(t, "")
	alice := s.User("alice", "acme=publisher")
	s.MustPublish(alice, "main", "acme/json", "1.0.0")
	before := s.MustPublish(s.User("bob", "other=publisher"), "main", "other/json", "1.0.0").Serial
	write := edit(index.Yank, "acme/json", "1.0.0")
	write.Ops = append(write.Ops, edit(index.Yank, "other/json", "1.0.0").Ops...)
	_, err := s.Registry.Submit(t.Context(), alice, "main", write)
	refused(t, err, index.Forbidden, "belongs to the identity other")

	dry := edit(index.Yank, "acme/json", "1.0.0")
	dry.DryRun = true
	result, err := s.Registry.Submit(t.Context(), alice, "main", dry)
	must(t, err)
	repeated := s.MustPublish(alice, "main", "acme/json", "1.0.0")
	if !result.Changed[0] || repeated.Changed || s.Hub.Get("main").Tip().Head.Serial != before {
		t.Fatalf("a refusal, a dry run and a repeat must commit nothing: %+v, %+v", result, repeated)
	}
}

func TestAPrivatePackageStaysInItsIdentitysIndex(t *testing.T) {
	s := servicetest.Start(t, "")
	alice := s.User("alice", "acme=publisher")
	first := s.MustPublish(alice, "main", "acme/secret", "1.0.0", "private = true")
	later := s.MustPublish(alice, "main", "acme/secret", "1.1.0")
	if first.Index != "main.acme.private" || later.Index != first.Index || s.Record("main", "acme/secret") != nil {
		t.Fatalf("the releases went to %s and %s", first.Index, later.Index)
	}
	found, err := s.Registry.Own(t.Context(), alice, "main", index.ParseRef("acme/secret"))
	if err != nil || len(found.Record.Releases) != 2 {
		t.Fatalf("its publisher finds %+v, %v", found, err)
	}
	_, err = s.Registry.Own(t.Context(), s.User("bob", "other=admin"), "main", index.ParseRef("acme/secret"))
	refused(t, err, index.NotFound, "has no package acme/secret")
}

func TestAPrivateIndexTakesTheRulesOfItsBase(t *testing.T) {
	s := servicetest.Start(t, "")
	root := s.Admin("root", "acme=publisher")
	_, err := s.Hub.CreateAt(t.Context(), "root", &index.Settings{Name: "old"}, 1)
	must(t, err)
	for base, want := range map[string]int{"old": 1, "main": index.RulesVersion} {
		side := s.MustPublish(root, base, "acme/secret", "1.0.0", "private = true").Index
		if got := s.Hub.Get(side).Tip().RulesVersion(); got != want {
			t.Errorf("%s is at rules %d, want %d", side, got, want)
		}
	}
}

func TestThePolicyDecidesOnMissingDependencies(t *testing.T) {
	const needs = "[dependencies]\n\"acme/absent\" = \"^1.0.0\""
	s := servicetest.Start(t, "")
	alice := s.User("alice", "acme=publisher")
	receipt := s.MustPublish(alice, "main", "acme/json", "1.0.0", needs)
	if !strings.Contains(strings.Join(receipt.Warnings, " "), "depends on acme/absent") {
		t.Errorf("the warnings are %q", receipt.Warnings)
	}
	s.Restart("[publish]\nmissing_dependency = \"refuse\"")
	_, err := s.Publish(alice, "main", "acme/json", "1.1.0", needs)
	refused(t, err, index.Invalid, "publish those first")
}

func TestPromotionKeepsTheOwnerAndTheBytes(t *testing.T) {
	s := servicetest.Start(t, "")
	root := s.Admin("root", "acme=publisher")
	s.Create(root, api.NewIndex{Name: "staging"})
	sent := s.MustPublish(root, "staging", "acme/json", "1.0.0")
	promotion := api.Promotion{Package: "generic:acme/json", Version: "1.0.0", To: "main"}
	_, err := s.Registry.Promote(t.Context(), s.User("bob", "other=admin"), "staging", promotion)
	refused(t, err, index.Forbidden, "belongs to the identity acme")
	_, err = s.Registry.Promote(t.Context(), root, "staging", promotion)
	must(t, err)
	if record := s.Record("main", "acme/json"); record.Owner != "acme" || record.Releases[0].Files[0].SHA256 != sent.Files[0].SHA256 {
		t.Fatalf("main has %+v", record)
	}
}

func TestNothingIsWrittenWhileReadOnly(t *testing.T) {
	s := servicetest.Start(t, "")
	root := s.Admin("root", "acme=publisher")
	s.ReadOnly = index.Errorf(index.ReadOnly, "read-only")
	_, err := s.Publish(root, "main", "acme/json", "1.0.0")
	refused(t, err, index.ReadOnly, "read-only")
	_, err = s.Registry.Refresh(t.Context(), root, "main")
	refused(t, err, index.ReadOnly, "read-only")
}
