package releases

import (
	"database/sql"
	"fmt"
	"io/fs"
	"net/http"
	"path/filepath"
	"reflect"
	"strings"
	"testing"

	_ "modernc.org/sqlite"

	"github.com/granary/granary/cmd/internal/e2e"
	"github.com/granary/granary/cmd/internal/e2e/sample"
	"github.com/granary/granary/index"
	"github.com/granary/granary/index/client"
	"github.com/granary/granary/index/repo"
	"github.com/granary/granary/publisher/api"
)

const twoPeople = `
[[approval]]
index = "*"
actions = ["publish", "revoke", "transfer"]
method = "quorum"
needed = 2
voters = ["admin", "ada", "bob"]
`

// registry is a service whose admin asks, and where ada and bob publish for acme.
type registry struct {
	*e2e.Service
	ada, bob string // login tokens
}

func start(t *testing.T, policy string) registry {
	return startWith(t, e2e.Options{Policy: policy, Alone: true})
}

func startWith(t *testing.T, options e2e.Options) registry {
	options.Identities = []string{"acme", "other"}
	s := e2e.Start(t, options)
	return registry{s, s.User(t, "ada", "acme=publisher"), s.User(t, "bob", "acme=publisher")}
}

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func same[T any](t *testing.T, what string, got, want T) {
	t.Helper()
	if !reflect.DeepEqual(got, want) {
		t.Errorf("%s: got %v, want %v", what, got, want)
	}
}

func contains(t *testing.T, text, want string) {
	t.Helper()
	if !strings.Contains(text, want) {
		t.Errorf("want %q in:\n%s", want, text)
	}
}

func (r registry) call(t *testing.T, token, method, path, body string, status int) string {
	t.Helper()
	reply := e2e.HTTP(t, method, r.URL+"/api/v1"+path, token, body)
	if reply.Status != status {
		t.Fatalf("%s %s: got %s, want %d", method, path, reply, status)
	}
	return reply.Body
}

// linkIn returns the ID of the question that some output links to.
func (r registry) linkIn(t *testing.T, output string) string {
	t.Helper()
	const length = 16
	_, rest, _ := strings.Cut(strings.Join(strings.Fields(output), ""), r.URL+"/ui/questions/") // some clients wrap lines
	if len(rest) < length {
		t.Fatalf("no link to a question in:\n%s", output)
	}
	return rest[:length]
}

func (r registry) vote(t *testing.T, token, id string, choice index.Choice) api.Question {
	t.Helper()
	return e2e.JSON[api.Question](t, r.API(t, token, http.MethodPut, "/questions/"+id+"/vote", fmt.Sprintf(`{"choice":%q}`, choice)))
}

func (r registry) pass(t *testing.T, id string) api.Question {
	t.Helper()
	r.vote(t, r.ada, id, index.PlusOne)
	return r.vote(t, r.bob, id, index.PlusOne)
}

func (r registry) question(t *testing.T, id string) api.Question {
	t.Helper()
	return e2e.JSON[api.Question](t, r.API(t, r.Token, http.MethodGet, "/questions/"+id, ""))
}

// ended waits until a question has been decided and carried out.
func (r registry) ended(t *testing.T, id string) (q api.Question) {
	t.Helper()
	e2e.Eventually(t, "waiting for the question to end", func() error {
		if q = r.question(t, id); q.Outcome == index.Open || q.Pending {
			return fmt.Errorf("%+v", q)
		}
		return nil
	})
	return q
}

// history returns the operations of each of main's commits that has some on packages.
func (r registry) history(t *testing.T) (commits [][]index.Op) {
	repository := must(repo.Open(filepath.Join(r.Data, "indexes", "main.git")))
	defer repository.Close()
	for _, id := range must(repository.Log(t.Context(), "", must(repository.Ref()))) {
		if ops := must(must(repository.At(id)).Ops()); ops[0].OnPackage() {
			commits = append(commits, ops)
		}
	}
	return commits
}

func (r registry) verify(t *testing.T) { t.Helper(); r.Granary(t, "verify", "--data", r.Data) }

func (r registry) database(t *testing.T) *sql.DB {
	database := must(sql.Open("sqlite", filepath.Join(r.Data, "registry.db")+"?_pragma=busy_timeout(60000)"))
	t.Cleanup(func() { _ = database.Close() })
	return database
}

func (r registry) auditRows(t *testing.T, kind string) (count int) {
	e2e.Must(t, r.database(t).QueryRow(`SELECT COUNT(*) FROM audit WHERE type = ?`, kind).Scan(&count))
	return count
}

func (r registry) stagedFiles() (count int) {
	_ = filepath.WalkDir(filepath.Join(r.Data, "staging"), func(_ string, entry fs.DirEntry, err error) error { // it may not exist
		if err == nil && !entry.IsDir() {
			count++
		}
		return nil
	})
	return count
}

func manifestOf(p sample.Package) api.Manifest {
	return api.Manifest{FileName: p.FileName, Content: api.Content{SHA256: index.Sum(p.Data), Size: int64(len(p.Data))}}
}

// open opens a transaction of the admin's, and uploads nothing.
func (r registry) open(t *testing.T, packages ...sample.Package) (opened api.Transaction) {
	t.Helper()
	var request api.NewTransaction
	for _, p := range packages {
		request.Releases = append(request.Releases, manifestOf(p))
	}
	service := client.Service{URL: r.URL, Token: r.Token}
	e2e.Must(t, service.Call(t.Context(), http.MethodPost, client.IndexPath("main", "transactions"), request, &opened))
	return opened
}

func filePath(id string, p sample.Package) string {
	return "/transactions/" + id + "/files/" + string(index.Sum(p.Data))
}

func (r registry) upload(t *testing.T, id string, packages ...sample.Package) {
	t.Helper()
	for _, p := range packages {
		r.call(t, r.Token, http.MethodPut, filePath(id, p), string(p.Data), http.StatusOK)
	}
}
