package releases

import (
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/granary/granary/cmd/internal/e2e"
	"github.com/granary/granary/cmd/internal/e2e/sample"
	"github.com/granary/granary/index"
)

func (r registry) newKey(t *testing.T) string {
	path := filepath.Join(t.TempDir(), "key.pem")
	r.Granary(t, "key", "generate", path)
	return path
}

// consumer is a project that needs acme/json.
func (r registry) consumer(t *testing.T) e2e.Shell {
	return r.With("GRANARY_HOME=" + t.TempDir()).In(e2e.Files(t, sample.Files{"granary.toml": "[dependencies]\n\"acme/json\" = \"^1.0.0\""}))
}

func lockOf(project e2e.Shell) string {
	return string(must(os.ReadFile(filepath.Join(project.Dir, "granary.lock"))))
}

func TestSigningThroughKeyChangesAndATransfer(t *testing.T) {
	t.Parallel()
	r := start(t, "")
	second, third := r.newKey(t), r.newKey(t)
	release := func(version string) string { return e2e.Project(t, "acme/json", version, "") }
	r.Granary(t, "publish", release("1.0.0"))
	project := r.consumer(t)
	project.Run(t, "granary", "install")

	own := e2e.JSON[struct{ ID, File string }](t, r.Granary(t, "key", "generate", "--json"))
	r.As(r.ada).Fails(t, "only an admin of the identity", "granary", "key", "set", "acme", "--add", own.File)
	set := r.Try(t, "granary", "key", "set", "acme", "--add", "admin="+own.File+".pub", "--add", "ada="+second+".pub", "--threshold", "2")
	contains(t, set.String(), "1 earlier releases lack signatures")
	project.Run(t, "granary", "update") // it keeps what it has, and pins the keys
	contains(t, lockOf(project), own.ID)
	r.consumer(t).Fails(t, "they can sign it with `granary key sign`", "granary", "install")
	r.Fails(t, "requires 1 of its maintainers' keys", "granary", "download", "acme/json", "1.0.0")
	r.Granary(t, "key", "sign", "acme/json", "1.0.0")
	r.consumer(t).Run(t, "granary", "install")

	for _, flags := range [][]string{nil, {"--key", third}, {"--private"}, {"--atomic"}} {
		r.Fails(t, "publish it with `granary publish --sign`", "granary", append([]string{"publish", release("1.1.0")}, flags...)...)
	}
	tarball, wheel := sample.Npm("@acme/a", "1.0.0", nil), sample.Wheel("acme-a", "1.0", nil)
	viaNpm := e2e.HTTP(t, http.MethodPut, r.URL+"/main/npm/@acme%2fa", r.Token, string(tarball.NpmBody("latest")))
	contains(t, viaNpm.Body, "granary publish --sign")
	contentType, form := wheel.Form()
	viaTwine := e2e.HTTP(t, http.MethodPost, r.URL+"/main/pypi/legacy/", r.ada, string(form), "Content-Type", contentType)
	contains(t, viaTwine.Body, "granary publish --sign")
	gren := e2e.Files(t, sample.Files{
		"README.md":  "# G",
		"src/G.gren": "module G exposing (x)\n\nx = 1\n",
		"gren.json": `{"type":"package","platform":"common","name":"acme/g",
		"summary":"G","license":"MIT","version":"1.0.0","exposed-modules":["G"],"gren-version":"0.6.0 <= v < 0.7.0","dependencies":{}}`,
	})
	r.As(r.ada).Run(t, "granary", "publish", "--sign", release("1.1.0"), tarball.Save(t), wheel.Save(t), sample.Sdist(wheel).Save(t), gren)

	sheet := filepath.Join(t.TempDir(), "signatures.json")
	rotate := []string{"key", "set", "acme", "--remove", "admin", "--add", third}
	r.Fails(t, "must be signed by 2 of the keys of list 1", "granary", rotate...)
	r.Fails(t, "must be signed by 2 of the keys of list 1", "granary", "key", "drop", "acme")
	r.As("").Run(t, "granary", append(rotate, "--collect", sheet, "--key", second, "--sign-only")...)
	r.Granary(t, append(rotate, "--collect", sheet)...)
	project.Fails(t, "acme/json 1.1.0: the identity acme requires", "granary", "update") // its key is gone
	r.Granary(t, "key", "sign", "--identity", "acme", "--key", third)
	contains(t, project.Try(t, "granary", "update").String(), "the keys of acme changed from list 1 to list 2")
	if lock := lockOf(project); strings.Contains(lock, own.ID) || !strings.Contains(lock, `"1.1.0"`) {
		t.Errorf("the lockfile did not follow:\n%s", lock)
	}

	transfer := []string{"transfer", "acme/json", "--to", "other", "--yes", "--key", second}
	r.Fails(t, "2 of the keys of acme must sign this, and 1 did", "granary", transfer...)
	r.Granary(t, append(transfer, "--key", third)...)
	r.Granary(t, "publish", release("1.2.0"))
	project.Run(t, "granary", "update")
	contains(t, lockOf(project), `"owner": "other"`)
	project.Run(t, "granary", "install", "--locked", "--offline")
	r.Granary(t, "key", "drop", "acme", "--key", second, "--key", third)
	r.Granary(t, "publish", e2e.Project(t, "acme/free", "1.0.0", ""))
	project.Run(t, "granary", "add", "acme/free")
	if lock := lockOf(project); strings.Contains(lock, `"keys"`) {
		t.Errorf("a signed drop leaves the pin:\n%s", lock)
	}
	r.verify(t)
}

func TestVotersAddTheMissingSignatures(t *testing.T) {
	t.Parallel()
	r := start(t, twoPeople)
	own, adas := r.newKey(t), r.newKey(t)
	r.Granary(t, "key", "set", "acme", "--add", own, "--add", adas, "--per-file", "2", "--threshold", "2", "--key", own)
	project := e2e.Project(t, "acme/json", "1.0.0", "")
	r.Fails(t, "granary publish --sign", "granary", "publish", project)
	id := r.linkIn(t, r.Granary(t, "publish", project, "--key", own))
	q := r.pass(t, id)
	same(t, "the outcome without a second signature", q.Outcome, index.Open)
	contains(t, q.Note, "signatures are missing")

	review := t.TempDir()
	vote := []string{"vote", id, "+1", "--sign", "--key", adas, "--reviewed", review}
	r.As(r.ada).Fails(t, "was not reviewed", "granary", vote...)
	r.As(r.ada).Run(t, "granary", "question", "download", id, "--out", review)
	contains(t, r.As(r.ada).Run(t, "granary", vote...), "approved")
	r.consumer(t).Run(t, "granary", "install")

	id = r.linkIn(t, r.Granary(t, "transfer", "acme/json", "--to", "other", "--yes", "--key", own))
	r.As(r.ada).Run(t, "granary", "vote", id, "+1", "--key", adas)
	if q := r.vote(t, r.bob, id, index.PlusOne); q.Commit == "" || r.history(t)[1][0].Tally.Votes[0].Key == nil {
		t.Errorf("want a transfer with ada's signed vote, got %+v", q)
	}
	r.verify(t)
}

func TestPromotionCarriesSignaturesAndMeetsTheRules(t *testing.T) {
	t.Parallel()
	r := start(t, strings.NewReplacer(`"*"`, `"stable*"`, `"publish", "revoke", "transfer"`, `"promote"`).Replace(twoPeople))
	key := r.newKey(t)
	r.Granary(t, "index", "create", "staging", "--private")
	r.Granary(t, "index", "create", "stable")
	r.Granary(t, "index", "edit", "stable", "--title", "Stable")
	gitDir := filepath.Join(r.Data, "indexes", "stable.git")
	beforeAndAfter := r.Run(t, "git", "--git-dir", gitDir, "show", "HEAD~1:index.json", "HEAD:index.json")
	contains(t, beforeAndAfter, `"quorum"`)
	r.Granary(t, "key", "set", "acme", "--index", "stable", "--add", key, "--key", key)
	r.Granary(t, "publish", "--index", "staging", e2e.Project(t, "acme/json", "1.0.0", ""))
	r.Granary(t, "publish", "--index", "staging", "--key", key, e2e.Project(t, "acme/json", "1.1.0", ""))

	r.Fails(t, "sign it in the index that it comes from", "granary", "promote", "acme/json", "1.0.0", "--index", "staging", "--to", "stable")
	id := r.linkIn(t, r.Granary(t, "promote", "acme/json", "1.1.0", "--index", "staging", "--to", "stable"))
	r.call(t, "", http.MethodGet, "/questions/"+id, "", http.StatusNotFound)
	r.As(r.ada).Run(t, "granary", "question", "download", id)
	r.pass(t, id)
	project := r.consumer(t)
	project.Run(t, "granary", "install", "--index", "stable")
	contains(t, lockOf(project), `"keys"`)

	// An index in front of the pinned one is no way around the keys.
	r.Granary(t, "index", "create", "front", "--base", "stable")
	r.Granary(t, "publish", "--index", "front", e2e.Project(t, "acme/json", "1.2.0", ""))
	project.Fails(t, "acme/json 1.2.0: the identity acme requires", "granary", "update", "--index", "front")
	r.verify(t)
}
