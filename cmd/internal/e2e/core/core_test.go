// Package core tests publishing, resolving and installing, from the command line.
package core

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/granary/granary/cmd/internal/e2e"
)

const strictPolicy = "[publish]\nmissing_dependency = \"refuse\"\n"

func equal[T comparable](t testing.TB, got, want T) {
	t.Helper()
	if got != want {
		t.Fatalf("got  %v\nwant %v", got, want)
	}
}

func mentions(t testing.TB, text string, phrases ...string) {
	t.Helper()
	for _, phrase := range phrases {
		if !strings.Contains(text, phrase) {
			t.Errorf("%q is missing from:\n%s", phrase, text)
		}
	}
}

func content(t testing.TB, path ...string) string {
	t.Helper()
	data, err := os.ReadFile(filepath.Join(path...))
	e2e.Must(t, err)
	return string(data)
}

func headOf(t testing.TB, s *e2e.Service) string {
	return e2e.HTTP(t, "GET", s.URL+"/main/v1/head.json", "", "").Body
}

// sharedData reads a file of JSON lines from the data beside the checkout, or skips the test.
func sharedData[T any](t testing.TB, name string) []T {
	data, err := os.ReadFile(filepath.Join(e2e.Root(), "..", "shared", "data", name))
	if errors.Is(err, fs.ErrNotExist) {
		t.Skipf("../shared/data/%s is absent", name)
	}
	e2e.Must(t, err)
	var values []T
	for line := range strings.Lines(string(data)) {
		values = append(values, e2e.JSON[T](t, line))
	}
	return values
}
