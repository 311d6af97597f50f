package operations

import (
	"bytes"
	"database/sql"
	"encoding/json"
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"testing/fstest"
	"time"

	_ "modernc.org/sqlite" // the driver

	"github.com/granary/granary/cmd/internal/e2e"
	"github.com/granary/granary/index"
	"github.com/granary/granary/index/client"
	"github.com/granary/granary/index/format/generic"
	"github.com/granary/granary/publisher/api"
)

// upload publishes a generic package, whose bytes depend on content.
func upload(s *e2e.Service, name, version, content string) (receipt client.Receipt, status int) {
	var archive bytes.Buffer
	packed, err := generic.Format{}.Pack(fstest.MapFS{
		"granary.toml": {Data: fmt.Appendf(nil, "name = %q\nversion = %q\n", name, version)},
		"main.txt":     {Data: []byte(content)},
	}, "", &archive)
	if err != nil {
		panic(err)
	}
	address := s.URL + "/api/v1/indexes/main/releases?filename=" + packed.FileName
	reply, _ := e2e.Send(http.MethodPost, address, s.Token, archive.String(), "Content-Type", "application/octet-stream")
	_ = json.Unmarshal([]byte(reply.Body), &receipt) // the status tells
	return receipt, reply.Status
}

func publish(t *testing.T, s *e2e.Service, name, version string) client.Receipt {
	t.Helper()
	receipt, status := upload(s, name, version, "")
	if status != http.StatusOK {
		t.Fatalf("publishing %s %s: %d", name, version, status)
	}
	return receipt
}

func revoke(s *e2e.Service, name, version string) int {
	request := fmt.Sprintf(`{"package":%q,"version":%q,"reason":"a test"}`, name, version)
	reply, _ := e2e.Send(http.MethodPost, s.URL+"/api/v1/indexes/main/revoke", s.Token, request)
	return reply.Status
}

func get(t *testing.T, s *e2e.Service, path string) e2e.Reply {
	t.Helper()
	return e2e.HTTP(t, http.MethodGet, s.URL+path, "", "")
}

func record(t *testing.T, s *e2e.Service, name string) index.Record {
	t.Helper()
	return e2e.JSON[index.Record](t, get(t, s, "/main/"+index.RecordPath("generic", name)).Body)
}

// load runs writers until it is stopped, and keeps what was acknowledged.
type load struct {
	mu       sync.Mutex
	receipts []client.Receipt
	stop     func()
}

func startLoad(t *testing.T, writers int, write func(l *load, writer, round int) (done bool)) *load {
	l, stopped := new(load), make(chan struct{})
	var running sync.WaitGroup
	l.stop = sync.OnceFunc(func() { close(stopped); running.Wait() })
	t.Cleanup(l.stop)
	for writer := range writers {
		running.Go(func() {
			for round := 0; ; {
				if write(l, writer, round) {
					round++
				}
				select {
				case <-stopped:
					return
				case <-time.After(150 * time.Millisecond):
				}
			}
		})
	}
	return l
}

func (l *load) add(receipt client.Receipt) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.receipts = append(l.receipts, receipt)
}

func (l *load) acknowledged() []client.Receipt {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.receipts
}

// await returns once that many more writes have been acknowledged.
func (l *load) await(t *testing.T, more int) {
	t.Helper()
	want := len(l.acknowledged()) + more
	e2e.Eventually(t, "writes go on", func() error {
		if got := len(l.acknowledged()); got < want {
			return fmt.Errorf("%d of %d", got, want)
		}
		return nil
	})
}

func checkPresent(t *testing.T, s *e2e.Service, receipts []client.Receipt) {
	t.Helper()
	files := map[string]map[string]index.Digest{}
	for _, receipt := range receipts {
		if files[receipt.Name] == nil {
			files[receipt.Name] = map[string]index.Digest{}
			for _, release := range record(t, s, receipt.Name).Releases {
				files[receipt.Name][release.Version] = release.Files[0].SHA256
			}
		}
		want := receipt.Files[0].SHA256
		if got := files[receipt.Name][receipt.Version]; got != want || index.Sum([]byte(get(t, s, "/main/"+index.BlobPath(want)).Body)) != want {
			t.Errorf("%s %s was acknowledged as %s, and the registry has %q", receipt.Name, receipt.Version, want, got)
		}
	}
}

// checkWhole verifies the history, and waits for the live tree to equal a fresh one.
func checkWhole(t *testing.T, s *e2e.Service, baseURL string) {
	t.Helper()
	s.Granary(t, "verify", "--repo", s.URL+"/main.git")
	fresh := t.TempDir()
	s.Generate(t, baseURL, fresh)
	want := e2e.Digests(t, fresh)
	e2e.Eventually(t, "the live tree", func() error {
		for path, digest := range want {
			if data, _ := os.ReadFile(filepath.Join(s.Site(), path)); index.Sum(data) != digest {
				return fmt.Errorf("%s differs", path)
			}
		}
		return filepath.WalkDir(s.Site(), func(path string, entry os.DirEntry, err error) error {
			relative, _ := filepath.Rel(s.Site(), path)
			if err == nil && !entry.IsDir() && want[relative] == "" && !strings.Contains(path, "v1/objects") {
				return fmt.Errorf("%s is one too many", relative)
			}
			return err
		})
	})
}

// audited counts the audit rows of a type, by target.
func audited(t *testing.T, s *e2e.Service, kind string) map[string]int {
	t.Helper()
	database := filepath.Join(s.Data, "registry.db")
	if s.Cluster != nil {
		database = filepath.Join(s.Copy(t), "registry.db")
	}
	pool, err := sql.Open("sqlite", database)
	e2e.Must(t, err)
	defer pool.Close()
	rows, err := pool.Query(`SELECT target FROM audit WHERE type = ?`, kind)
	e2e.Must(t, err)
	defer rows.Close()
	counts := map[string]int{}
	for target := ""; rows.Next(); counts[target]++ {
		e2e.Must(t, rows.Scan(&target))
	}
	e2e.Must(t, rows.Err())
	return counts
}

func awaitHealth(t *testing.T, s *e2e.Service, status api.Colour, reason string) {
	t.Helper()
	e2e.Eventually(t, "/healthz", func() error {
		reply := get(t, s, "/healthz")
		if e2e.JSON[api.Health](t, reply.Body).Status != status || !strings.Contains(reply.Body, reason) ||
			(reply.Status == http.StatusOK) != (status != api.Red) {
			return fmt.Errorf("want %s with %q, got %s", status, reason, reply)
		}
		return nil
	})
}

// newAdminToken logs the admin in again, from the machine.
func newAdminToken(t *testing.T, s *e2e.Service) {
	t.Helper()
	printed := s.Run(t, "granary", "init", "--json", "--data", s.Data, "--policy", s.PolicyFile, "--admin-email", e2e.AdminEmail)
	s.Token = e2e.JSON[struct{ Token string }](t, printed).Token
	s.Shell = s.With("GRANARY_TOKEN=" + s.Token)
}

// onBoth runs a test on one machine and on a cluster.
func onBoth(t *testing.T, test func(t *testing.T, s *e2e.Service)) {
	t.Run("one machine", func(t *testing.T) { t.Parallel(); test(t, e2e.Start(t, e2e.Options{Alone: true})) })
	t.Run("cluster", func(t *testing.T) { t.Parallel(); test(t, e2e.Start(t, e2e.Options{Cluster: e2e.StartCluster(t)})) })
}
