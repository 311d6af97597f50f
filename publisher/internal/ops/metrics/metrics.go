// Package metrics is what /metrics reports. No series names a private index.
package metrics

import (
	"strconv"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"

	"github.com/granary/granary/index/site"
	"github.com/granary/granary/publisher/internal/storage/sequencer"
	"github.com/granary/granary/signer"
)

// Indexes is what is measured of a [sequencer.Hub].
type Indexes interface {
	All() []*sequencer.Index
	Keys() *signer.Keyring
	LastFailure() sequencer.Failure
	Watch(watcher func(sequencer.Commit))
}

// Metrics holds the service's series. Other parts add theirs to the Registry.
type Metrics struct {
	Registry *prometheus.Registry
	requests *prometheus.CounterVec
	latency  *prometheus.HistogramVec
}

// New starts measuring a hub.
func New(hub Indexes) *Metrics {
	m := &Metrics{
		Registry: prometheus.NewRegistry(),
		requests: prometheus.NewCounterVec(prometheus.CounterOpts{
			Name: "granary_requests_total",
			Help: "Requests answered, by kind of route and status.",
		}, []string{"route", "status"}),
		latency: prometheus.NewHistogramVec(prometheus.HistogramOpts{
			Name:    "granary_request_seconds",
			Help:    "Time to answer, by kind of route.",
			Buckets: prometheus.ExponentialBuckets(0.001, 4, 9),
		}, []string{"route"}),
	}
	m.Registry.MustRegister(m.requests, m.latency, heads{hub})
	m.Registry.MustRegister(collectors.NewGoCollector(), collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}))
	m.measureCommits(hub)
	m.addCounter("granary_file_cache_hits_total", "Static files answered from memory.", func() int64 {
		hits, _ := site.CacheCounts()
		return hits
	})
	m.addCounter("granary_file_cache_misses_total", "Static files looked for on the disk or in the bucket.", func() int64 {
		_, misses := site.CacheCounts()
		return misses
	})
	return m
}

func (m *Metrics) measureCommits(hub Indexes) {
	commitTime := prometheus.NewHistogram(prometheus.HistogramOpts{
		Name:    "granary_commit_seconds",
		Help:    "Time from taking a batch to its head in the tree.",
		Buckets: prometheus.ExponentialBuckets(0.002, 2, 12),
	})
	batchSize := prometheus.NewHistogram(prometheus.HistogramOpts{
		Name:    "granary_commit_operations",
		Help:    "Operations in one commit.",
		Buckets: prometheus.ExponentialBuckets(1, 2, 10),
	})
	hub.Watch(func(commit sequencer.Commit) {
		if commit.Ops > 0 {
			commitTime.Observe(commit.Took.Seconds())
			batchSize.Observe(float64(commit.Ops))
		}
	})
	m.Registry.MustRegister(commitTime, batchSize)
	m.addCounter("granary_commit_failures_total", "Commits that could not be stored.", func() int64 { return int64(hub.LastFailure().Count) })
}

func (m *Metrics) addCounter(name, help string, value func() int64) {
	options := prometheus.CounterOpts{Name: name, Help: help}
	m.Registry.MustRegister(prometheus.NewCounterFunc(options, func() float64 { return float64(value()) }))
}

// Request counts an answer.
func (m *Metrics) Request(route string, status int, took time.Duration) {
	code := "200"
	if status != 200 {
		code = strconv.Itoa(status)
	}
	m.requests.WithLabelValues(route, code).Inc()
	m.latency.WithLabelValues(route).Observe(took.Seconds())
}

var (
	headSerial  = prometheus.NewDesc("granary_head_serial", "Serial of a public index's head.", []string{"index"}, nil)
	headExpiry  = prometheus.NewDesc("granary_head_expiry_seconds", "Time until a public index's head expires.", []string{"index"}, nil)
	firstExpiry = prometheus.NewDesc("granary_first_head_expiry_seconds", "Time until the first head of any index expires.", nil, nil)
	rootExpiry  = prometheus.NewDesc("granary_root_expiry_seconds", "Time until the trust root expires.", nil, nil)
)

type heads struct{ hub Indexes }

func (h heads) Describe(out chan<- *prometheus.Desc) {
	for _, description := range []*prometheus.Desc{headSerial, headExpiry, firstExpiry, rootExpiry} {
		out <- description
	}
}

func (h heads) Collect(out chan<- prometheus.Metric) {
	root := time.Until(h.hub.Keys().Chain().Last().Expires).Seconds()
	first := root
	for _, x := range h.hub.All() {
		head := x.Tip().Head
		left := time.Until(head.Expires).Seconds()
		first = min(first, left)
		if !x.Settings().Private {
			out <- prometheus.MustNewConstMetric(headSerial, prometheus.GaugeValue, float64(head.Serial), x.Name)
			out <- prometheus.MustNewConstMetric(headExpiry, prometheus.GaugeValue, left, x.Name)
		}
	}
	out <- prometheus.MustNewConstMetric(firstExpiry, prometheus.GaugeValue, first)
	out <- prometheus.MustNewConstMetric(rootExpiry, prometheus.GaugeValue, root)
}
