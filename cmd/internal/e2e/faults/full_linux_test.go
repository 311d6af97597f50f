package faults

import (
	"errors"
	"flag"
	"fmt"
	"os"
	"path/filepath"
	"syscall"
	"testing"

	"github.com/granary/granary/cmd/internal/e2e"
)

var fills = flag.Int("fills", 3, "how often to fill the service's disk")

const inNamespace = "FAULTS_IN_NAMESPACE"

// The disk is a small tmpfs, in a mount namespace that the test makes for itself.
func TestAFullDisk(t *testing.T) {
	if os.Getenv(inNamespace) == "" {
		t.Parallel()
		e2e.Binary(t)
		if probe := (e2e.Shell{}).Try(t, "unshare", "-rm", "true"); probe.Err != nil && os.Getenv("GRANARY_TEST_STRICT") == "" {
			t.Skipf("unshare cannot make a namespace here: %s", probe)
		}
		self, err := os.Executable()
		e2e.Must(t, err)
		shell := e2e.Shell{Dir: e2e.Root(), Env: []string{inNamespace + "=1"}}
		t.Log(shell.Run(t, "unshare", "-rm", self, "-test.v", "-test.run=^TestAFullDisk$",
			fmt.Sprint("-fills=", *fills), fmt.Sprint("-seed=", *seed)))
		return
	}
	random, s, small := dice(t), e2e.Init(t, e2e.Options{Alone: true, Policy: policy}), t.TempDir()
	e2e.Must(t, syscall.Mount("none", small, "tmpfs", 0, fmt.Sprintf("size=%dm", 32+4**fills)))
	t.Cleanup(func() { e2e.Must(t, syscall.Unmount(small, syscall.MNT_DETACH)) })
	s.Run(t, "cp", "-a", s.Data, small)
	s.Data = filepath.Join(small, filepath.Base(s.Data))
	s.Serve(t)
	watch(t, filepath.Join(s.Data, "site"), s.Trust)
	l := startLoad(t, s)
	defer l.end()
	ballast := filepath.Join(small, "ballast")
	for round := range *fills {
		l.during(func() {
			l.awaitAnswers(10)
			goal := l.unanswered.Load() + int64(10+random.IntN(30))
			fill(t, ballast, int64(random.IntN(40))*4096)
			e2e.Eventually(t, "refusals", func() error {
				if l.unanswered.Load() < goal {
					return errors.New("writes still succeed")
				}
				return nil
			})
		})
		if reply := e2e.HTTP(t, "GET", s.URL+"/main/v1/head.json", "", ""); reply.Status != 200 {
			t.Fatalf("with a full disk, a read gets %s", reply)
		}
		if round%3 == 2 {
			s.Kill()
		}
		if e2e.Must(t, os.Remove(ballast)); s.Exited() {
			if round%3 != 2 {
				t.Fatal("the service died of a full disk")
			}
			s.Serve(t)
		}
		s.Granary(t, "refresh") // it writes again by itself
		l.checkPromises()
		checkRegistry(t, s)
	}
	t.Logf("%d fills, %d requests acknowledged, %d refused", *fills, l.answered.Load(), l.unanswered.Load())
}

// fill takes all of a disk but some bytes.
func fill(t *testing.T, path string, spare int64) {
	file, err := os.Create(path)
	e2e.Must(t, err)
	defer file.Close()
	size, block := int64(0), make([]byte, 1<<20)
	for err == nil {
		var n int
		n, err = file.Write(block)
		size += int64(n)
	}
	if !errors.Is(err, syscall.ENOSPC) {
		t.Fatal(err)
	}
	e2e.Must(t, file.Truncate(max(size-spare, 0)))
}
