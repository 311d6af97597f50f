// Package e2e drives the real binary, real clients and real servers from tests, on
// loopback. The tests are in the folders below, one for each topic.
package e2e

import (
	"bytes"
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/rogpeppe/go-internal/lockedfile"

	"github.com/granary/granary/index"
)

// Patience is how long a test waits for what should happen at once.
const Patience = 2 * time.Minute

// Root returns the top of the checkout.
var Root = sync.OnceValue(func() string {
	dir, _ := os.Getwd()
	for ; dir != filepath.Dir(dir); dir = filepath.Dir(dir) {
		if _, err := os.Stat(filepath.Join(dir, "go.mod")); err == nil {
			break
		}
	}
	return dir
})

// build links the binary once for all test packages. It is named after its sources,
// and reading those also tells `go test` when a cached result is stale.
var build = sync.OnceValues(func() (string, error) {
	sources := bytes.NewBufferString(os.Getenv("GOFLAGS")) // which may ask for -race
	err := filepath.WalkDir(Root(), func(path string, entry os.DirEntry, err error) error {
		if err != nil {
			return err
		}
		name, top := entry.Name(), filepath.Dir(path) == Root()
		foreign := top && !slices.Contains([]string{"cmd", "index", "signer", "publisher", "hooks"}, name)
		if entry.IsDir() && (name == "e2e" || name == "testdata" || foreign) {
			return filepath.SkipDir
		}
		if !entry.IsDir() && !strings.HasSuffix(name, "_test.go") && (!top || name == "go.mod") {
			data, err := os.ReadFile(path)
			fmt.Fprintln(sources, path, index.Sum(data))
			return err
		}
		return nil
	})
	if err != nil {
		return "", err
	}
	cache, _ := os.UserCacheDir()
	dir := filepath.Join(cmp.Or(cache, os.TempDir()), "granary-e2e", string(index.Sum([]byte(Root()))[:12]))
	if err := os.MkdirAll(dir, 0o755); err != nil {
		return "", err
	}
	unlock, err := lockedfile.MutexAt(dir + ".lock").Lock()
	if err != nil {
		return "", err
	}
	defer unlock()
	binary := filepath.Join(dir, string(index.Sum(sources.Bytes())[:12]), "granary")
	if _, err := os.Stat(binary); err == nil {
		return binary, nil
	}
	older, _ := filepath.Glob(filepath.Join(dir, "*"))
	for _, folder := range older {
		if info, err := os.Stat(folder); err == nil && time.Since(info.ModTime()) > 20*time.Minute {
			_ = os.RemoveAll(folder) // it only wastes space
		}
	}
	command := exec.Command("go", "build", "-buildvcs=false", "-ldflags=-w", "-o", binary+".new", "./cmd/granary")
	command.Dir = Root()
	if output, err := command.CombinedOutput(); err != nil {
		return "", fmt.Errorf("building granary: %w\n%s", err, output)
	}
	return binary, os.Rename(binary+".new", binary)
})

// Binary returns the path of granary, built from this checkout.
func Binary(t testing.TB) string {
	t.Helper()
	binary, err := build()
	Must(t, err)
	return binary
}

// Must ends the test on an error.
func Must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// Need returns the path of an outside program. Without it the test is skipped, or fails
// if GRANARY_TEST_STRICT is set, as it is in CI.
func Need(t testing.TB, program string) string {
	t.Helper()
	path, err := exec.LookPath(program)
	if err != nil {
		giveUp(t, program+" is not on PATH")
	}
	return path
}

// NeedModule is [Need] for the folder of a Node package.
func NeedModule(t testing.TB, name string) string {
	t.Helper()
	for _, bin := range filepath.SplitList(os.Getenv("PATH")) {
		folder := filepath.Join(bin, "..", name)
		if _, err := os.Stat(filepath.Join(folder, "package.json")); err == nil {
			return folder
		}
	}
	giveUp(t, name+" is not beside a node_modules/.bin folder on PATH")
	return ""
}

func giveUp(t testing.TB, missing string) {
	t.Helper()
	if os.Getenv("GRANARY_TEST_STRICT") != "" {
		t.Fatal(missing)
	}
	t.Skip(missing)
}

// Eventually waits until a check returns nil.
func Eventually(t testing.TB, what string, check func() error) {
	t.Helper()
	deadline := time.Now().Add(Patience)
	for pause := 5 * time.Millisecond; ; pause = min(2*pause, 200*time.Millisecond) {
		err := check()
		if err == nil {
			return
		}
		if time.Now().After(deadline) {
			t.Fatalf("%s: %v", what, err)
		}
		time.Sleep(pause)
	}
}

// Dir returns a temporary folder that a server running as another user can reach.
func Dir(t testing.TB) string {
	t.Helper()
	dir := t.TempDir()
	Must(t, errors.Join(os.Chmod(dir, 0o755), os.Chmod(filepath.Dir(dir), 0o755)))
	return dir
}

// Files writes files, given by path, into a new folder and returns it.
func Files(t testing.TB, files map[string]string) string {
	t.Helper()
	dir := t.TempDir()
	for name, content := range files {
		path := filepath.Join(dir, filepath.FromSlash(name))
		Must(t, os.MkdirAll(filepath.Dir(path), 0o755))
		Must(t, os.WriteFile(path, []byte(content), 0o644))
	}
	return dir
}

// Shell runs programs in a folder with an environment. The zero value is the test's own,
// less granary's variables and proxies.
type Shell struct {
	Dir   string
	Env   []string // NAME=VALUE; later ones win
	Stdin string
}

// In returns the shell in another folder.
func (s Shell) In(dir string) Shell {
	s.Dir = dir
	return s
}

// With returns the shell with more of an environment.
func (s Shell) With(env ...string) Shell {
	s.Env = slices.Concat(s.Env, env)
	return s
}

// Command prepares a program. "granary" is this checkout's; any other goes through [Need].
func (s Shell) Command(t testing.TB, program string, args ...string) *exec.Cmd {
	t.Helper()
	if program == "granary" {
		program = Binary(t)
	} else if !filepath.IsAbs(program) {
		program = Need(t, program)
	}
	command := exec.Command(program, args...)
	command.Dir = cmp.Or(s.Dir, t.TempDir())
	command.Stdin = strings.NewReader(s.Stdin)
	command.Env = slices.DeleteFunc(os.Environ(), func(setting string) bool {
		name, _, _ := strings.Cut(strings.ToUpper(setting), "=")
		return strings.HasPrefix(name, "GRANARY_") || strings.HasPrefix(name, "ACTIONS_") || strings.HasSuffix(name, "_PROXY")
	})
	// A command that names no registry must not reach whatever has the default address.
	command.Env = append(command.Env, "GRANARY_REGISTRY=no-registry-given", "GRANARY_HOME="+t.TempDir())
	command.Env = append(command.Env, s.Env...)
	return command
}

// Output is what a program left.
type Output struct {
	Stdout, Stderr string
	Err            error
}

func (o Output) String() string { return o.Stdout + o.Stderr }

// Try runs a program to its end.
func (s Shell) Try(t testing.TB, program string, args ...string) Output {
	t.Helper()
	command := s.Command(t, program, args...)
	var stdout, stderr strings.Builder
	command.Stdout, command.Stderr = &stdout, &stderr
	command.WaitDelay = time.Second
	Must(t, command.Start())
	defer time.AfterFunc(5*Patience, func() { _ = command.Process.Kill() }).Stop()
	err := command.Wait()
	return Output{stdout.String(), stderr.String(), err}
}

// Run runs a program that must succeed, and returns its standard output, trimmed.
func (s Shell) Run(t testing.TB, program string, args ...string) string {
	t.Helper()
	output := s.Try(t, program, args...)
	if output.Err != nil {
		t.Fatalf("%s %s: %v\n%s", program, strings.Join(args, " "), output.Err, output)
	}
	return strings.TrimSpace(output.Stdout)
}

// Fails runs a program that must fail, and say want.
func (s Shell) Fails(t testing.TB, want, program string, args ...string) {
	t.Helper()
	if output := s.Try(t, program, args...); output.Err == nil || !strings.Contains(output.String(), want) {
		t.Fatalf("%s %s: want a failure with %q, got %v\n%s", program, strings.Join(args, " "), want, output.Err, output)
	}
}

// JSON decodes what a program or a route returned.
func JSON[T any](t testing.TB, text string) (value T) {
	t.Helper()
	if err := json.Unmarshal([]byte(text), &value); err != nil {
		t.Fatalf("%v in %s", err, text)
	}
	return value
}
