package releases

import (
	"context"
	"fmt"
	"io"
	"math/rand/v2"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/granary/granary/cmd/internal/e2e"
	"github.com/granary/granary/cmd/internal/e2e/sample"
	"github.com/granary/granary/index"
	"github.com/granary/granary/index/client"
	"github.com/granary/granary/publisher/api"
)

const parts = 4

// version is one release of each of several packages.
func version(round int) (packages []sample.Package) {
	for part := range parts {
		packages = append(packages, sample.Npm(fmt.Sprint("@acme/part", part), fmt.Sprintf("1.%d.0", round), nil))
	}
	return packages
}

// watch has a verifying reader look at the tree on disk, whether the service is up or not,
// and fails the test if the parts ever have different numbers of releases.
func (r registry) watch(t *testing.T) (stop func()) {
	ctx, cancel := context.WithCancel(t.Context())
	options := client.Options{Registry: filepath.Join(r.Data, "site"), Trust: must(os.ReadFile(r.Trust)), Home: t.TempDir()}
	look := func() {
		reader, counts := must(client.Open(options)), map[int]bool{}
		first := must(reader.Head(t.Context()))
		for part := range parts {
			switch record, err := reader.Record(t.Context(), "npm", fmt.Sprint("@acme/part", part)); {
			case index.CodeOf(err) == index.NotFound:
				counts[0] = true
			case err != nil:
				t.Errorf("the reader: %v", err)
			default:
				counts[len(record.Releases)] = true
			}
		}
		if len(counts) > 1 && must(reader.Head(t.Context())).Serial == first.Serial { // else it had to move on to a newer head
			t.Errorf("a reader saw part of a transaction: %v", counts)
		}
	}
	var watching sync.WaitGroup
	watching.Go(func() {
		for look(); ctx.Err() == nil; look() {
			time.Sleep(10 * time.Millisecond)
		}
	})
	stop = func() { cancel(); watching.Wait() }
	t.Cleanup(stop)
	return stop
}

// killDuring sends a request, kills the service within some time, and starts it again. It
// reports whether the request had succeeded.
func (r registry) killDuring(t *testing.T, within time.Duration, token, path, body string) bool {
	answered := make(chan bool)
	go func() {
		reply, err := e2e.Send(http.MethodPut, r.URL+"/api/v1"+path, token, body)
		answered <- err == nil && reply.Status < 300
	}()
	time.Sleep(rand.N(within))
	r.Kill()
	succeeded := <-answered
	r.Serve(t)
	return succeeded
}

func timed(step func()) time.Duration {
	began := time.Now()
	step()
	return time.Since(began)
}

func (r registry) wantWholeVersions(t *testing.T, rounds int) {
	t.Helper()
	commits := r.history(t)
	for _, ops := range commits {
		same(t, "operations in a commit", len(ops), parts)
	}
	same(t, "commits and audit rows", []int{len(commits), r.auditRows(t, "package.publish")}, []int{rounds, rounds * parts})
	e2e.Eventually(t, "emptying the staging store", func() error {
		if left := r.stagedFiles(); left > 0 {
			return fmt.Errorf("%d files are left", left)
		}
		return nil
	})
	r.verify(t)
}

func TestKillDuringUploadAndClose(t *testing.T) {
	t.Parallel()
	const rounds = 8
	r := start(t, "")
	stop := r.watch(t)
	var usual time.Duration
	for round := range rounds {
		packages := version(round)
		id := r.open(t, packages...).ID
		r.upload(t, id, packages[1:]...)
		if round == 0 {
			r.killInMidUpload(t, id, packages[0])
			afterKill := e2e.JSON[api.Transaction](t, r.API(t, r.Token, http.MethodGet, "/transactions/"+id, ""))
			same(t, "needed after the kill", afterKill.Needed, []index.Digest{index.Sum(packages[0].Data)})
		}
		r.upload(t, id, packages[0])
		closing := "/transactions/" + id + "/close"
		if round > 0 && r.killDuring(t, usual, r.Token, closing, "") {
			same(t, "commits after a close that was acknowledged", len(r.history(t)), round+1)
		}
		if took := timed(func() { r.API(t, r.Token, http.MethodPut, closing, "") }); round == 0 {
			usual = took
		}
	}
	stop()
	same(t, "rows of closing", r.auditRows(t, "transaction.close"), rounds)
	r.wantWholeVersions(t, rounds)
}

func (r registry) killInMidUpload(t *testing.T, id string, p sample.Package) {
	body, sender := io.Pipe()
	request := must(http.NewRequest(http.MethodPut, r.URL+"/api/v1"+filePath(id, p), body))
	request.Header.Set("Authorization", "Bearer "+r.Token)
	var sending sync.WaitGroup
	sending.Go(func() {
		if response, err := new(http.Transport).RoundTrip(request); err == nil {
			t.Errorf("half an upload got the answer %s", response.Status)
			response.Body.Close()
		}
	})
	half := p.Data[:len(p.Data)/2]
	must(sender.Write(half))
	e2e.Eventually(t, "waiting for half the file on disk", func() error {
		if len(sample.Copies(t, r.Data, half)) == 0 {
			return io.ErrUnexpectedEOF
		}
		return nil
	})
	r.Kill()
	sender.CloseWithError(io.ErrClosedPipe)
	sending.Wait()
	r.Serve(t)
}

// A proxy that lets one file through stands for a connection that breaks.
func TestAtomicPublishResumes(t *testing.T) {
	t.Parallel()
	r := start(t, "")
	publish := []string{"publish", "--atomic", "--jobs", "1"}
	for _, p := range version(0) {
		publish = append(publish, p.Save(t))
	}
	var uploads atomic.Int32
	forward := httputil.NewSingleHostReverseProxy(must(url.Parse(r.URL)))
	proxy := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, request *http.Request) {
		if strings.Contains(request.URL.Path, "/files/") && uploads.Add(1) > 1 {
			http.Error(w, `{"code":"unavailable","message":"cut off"}`, http.StatusInternalServerError)
		} else {
			forward.ServeHTTP(w, request)
		}
	}))
	defer proxy.Close()
	r.Fails(t, "run the same command again to resume", "granary", append(publish, "--registry", proxy.URL)...)
	r.Kill()
	r.Serve(t)
	contains(t, r.Try(t, "granary", publish...).String(), "uploading 3 of 4 files")
	same(t, "transactions opened", r.auditRows(t, "transaction.open"), 1)
	r.wantWholeVersions(t, 1)
}

func TestKillDuringResolve(t *testing.T) {
	t.Parallel()
	const rounds = 8
	r := start(t, twoPeople)
	stop := r.watch(t)
	var usual time.Duration
	for round := range rounds {
		packages := version(round)
		transaction := r.open(t, packages...).ID
		r.upload(t, transaction, packages...)
		id := r.linkIn(t, r.call(t, r.Token, http.MethodPut, "/transactions/"+transaction+"/close", "", http.StatusAccepted))
		r.vote(t, r.ada, id, index.PlusOne)
		if round == 0 {
			usual = timed(func() { r.vote(t, r.bob, id, index.PlusOne) })
		} else {
			acknowledged := r.killDuring(t, usual, r.bob, "/questions/"+id+"/vote", `{"choice":"+1"}`)
			if !acknowledged && len(r.question(t, id).Votes) < 2 {
				r.vote(t, r.bob, id, index.PlusOne) // it never arrived; otherwise the service must finish by itself
			}
		}
		if q := r.ended(t, id); q.Outcome != index.Approved || q.Failed || q.Commit == "" {
			t.Fatalf("round %d: %+v", round, q)
		}
	}
	stop()
	rows := []int{r.auditRows(t, "question.resolve"), r.auditRows(t, "question.carry_out")}
	same(t, "rows of resolving and carrying out", rows, []int{rounds, rounds})
	r.wantWholeVersions(t, rounds)
}

// Moving a tag is not harmless to repeat once it has moved on, so it shows a second run.
func TestAnActionThatLandedWithoutItsRowIsNotRepeated(t *testing.T) {
	t.Parallel()
	r := start(t, twoPeople)
	r.pass(t, r.linkIn(t, r.Granary(t, "publish", "--atomic", version(1)[0].Save(t), version(2)[0].Save(t))))
	first := r.pass(t, r.linkIn(t, r.Granary(t, "tag", "@acme/part0", "1.1.0", "stable")))
	r.pass(t, r.linkIn(t, r.Granary(t, "tag", "@acme/part0", "1.2.0", "stable")))
	r.Kill()
	must(r.database(t).Exec(`UPDATE questions SET pending = TRUE, due = 1, commit_id = '', serial = serial - 1 WHERE id = ?`, first.ID))
	r.Serve(t)
	var resolving sync.WaitGroup
	for range 4 {
		resolving.Go(func() {
			_, _ = e2e.Send(http.MethodPost, r.URL+"/api/v1/questions/"+first.ID+"/resolve", r.ada, "") // the outcome is checked below
		})
	}
	resolving.Wait()
	same(t, "the commit that it names", r.ended(t, first.ID).Commit, first.Commit)
	same(t, "commits", len(r.history(t)), 3)
}
