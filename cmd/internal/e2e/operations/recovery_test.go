package operations

import (
	"bytes"
	"errors"
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/granary/granary/cmd/internal/e2e"
	"github.com/granary/granary/index"
	"github.com/granary/granary/index/client"
	"github.com/granary/granary/publisher/api"
)

// replacement is a single machine at the address of a service that is gone.
func replacement(t *testing.T, s *e2e.Service) *e2e.Service {
	s.Kill()
	next := *s
	next.Cluster, next.Data = nil, filepath.Join(e2e.Dir(t), "data")
	next.PolicyFile = filepath.Join(e2e.Files(t, map[string]string{"policy.toml": ""}), "policy.toml")
	return &next
}

// churn publishes, and revokes some of what it published.
func churn(t *testing.T, s *e2e.Service) *load {
	return startLoad(t, 2, func(l *load, writer, round int) bool {
		name, version := fmt.Sprint("acme/p", writer), fmt.Sprintf("1.%d.0", round)
		receipt, status := upload(s, name, version, "")
		if status == http.StatusOK && writer == 0 {
			status = revoke(s, name, version)
		} else if status == http.StatusOK {
			l.add(receipt)
		}
		if status != http.StatusOK {
			t.Errorf("a write under load got %d", status)
		}
		return true
	})
}

func TestABackupTakenUnderLoadIsRestoredAndRolledBack(t *testing.T) {
	t.Parallel()
	onBoth(t, func(t *testing.T, s *e2e.Service) {
		file, l := filepath.Join(t.TempDir(), "backup.tar"), churn(t, s)
		l.await(t, 3)
		before := l.acknowledged()
		if said := s.Granary(t, "backup", "--data", s.Data, "--out", file); !strings.Contains(said, "holds the private signing keys") {
			t.Error(said)
		}
		l.await(t, 2)
		l.stop()
		publish(t, s, "acme/later", "1.0.0")
		s.Granary(t, "latest", "acme/later") // this client has seen what will be lost

		s = replacement(t, s)
		restored := e2e.JSON[api.Restored](t, s.Granary(t, "restore", file, "--data", s.Data, "--trust", s.Trust, "--json"))
		if !slices.Equal(restored.Waiting, []string{"main"}) || restored.TokensEnded == 0 {
			t.Errorf("restored %+v", restored)
		}
		s.Granary(t, "verify", "--data", s.Data)
		s.Fails(t, "signs nothing", "granary", "trust", "rotate", "--data", s.Data)
		oldToken := s.Token
		newAdminToken(t, s)
		s.Serve(t)
		checkPresent(t, s, before)
		awaitHealth(t, s, api.Orange, "restored from a backup")
		s.As(oldToken).Fails(t, "token", "granary", "refresh")
		s.Fails(t, "signs nothing", "granary", "publish", e2e.Project(t, "acme/json", "1.0.0", ""))
		s.Fails(t, "in use", "granary", "restore", "--data", s.Data, "--accept-rollback")

		e2e.Must(t, s.Stop())
		restored = e2e.JSON[api.Restored](t, s.Granary(t, "restore", "--data", s.Data, "--accept-rollback", "--json"))
		if len(restored.Waiting) > 0 || restored.Indexes[0].Root != 2 {
			t.Errorf("after the rollback: %+v", restored)
		}
		s.Serve(t)
		publish(t, s, "acme/json", "1.0.0")
		if output := s.Try(t, "granary", "latest", "acme/json"); output.Err != nil || output.Stderr != "" {
			t.Errorf("the client does not follow: %s", output)
		}
		for target, count := range audited(t, s, "package.publish") {
			if count != 1 {
				t.Errorf("%s has %d audit rows", target, count)
			}
		}
	})
}

func startMirror(t *testing.T, s *e2e.Service) (url string, inStep func()) {
	address := e2e.FreeAddress(t)
	command := s.As("").Command(t, "granary", "mirror", s.URL, "--data", filepath.Join(t.TempDir(), "mirror"),
		"--listen", address, "--interval", "100ms")
	e2e.Background(t, command, address)
	url = "http://" + address
	return url, func() {
		e2e.Eventually(t, "the mirror", func() error {
			for _, listed := range e2e.JSON[index.Listing](t, get(t, s, "/indexes.json").Body).Indexes {
				path := "/" + listed.Name + "/" + index.HeadPath
				if reply, _ := e2e.Send(http.MethodGet, url+path, "", ""); reply.Body != get(t, s, path).Body {
					return errors.New(path + " differs")
				}
			}
			if reply, _ := e2e.Send(http.MethodGet, url+"/indexes.json", "", ""); reply.Body != get(t, s, "/indexes.json").Body {
				return errors.New("the list of indexes differs")
			}
			return nil
		})
	}
}

func TestARestoredRegistryCatchesUpFromAMirror(t *testing.T) {
	t.Parallel()
	s, file := e2e.Start(t, e2e.Options{Alone: true}), filepath.Join(t.TempDir(), "backup.tar")
	mirror, inStep := startMirror(t, s)
	gone := publish(t, s, "acme/gone", "1.0.0")
	if said := s.Granary(t, "backup", "--data", s.Data, "--out", file, "--without-keys"); !strings.Contains(said, "no private signing keys") {
		t.Error(said)
	}
	if data, _ := os.ReadFile(file); bytes.Contains(data, []byte("PRIVATE KEY")) {
		t.Error("a backup without keys has one")
	}
	later := publish(t, s, "acme/json", "1.0.0")
	revoke(s, "acme/gone", "1.0.0")
	s.Granary(t, "trust", "rotate", "--data", s.Data)
	s.Granary(t, "index", "create", "team")
	s.Granary(t, "publish", "--index", "team", e2e.Project(t, "acme/new", "1.0.0", ""))
	inStep()
	head, keys := get(t, s, "/main/"+index.HeadPath).Body, filepath.Join(s.Data, "keys")

	s = replacement(t, s)
	stranger := e2e.Start(t, e2e.Options{Alone: true})
	s.Fails(t, "another registry", "granary", "restore", file, "--data", s.Data, "--keep-tokens", "--from", stranger.URL)
	s.Fails(t, "another registry's", "granary", "restore", "--data", s.Data, "--keys", filepath.Join(stranger.Data, "keys"))
	output := s.Try(t, "granary", "restore", "--data", s.Data, "--from", mirror)
	if output.Err != nil || !strings.Contains(output.Stderr, "online keys") {
		t.Fatalf("%v: %s", output.Err, output)
	}
	s.Granary(t, "restore", "--data", s.Data, "--keys", keys)
	s.Serve(t)
	if get(t, s, "/main/"+index.HeadPath).Body != head {
		t.Error("the head is not the one that was lost")
	}
	checkPresent(t, s, []client.Receipt{later, publish(t, s, "acme/json", "1.1.0")})
	s.Granary(t, "latest", "acme/new", "--index", "team")
	inStep() // the mirror takes the new commit, so the history has not forked
	e2e.Eventually(t, "the revoked file leaves the store", func() error {
		if _, err := os.Stat(filepath.Join(s.Data, "blobs", gone.Files[0].SHA256.Path())); err == nil {
			return errors.New("it is there")
		}
		return nil
	})
	s.Granary(t, "verify", "--data", s.Data)
}

func TestPrivateIndexesCatchUpFromAMirrorsFolder(t *testing.T) {
	t.Parallel()
	s, file, mirror := e2e.Start(t, e2e.Options{Alone: true}), filepath.Join(t.TempDir(), "backup.tar"), t.TempDir()
	s.Granary(t, "publish", e2e.Project(t, "acme/secret", "1.0.0", "private = true"))
	s.Granary(t, "mirror", s.URL, "--data", mirror, "--once")
	s.Granary(t, "publish", e2e.Project(t, "acme/secret", "1.1.0", "private = true"))
	s.Granary(t, "backup", "--data", s.Data, "--out", file)
	next := filepath.Join(t.TempDir(), "data")
	s.Fails(t, "behind the backup", "granary", "restore", file, "--data", next, "--keep-tokens", "--from", mirror)
	s.Granary(t, "publish", e2e.Project(t, "acme/secret", "1.2.0", "private = true"))
	s.Granary(t, "mirror", s.URL, "--data", mirror, "--once")
	s = replacement(t, s)
	s.Data = next
	s.Granary(t, "restore", "--data", s.Data, "--from", mirror)
	s.Serve(t)
	if got := s.Granary(t, "latest", "acme/secret", "--index", "main.acme.private"); got != "1.2.0" {
		t.Errorf("the latest is %s", got)
	}
	awaitHealth(t, s, api.Green, "")
}

func TestRestoreRefusesADamagedBackupAndLeavesNothing(t *testing.T) {
	t.Parallel()
	s, dir := e2e.Start(t, e2e.Options{Alone: true}), t.TempDir()
	digest, file, data := publish(t, s, "acme/json", "1.0.0").Files[0].SHA256, filepath.Join(dir, "backup.tar"), filepath.Join(dir, "data")
	s.Granary(t, "backup", "--data", s.Data, "--out", file)
	good, _ := os.ReadFile(file)
	flipped := func(near string, offset int) []byte {
		bad := bytes.Clone(good)
		bad[bytes.Index(good, []byte(near))+offset] ^= 1
		return bad
	}
	for _, bad := range []struct {
		want string
		data []byte
	}{
		{"not a file that", nil},
		{"cut short", good[:len(good)/2]},
		{"cut short", good[:bytes.LastIndex(good, []byte("contents.json"))]},
		{"damaged", flipped("SQLite format 3", 5000)},
		{"damaged", flipped("blobs/"+digest.Path(), 530)},
		{"damaged", flipped("PACK\x00", 100)},
		{"damaged", flipped("BEGIN PRIVATE KEY", 40)},
		{"upgrade granary", bytes.Replace(good, []byte(`{"format":1,`), []byte(`{"format":2,`), 1)},
	} {
		e2e.Must(t, os.WriteFile(file, bad.data, 0o600))
		s.Fails(t, bad.want, "granary", "restore", file, "--data", data)
		if left, _ := os.ReadDir(data); len(left) > 1 {
			t.Fatalf("a refused restore left %v", left)
		}
	}
	e2e.Must(t, os.WriteFile(file, good, 0o600))
	s.Fails(t, "not empty", "granary", "restore", file, "--data", dir)
	s.Fails(t, "holds no index", "granary", "backup", "--data", data, "--out", file)
	e2e.Must(t, os.Remove(filepath.Join(s.Data, "blobs", digest.Path())))
	s.Fails(t, "missing from the blob store", "granary", "backup", "--data", s.Data, "--out", file)
	s.Granary(t, "restore", file, "--data", data) // the failed backup left the good one alone
}

func TestTheLossOfTheDatabaseOrTheTreeIsMended(t *testing.T) {
	t.Parallel()
	onBoth(t, func(t *testing.T, s *e2e.Service) {
		ada := s.User(t, "ada", "acme=publisher")
		receipts := []client.Receipt{publish(t, s, "acme/json", "1.0.0")}
		s.As(ada).Run(t, "granary", "publish", e2e.Project(t, "acme/secret", "1.0.0", "private = true"))
		e2e.Must(t, s.Stop())
		e2e.Must(t, os.RemoveAll(s.Site()))
		s.Serve(t)
		checkPresent(t, s, receipts)

		e2e.Must(t, os.Remove(filepath.Join(s.Site(), "main", index.BlobPath(receipts[0].Files[0].SHA256))))
		if said := s.Granary(t, "repair", "--data", s.Data); !strings.Contains(said, "1 written") {
			t.Error(said)
		}

		s.Kill()
		if s.Cluster != nil {
			e2e.Must(t, s.Cluster.Postgres.Exec(`DROP SCHEMA public CASCADE; CREATE SCHEMA public`))
			e2e.Must(t, os.RemoveAll(filepath.Join(s.Data, "cache")))
		} else {
			e2e.Must(t, os.Remove(filepath.Join(s.Data, "registry.db")))
		}
		newAdminToken(t, s)
		s.Serve(t)
		checkPresent(t, s, receipts)
		if owner := record(t, s, "acme/json").Owner; owner != "acme" || len(audited(t, s, "package.publish")) != 2 {
			t.Errorf("the owner is %q, and the audit log has %v", owner, audited(t, s, "package.publish"))
		}
		s.As(ada).Fails(t, "token", "granary", "refresh")
		eve := s.As(s.User(t, "eve"))
		eve.Fails(t, "acme", "granary", "identity", "create", "acme")
		eve.Fails(t, "acme", "granary", "publish", e2e.Project(t, "acme/json", "2.0.0", ""))
		eve.Fails(t, "no index", "granary", "latest", "acme/secret", "--index", "main.acme.private")
		bob := s.As(s.User(t, "bob", "acme=publisher"))
		bob.Run(t, "granary", "latest", "acme/secret", "--index", "main.acme.private")
		bob.Run(t, "granary", "publish", e2e.Project(t, "acme/json", "2.0.0", ""))
		checkWhole(t, s, s.URL)
	})
}

func TestGCRemovesOnlyWhatNothingRefersTo(t *testing.T) {
	t.Parallel()
	onBoth(t, func(t *testing.T, s *e2e.Service) {
		stray := index.Sum([]byte("stray"))
		blobs := filepath.Join(filepath.Dir(s.Site()), "blobs")
		if s.Cluster != nil {
			e2e.Must(t, s.Cluster.S3.Bucket(t).Write(t.Context(), "blobs/"+stray.Path(), []byte("stray")))
		} else {
			old := filepath.Join(s.Data, "tmp", ".tmp-old")
			fresh := filepath.Join(s.Data, "tmp", ".tmp-fresh")
			lastWeek := time.Now().AddDate(0, 0, -7)
			e2e.Must(t, errors.Join(os.MkdirAll(filepath.Dir(filepath.Join(blobs, stray.Path())), 0o700),
				os.WriteFile(filepath.Join(blobs, stray.Path()), []byte("stray"), 0o600),
				os.WriteFile(old, nil, 0o600), os.WriteFile(fresh, nil, 0o600), os.Chtimes(old, lastWeek, lastWeek)))
		}
		dry := e2e.JSON[api.Collected](t, s.Granary(t, "gc", "--data", s.Data, "--dry-run", "--json"))
		_, err := os.Stat(filepath.Join(blobs, stray.Path()))
		if err != nil || dry.Blobs != 1 || dry.BlobBytes != 5 || (dry.Temporary == 1) != (s.Cluster == nil) {
			t.Errorf("a dry run counts %+v, and leaves %v", dry, err)
		}
		l := churn(t, s)
		for round := range 2 {
			l.await(t, 3)
			got := e2e.JSON[api.Collected](t, s.Granary(t, "gc", "--data", s.Data, "--json"))
			if round == 0 && (got.Packs == 0 || got.Temporary != dry.Temporary) {
				t.Errorf("gc removed %+v", got)
			}
		}
		l.stop()
		if _, err := os.Stat(filepath.Join(blobs, stray.Path())); err == nil {
			t.Error("the stray blob is still there")
		}
		checkPresent(t, s, l.acknowledged())
		checkWhole(t, s, s.URL)
		metrics := get(t, s, "/metrics").Body
		for _, series := range []string{
			"requests_total", "commit_seconds_count", "commit_operations_sum", "file_cache_hits_total",
			"commit_failures_total 0", `head_expiry_seconds{index="main"}`,
		} {
			if !strings.Contains(metrics, "\ngranary_"+series) {
				t.Errorf("/metrics lacks %s", series)
			}
		}
	})
}
