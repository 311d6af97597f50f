package pages

import (
	"flag"
	"net/http"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/granary/granary/cmd/internal/e2e"
)

var packageCount = flag.Int("packages", 2000, "packages in the index of BenchmarkPages")

var (
	assetLink  = regexp.MustCompile(`"(/ui/assets/[^"]+)"`)
	readmePart = regexp.MustCompile(`(?s)<article class="readme".*</article>`)
)

// weight is the uncompressed bytes of a page and its assets, less the README.
func weight(t testing.TB, s *e2e.Service, path string) int {
	t.Helper()
	reply := e2e.HTTP(t, http.MethodGet, s.URL+path, "", "")
	if reply.Status != http.StatusOK {
		t.Fatalf("%s: %s", path, reply)
	}
	total := len(readmePart.ReplaceAllString(reply.Body, ""))
	for _, link := range assetLink.FindAllStringSubmatch(reply.Body, -1) {
		total += len(e2e.HTTP(t, http.MethodGet, s.URL+link[1], "", "").Body)
	}
	return total
}

func TestAPackageOfManyVersionsIsLightAndPaged(t *testing.T) {
	s := e2e.Init(t, e2e.Options{Alone: true})
	s.Seed(t, e2e.Bulk{Packages: 1, Versions: 260})
	s.Serve(t)
	const path = "/ui/packages/main/npm/seed-0"
	for _, tab := range []string{"", "?tab=versions", "?tab=files"} {
		if bytes := weight(t, s, path+tab); bytes >= 100_000 {
			t.Errorf("%s weighs %d bytes", path+tab, bytes)
		}
	}
	last := e2e.HTTP(t, http.MethodGet, s.URL+path+"?tab=versions&page=6", "", "").Body
	if !strings.Contains(last, "Page 6 of 6") || !strings.Contains(last, ">1.9.0<") || strings.Contains(last, ">1.10.0<") {
		t.Errorf("the last page is not the ten oldest versions:\n%s", last)
	}
}

// BenchmarkPages times whole requests. Each is for another package, so that caches help little:
//
//	go test ./cmd/internal/e2e/pages -run '^$' -bench Pages -packages 100000
func BenchmarkPages(b *testing.B) {
	s, bulk := e2e.Init(b, e2e.Options{}), e2e.Bulk{Packages: *packageCount}
	s.Seed(b, bulk)
	s.Serve(b)
	for _, page := range []struct{ name, path string }{
		{"package", "/ui/packages/main/npm/NAME"}, {"dependents", "/ui/packages/main/npm/NAME?tab=dependents"},
		{"search", "/ui/search?q=NAME"}, {"home", "/"}, {"status", "/ui/status"},
	} {
		b.Run(page.name, func(b *testing.B) {
			path := func(i int) string { return strings.Replace(page.path, "NAME", bulk.Name(i*7919%bulk.Packages), 1) }
			bytes := weight(b, s, path(0))
			var times []time.Duration
			for b.Loop() {
				began := time.Now()
				if reply := e2e.HTTP(b, http.MethodGet, s.URL+path(len(times)+1), "", ""); reply.Status != http.StatusOK {
					b.Fatal(reply)
				}
				times = append(times, time.Since(began))
			}
			slices.Sort(times)
			b.ReportMetric(times[len(times)*99/100].Seconds()*1000, "p99-ms")
			b.ReportMetric(float64(bytes)/1000, "kB/page")
		})
	}
}
