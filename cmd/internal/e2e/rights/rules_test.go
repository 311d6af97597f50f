package rights

import (
	"net/url"
	"os"
	"path"
	"path/filepath"
	"strings"
	"testing"

	"github.com/granary/granary/cmd/internal/e2e"
	"github.com/granary/granary/cmd/internal/e2e/sample"
	"github.com/granary/granary/index"
	"github.com/granary/granary/index/client"
	"github.com/granary/granary/publisher/api"
)

const quorumOfTwo = `
[[approval]]
packages = ["npm:@acme/*"]
actions = ["publish"]
method = "quorum"
voters = ["ada", "bob", "cy"]
needed = 2
`

// voting returns the voters' tokens, and a way to open a question.
func voting(t *testing.T) (s *e2e.Service, voters map[string]string, ask func(version string) string) {
	t.Parallel()
	s = e2e.Start(t, e2e.Options{Policy: quorumOfTwo})
	voters = map[string]string{"ada": s.User(t, "ada"), "bob": s.User(t, "bob"), "cy": s.User(t, "cy")}
	return s, voters, func(version string) string {
		return path.Base(e2e.JSON[client.Receipt](t, tryPublish(t, s, s.Token, npm("@acme/ui", version), "").Body).Question)
	}
}

func vote(t *testing.T, s *e2e.Service, token, id, choice string) api.Question {
	t.Helper()
	return e2e.JSON[api.Question](t, s.API(t, token, "PUT", "/questions/"+id+"/vote", `{"choice":"`+choice+`"}`))
}

func shows(t *testing.T, got string, texts ...string) {
	t.Helper()
	for _, text := range texts {
		if !strings.Contains(got, text) {
			t.Errorf("%q is not in %s", text, got)
		}
	}
}

func TestTheVoteOfASuspendedOrDeletedVoterIsStruckOut(t *testing.T) {
	s, voters, ask := voting(t)
	id := ask("1.0.0")
	vote(t, s, voters["ada"], id, "+1")
	s.Granary(t, "user", "suspend", "ada")
	if q := vote(t, s, voters["bob"], id, "+1"); q.Outcome != index.Open || !q.Votes[0].Struck || q.Standings[0].Counts.For != 1 {
		t.Fatalf("with a suspended voter: %+v", q)
	}
	shows(t, s.Granary(t, "question", "show", id), "+1 ada (struck out")
	shows(t, e2e.HTTP(t, "GET", s.URL+"/ui/questions/"+id, "", "").Body, "struck out")
	if q := vote(t, s, voters["cy"], id, "+1"); q.Commit == "" {
		t.Fatalf("two votes that stand: %+v", q)
	}
	s.Granary(t, "user", "reinstate", "ada")
	shows(t, s.Granary(t, "question", "show", id), "+1 ada (struck out", "2 for")

	next := ask("1.1.0")
	vote(t, s, voters["bob"], next, "+1")
	s.Granary(t, "user", "delete", "bob", "--yes")
	if q := vote(t, s, voters["ada"], next, "+1"); q.Outcome != index.Open {
		t.Fatalf("with a deleted voter: %+v", q)
	}
	shows(t, s.Granary(t, "question", "show", id), "2 for") // what was decided stays
	s.Granary(t, "verify", "--data", s.Data)
}

func TestAReinstatedVoterVotesAgain(t *testing.T) {
	s, voters, ask := voting(t)
	id := ask("1.0.0")
	vote(t, s, voters["ada"], id, "+1")
	s.Granary(t, "user", "suspend", "ada")
	vote(t, s, voters["bob"], id, "+1")
	s.Granary(t, "user", "reinstate", "ada")
	s.As(voters["ada"]).Fails(t, "vote again", "granary", "vote", id, "--comment", "I am back")
	shows(t, s.Granary(t, "question", "show", id), "+1 ada (struck out", "1 for")
	if q := vote(t, s, voters["ada"], id, "+1"); q.Commit == "" {
		t.Errorf("after the same vote again: %+v", q)
	}
	for _, verb := range []string{"suspend", "reinstate"} {
		if rows := s.Granary(t, "audit", "list", "--type", verb); strings.Count(rows, "user.edit") != 1 {
			t.Errorf("the audit log has for %s:\n%s", verb, rows)
		}
	}
}

func TestAQuorumThatCannotBeReachedEndsAsRejected(t *testing.T) {
	s, voters, ask := voting(t)
	id := ask("1.0.0")
	if q := vote(t, s, voters["ada"], id, "-1"); q.Outcome != index.Open {
		t.Fatalf("after one no: %s", q.Outcome)
	}
	if q := vote(t, s, voters["bob"], id, "-1"); q.Outcome != index.Rejected {
		t.Fatalf("after two: %s", q.Outcome)
	}
	shows(t, e2e.HTTP(t, "GET", s.URL+"/ui/questions/"+id, "", "").Body, "Rejected.")
}

func TestAnIndexShowsItsApprovalRules(t *testing.T) {
	s, _, _ := voting(t)
	shows(t, s.As("").Run(t, "granary", "index", "show", "main"), "publish of names like npm:@acme/*: quorum (2 needed) of ada, bob, cy")
	shows(t, e2e.HTTP(t, "GET", s.URL+"/ui/indexes/main", "", "").Body, "npm:@acme/*", "among ada, bob, cy")
}

func TestTheAuditLogTakesAnySpelling(t *testing.T) {
	s, voters, ask := voting(t)
	id := ask("1.0.0")
	ask("2.0.0")
	vote(t, s, voters["ada"], id, "+1")
	vote(t, s, voters["bob"], id, "+1")
	s.Granary(t, "publish", sample.Wheel("my-lib", "1.0", nil).Save(t), sample.Crate("my_crate", "1.0.0").Save(t))
	s.Granary(t, "yank", "my-lib", "1.0")
	for filter, rows := range map[[2]string]string{
		{"package", "My_Lib"}:             "package.yank package.publish",
		{"package", "pypi:my.lib==1.0"}:   "package.yank package.publish",
		{"package", "My-Crate"}:           "package.publish",
		{"package", "npm:@acme/ui 1.0.0"}: "question.carry_out package.publish question.resolve question.vote question.vote question.open",
		{"package", "@acme/ui@2.0.0"}:     "question.open",
		{"package", "cargo:my-lib"}:       "",
		{"type", "yank"}:                  "package.yank",
		{"type", "Question.Vote"}:         "question.vote question.vote",
		{"user", "Ada"}:                   "question.vote user.login",
	} {
		var got []string
		query := "/admin/audit?" + filter[0] + "=" + url.QueryEscape(filter[1])
		for _, row := range e2e.JSON[api.AuditRows](t, s.API(t, s.Token, "GET", query, "")).Rows {
			got = append(got, row.Type)
		}
		if strings.Join(got, " ") != rows {
			t.Errorf("%s gives %q, want %q", filter, got, rows)
		}
	}
}

func TestAReleaseHasOneSourceAndOneWheelForEachBuildAndTags(t *testing.T) {
	t.Parallel()
	s := e2e.Start(t, e2e.Options{})
	wheel := func(version, rest string) sample.Package {
		p := sample.Wheel("four", version, nil)
		p.FileName = "four-" + version + "-" + rest + ".whl"
		return p
	}
	source := sample.Sdist(wheel("4.1", "py3-none-any"))
	for _, p := range []sample.Package{
		source, source, wheel("4.1", "py2.py3-none-any"), wheel("4.1", "1-py2.py3-none-any"), wheel("4.1", "cp312-cp312-linux_x86_64"),
	} {
		want(t, tryPublish(t, s, s.Token, p, ""), 200)
	}
	for _, p := range []sample.Package{
		sample.Sdist(wheel("4.1.0", "py3-none-any")), wheel("4.1.0", "py2.py3-none-any"),
		wheel("4.1", "py3.py2-none-any"), wheel("4.1", "01-py2.py3-none-any"),
	} {
		want(t, tryPublish(t, s, s.Token, p, ""), 409, "would stand in for it")
		want(t, tryPublish(t, s, s.Token, p, "dryRun=true"), 409)
	}
	s.Fails(t, "would stand in for it", "granary", "publish", "--atomic",
		sample.Sdist(wheel("5.0", "py3-none-any")).Save(t), sample.Sdist(wheel("5.0.0", "py3-none-any")).Save(t))
}

func TestARuleKeepsItsReason(t *testing.T) {
	t.Parallel()
	s := e2e.Start(t, e2e.Options{})
	list := "\ufeff# CVE-123\r\nnpm:left-pad\r\nurllib3<1.26.5 # CVE-456\r\n    # via requests\r\nplain\r\n"
	s.Granary(t, "index", "edit", "main", "--deny-file", filepath.Join(e2e.Files(t, map[string]string{"deny.txt": list}), "deny.txt"))
	s.Granary(t, "index", "edit", "main", "--deny", "other # too old", "--deny", "npm:left-pad")
	x := e2e.JSON[api.Index](t, s.API(t, s.Token, "GET", "/indexes/main", ""))
	if got := strings.Join(x.Explained("deny"), "|"); got != "npm:left-pad  # CVE-123|urllib3<1.26.5  # CVE-456|plain|other  # too old" {
		t.Errorf("the list is %s", got)
	}
	if public := s.API(t, "", "GET", "/indexes/main", ""); strings.Contains(public, "CVE") {
		t.Errorf("anyone reads the reasons: %s", public)
	}
	s.Granary(t, "index", "edit", "main", "--remove-deny", "other")
	shown := s.Granary(t, "index", "edit", "main", "--deny", "other")
	if strings.Contains(shown, "too old") || !strings.Contains(shown, "# CVE-456") {
		t.Errorf("after a removal: %s", shown)
	}
}

func TestTheTeamPreset(t *testing.T) {
	t.Parallel()
	shell := e2e.Shell{Dir: t.TempDir()}
	args := []string{"init", "--preset", "team", "--data", `the "data"`, "--admin-email", e2e.AdminEmail}
	shell.Run(t, "granary", args...)
	shell.Run(t, "granary", args...)
	policy, err := os.ReadFile(filepath.Join(shell.Dir, "policy.toml"))
	e2e.Must(t, err)
	shows(t, string(policy), "\nshadowing = \"refuse\"")

	address := e2e.FreeAddress(t)
	e2e.Background(t, shell.Command(t, "granary", "serve", "--listen", address), address)
	shows(t, e2e.HTTP(t, "GET", "http://"+address+"/api/v1/login", "", "").Body, `"registration":"closed"`)
	shows(t, e2e.HTTP(t, "GET", "http://"+address+"/api/v1/status", "", "").Body, `"bootstrapped":true`)

	e2e.Must(t, os.WriteFile(filepath.Join(shell.Dir, "policy.toml"), append(policy, "# mine\n"...), 0o644))
	shell.Fails(t, "is not replaced", "granary", args...)
	shell.Fails(t, "no preset", "granary", "init", "--preset", "teem")
}
