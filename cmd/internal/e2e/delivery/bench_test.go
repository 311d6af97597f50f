package delivery

import (
	"bytes"
	"cmp"
	"compress/zlib"
	"fmt"
	"os"
	"path/filepath"
	"strconv"
	"testing"
	"time"

	"github.com/granary/granary/cmd/internal/e2e"
	"github.com/granary/granary/index"
	"github.com/granary/granary/index/repo"
	"github.com/granary/granary/index/site"
	"github.com/granary/granary/publisher"
)

func setting(b *testing.B, name string, usual int) int {
	value, err := strconv.Atoi(cmp.Or(os.Getenv(name), strconv.Itoa(usual)))
	e2e.Must(b, err)
	return value
}

// BenchmarkCopies measures the ways to copy a registry of GRANARY_BENCH_RELEASES releases, ten
// to a package, seeded GRANARY_BENCH_PER_COMMIT to a commit. Run it with -benchtime 3x or so.
func BenchmarkCopies(b *testing.B) {
	bulk := e2e.Bulk{
		Packages:  setting(b, "GRANARY_BENCH_RELEASES", 2000) / 10,
		Versions:  10,
		PerCommit: setting(b, "GRANARY_BENCH_PER_COMMIT", 100),
	}
	s := e2e.Init(b, e2e.Options{Alone: true})
	s.Seed(b, bulk)
	s.Serve(b)
	b.Run("repository", func(b *testing.B) { measureRepository(b, s, bulk.Packages*bulk.Versions) })

	// Each starts on a disk with nothing waiting to be written. Nothing is deleted until the
	// end, since ext4 is slow to hand out inodes that were just freed.
	scratch, made := b.TempDir(), 0
	timed := func(b *testing.B, program string, args ...string) (string, time.Duration) {
		made++
		out := filepath.Join(scratch, strconv.Itoa(made))
		_ = site.SyncDisk(scratch) // where the system can
		began := time.Now()
		s.As("").Run(b, program, append(args, out)...)
		return out, time.Since(began)
	}
	generate := []string{"generate", "--data", s.Data, "--base-url", cdn, "--out"}
	mirror := []string{"mirror", s.URL, "--base-url", cdn, "--once", "--data"}
	tree, _ := timed(b, "granary", generate...)
	var mirrored string
	for _, way := range []struct {
		name string
		args []string
	}{{"generate", generate}, {"first-mirror-depth-1", append([]string{"--depth=1"}, mirror...)}, {"first-mirror", mirror}} {
		b.Run(way.name, func(b *testing.B) {
			var ours, copying time.Duration
			for b.Loop() {
				_, copied := timed(b, "cp", "-r", tree)
				out, took := timed(b, "granary", way.args...)
				if ours, copying = ours+took, copying+copied; way.name != "generate" {
					mirrored = out
				}
			}
			b.ReportMetric(float64(ours.Nanoseconds())/float64(b.N), "ns/op")
			b.ReportMetric(copying.Seconds()/float64(b.N), "s/cp")
			b.ReportMetric(ours.Seconds()/copying.Seconds(), "times-cp")
		})
	}
	b.Run("mirror-update", func(b *testing.B) {
		if mirrored == "" {
			mirrored, _ = timed(b, "granary", mirror...)
		}
		for b.Loop() {
			b.StopTimer()
			made++
			publish(b, s, bulk.Archive(made%bulk.Packages, fmt.Sprintf("2.%d.0", made)))
			b.StartTimer()
			s.As("").Run(b, "granary", append(mirror, mirrored)...)
		}
		awaitHead(b, s, headIn(filepath.Join(mirrored, "site")))
	})
}

// measureRepository repacks a copy as the service does, and takes off what the manifests come
// to when those of each package are compressed together.
func measureRepository(b *testing.B, s *e2e.Service, releases int) {
	source, err := publisher.Data(s.Data).Repo(index.Main)
	e2e.Must(b, err)
	defer source.Close()
	dir := filepath.Join(b.TempDir(), "copy.git")
	e2e.Must(b, os.CopyFS(dir, os.DirFS(source.Dir())))
	r, err := repo.Open(dir)
	e2e.Must(b, err)
	defer r.Close()
	for b.Loop() {
		e2e.Must(b, r.Repack(b.Context(), true))
	}
	packs, err := filepath.Glob(filepath.Join(dir, "objects", "pack", "*"))
	e2e.Must(b, err)
	var size int64
	for _, pack := range packs {
		info, err := os.Stat(pack)
		e2e.Must(b, err)
		size += info.Size()
	}
	tip, err := r.Tip()
	e2e.Must(b, err)
	var manifests bytes.Buffer
	packer := zlib.NewWriter(nil)
	e2e.Must(b, tip.Walk(b.Context(), func(entry *repo.Entry) error {
		packer.Reset(&manifests)
		for _, release := range entry.Record.Releases {
			_, _ = packer.Write(release.Manifest) // to memory
		}
		return packer.Close()
	}))
	b.ReportMetric(0, "ns/op")
	b.ReportMetric(float64(size)/float64(releases), "B/release")
	b.ReportMetric(float64(size-int64(manifests.Len()))/float64(releases), "B/release-beyond-manifests")
}
