package operations

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"log"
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

	"github.com/granary/granary/cmd/internal/e2e"
	"github.com/granary/granary/cmd/internal/e2e/sample"
	"github.com/granary/granary/index"
	"github.com/granary/granary/index/client"
	"github.com/granary/granary/publisher/api"
)

func TestThreeInstancesKeepOneHistoryThroughKillsAndRestarts(t *testing.T) {
	t.Parallel()
	stores := e2e.StartCluster(t)
	first := e2e.Start(t, e2e.Options{Cluster: stores})
	instances := []*e2e.Service{first, first.Twin(t), first.Twin(t)}
	instances[1].Serve(t)
	instances[2].Serve(t)

	// Every writer sends the same versions, each with bytes of its own.
	var turn, refused atomic.Int64
	l := startLoad(t, 6, func(l *load, writer, round int) bool {
		target := instances[turn.Add(1)%3]
		receipt, status := upload(target, fmt.Sprint("acme/p", round%3), fmt.Sprintf("1.%d.%d", round, writer%3), fmt.Sprint(writer))
		switch status {
		case http.StatusOK:
			l.add(receipt)
		case http.StatusConflict:
			refused.Add(1)
		case 0, http.StatusServiceUnavailable:
			return false
		default:
			t.Errorf("a publish got %d", status)
		}
		return true
	})
	for _, mishap := range []func(){
		func() { instances[0].Kill(); l.await(t, 3); instances[0].Serve(t) },
		func() {
			stores.Postgres.Crash()
			awaitHealth(t, instances[1], api.Red, "database")
			stores.Postgres.Serve(t)
		},
		func() { instances[1].Kill(); e2e.Must(t, os.RemoveAll(instances[1].Data)); instances[1].Serve(t) },
		func() { stores.S3.Kill(); instances[2].Kill(); stores.S3.Serve(t); instances[2].Serve(t) },
	} {
		l.await(t, 6)
		mishap()
	}
	l.await(t, 6)
	l.stop()

	head := e2e.JSON[client.Receipt](t, first.API(t, first.Token, http.MethodPost, "/indexes/main/refresh", ""))
	for _, s := range instances {
		checkPresent(t, s, l.acknowledged())
		if ref := s.Run(t, "git", "ls-remote", s.URL+"/main.git", "main"); !strings.HasPrefix(ref, head.Commit) {
			t.Errorf("%s is at %s, not %s", s.URL, ref, head.Commit)
		}
	}
	checkWhole(t, instances[1], first.URL)
	rows, releases := audited(t, first, "package.publish"), 0
	for p := range 3 {
		for _, release := range record(t, first, fmt.Sprint("acme/p", p)).Releases {
			if releases++; rows[fmt.Sprintf("generic:acme/p%d %s", p, release.Version)] != 1 {
				t.Errorf("acme/p%d %s has not exactly one audit row", p, release.Version)
			}
		}
	}
	if len(rows) != releases || refused.Load() == 0 {
		t.Errorf("%d releases, %d in the audit log, %d conflicts", releases, len(rows), refused.Load())
	}
}

// gate stands between one instance and the bucket.
type gate struct {
	rule atomic.Pointer[func(*http.Request) (refuse bool)]
}

func gatedTwin(t *testing.T, s *e2e.Service) (*e2e.Service, *gate) {
	g, endpoint := new(gate), s.Cluster.S3.Settings.Endpoint
	target, _ := url.Parse(endpoint)
	proxy := httputil.NewSingleHostReverseProxy(target)
	proxy.ErrorLog = log.New(io.Discard, "", 0)
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if rule := g.rule.Load(); rule != nil && (*rule)(r) {
			w.WriteHeader(http.StatusForbidden)
		} else {
			proxy.ServeHTTP(w, r)
		}
	}))
	t.Cleanup(server.Close)
	twin := s.Twin(t)
	policy := strings.Replace(s.Cluster.Policy(), endpoint, server.URL, 1)
	twin.PolicyFile = filepath.Join(e2e.Files(t, map[string]string{"policy.toml": policy}), "policy.toml")
	twin.Serve(t)
	return twin, g
}

// hold stops the first PUT whose path has a part, until release says whether to refuse it.
func (g *gate) hold(t *testing.T, part string) (reached <-chan struct{}, release func(refuse bool)) {
	there, verdict := make(chan struct{}), make(chan bool, 1)
	var taken atomic.Bool
	rule := func(r *http.Request) bool {
		if r.Method != http.MethodPut || !strings.Contains(r.URL.Path, part) || taken.Swap(true) {
			return false
		}
		close(there)
		return <-verdict
	}
	g.rule.Store(&rule)
	var once sync.Once
	release = func(refuse bool) { once.Do(func() { verdict <- refuse }) }
	t.Cleanup(func() { release(true) })
	return there, release
}

func uploadLater(s *e2e.Service, name, version string) <-chan int {
	answer := make(chan int, 1)
	go func() { _, status := upload(s, name, version, ""); answer <- status }()
	return answer
}

func TestAnInstanceThatStallsOrDiesInMidCommitHarmsNothing(t *testing.T) {
	t.Parallel()
	s := e2e.Start(t, e2e.Options{Cluster: e2e.StartCluster(t)})
	slow, gate := gatedTwin(t, s)
	dropLocks := func() {
		e2e.Must(t, s.Cluster.Postgres.Exec(`SELECT pg_terminate_backend(pid) FROM pg_locks WHERE locktype = 'advisory' AND granted`))
	}

	// It loses its lock before the swap, and another commit takes its serial.
	reached, release := gate.hold(t, "/packs/")
	answer := uploadLater(slow, "acme/early", "1.0.0")
	<-reached
	dropLocks()
	publish(t, s, "acme/early", "2.0.0")
	if release(false); <-answer != http.StatusServiceUnavailable || len(record(t, slow, "acme/early").Releases) != 1 {
		t.Error("a commit made without the lock landed")
	}

	// Its swap seems to fail, and another commit follows it.
	reached, release = gate.hold(t, "/refs/")
	answer = uploadLater(slow, "acme/doubt", "1.0.0")
	<-reached
	dropLocks()
	publish(t, s, "acme/doubt", "2.0.0")
	if release(true); <-answer != http.StatusOK {
		t.Error("a commit that landed was not acknowledged")
	}

	// Its writes to the tree arrive after newer ones, and after a removal.
	for i, part := range []string{"/v1/packages/", "/v1/head.json"} {
		reached, release = gate.hold(t, part)
		version := fmt.Sprintf("1.%d.0", i)
		answer = uploadLater(slow, "acme/late", version)
		<-reached
		dropLocks()
		e2e.Eventually(t, "revoking", func() error {
			if status := revoke(s, "acme/late", version); status != http.StatusOK {
				return fmt.Errorf("status %d", status)
			}
			return nil
		})
		release(false)
		<-answer
		if state := record(t, slow, "acme/late").Releases[i].State; state != index.Revoked {
			t.Errorf("after a late write of %s the release is %s", part, state)
		}
	}

	// It dies after the swap. Nobody writes, and the tree is finished all the same.
	reached, release = gate.hold(t, "/v1/packages/")
	answer = uploadLater(slow, "acme/orphan", "1.0.0")
	<-reached
	slow.Kill()
	release(true)
	<-answer
	e2e.Eventually(t, "the takeover", func() error { return s.Try(t, "granary", "latest", "acme/orphan").Err })
	checkWhole(t, s, s.URL)
}

func TestEveryInstanceShowsWhatAnyAcknowledged(t *testing.T) {
	t.Parallel()
	a := e2e.Start(t, e2e.Options{Cluster: e2e.StartCluster(t)})
	b := a.Twin(t)
	b.Serve(t)
	pair := []*e2e.Service{a, b}
	for i := range 4 {
		publish(t, pair[i%2], "acme/json", fmt.Sprintf("1.%d.0", i))
		if got := len(record(t, pair[1-i%2], "acme/json").Releases); got != i+1 {
			t.Fatalf("the other instance shows %d of %d releases", got, i+1)
		}
		// The list of all packages trails, and the instance that would write it is overtaken.
		contentType, body := sample.Wheel(fmt.Sprint("wheel", i), "1.0", nil).Form()
		reply := e2e.HTTP(t, http.MethodPost, pair[i%2].URL+"/main/pypi/legacy/", a.Token, string(body), "Content-Type", contentType)
		if reply.Status != http.StatusOK {
			t.Fatal(reply)
		}
		get(t, pair[1-i%2], "/main/pypi/simple/")
	}
	for _, s := range pair {
		e2e.Eventually(t, "the list of all packages", func() error {
			if list := get(t, s, "/main/pypi/simple/").Body; strings.Count(list, "</a>") != 4 {
				return errors.New(list)
			}
			return nil
		})
	}

	a.Granary(t, "publish", e2e.Project(t, "acme/secret", "1.0.0", "private = true"))
	b.Granary(t, "latest", "acme/secret", "--index", "main.acme.private")
	for path := range e2e.Digests(t, a.Cluster.S3.Dir) {
		data, _ := os.ReadFile(filepath.Join(a.Cluster.S3.Dir, path))
		if bytes.Contains(data, []byte("PRIVATE KEY")) || strings.HasPrefix(path, "site/") && strings.Contains(path+string(data), "secret") {
			t.Errorf("the bucket gives away %s", path)
		}
	}

	// An index that is deleted and made again elsewhere is another index.
	a.Granary(t, "index", "create", "team")
	b.Granary(t, "publish", "--index", "team", e2e.Project(t, "acme/old", "1.0.0", ""))
	a.Granary(t, "index", "delete", "team", "--yes")
	if reply := get(t, b, "/team/v1/head.json"); reply.Status == http.StatusOK || strings.Contains(get(t, b, "/indexes.json").Body, "team") {
		t.Errorf("a deleted index is served: %s", reply)
	}
	b.Granary(t, "index", "create", "team")
	b.Granary(t, "index", "delete", "team", "--yes")
	b.Granary(t, "index", "create", "team")
	a.Granary(t, "publish", "--index", "team", e2e.Project(t, "acme/new", "1.0.0", ""))
	b.Granary(t, "latest", "acme/new", "--index", "team")
	a.Fails(t, "acme/old", "granary", "latest", "acme/old", "--index", "team")

	// Packs are merged by themselves, and an empty disk is filled from the merged ones.
	for i := range 64 {
		pair[i%2].API(t, a.Token, http.MethodPost, "/indexes/main/refresh", "")
	}
	e2e.Eventually(t, "compaction", func() error {
		if packs, err := os.ReadDir(filepath.Join(a.Cluster.S3.Dir, "packs", "main")); err != nil || len(packs) > 16 {
			return fmt.Errorf("%d packs: %w", len(packs), err)
		}
		return nil
	})
	a.Granary(t, "gc", "--data", a.Data)
	if packs, _ := os.ReadDir(filepath.Join(a.Cluster.S3.Dir, "packs", "main")); len(packs) > 2 {
		t.Errorf("gc left %v", packs)
	}
	c := a.Twin(t)
	c.Serve(t)
	checkWhole(t, c, a.URL)
}

func TestADatabaseThatLostCommitsDoesNotForkTheHistory(t *testing.T) {
	t.Parallel()
	s := e2e.Start(t, e2e.Options{Cluster: e2e.StartCluster(t)})
	kept := publish(t, s, "acme/json", "1.0.0")
	const tables = "refs, index_cursors, packages, blob_uses, audit"
	var save, rollBack string
	for table := range strings.SplitSeq(tables, ", ") {
		save += fmt.Sprintf("CREATE TABLE old_%s AS TABLE %[1]s;", table)
		rollBack += fmt.Sprintf("DELETE FROM %s; INSERT INTO %[1]s TABLE old_%[1]s;", table)
	}
	e2e.Must(t, s.Cluster.Postgres.Exec(save))
	lost := publish(t, s, "acme/json", "1.1.0")
	e2e.Must(t, s.Cluster.Postgres.Exec(rollBack))
	next := publish(t, s, "acme/json", "1.2.0")
	checkPresent(t, s, []client.Receipt{kept, lost, next})
	if rows := audited(t, s, "package.publish"); next.Serial != lost.Serial+1 || len(rows) != 3 {
		t.Errorf("serial %d follows %d, with the audit rows %v", next.Serial, lost.Serial, rows)
	}
}

// backToVersion6 gives a database the tables of format version 1.
const backToVersion6 = `DROP TABLE invitations, factors, rule_reasons, forms, private_marks; DROP INDEX audit_removals;
	ALTER TABLE identities DROP second_factor; ALTER TABLE tokens DROP vouched_by, DROP proved;
	ALTER TABLE sign_ons DROP confirmed, DROP asked, DROP refresh; ALTER TABLE trusted_publishers DROP used;
	ALTER TABLE votes DROP struck; DELETE FROM goose_db_version WHERE version_id > 6`

func TestMigrateMovesARegistryIntoACluster(t *testing.T) {
	t.Parallel()
	s := e2e.Start(t, e2e.Options{Alone: true})
	ada := s.User(t, "ada", "acme=publisher")
	receipts := []client.Receipt{publish(t, s, "acme/json", "1.0.0")}
	s.Granary(t, "publish", e2e.Project(t, "acme/secret", "1.0.0", "private = true"))
	s.Granary(t, "latest", "acme/json") // the client remembers the head
	alone := s.PolicyFile
	s.Cluster = e2e.StartCluster(t)
	s.PolicyFile = filepath.Join(e2e.Files(t, map[string]string{"policy.toml": s.Cluster.Policy()}), "policy.toml")
	s.Fails(t, "in use", "granary", "migrate", "--data", s.Data, "--policy", s.PolicyFile)
	e2e.Must(t, s.Stop())
	s.Fails(t, "granary migrate", "granary", "serve", "--data", s.Data, "--policy", s.PolicyFile, "--listen", s.Address)
	s.Fails(t, "no [cluster]", "granary", "migrate", "--data", s.Data, "--policy", alone)
	if moved := e2e.JSON[api.Migrated](t, s.Granary(t, "migrate", "--data", s.Data, "--json")); moved.Indexes != 2 || moved.Blobs != 2 {
		t.Errorf("moved %+v", moved)
	}
	s.Fails(t, "belongs to a cluster", "granary", "serve", "--data", s.Data, "--policy", alone, "--listen", s.Address)
	other := e2e.Init(t, e2e.Options{Alone: true})
	s.Fails(t, "holds a registry already", "granary", "migrate", "--data", other.Data, "--policy", s.PolicyFile)

	e2e.Must(t, os.RemoveAll(filepath.Join(s.Data, "blobs")))
	s.Serve(t)
	s.As(ada).Run(t, "granary", "publish", e2e.Project(t, "acme/json", "1.1.0", ""))
	s.As(ada).Run(t, "granary", "latest", "acme/secret", "--index", "main.acme.private")
	s.User(t, "bob") // ids go on after those that were copied
	checkPresent(t, s, receipts)
	checkWhole(t, s, s.URL)

	// Another version's data, and another secret, are refused.
	e2e.Must(t, s.Stop())
	serve := []string{"serve", "--data", s.Data, "--listen", s.Address, "--policy"}
	wrong := e2e.Files(t, map[string]string{"policy.toml": strings.Replace(s.Cluster.Policy(), `"keys-`, `"other-`, 1)})
	s.Fails(t, "cluster.keys_secret", "granary", append(serve, filepath.Join(wrong, "policy.toml"))...)
	e2e.Must(t, s.Cluster.Postgres.Exec(backToVersion6))
	s.Fails(t, "the database has version", "granary", "gc", "--policy", s.PolicyFile)
	s.Serve(t)
	const query = `SELECT 1 / count(*) FROM pg_tables WHERE schemaname LIKE 'granary_version_%' AND tablename = 'users'`
	e2e.Must(t, s.Cluster.Postgres.Exec(query))
	e2e.Must(t, errors.Join(s.Stop(), s.Cluster.Postgres.Exec(`INSERT INTO goose_db_version (version_id, is_applied) VALUES (9999, TRUE)`)))
	s.Fails(t, "upgrade granary", "granary", append(serve, s.PolicyFile)...)
}
