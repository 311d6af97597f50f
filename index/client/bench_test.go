package client

import (
	"fmt"
	"testing"

	"github.com/granary/granary/index"
)

// BenchmarkWarmResolve resolves 100 packages whose records are cached, as a new process would.
func BenchmarkWarmResolve(b *testing.B) {
	i := newMain(b)
	for n := range 100 {
		var dependencies []string
		for earlier := max(0, n-4); earlier < n; earlier++ {
			dependencies = append(dependencies, fmt.Sprintf(`"acme/p%d" = "^1"`, earlier))
		}
		for minor := range 5 {
			i.publish(fmt.Sprintf("acme/p%d", n), fmt.Sprintf("1.%d.0", minor), needs(dependencies...))
		}
	}
	project := newProject(b, "granary.toml", needs(`"acme/p99" = "^1"`))
	equal(b, len(must(i.open().Resolve(b.Context(), project)).Packages), 100)
	i.taken()
	for b.Loop() {
		must(i.open().Resolve(b.Context(), project))
	}
	requests := len(i.taken())
	b.ReportMetric(float64(requests)/float64(b.N), "requests/op")
	equal(b, requests, b.N)
}

// BenchmarkFirstLookup counts all that a new client downloads, but for the record
// itself, to find one of 1,000,000: head, trust root, settings and trie nodes.
func BenchmarkFirstLookup(b *testing.B) {
	const records, sampled, allowed = 1_000_000, 200, 32 << 10
	name := func(n int) string { return fmt.Sprintf("identity-%d/project-%d", n%5000, n) }
	i := newMain(b)
	entries := make(map[string]index.Digest, records)
	for n := sampled; n < records; n++ {
		entries["generic:"+name(n)] = index.Sum([]byte(name(n)))
	}
	i.commitEntries(entries)
	for n := range sampled {
		i.publish(name(n), "1.0.0")
	}
	n, total, worst := 0, 0, 0
	i.taken()
	for b.Loop() {
		before := i.sent
		record := must(i.open(func(o *Options) { o.Home = b.TempDir() }).Record(b.Context(), "generic", name(n%sampled)))
		proof := i.sent - before - len(must(record.Marshal()))
		n, total, worst = n+1, total+proof, max(worst, proof)
	}
	b.ReportMetric(float64(total)/float64(n), "proof-B/op")
	b.ReportMetric(float64(worst), "worst-proof-B")
	b.ReportMetric(float64(len(i.taken()))/float64(n), "requests/op")
	if worst > allowed {
		b.Fatalf("a proof took %d bytes, over %d", worst, allowed)
	}
}
