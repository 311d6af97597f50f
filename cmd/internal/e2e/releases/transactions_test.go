package releases

import (
	"archive/tar"
	"archive/zip"
	"bytes"
	"encoding/json"
	"io"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/granary/granary/cmd/internal/e2e"
	"github.com/granary/granary/cmd/internal/e2e/sample"
	"github.com/granary/granary/index"
	"github.com/granary/granary/publisher/api"
)

func TestAtomicPublishOfSeveralFormats(t *testing.T) {
	t.Parallel()
	r := start(t, "")
	paths := []string{
		sample.Npm("@acme/a", "2.0.0", nil).Save(t), sample.Npm("@acme/a", "1.0.0", nil).Save(t), sample.Wheel("acme-a", "1.0", nil).Save(t),
		sample.Crate("acme-a", "1.0.0").Save(t), e2e.Project(t, "acme/a", "1.0.0", ""),
	}
	publish := slices.Concat([]string{"publish", "--atomic", "--identity", "acme"}, paths)
	contains(t, r.Granary(t, append(publish, "--dry-run")...), "Would publish acme/a 1.0.0")
	r.As(r.ada).Fails(t, "nothing was published", "granary", append(publish, e2e.Project(t, "other/b", "1.0.0", ""))...)
	same(t, "commits, staged files and transactions after a dry run and a refusal",
		[]int{len(r.history(t)), r.stagedFiles(), strings.Count(r.Granary(t, "transaction", "list", "--all"), "\n")}, []int{0, 0, 0})

	r.Granary(t, publish...)
	again := r.Try(t, "granary", publish...).String()
	contains(t, again, "uploading 0 of 5 files")
	contains(t, again, "acme/a 1.0.0 is already in main")
	if commits := r.history(t); len(commits) != 1 || len(commits[0]) != len(paths) || r.stagedFiles() != 0 {
		t.Errorf("want one commit of all, and nothing staged; got %v", commits)
	}
	contains(t, e2e.HTTP(t, http.MethodGet, r.URL+"/main/npm/@acme/a", "", "").Body, `"latest":"2.0.0"`)
	r.verify(t)
}

func TestTransactionsBelongToTheirOpenerAndTellNothingPrivate(t *testing.T) {
	t.Parallel()
	r := start(t, "[transactions]\nopen_per_user = 3\nquota = \"100KB\"")
	public := sample.Npm("@acme/public", "1.0.0", nil)
	secret := sample.Npm("@other/secret", "1.0.0", nil)
	shared := sample.Npm("@acme/shared", "1.0.0", nil)
	r.Granary(t, "publish", public.Save(t))
	r.Granary(t, "publish", "--private", secret.Save(t))
	same(t, "needed", r.open(t, public, secret).Needed, []index.Digest{index.Sum(secret.Data)})

	first, second := r.open(t, shared), r.open(t, shared)
	r.call(t, r.Token, http.MethodPut, filePath(first.ID, shared), string(public.Data), http.StatusBadRequest)
	r.call(t, r.Token, http.MethodPut, filePath(first.ID, public), string(public.Data), http.StatusNotFound)
	r.upload(t, first.ID, shared)
	r.Fails(t, "still needs 1 of its files", "granary", "transaction", "close", second.ID)
	r.upload(t, second.ID, shared)
	r.Fails(t, "3 open transactions, which is the limit", "granary", "transaction", "open")
	for _, verb := range []string{"status", "close", "abandon"} {
		r.As(r.ada).Fails(t, "ada has no transaction", "granary", "transaction", verb, second.ID)
	}
	r.Granary(t, "transaction", "abandon", first.ID) // must leave the file to the second
	closed := r.Granary(t, "transaction", "close", second.ID)
	contains(t, closed, "Published @acme/shared 1.0.0")
	same(t, "closing again", r.Granary(t, "transaction", "close", second.ID), closed)

	adas := r.As(r.ada).Run(t, "granary", "transaction", "open")
	r.As(r.ada).Run(t, "granary", "transaction", "add", adas, e2e.Project(t, "acme/late", "1.0.0", ""))
	huge := `{"releases":[{"fileName":"a.tgz","size":200000,"sha256":"` + strings.Repeat("0", 64) + `"}]}`
	contains(t, r.call(t, r.ada, http.MethodPost, "/transactions/"+adas+"/releases", huge, http.StatusRequestEntityTooLarge), "over the quota")
	r.Granary(t, "member", "remove", "acme", "ada")
	r.As(r.ada).Fails(t, "lacks the role publisher", "granary", "transaction", "close", adas)
	r.As(r.ada).Fails(t, "only an instance admin", "granary", "transaction", "list", "--all")
	contains(t, r.Granary(t, "transaction", "list", "--all"), adas)
	r.Granary(t, "transaction", "abandon", adas)
	same(t, "staged files", r.stagedFiles(), 0)
}

func TestBulkAndExport(t *testing.T) {
	t.Parallel()
	from, to := start(t, ""), start(t, "")
	var zipped bytes.Buffer
	archive, wheel := zip.NewWriter(&zipped), sample.Wheel("acme-a", "1.0", nil)
	for _, p := range []sample.Package{
		sample.Npm("@acme/a", "1.0.0", nil), sample.Npm("@acme/a", "2.0.0", nil), sample.Npm("@acme/a", "3.0.0", nil), wheel, sample.Sdist(wheel),
		sample.Gren("acme/g", "1.0.0"), sample.Generic("acme/a", "1.0.0", ""),
		sample.Crate("acme-a", "1.0.0"), sample.Module("example.com/acme/a", "v1.0.0"),
		sample.Npm("@nobody/b", "1.0.0", nil), {FileName: "broken.tgz", Data: []byte("no")}, {FileName: ".DS_Store"},
	} {
		must(must(archive.Create("dist/" + p.FileName)).Write(p.Data))
	}
	e2e.Must(t, archive.Close())
	const atomic = "/indexes/main/bulk?identity=acme&atomic=true"
	refusal := from.call(t, from.Token, http.MethodPost, atomic, zipped.String(), http.StatusBadRequest)
	contains(t, refusal, "nothing was published, because of broken.tgz")
	answer := from.call(t, from.Token, http.MethodPost, "/indexes/main/bulk?identity=acme", zipped.String(), http.StatusOK)
	summary := e2e.JSON[api.Summary](t, answer)
	if summary.Published != 9 || summary.Refused != 2 {
		t.Fatalf("got %s", must(json.Marshal(summary)))
	}

	key := from.newKey(t)
	for _, r := range []registry{from, to} {
		r.Granary(t, "key", "set", "acme", "--add", key, "--key", key)
	}
	from.Granary(t, "key", "sign", "--identity", "acme", "--key", key)
	from.Granary(t, "yank", "npm:@acme/a", "1.0.0", "--reason", "old", "--yes")
	from.Granary(t, "tag", "npm:@acme/a", "2.0.0", "latest")
	first, second := filepath.Join(t.TempDir(), "1.tar"), filepath.Join(t.TempDir(), "2.tar")
	from.Granary(t, "export", "--out", first)
	same(t, "published", strings.Count(to.Granary(t, "publish", "--bulk", "--atomic", first), "Published"), 9)
	to.Granary(t, "export", "--out", second)
	same(t, "what the copy exports", exported(t, second), exported(t, first))
	contains(t, exported(t, second), `"reason": "old"`)
	from.Fails(t, "no release that matches", "granary", "export", "cargo:nothing*", "--out", first)
	from.verify(t)
	to.verify(t)
}

func exported(t *testing.T, path string) string {
	file := must(os.Open(path))
	defer file.Close()
	archive := tar.NewReader(file)
	same(t, "the first entry", must(archive.Next()).Name, api.ManifestsFile)
	return string(must(io.ReadAll(archive)))
}
