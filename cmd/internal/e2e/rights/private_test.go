package rights

import (
	"path"
	"testing"

	"github.com/granary/granary/cmd/internal/e2e"
	"github.com/granary/granary/index/client"
)

func tryPromote(t *testing.T, s *e2e.Service, token, name, version, from, to string) e2e.Reply {
	t.Helper()
	body := `{"package":"` + name + `","version":"` + version + `","to":"` + to + `"}`
	return e2e.HTTP(t, "POST", s.URL+"/api/v1/indexes/"+from+"/promote", token, body)
}

func privateStaging(t *testing.T, s *e2e.Service, name string, flags ...string) {
	t.Helper()
	s.Granary(t, append([]string{"index", "create", name, "--private", "--reader", "user:dev", "--publisher", "user:dev"}, flags...)...)
}

func TestAPrivatePackageIsNotTransferredOutOfItsIndex(t *testing.T) {
	s, _, mallory := rivals(t)
	lands(t, tryPublish(t, s, mallory, npm("billing", "1.0.0"), "private=true"), "main.aaa.private")
	for _, in := range []string{"main", "main.aaa.private"} {
		s.As(mallory).Fails(t, "--identity acme --private", "granary", "transfer", "billing", "--to", "acme", "--index", in, "--yes")
	}
	lands(t, tryPublish(t, s, mallory, npm("billing", "1.0.1"), ""), "main.aaa.private")
}

func TestRemovingAMemberMakesNoColleaguesPackagePublic(t *testing.T) {
	s, dev, mallory := rivals(t)
	s.As(dev).Run(t, "granary", "identity", "create", "own")
	lands(t, tryPublish(t, s, s.Token, npm("billing", "1.0.0"), "identity=acme&private=true"), "main.acme.private")
	lands(t, tryPublish(t, s, s.Token, npm("ledger", "1.0.0"), "identity=acme&private=true"), "main.acme.private")
	lands(t, tryPublish(t, s, mallory, npm("ledger", "0.1.0"), ""), "main")
	s.As(mallory).Run(t, "granary", "transfer", "ledger", "--to", "own", "--yes")
	s.Granary(t, "member", "remove", "acme", "dev")

	want(t, tryPublish(t, s, dev, npm("ledger", "1.0.1"), ""), 403, "a private package of the identity acme")
	want(t, tryPublish(t, s, dev, npm("billing", "1.0.1"), ""), 403, "a private package of the identity acme", "--identity")
	lands(t, tryPublish(t, s, dev, npm("unrelated", "1.0.0"), ""), "main")
	lands(t, tryPublish(t, s, dev, npm("billing", "1.0.1"), "identity=own"), "main")
	lands(t, tryPublish(t, s, dev, npm("billing", "1.0.2"), ""), "main")
}

func TestAnInviteeWithSeveralIdentitiesIsToldWhereTheNameWent(t *testing.T) {
	s, dev, mallory := rivals(t)
	s.As(dev).Run(t, "granary", "identity", "create", "own")
	s.As(mallory).Run(t, "granary", "member", "add", "aaa", "dev")
	lands(t, tryPublish(t, s, dev, npm("tool", "1.0.0"), "identity=aaa&private=true"), "main.aaa.private")
	want(t, tryPublish(t, s, dev, npm("tool", "1.0.1"), ""), 403, "last published tool for the identity aaa", "another identity")
}

func TestAPrivatePackageStaysSoThroughEveryPromotion(t *testing.T) {
	s, dev, _ := rivals(t)
	privateStaging(t, s, "staging")
	privateStaging(t, s, "checked")
	stage := func(name, version string, flags ...string) {
		s.As(dev).Run(t, "granary", append([]string{"publish", npm(name, version).Save(t), "--index", "staging"}, flags...)...)
	}
	stage("flagged", "1.0.0", "--private")
	stage("flagged", "1.0.1")
	lands(t, tryPromote(t, s, dev, "flagged", "1.0.1", "staging", "checked"), "checked")
	lands(t, tryPromote(t, s, dev, "flagged", "1.0.1", "checked", "main"), "main.acme.private")

	stage("open", "1.0.0", "--private", "--dry-run")
	stage("open", "1.0.0")
	lands(t, tryPromote(t, s, dev, "open", "1.0.0", "staging", "main"), "main")

	s.Granary(t, "index", "create", "stable", "--publisher", "user:dev")
	lands(t, tryPublish(t, s, dev, npm("inherited", "1.0.0"), "private=true"), "main.acme.private")
	privateStaging(t, s, "view", "--base", "main.acme.private")
	lands(t, tryPromote(t, s, dev, "inherited", "1.0.0", "view", "stable"), "stable.acme.private")

	privateStaging(t, s, "heir", "--base", "checked")
	s.As(dev).Run(t, "granary", "publish", npm("flagged", "1.1.0").Save(t), "--index", "heir")
	s.Granary(t, "index", "create", "preview", "--publisher", "user:dev")
	lands(t, tryPromote(t, s, dev, "flagged", "1.1.0", "heir", "preview"), "preview.acme.private")

	// An index of the same name starts afresh.
	s.Granary(t, "index", "delete", "staging", "--yes")
	privateStaging(t, s, "staging")
	stage("flagged", "2.0.0")
	lands(t, tryPromote(t, s, dev, "flagged", "2.0.0", "staging", "stable"), "stable")
}

func TestAPromotionJoinsNoOtherOwnersPrivatePackage(t *testing.T) {
	s, dev, _ := rivals(t)
	s.As(dev).Run(t, "granary", "identity", "create", "own")
	privateStaging(t, s, "staging")
	lands(t, tryPublish(t, s, dev, npm("billing", "1.0.0"), "identity=acme&private=true"), "main.acme.private")
	s.As(dev).Run(t, "granary", "publish", npm("billing", "1.1.0").Save(t), "--index", "staging", "--identity", "own")
	want(t, tryPromote(t, s, dev, "billing", "1.1.0", "staging", "main"), 409, "main.acme.private", "own")
}

func TestAPublicPackageCanBeEditedBesideItsPrivateTwin(t *testing.T) {
	t.Parallel()
	const rule = "[[approval]]\nindex = 'main'\nactions = ['revoke']\nmethod = 'quorum'\nvoters = ['ada']\nneeded = 1"
	s := e2e.Start(t, e2e.Options{Policy: rule, Identities: []string{"acme", "other"}})
	ada, dev := s.User(t, "ada"), s.User(t, "dev", "acme=admin")
	lands(t, tryPublish(t, s, dev, npm("lib", "1.0.0"), ""), "main")
	lands(t, tryPublish(t, s, dev, npm("lib", "1.1.0"), ""), "main")
	want(t, tryPublish(t, s, dev, npm("lib", "1.1.0"), "private=true"), 200, "also has a public lib")
	edit := func(args ...string) client.Receipt {
		return e2e.JSON[client.Receipt](t, s.As(dev).Run(t, "granary", append(args, "--yes", "--json")...))
	}

	for _, unclear := range [][]string{
		{"yank", "lib", "1.0.0"}, {"revoke", "lib", "1.1.0"}, {"revoke", "lib", "--all"}, {"transfer", "lib", "--to", "other"},
	} {
		s.As(dev).Fails(t, "--public", "granary", append(unclear, "--yes")...)
	}
	private := edit("yank", "lib", "1.1.0")
	public := edit("yank", "lib", "1.0.0", "--public")
	if private.Index != "main.acme.private" || public.Index != "main" {
		t.Errorf("the yanks went to %s and %s", private.Index, public.Index)
	}
	question := path.Base(edit("revoke", "lib", "1.1.0", "--public").Question)
	if q := vote(t, s, ada, question, "+1"); q.Commit == "" || q.Index != "main" {
		t.Fatalf("the revoke was not carried out: %+v", q)
	}
	want(t, e2e.HTTP(t, "GET", s.URL+"/main.acme.private/npm/lib/-/lib-1.1.0.tgz", dev, ""), 200)
	if moved := edit("transfer", "lib", "--to", "other", "--public"); moved.Index != "main" {
		t.Errorf("the transfer went to %s", moved.Index)
	}
}

func TestReleasesFollowAPrivateOneThatWaitsForApproval(t *testing.T) {
	t.Parallel()
	s := e2e.Start(t, e2e.Options{Policy: "[[approval]]\nactions = ['publish']\nmethod = 'quorum'\nvoters = ['ada']\nneeded = 1"})
	ada, dev := s.User(t, "ada", "acme=reader"), s.User(t, "dev", "acme=publisher")
	ask := func(name, version, query, in string) string {
		t.Helper()
		reply := tryPublish(t, s, dev, npm(name, version), query)
		want(t, reply, 202, `"index":"`+in+`"`)
		return path.Base(e2e.JSON[client.Receipt](t, reply.Body).Question)
	}
	approve := func(question, in string) {
		t.Helper()
		if q := vote(t, s, ada, question, "+1"); q.Commit == "" || q.Index != in {
			t.Fatalf("it was not carried out in %s: %+v", in, q)
		}
	}
	first, second := ask("billing", "1.0.0", "private=true", "main.acme.private"), ask("billing", "1.1.0", "", "main.acme.private")
	s.As(dev).Run(t, "granary", "question", "withdraw", first)
	approve(second, "main.acme.private")

	// What was asked in public is carried out there.
	public := ask("lib", "1.0.0", "", "main")
	approve(ask("lib", "2.0.0", "private=true", "main.acme.private"), "main.acme.private")
	approve(public, "main")

	s.As(dev).Run(t, "granary", "question", "withdraw", ask("changed", "1.0.0", "private=true", "main.acme.private"))
	ask("changed", "1.0.0", "", "main")

	ask("ledger", "1.0.0", "private=true", "main.acme.private")
	s.As(dev).Run(t, "granary", "identity", "create", "own")
	s.Granary(t, "member", "remove", "acme", "dev")
	want(t, tryPublish(t, s, dev, npm("ledger", "1.0.1"), ""), 403, "a private package of the identity acme")
}

func TestRemovingAMemberSettlesNoAmbiguousName(t *testing.T) {
	s, dev, mallory := rivals(t)
	lands(t, tryPublish(t, s, dev, npm("twice", "1.0.0"), ""), "main")
	lands(t, tryPublish(t, s, mallory, npm("twice", "2.0.0"), "private=true"), "main.aaa.private")
	s.Granary(t, "member", "add", "aaa", "dev")
	want(t, tryPublish(t, s, dev, npm("twice", "2.1.0"), ""), 400, "could be")
	s.As(mallory).Run(t, "granary", "member", "remove", "aaa", "dev")
	want(t, tryPublish(t, s, dev, npm("twice", "2.1.0"), ""), 403, "a private package of the identity aaa")
	lands(t, tryPublish(t, s, dev, npm("twice", "1.0.1"), "identity=acme"), "main")
	lands(t, tryPublish(t, s, dev, npm("twice", "1.0.2"), ""), "main")
}

func TestAPrivateReleaseIsMadePublicOnlyByAsking(t *testing.T) {
	s, dev, _ := rivals(t)
	reader := s.User(t, "reader", "acme=reader")
	lands(t, tryPublish(t, s, dev, npm("lib", "1.0.0"), "private=true"), "main.acme.private")
	open := []string{"promote", "lib", "1.0.0", "--index", "main.acme.private", "--to", "main", "--public"}
	s.As(reader).Fails(t, "lacks the role publisher", "granary", open...)
	want(t, e2e.HTTP(t, "GET", s.URL+"/main/npm/lib", "", ""), 404)
	s.As(dev).Run(t, "granary", open...)
	want(t, e2e.HTTP(t, "GET", s.URL+"/main/npm/lib", "", ""), 200, `"latest":"1.0.0"`)

	s.As(dev).Run(t, "granary", "publish", e2e.Project(t, "acme/secret", "1.0.0", "private = true"))
	s.As(dev).Fails(t, "its manifest",
		"granary", "promote", "acme/secret", "1.0.0", "--index", "main.acme.private", "--to", "main", "--public")
	s.As(dev).Fails(t, "is private", "granary", "promote", "lib", "1.0.0", "--index", "main", "--to", "main.acme.private", "--public")
	s.As(dev).Fails(t, "is private", "granary", "revoke", "lib", "1.0.0", "--index", "main.acme.private", "--public", "--yes")
}
