package approval_test

import (
	"path"
	"strings"
	"testing"

	"github.com/granary/granary/index"
	"github.com/granary/granary/index/blob"
	"github.com/granary/granary/index/client"
	"github.com/granary/granary/publisher/api"
	"github.com/granary/granary/publisher/internal/auth/account"
	"github.com/granary/granary/publisher/internal/servicetest"
	"github.com/granary/granary/publisher/internal/storage/db"
	"github.com/granary/granary/publisher/internal/storage/sequencer"
	"github.com/granary/granary/publisher/internal/write/approval"
	"github.com/granary/granary/publisher/internal/write/registry"
	"github.com/granary/granary/publisher/internal/write/transaction"
)

var must, refused = servicetest.Must, servicetest.Refused

// rule has two of three voters approve each publish that it covers.
func rule(covers string) string {
	return "[[approval]]\n" + covers + `
actions = ["publish"]
method = "quorum"
needed = 2
voters = ["alice", "bob", "carol"]
`
}

// team is a service in which alice publishes for acme and for other.
type team struct {
	*servicetest.Service
	t                 *testing.T
	alice, bob, carol *account.Caller
}

func start(t *testing.T, policy string) team {
	s := servicetest.Start(t, policy)
	return team{s, t, s.Admin("alice", "acme=admin", "other=admin"), s.User("bob"), s.User("carol")}
}

func (s team) vote(voter *account.Caller, receipt client.Receipt, choice index.Choice) api.Question {
	s.t.Helper()
	question, err := s.Questions.Vote(s.t.Context(), voter, path.Base(receipt.Question), api.Ballot{Choice: choice})
	must(s.t, err)
	return question
}

func (s team) stagedFiles() (count int) {
	must(s.t, s.Storage.Staging.Walk(s.t.Context(), func(blob.Info) error {
		count++
		return nil
	}))
	return count
}

func TestAQuorumCarriesAWriteOut(t *testing.T) {
	s := start(t, rule(`packages = ["acme/*"]`))
	held := s.MustPublish(s.alice, "main", "acme/json", "1.0.0")
	if again := s.MustPublish(s.alice, "main", "acme/json", "1.0.0"); held.Question == "" || again.Question != held.Question {
		t.Fatalf("want one question, got %q and %q", held.Question, again.Question)
	}
	s.vote(s.alice, held, index.PlusOne) // her own does not bind
	if question := s.vote(s.bob, held, index.PlusOne); question.Outcome != index.Open || s.Record("main", "acme/json") != nil {
		t.Fatalf("one binding vote made it %s", question.Outcome)
	}
	question := s.vote(s.carol, held, index.PlusOne)
	if question.Outcome != index.Approved || question.Commit != s.Hub.Get("main").Tip().Commit || s.Record("main", "acme/json") == nil {
		t.Fatalf("two binding votes gave %+v", question)
	}
	if count := s.stagedFiles(); count != 0 {
		t.Errorf("%d files still wait", count)
	}
}

func TestWhatIsRejectedLeavesNothing(t *testing.T) {
	s := start(t, rule(""))
	held := s.MustPublish(s.alice, "main", "acme/json", "1.0.0")
	if s.stagedFiles() == 0 {
		t.Fatal("no file waits")
	}
	question := s.vote(s.bob, held, index.MinusOne)
	if question.Outcome == index.Open || question.Outcome == index.Approved || s.stagedFiles() != 0 || s.Record("main", "acme/json") != nil {
		t.Fatalf("a quorum that cannot be reached left %+v", question)
	}
}

func TestAnAskerWhoLostTheRightPublishesNothing(t *testing.T) {
	s := start(t, rule(""))
	held := s.MustPublish(s.alice, "main", "acme/json", "1.0.0")
	delete(s.alice.Roles, "acme")
	s.vote(s.bob, held, index.PlusOne)
	if question := s.vote(s.carol, held, index.PlusOne); !question.Failed || s.Record("main", "acme/json") != nil {
		t.Fatalf("got %+v", question)
	}
}

func TestTheSweepKeepsWhatAnOpenQuestionHolds(t *testing.T) {
	s := start(t, rule(""))
	s.MustPublish(s.alice, "main", "acme/json", "1.0.0")
	must(t, s.DB.Write(t.Context(), func(tx db.Querier) error {
		_, err := tx.Exec(t.Context(), `UPDATE staged_files SET claimed = 1`)
		return err
	}))
	must(t, s.Staging.Sweep(t.Context(), transaction.Exists, approval.Exists))
	if s.stagedFiles() == 0 {
		t.Fatal("the sweep took the question's files")
	}
	must(t, s.Staging.Sweep(t.Context(), transaction.Exists))
	if count := s.stagedFiles(); count != 0 {
		t.Fatalf("the sweep left %d files that no known holder has", count)
	}
}

func TestARuleCanNameIdentities(t *testing.T) {
	s := start(t, rule(`identities = ["acme"]`))
	if receipt := s.MustPublish(s.alice, "main", "other/json", "1.0.0"); receipt.Question != "" {
		t.Fatal("the rule covers another identity's package")
	}
	if receipt := s.MustPublish(s.alice, "main", "acme/secret", "1.0.0", "private = true"); receipt.Question == "" {
		t.Fatal("the rule misses a private package")
	}
	transfer := index.Op{Kind: index.Transfer, Format: "generic", Name: "other/json", To: "acme"}
	_, err := s.Registry.Submit(t.Context(), s.alice, "main", registry.Write{Ops: []index.Op{transfer}})
	must(t, err)
	if receipt := s.MustPublish(s.alice, "main", "other/json", "1.1.0"); receipt.Question == "" {
		t.Fatal("the rule goes by the name, not by the owner")
	}
}

// startOld gives the team an index "old" at the first rules.
func startOld(t *testing.T, policy string) team {
	s := start(t, policy)
	_, err := s.Hub.CreateAt(t.Context(), "alice", &index.Settings{Name: "old"}, 1)
	must(t, err)
	return s
}

func TestAtTheFirstRulesWhatSuchARuleCoversIsRefused(t *testing.T) {
	s := startOld(t, "")
	s.MustPublish(s.alice, "old", "acme/json", "1.0.0")
	s.MustPublish(s.alice, "old", "other/secret", "1.0.0", "private = true")
	s.Restart(rule("index = \"old\"\nidentities = [\"acme\"]"))

	for _, manifest := range []string{"", "private = true"} {
		_, err := s.Publish(s.alice, "old", "acme/http", "1.0.0", manifest)
		refused(t, err, index.ApprovalRequired, "`granary index upgrade old`")
	}
	if s.Hub.Get("old.acme.private") != nil {
		t.Error("a refused write left an index behind")
	}
	if repeated := s.MustPublish(s.alice, "old", "acme/json", "1.0.0"); repeated.Changed {
		t.Error("a repeat changed something")
	}
	if free := s.MustPublish(s.alice, "old", "other/json", "1.0.0"); !free.Changed {
		t.Error("what the rule does not cover did not land")
	}

	must(t, s.Gate.Upgrade(t.Context(), "alice", s.Hub.Get("old")))
	for _, name := range []string{"old", "old.other.private"} {
		if x := s.Hub.Get(name); x.Tip().RulesVersion() != 2 || len(x.Settings().Approvals) != 1 {
			t.Errorf("%s is at rules %d with %+v", name, x.Tip().RulesVersion(), x.Settings().Approvals)
		}
	}
	held := s.MustPublish(s.alice, "old", "acme/http", "1.0.0")
	s.vote(s.bob, held, index.PlusOne)
	s.vote(s.carol, held, index.PlusOne)
	if s.Record("old", "acme/http") == nil {
		t.Fatal("the approved release did not land")
	}
}

const byName = "index = \"old\"\npackages = [\"acme/*\"]"

func TestAnOpenVoteWaitsForTheUpgrade(t *testing.T) {
	t.Run("its rule gains identities", func(t *testing.T) { voteAcrossTheUpgrade(t, byName) })
	t.Run("its rule is replaced", func(t *testing.T) { voteAcrossTheUpgrade(t, `index = "old"`) })
}

func voteAcrossTheUpgrade(t *testing.T, restOfNewRule string) {
	s := startOld(t, rule(byName))
	held := s.MustPublish(s.alice, "old", "acme/json", "1.0.0")
	s.Restart(rule(restOfNewRule + "\nidentities = [\"acme\"]"))
	if rules := s.Hub.Get("old").Settings().Approvals; len(rules) != 1 || len(rules[0].Packages) != 1 {
		t.Fatalf("the signed settings lost the rule's packages: %+v", rules)
	}
	s.vote(s.bob, held, index.PlusOne)
	if question := s.vote(s.carol, held, index.PlusOne); question.Outcome != index.Open || !strings.Contains(question.Note, "index upgrade") {
		t.Fatalf("before the upgrade it is %+v", question)
	}
	must(t, s.Gate.Upgrade(t.Context(), "alice", s.Hub.Get("old")))
	_, err := s.Questions.Resolve(t.Context(), s.alice, path.Base(held.Question))
	if err != nil || s.Record("old", "acme/json") == nil {
		t.Fatalf("after the upgrade it did not land: %v", err)
	}
	if rules := s.Hub.Get("old").Settings().Approvals; len(rules) != 1 || len(rules[0].Identities) != 1 {
		t.Fatalf("after the upgrade the rules are %+v", rules)
	}
}

func TestAPrivateIndexCatchesUpWithAnUpgradeThatWasCutOff(t *testing.T) {
	s := startOld(t, "")
	s.MustPublish(s.alice, "old", "acme/secret", "1.0.0", "private = true")
	upgrade := index.Op{Kind: index.Refresh, By: "alice", Rules: 2}
	_, err := s.Hub.Get("old").Submit(t.Context(), sequencer.Write{Ops: []index.Op{upgrade}})
	must(t, err)
	s.Restart("")
	if got := s.Hub.Get("old.acme.private").Tip().RulesVersion(); got != 2 {
		t.Fatalf("it is at rules %d", got)
	}
}
