// Package firstrelease gives tests the binary of granary's first release, built from this
// repository's own history.
package firstrelease

import (
	"cmp"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"sync"
	"testing"

	"github.com/rogpeppe/go-internal/lockedfile"

	"github.com/granary/granary/cmd/internal/e2e"
)

// Commit is the first release. .ci/run names it too.
const Commit = "3fcd3a2501258bf359cb94d1466ad24eb55b849e"

// unavailableVariable is set by .ci/run if no fetch brings the commit.
const unavailableVariable = "GRANARY_TEST_NO_HISTORY"

var errNoCommit = errors.New("this clone lacks the first release, commit " + Commit + "; run `git fetch --unshallow`")

// Binary returns the path of the first release's granary, which [e2e.Shell] takes as a program.
// Without the commit the test is skipped, or fails if GRANARY_TEST_STRICT is set.
func Binary(t testing.TB) string {
	t.Helper()
	binary, err := cachedBinary()
	strict := os.Getenv("GRANARY_TEST_STRICT") != "" && os.Getenv(unavailableVariable) == ""
	if errors.Is(err, errNoCommit) && !strict {
		t.Skip(err)
	}
	e2e.Must(t, err)
	return binary
}

// cachedBinary builds once for all test packages, checkouts and runs.
var cachedBinary = sync.OnceValues(func() (string, error) {
	cache, _ := os.UserCacheDir() // without one, the temporary folder serves
	dir := filepath.Join(cmp.Or(cache, os.TempDir()), "granary-e2e", "release-"+Commit)
	if err := os.MkdirAll(dir, 0o755); err != nil {
		return "", err
	}
	unlock, err := lockedfile.MutexAt(dir + ".lock").Lock()
	if err != nil {
		return "", err
	}
	defer unlock()
	binary := filepath.Join(dir, "granary")
	if _, err := os.Stat(binary); err == nil {
		return binary, nil
	}
	if err := build(filepath.Join(dir, "source"), binary+".new"); err != nil {
		return "", err
	}
	return binary, os.Rename(binary+".new", binary)
})

func build(source, binary string) error {
	if err := run(e2e.Root(), "git", "cat-file", "-e", Commit+"^{commit}"); err != nil {
		return fmt.Errorf("%w (%w)", errNoCommit, err)
	}
	if err := os.MkdirAll(source, 0o755); err != nil {
		return err
	}
	defer os.RemoveAll(source)
	archive := filepath.Join(source, "source.tar")
	if err := run(e2e.Root(), "git", "archive", "--output", archive, Commit); err != nil {
		return err
	}
	if err := run(source, "tar", "-xf", archive); err != nil {
		return err
	}
	return run(source, "go", "build", "-buildvcs=false", "-ldflags=-w", "-o", binary, "./cmd/granary")
}

func run(dir, program string, args ...string) error {
	command := exec.Command(program, args...)
	command.Dir = dir
	output, err := command.CombinedOutput()
	if err != nil {
		return fmt.Errorf("%s: %w\n%s", command, err, output)
	}
	return nil
}
