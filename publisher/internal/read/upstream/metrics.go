package upstream

import "github.com/prometheus/client_golang/prometheus"

type (
	kind   int
	result int
)

const (
	metadataKind kind = iota
	fileKind
)

const (
	hit    result = iota // the upstream was not asked
	miss                 // it was asked, and answered
	stale                // it failed, and an older answer served
	failed               // it failed, and so did the request
)

var (
	kindNames   = [...]string{"metadata", "file"}
	resultNames = [...]string{"hit", "miss", "stale", "error"}

	lookupsMetric = prometheus.NewDesc("granary_upstream_lookups_total", "Look-ups in the caches of upstreams, by kind and result.",
		[]string{"kind", "result"}, nil)
	changesMetric = prometheus.NewDesc("granary_upstream_changed_files_total",
		"Files that an upstream was found to offer with other content than before.", nil, nil)
)

func (c *Cache) count(k kind, r result) { c.counts[k][r].Add(1) }

// CountHit counts a request that was answered from what an earlier [Cache.Package] gave.
func (c *Cache) CountHit() { c.count(metadataKind, hit) }

// Lookups returns how many look-ups since the start needed no upstream's answer, and how many did.
func (c *Cache) Lookups() (hits, misses int64) {
	for k := range c.counts {
		hits += c.counts[k][hit].Load() + c.counts[k][stale].Load()
		misses += c.counts[k][miss].Load() + c.counts[k][failed].Load()
	}
	return hits, misses
}

// Describe implements prometheus.Collector.
func (c *Cache) Describe(out chan<- *prometheus.Desc) {
	out <- lookupsMetric
	out <- changesMetric
}

// Collect implements prometheus.Collector.
func (c *Cache) Collect(out chan<- prometheus.Metric) {
	for k, kindName := range kindNames {
		for r, resultName := range resultNames {
			out <- prometheus.MustNewConstMetric(lookupsMetric, prometheus.CounterValue, float64(c.counts[k][r].Load()), kindName, resultName)
		}
	}
	out <- prometheus.MustNewConstMetric(changesMetric, prometheus.CounterValue, float64(c.changes.Load()))
}
