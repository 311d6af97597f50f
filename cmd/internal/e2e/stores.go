package e2e

import (
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/jackc/pgx/v5"
	"github.com/rogpeppe/go-internal/lockedfile"

	"github.com/granary/granary/index/bucket"
)

// S3 is a real S3 server, versitygw, with one bucket.
type S3 struct {
	*Process
	Settings bucket.Settings
	// Dir holds the bucket's objects as plain files.
	Dir string
}

// StartS3 starts a server of the test's own.
func StartS3(t testing.TB) *S3 {
	t.Helper()
	s := &S3{Settings: bucket.Settings{Endpoint: "http://" + FreeAddress(t), Bucket: "granary", AccessKey: "tester", SecretKey: rand.Text()}}
	s.Dir = filepath.Join(Dir(t), s.Settings.Bucket)
	s.Serve(t)
	Must(t, s.Bucket(t).Create(context.Background()))
	return s
}

// Serve starts the server, at first or after Stop or Kill, always at the same address.
func (s *S3) Serve(t testing.TB) {
	t.Helper()
	address := strings.TrimPrefix(s.Settings.Endpoint, "http://")
	command := Shell{}.Command(t, "versitygw", "--port", address, "--access", s.Settings.AccessKey, "--secret", s.Settings.SecretKey,
		"--quiet", "--keep-alive", "posix", "--io-buffer-size", "65536", filepath.Dir(s.Dir))
	s.Process = Background(t, command, address)
	t.Cleanup(s.Kill) // a stop would wait for idle connections
}

// Bucket returns a client.
func (s *S3) Bucket(t testing.TB) *bucket.Bucket {
	t.Helper()
	b, err := bucket.Open(s.Settings)
	Must(t, err)
	return b
}

// Postgres is a real PostgreSQL server. It has no Unix socket, and syncs nothing: what
// it acknowledged survives its own crash, though not the machine's.
type Postgres struct {
	*Process
	URL string // of an empty database

	address, dir string
}

// StartPostgres starts a server of the test's own.
func StartPostgres(t testing.TB) *Postgres {
	t.Helper()
	p := &Postgres{address: FreeAddress(t), dir: Dir(t)}
	p.URL = "postgres://granary@" + p.address + "/postgres?sslmode=disable"
	p.initialize(t)
	p.Serve(t)
	return p
}

// initialize runs initdb once for each version of it, and from then on copies the result.
func (p *Postgres) initialize(t testing.TB) {
	t.Helper()
	initdb, err := os.Stat(Need(t, "initdb"))
	Must(t, err)
	cache, _ := os.UserCacheDir()
	data := filepath.Join(p.dir, "data")
	name := fmt.Sprint("postgres-", initdb.ModTime().Unix(), "-", initdb.Size())
	blank := filepath.Join(cmp.Or(cache, os.TempDir()), "granary-e2e", name)
	Must(t, os.MkdirAll(filepath.Dir(blank), 0o755))
	unlock, err := lockedfile.MutexAt(blank + ".lock").Lock()
	Must(t, err)
	defer unlock()
	if _, err := os.Stat(blank); err == nil {
		Must(t, os.CopyFS(data, os.DirFS(blank)))
		Must(t, os.Chmod(data, 0o700))
		return
	}
	command := p.command(t, "initdb", "--no-sync", "--no-instructions", "--auth=trust", "--username=granary",
		"--encoding=UTF8", "--locale=C", "--wal-segsize=1", "data")
	if output, err := command.CombinedOutput(); err != nil {
		t.Fatalf("initdb: %v\n%s", err, output)
	}
	// Of its three databases, the templates are never used.
	Must(t, errors.Join(os.RemoveAll(filepath.Join(data, "base", "1")), os.RemoveAll(filepath.Join(data, "base", "4"))))
	Must(t, os.RemoveAll(blank+".new"))
	Must(t, os.CopyFS(blank+".new", os.DirFS(data)))
	Must(t, os.Rename(blank+".new", blank))
}

func (p *Postgres) command(t testing.TB, program string, args ...string) *exec.Cmd {
	t.Helper()
	command := Shell{Dir: p.dir}.Command(t, program, args...)
	Must(t, leaveRoot(command, p.dir)) // PostgreSQL refuses to run as root
	return command
}

// Serve starts the server, at first or after Crash, always at the same address.
func (p *Postgres) Serve(t testing.TB) {
	t.Helper()
	host, port, _ := strings.Cut(p.address, ":")
	p.Process = Background(t, p.command(t, "postgres", "-D", "data", "-h", host, "-p", port, "-k", "", "-F",
		"-c", "shared_buffers=16MB", "-c", "max_connections=200", "-c", "autovacuum=off", "-c", "jit=off"), "")
	t.Cleanup(p.Crash) // a stop would wait for its clients
	p.Await(t, func() error { return p.Exec("SELECT 1") })
}

// Crash ends the server and all its children at once, so that its next start recovers from the log.
func (p *Postgres) Crash() {
	_ = p.Command.Process.Signal(syscall.SIGQUIT) // it may have ended
	<-p.exited
}

// Exec runs statements in the database at URL.
func (p *Postgres) Exec(statements string) error {
	ctx := context.Background()
	connection, err := pgx.Connect(ctx, p.URL)
	if err != nil {
		return err
	}
	defer connection.Close(ctx)
	_, err = connection.Exec(ctx, statements)
	return err
}
