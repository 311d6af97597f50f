package faults

import (
	"context"
	"database/sql"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	_ "modernc.org/sqlite"

	"github.com/granary/granary/cmd/internal/e2e"
	"github.com/granary/granary/index"
	"github.com/granary/granary/index/client"
	"github.com/granary/granary/index/format/formats"
	"github.com/granary/granary/index/repo"
	"github.com/granary/granary/publisher"
)

func openMain(t *testing.T, data string) (*repo.Repo, *repo.Snapshot) {
	t.Helper()
	r, err := publisher.Data(data).Repo(index.Main)
	e2e.Must(t, err)
	tip, err := r.Tip()
	e2e.Must(t, err)
	return r, tip
}

// checkPromises looks for every acknowledged write, with the load at rest.
func (l *load) checkPromises() {
	r, tip := openMain(l.t, l.service.Data)
	defer r.Close()
	for _, p := range l.promises {
		rules, err := formats.Rules(p.Format)
		e2e.Must(l.t, err)
		record, err := tip.Record(index.IDOf(rules, p.Name))
		e2e.Must(l.t, err)
		release := record.Release(rules, p.Version)
		if release == nil || release.Files[0].SHA256 != p.Files[0].SHA256 || !slices.Contains(p.states, release.State) {
			l.t.Fatalf("%+v was acknowledged, but the index has %+v", p, release)
		}
		p.states = []index.ReleaseState{release.State} // from now on it is settled
		if _, err := os.Stat(filepath.Join(l.service.Data, "blobs", p.Files[0].SHA256.Path())); release.State != index.Revoked && err != nil {
			l.t.Fatalf("%+v lost its file: %v", p, err)
		}
	}
}

// checkRegistry holds a running, resting service to verify and to its audit log.
func checkRegistry(t *testing.T, s *e2e.Service) {
	t.Helper()
	if output := s.Try(t, "granary", "verify", "--data", s.Data); output.Err != nil || output.Stderr != "" {
		t.Fatalf("verify: %v\n%s", output.Err, output)
	}
	r, tip := openMain(t, s.Data)
	defer r.Close()
	var want, got []string
	history := s.Run(t, "git", "--git-dir", r.Dir(), "log", "--reverse", "-z", "--format=%H%n%b", tip.Commit)
	for commit := range strings.SplitSeq(history, "\x00") {
		for _, kind := range regexp.MustCompile(`(?m)^Operation: \{"kind":"(\w+)"`).FindAllStringSubmatch(commit, -1) {
			want = append(want, commit[:40]+" "+kind[1])
		}
	}
	database, err := sql.Open("sqlite", "file:"+filepath.Join(s.Data, "registry.db")+"?mode=ro&_pragma=busy_timeout(30000)")
	e2e.Must(t, err)
	defer database.Close()
	rows, err := database.Query(`SELECT commit_id || ' ' || substr(type, instr(type, '.') + 1) FROM audit
		WHERE serial > 0 AND (type LIKE 'package.%' OR type LIKE 'index.%') ORDER BY id`)
	e2e.Must(t, err)
	defer rows.Close()
	for rows.Next() {
		got = append(got, "")
		e2e.Must(t, rows.Scan(&got[len(got)-1]))
	}
	if e2e.Must(t, rows.Err()); !slices.Equal(got, want) || len(want) == 0 {
		t.Fatalf("git has %d operations, and the audit log %d rows or others", len(want), len(got))
	}
}

// watch reads a static tree as a CDN would, until the test ends or the result is called,
// which says how often it did.
func watch(t *testing.T, site, trustFile string) (stop func() int) {
	trust, err := os.ReadFile(trustFile)
	e2e.Must(t, err)
	options := client.Options{
		Registry: site,
		Trust:    trust,
		Home:     t.TempDir(),
		Warn:     func(message string) { t.Errorf("a reader of %s: %s", site, message) },
	}
	stopping, looks := make(chan struct{}), make(chan int, 1)
	go func() {
		for n := 0; ; n++ {
			select {
			case <-stopping:
				looks <- n
				return
			case <-time.After(20 * time.Millisecond):
			}
			verifiedErr := readVerified(t, options, n)
			protocolsErr := readProtocols(filepath.Join(site, index.Main), fmt.Sprint("read-", n%3))
			if err := errors.Join(verifiedErr, protocolsErr); err != nil {
				t.Errorf("a reader of %s: %v", site, err)
			}
		}
	}()
	stop = sync.OnceValue(func() int { close(stopping); return <-looks })
	t.Cleanup(func() { stop() })
	return stop
}

func readVerified(t *testing.T, options client.Options, n int) error {
	c, err := client.Open(options)
	if err != nil {
		return err
	}
	ctx := context.WithoutCancel(t.Context())
	first, errFirst := c.Record(ctx, "generic", "acme/pair")
	second, errSecond := c.Record(ctx, "npm", "pair")
	kind := kinds[n%len(kinds)]
	record, err := c.Record(ctx, kind, archive(kind, fmt.Sprint("read-", n/len(kinds)%3), "1.0.0").Name)
	for _, err := range []error{errFirst, errSecond, err} {
		if err != nil && index.CodeOf(err) != index.NotFound {
			return err
		}
	}
	if (first == nil) != (second == nil) || first != nil && len(first.Releases) != len(second.Releases) {
		return errors.New("half of a transaction is visible")
	}
	if record == nil {
		return nil
	}
	for _, file := range record.Releases[len(record.Releases)-1].Files {
		if _, err := c.Fetch(ctx, file); err != nil {
			return err
		}
	}
	return nil
}

// readProtocols checks that each file which an ecosystem's document lists is there.
func readProtocols(tree, name string) error {
	for _, p := range []struct{ document, pattern, file string }{
		{"npm/" + name + "/index.html", `/-/([^"]+\.tgz)"`, "npm/" + name + "/-/%s"},
		{"pypi/simple/" + name + "/index.html", `>([^<>]+\.whl)<`, "pypi/files/" + name + "/%s.metadata"},
		{"cargo/re/ad/" + name, `"vers":"([^"]+)"`, "cargo/crates/" + name + "/" + name + "-%s.crate"},
		{"go/example.com/" + name + "/@v/list", `(v\S+)`, "go/example.com/" + name + "/@v/%s.zip"},
	} {
		data, err := os.ReadFile(filepath.Join(tree, p.document))
		if errors.Is(err, fs.ErrNotExist) {
			continue
		}
		if len(data) == 0 && !strings.HasPrefix(p.document, "go/") { // which lists no yanked version
			return fmt.Errorf("%s is empty: %w", p.document, err)
		}
		for _, listed := range regexp.MustCompile(p.pattern).FindAllSubmatch(data, -1) {
			if _, err := os.Stat(filepath.Join(tree, fmt.Sprintf(p.file, listed[1]))); err != nil {
				return fmt.Errorf("%s lists what is missing: %w", p.document, err)
			}
		}
	}
	return nil
}
