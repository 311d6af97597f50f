package console

import (
	"fmt"
	"os"
	"strings"
	"testing"

	"github.com/granary/granary/cmd/internal/e2e"
	"github.com/granary/granary/cmd/internal/e2e/browser"
	"github.com/granary/granary/index"
	"github.com/granary/granary/publisher/api"
)

func TestVoteAReleaseThrough(t *testing.T) {
	s := e2e.Start(t, e2e.Options{Alone: true})
	ada, grace, linus := s.User(t, "ada", "acme=publisher"), s.User(t, "grace", "acme=publisher"), s.User(t, "linus", "acme=reader")
	s.Granary(t, "publish", e2e.Project(t, "acme/json", "1.0.0", ""), e2e.Project(t, "acme/json", "2.0.0", ""))
	e2e.Must(t, s.Stop())
	const policy = "[[approval]]\nindex = 'main'\nactions = ['publish']\nmethod = 'quorum'\nvoters = ['ada', 'grace', 'edsger']\nneeded = 2\n"
	e2e.Must(t, os.WriteFile(s.PolicyFile, []byte(policy), 0o600))
	s.Serve(t)
	s.Try(t, "granary", "publish", e2e.Project(t, "acme/json", "1.1.0", `summary = "Read and write JSON"`))

	tab := visit(t, s, ada, "/ui/questions?show=mine")
	tab.Expect("#questions", "acme/json 1.1.0", "waits for you")
	submit(t, tab, 200, "#questions a")
	link := tab.URL()
	path := strings.TrimPrefix(link, s.URL)
	equal(t, link, e2e.JSON[api.Questions](t, s.API(t, ada, "GET", "/questions", "")).Questions[0].Link)

	file := browser.Eval[string](tab, `document.querySelector("[data-file]").pathname`)
	reply := page(t, s, ada, file)
	if !strings.HasSuffix(file, string(index.Sum([]byte(reply.Body)))) ||
		!strings.HasPrefix(reply.Header.Get("Content-Disposition"), "attachment") {
		t.Errorf("the staged file came as %s", reply)
	}
	statuses := fmt.Sprint(page(t, s, linus, file).Status,
		page(t, s, linus, path+"/changes/1").Status, page(t, s, ada, path+"/changes/2").Status)
	equal(t, statuses, "403 403 404")
	submit(t, tab, 200, "[data-changes]")
	tab.Expect("main", "Compared with 1.0.0", "src/main.txt", "acme/json 1.1.0")
	tab.Audit("question-changes")
	submit(t, tab, 200, "#back")

	tab.Click(`[value="+1"]`)
	submit(t, tab, 200, "#vote button", "#comment", hostile)
	inert(t, tab, "#votes")
	equal(t, tab.Text("#comment"), hostile)
	submit(t, tab, 200, "#vote button", "#comment", "Built it from the tag; the digests match.\nThe tests pass on Linux and macOS.")
	s.As(linus).Run(t, "granary", "vote", link, "-0", "--comment", "I would have waited for the parser's fix.")
	audit(t, tab, path, "question")
	tab.Expect(".tally", "Quorum", "grace, edsger")
	equal(t, tab.Text(".tally .good dd"), "1")
	equal(t, strings.TrimSpace(s.Granary(t, "previous", "acme/json", "2.0.0")), "1.0.0")

	plain := browser.New(t, s.URL).WithoutScripts().LogIn(grace)
	plain.Open(path)
	plain.Click(`[value="+1"]`)
	submit(t, plain, 200, "#vote button")
	plain.Expect("#resolution", "Approved", "Carried out in commit")
	equal(t, strings.TrimSpace(s.Granary(t, "previous", "acme/json", "2.0.0")), "1.1.0")

	stranger := visit(t, s, "", "/ui/questions?show=closed")
	submit(t, stranger, 200, "#questions a")
	lacks(t, stranger, "main form, [data-file]")
	stranger.Audit("question-resolved")
}

func TestAskEditVetoAndWithdraw(t *testing.T) {
	s := e2e.Start(t, e2e.Options{})
	grace := s.User(t, "grace", "acme=publisher")
	tab := visit(t, s, s.User(t, "ada", "acme=publisher"), "/ui/questions/new")
	tab.Click("[value=lazy-consensus]")
	tab.Click("[name=private]")
	submit(t, tab, 400, "#question .primary", "#title", hostile, "#description", hostile, "#duration", "a while")
	equal(t, tab.Text("#description")+tab.Text("[name=method]:checked"), hostile+"lazy-consensus")
	tab.Audit("question-new")
	submit(t, tab, 200, "#question .primary", "#duration", "5d")
	inert(t, tab, "h1")
	inert(t, tab, "#description")
	path := strings.TrimPrefix(tab.URL(), s.URL)
	equal(t, fmt.Sprint(page(t, s, "", path).Status), "404")
	tab.Open("/ui/questions")
	inert(t, tab, "#questions")

	tab.Open(path)
	tab.Click("#edit summary")
	submit(t, tab, 200, "#edit button", "#title", "Drop support for 1.x?", "#background", "It has had no release for two years.")
	tab.Expect("h1", "Drop support for 1.x?")
	s.As(grace).Run(t, "granary", "question", "ask", "Move the docs into their own repository?")
	audit(t, tab, "/ui/questions", "questions")

	voter := visit(t, s, grace, path)
	lacks(t, voter, "#edit, #withdraw")
	voter.Click(`[value="-1"]`)
	submit(t, voter, 400, "#vote button")
	submit(t, voter, 200, "#vote button", "#comment", "We still run it in production.")
	if voter.Has("#resolve") {
		status(t, voter, voter.Confirm("#resolve button"), 200)
	}
	equal(t, voter.Text("[data-outcome]"), "vetoed")

	voter.Open("/ui/questions")
	submit(t, voter, 200, "#questions a")
	status(t, voter, voter.Confirm("#withdraw button"), 200)
	equal(t, voter.Text("[data-outcome]"), "withdrawn")
}
