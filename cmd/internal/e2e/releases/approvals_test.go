package releases

import (
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/granary/granary/cmd/internal/e2e"
	"github.com/granary/granary/cmd/internal/e2e/sample"
	"github.com/granary/granary/index"
	"github.com/granary/granary/publisher/api"
)

func TestNpmPublishIsInstallableOnlyAfterTheSecondVote(t *testing.T) {
	t.Parallel()
	r := start(t, twoPeople)
	project := e2e.Files(t, sample.Files{"package.json": `{"name":"@acme/demo","version":"1.0.0"}`, "index.js": "42"})
	npm := e2e.NodeShell(t, r.URL+"/main/npm/", r.Token).In(project)
	published := npm.Try(t, "npm", "publish")
	e2e.Must(t, published.Err)
	id := r.linkIn(t, published.String())

	path := r.As(r.ada).Run(t, "granary", "question", "download", id, "--out", t.TempDir())
	same(t, "the question for the same bytes", r.linkIn(t, r.Granary(t, "publish", path)), id)
	digest := index.Sum(must(os.ReadFile(path)))
	for token, status := range map[string]int{"": http.StatusUnauthorized, r.User(t, "eve", "acme=admin"): http.StatusForbidden} {
		r.call(t, token, http.MethodGet, "/questions/"+id+"/files/"+string(digest), "", status)
	}
	same(t, "the blob's status", e2e.HTTP(t, http.MethodGet, r.URL+"/main/"+index.BlobPath(digest), "", "").Status, http.StatusNotFound)

	r.vote(t, r.Token, id, index.PlusOne) // the asker's does not count
	contains(t, r.As(r.ada).Run(t, "granary", "vote", id, "+1"), "1 for, 0 against")
	consumer := e2e.NodeShell(t, r.URL+"/main/npm/", "").In(e2e.Files(t, sample.Files{"package.json": `{"private":true}`}))
	consumer.Fails(t, "404", "npm", "install", "@acme/demo")
	contains(t, r.As(r.bob).Run(t, "granary", "vote", r.URL+"/ui/questions/"+id, "+1"), "approved")
	consumer.Run(t, "npm", "install", "@acme/demo")
	same(t, "what was installed", string(must(os.ReadFile(filepath.Join(consumer.Dir, "node_modules/@acme/demo/index.js")))), "42")

	contains(t, r.Granary(t, "publish", path), "is already in main")
	op := r.history(t)[0][0]
	same(t, "who asked, and the votes committed", []any{op.By, op.Tally.Votes},
		[]any{"admin", []index.Vote{{Voter: "ada", Choice: "+1"}, {Voter: "bob", Choice: "+1"}}})
	same(t, "staged files", r.stagedFiles(), 0)
	r.verify(t)
}

func TestOtherClientsShowTheLink(t *testing.T) {
	t.Parallel()
	r := start(t, twoPeople)
	token := r.AccessToken(t, "--scope", "publish", "--identity", "acme")
	twine := e2e.PythonShell(t, r.URL+"/main/pypi/simple/").With("TWINE_REPOSITORY_URL="+r.URL+"/main/pypi/legacy/",
		"TWINE_USERNAME=__token__", "TWINE_PASSWORD="+token)
	uploaded := twine.Try(t, "twine", "upload", "--verbose", sample.Wheel("acme-a", "1.0", nil).Save(t))
	e2e.Must(t, uploaded.Err)
	same(t, "the outcome", r.pass(t, r.linkIn(t, uploaded.String())).Outcome, index.Approved)

	// cargo waits a minute for its crate, so the votes come while it does.
	crate := e2e.Files(t, sample.Files{
		"Cargo.toml": "[package]\nname = 'acme-a'\nversion = '1.0.0'\nedition = '2021'", "src/lib.rs": "",
	})
	cargo := e2e.Shell{}.With("CARGO_HOME="+t.TempDir(), "CARGO_REGISTRIES_G_INDEX=sparse+"+r.URL+"/main/cargo/",
		"CARGO_REGISTRIES_G_TOKEN="+token).In(crate)
	publishing := e2e.Background(t, cargo.Command(t, "cargo", "publish", "--registry", "g", "--no-verify"), "")
	publishing.Await(t, func() error {
		if !strings.Contains(publishing.Log(), "cargo need not wait") {
			return os.ErrNotExist
		}
		return nil
	})
	same(t, "the outcome", r.pass(t, r.linkIn(t, publishing.Log())).Outcome, index.Approved)
	r.verify(t)
}

func TestVetoesDeadlinesAndChangedCircumstances(t *testing.T) {
	t.Parallel()
	const rules = `
[[approval]]
packages = ["acme/strict"]
actions = ["publish"]
method = "unanimous"
needed = 2
voters = ["admin", "ada", "bob"]

[[approval]]
packages = ["acme/lazy", "acme/ignored"]
actions = ["publish"]
method = "lazy-consensus"
voters = ["ada"]
duration = "1s"

[[approval]]
packages = ["acme/ignored"]
actions = ["publish"]
method = "simple-majority"
voters = ["bob"]
duration = "1s"
`
	r := start(t, rules)
	publish := func(token, name, version string) string {
		return r.linkIn(t, r.As(token).Run(t, "granary", "publish", e2e.Project(t, name, version, "")))
	}
	lazy, ignored := publish(r.Token, "acme/lazy", "1.0.0"), publish(r.Token, "acme/ignored", "1.0.0")
	contains(t, r.Granary(t, "publish", e2e.Project(t, "acme/free", "1.0.0", "")), "Published")
	contains(t, r.Granary(t, "publish", "--dry-run", e2e.Project(t, "acme/strict", "0.1.0", "")), "would wait for approval")

	vetoed := publish(r.Token, "acme/strict", "1.0.0")
	r.vote(t, r.ada, vetoed, index.PlusOne)
	r.Fails(t, "the outcome can still change", "granary", "question", "resolve", vetoed)
	r.As(r.ada).Fails(t, "needs a reason", "granary", "vote", vetoed, "-1")
	r.As(r.ada).Run(t, "granary", "vote", vetoed, "-1", "--comment", "No.")
	contains(t, r.As(r.ada).Run(t, "granary", "vote", vetoed, "--comment", "It crashes."), "-1 ada: It crashes.")
	contains(t, r.Granary(t, "question", "resolve", vetoed), "vetoed")
	r.As(r.bob).Fails(t, "has ended", "granary", "vote", vetoed, "+1")

	cy := r.User(t, "cy", "acme=publisher")
	orphan := publish(cy, "acme/strict", "2.0.0")
	r.Granary(t, "member", "remove", "acme", "cy")
	r.pass(t, orphan)
	r.vote(t, r.Token, orphan, index.PlusZero)
	contains(t, r.Granary(t, "question", "resolve", orphan), "where cy lacks the role publisher")

	same(t, "outcomes at the deadline", []index.Outcome{r.ended(t, lazy).Outcome, r.ended(t, ignored).Outcome},
		[]index.Outcome{index.Approved, index.InsufficientVotes})
	outdated := publish(r.Token, "acme/strict", "3.0.0")
	e2e.Must(t, r.Stop())
	e2e.Must(t, os.WriteFile(r.PolicyFile, []byte(twoPeople), 0o600))
	r.Serve(t)
	contains(t, r.ended(t, outdated).Note, "the approval rules changed")
	same(t, "commits on packages, and questions", []int{len(r.history(t)), r.auditRows(t, "question.open")}, []int{2, 5})
	r.verify(t)
}

func TestPrivateAndFreeStandingQuestions(t *testing.T) {
	t.Parallel()
	r := start(t, twoPeople)
	eve, reader := r.User(t, "eve", "other=admin"), r.User(t, "reader", "acme=reader")
	release := r.linkIn(t, r.Granary(t, "publish", "--private", e2e.Project(t, "acme/secret", "1.0.0", "")))
	secret := r.linkIn(t, r.As(r.ada).Run(t, "granary", "question", "ask", "A secret plan?", "--private"))
	public := r.linkIn(t, r.As(r.ada).Run(t, "granary", "question", "ask", "Move on?", "--voter", "bob"))
	for _, id := range []string{release, secret} {
		for token, status := range map[string]int{"": http.StatusNotFound, eve: http.StatusNotFound, reader: http.StatusOK} {
			r.call(t, token, http.MethodGet, "/questions/"+id, "", status)
		}
		r.call(t, eve, http.MethodPut, "/questions/"+id+"/vote", `{"choice":"+1"}`, http.StatusNotFound)
	}
	feed := e2e.HTTP(t, http.MethodGet, r.URL+"/api/v1/questions/feed", r.Token, "")
	for _, body := range []string{feed.Body, r.As(eve).Run(t, "granary", "question", "list", "--json")} {
		if list := e2e.JSON[api.Questions](t, body).Questions; len(list) != 1 || list[0].ID != public {
			t.Errorf("outsiders see %s", body)
		}
	}
	contains(t, feed.Header.Get("Cache-Control"), "public, max-age")
	again := e2e.HTTP(t, http.MethodGet, r.URL+"/api/v1/questions/feed", "", "", "If-None-Match", feed.Header.Get("ETag"))
	same(t, "an unchanged feed", again.Status, http.StatusNotModified)
	page := e2e.JSON[api.Questions](t, r.API(t, reader, http.MethodGet, "/questions?limit=2", ""))
	secondPage := e2e.JSON[api.Questions](t, r.API(t, reader, http.MethodGet, fmt.Sprint("/questions?limit=2&before=", page.Next), ""))
	same(t, "the second page", secondPage.Questions[0].ID, release)

	r.pass(t, release)
	log := r.Run(t, "git", "--git-dir", filepath.Join(r.Data, "indexes", "main.acme.private.git"), "log", "-1")
	if !strings.Contains(log, `"counts":[{"for":2,`) || strings.Contains(log, `"voter"`) {
		t.Errorf("a private tally holds counts alone:\n%s", log)
	}

	r.As(r.bob).Fails(t, "only ada, who asked", "granary", "question", "edit", public, "--title", "Mine")
	r.As(r.bob).Fails(t, "only ada, who asked", "granary", "question", "withdraw", secret)
	r.As(r.AccessToken(t, "--scope", "publish", "--user", "bob")).Fails(t, "use a login token", "granary", "vote", public, "+1")
	contains(t, r.As(r.ada).Run(t, "granary", "question", "edit", public, "--title", "Move on now?"), "Move on now?")
	contains(t, r.As(r.ada).Run(t, "granary", "question", "withdraw", secret), "withdrawn")
	contains(t, r.As(eve).Run(t, "granary", "vote", public, "-0"), "-0 eve (not binding)")
	contains(t, r.As(r.bob).Run(t, "granary", "vote", public, "+1", "--key", r.newKey(t)), "+1 bob (signed by")
	contains(t, r.As(r.ada).Run(t, "granary", "question", "resolve", public), "approved")
	r.verify(t)
}
