package releases

import (
	"net/http"
	"strings"
	"sync"
	"testing"

	"github.com/granary/granary/cmd/internal/e2e"
	"github.com/granary/granary/index"
	"github.com/granary/granary/publisher/api"
)

func TestTwoInstancesShareATransactionAndCarryItOutOnce(t *testing.T) {
	t.Parallel()
	first := startWith(t, e2e.Options{Policy: twoPeople, Cluster: e2e.StartCluster(t)})
	second := registry{first.Twin(t), first.ada, first.bob}
	second.Serve(t)
	packages := version(0)
	transaction := first.open(t, packages...).ID
	first.upload(t, transaction, packages[:2]...)
	second.upload(t, transaction, packages[2:]...)
	contains(t, second.Granary(t, "transaction", "list"), transaction)

	// race sends each instance two requests at once, and returns the answers.
	race := func(method, path, body string, tokens ...string) (answers [4]string) {
		var all sync.WaitGroup
		for i, r := range []registry{first, second, second, first} {
			all.Go(func() {
				reply, _ := e2e.Send(method, r.URL+"/api/v1"+path, tokens[i%len(tokens)], body) // a failure leaves it empty
				answers[i] = reply.Body
			})
		}
		all.Wait()
		return answers
	}
	answers := race(http.MethodPut, "/transactions/"+transaction+"/close", "", first.Token)
	id := first.linkIn(t, answers[0])
	for _, answer := range answers {
		same(t, "the question of each close", first.linkIn(t, answer), id)
	}
	second.As(second.ada).Run(t, "granary", "question", "download", id)
	race(http.MethodPut, "/questions/"+id+"/vote", `{"choice":"+1"}`, first.ada, first.bob)
	race(http.MethodPost, "/questions/"+id+"/resolve", "", first.ada)
	if q := second.ended(t, id); q.Outcome != index.Approved || q.Failed || q.Commit == "" {
		t.Fatalf("%+v", q)
	}
	closed := e2e.JSON[api.Questions](t, second.API(t, first.ada, http.MethodGet, "/questions?state=closed&mine=true&index=main", ""))
	same(t, "questions", len(closed.Questions), 1)
	clone := t.TempDir()
	first.Run(t, "git", "clone", "-q", second.URL+"/main.git", clone)
	same(t, "operations that name the question", strings.Count(first.In(clone).Run(t, "git", "log"), id), parts)
	first.Granary(t, "verify", "--repo", clone, "--trust", first.Trust)
	if log := first.Log() + second.Log(); strings.Contains(log, "it is tried again") {
		t.Errorf("a chore failed:\n%s", log)
	}
}
