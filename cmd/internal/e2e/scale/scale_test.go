// Package scale measures how each job grows with the index:
//
//	go test ./cmd/internal/e2e/scale -run '^$' -bench Scale -timeout 1h
package scale

import (
	"flag"
	"fmt"
	"net/url"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"text/tabwriter"
	"time"

	"github.com/granary/granary/cmd/internal/e2e"
)

var shapes = flag.String("shapes", "1000x1,10000x1,100000x1,1x5000", "the indexes to measure, each PACKAGESxVERSIONS")

// subject is one running registry.
type subject struct {
	*e2e.Service
	e2e.Bulk
	shape     string
	published int
}

type table struct {
	subjects []*subject
	out      *tabwriter.Writer
}

func (t table) row(name string, measure func(*subject) string) {
	fmt.Fprint(t.out, name)
	for _, s := range t.subjects {
		fmt.Fprint(t.out, "\t", measure(s))
	}
	fmt.Fprintln(t.out)
}

func (t table) timed(name string, job func(*subject)) {
	t.row(name, func(s *subject) string { return short(took(func() { job(s) })) })
}

// medians runs a short job on each subject in turn, so that noise falls on all alike.
func (t table) medians(name string, rounds int, job func(*subject) time.Duration) {
	times := map[*subject][]time.Duration{}
	for range rounds {
		for _, s := range t.subjects {
			times[s] = append(times[s], job(s))
		}
	}
	median := func(s *subject) time.Duration { return slices.Sorted(slices.Values(times[s]))[rounds/2] }
	t.row(name, func(s *subject) string {
		return fmt.Sprintf("%s (%.2f×)", short(median(s)), float64(median(s))/float64(median(t.subjects[0])))
	})
}

func took(job func()) time.Duration {
	began := time.Now()
	job()
	return time.Since(began)
}

func short(d time.Duration) string {
	if d < time.Second {
		return fmt.Sprintf("%.1f ms", d.Seconds()*1000)
	}
	return fmt.Sprintf("%.1f s", d.Seconds())
}

// peakMemory is the most that the service has had resident, on Linux.
func (s *subject) peakMemory() string { return fmt.Sprint(s.Memory("VmHWM")/1e6, " MB") }

// publish adds a package to a wide index, and a version to a deep one.
func (s *subject) publish(b *testing.B) time.Duration {
	s.published++
	archive := s.Archive(s.Packages+s.published, "1.0.0")
	if s.Versions > 1 {
		archive = s.Archive(0, fmt.Sprintf("2.%d.0", s.published))
	}
	return s.request(b, "POST", "/api/v1/indexes/main/releases?filename="+url.QueryEscape(archive.FileName), string(archive.Data))
}

func (s *subject) request(b *testing.B, method, path, body string) time.Duration {
	return took(func() {
		if reply := e2e.HTTP(b, method, s.URL+path, s.Token, body); reply.Status != 200 {
			b.Fatalf("%s: %s", path, reply)
		}
	})
}

func BenchmarkScale(b *testing.B) {
	t := table{out: tabwriter.NewWriter(os.Stdout, 0, 0, 3, ' ', 0)}
	defer t.out.Flush()
	for shape := range strings.SplitSeq(*shapes, ",") {
		s := &subject{Service: e2e.Init(b, e2e.Options{}), Bulk: e2e.Bulk{Format: "generic"}, shape: shape}
		_, err := fmt.Sscanf(shape, "%dx%d", &s.Packages, &s.Versions)
		e2e.Must(b, err)
		s.Seed(b, s.Bulk)
		t.subjects = append(t.subjects, s)
	}
	t.row("packages x versions", func(s *subject) string { return s.shape })
	t.timed("start with no catalog and no tree", func(s *subject) { s.Serve(b) })
	t.row("  peak memory", (*subject).peakMemory)
	t.timed("start after a kill", func(s *subject) { s.Kill(); s.Serve(b) })
	t.row("start after a clean stop", func(s *subject) string {
		e2e.Must(b, s.Stop())
		return short(took(func() { s.Serve(b) }))
	})
	t.medians("publish", 300, func(s *subject) time.Duration { return s.publish(b) })
	t.row("  peak memory", (*subject).peakMemory)

	project := func(s *subject) string {
		return e2e.Files(b, map[string]string{"granary.toml": fmt.Sprintf("[dependencies]\n%q = \"^1.0.0\"\n", s.Name(min(999, s.Packages-1)))})
	}
	t.medians("resolve, empty cache", 9, func(s *subject) time.Duration {
		shell, dir := s.With("GRANARY_HOME="+b.TempDir()), project(s)
		return took(func() { shell.Run(b, "granary", "resolve", dir) })
	})
	t.medians("resolve, warm", 9, func(s *subject) time.Duration {
		dir := project(s)
		return took(func() { s.Granary(b, "resolve", dir) })
	})
	clones := b.TempDir()
	t.timed("git clone --bare", func(s *subject) {
		s.Run(b, "git", "clone", "-q", "--bare", s.URL+"/main.git", filepath.Join(clones, s.shape))
	})
	t.timed("verify --repo", func(s *subject) { s.Granary(b, "verify", "--repo", filepath.Join(clones, s.shape)) })
	t.timed("verify --data", func(s *subject) { s.Granary(b, "verify", "--data", s.Data) })
	t.timed("generate", func(s *subject) { s.Generate(b, s.URL, b.TempDir()) })
}
