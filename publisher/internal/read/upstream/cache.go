// Package upstream makes an index a cache of other registries.
//
// What an upstream says of a package is a document: kept in SQL, and in memory while in
// use, and asked for again once it is old. A file is fetched when first wanted, checked,
// and committed to the index like any publish. From then on its digest binds, whatever
// the upstream says. Who may ask is not decided here.
package upstream

import (
	"context"
	"net/http"
	"net/url"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"golang.org/x/sync/singleflight"

	"github.com/granary/granary/index"
	"github.com/granary/granary/index/fair"
	"github.com/granary/granary/publisher/internal/lru"
	"github.com/granary/granary/publisher/internal/policy"
	"github.com/granary/granary/publisher/internal/storage/sequencer"
	"github.com/granary/granary/publisher/internal/write/registry"
)

// Granary is the format of an upstream that is another granary, which has every format.
const Granary = "granary"

// Formats is what an upstream can be.
var Formats = []string{"npm", "pypi", "cargo", "go", Granary}

// Cache serves all of a registry's upstream indexes. It is safe for concurrent use.
type Cache struct {
	registry  *registry.Registry
	policy    policy.Upstream
	transport *http.Transport
	lifetime  context.Context // of fetches, which outlive the request that began them
	stop      context.CancelFunc

	memory  *lru.Cache[documentKey, *held]
	epoch   atomic.Uint64
	flights singleflight.Group
	pauses  *lru.Cache[string, time.Time] // until when a host or a URL asked to be left alone
	queues  sync.Map                      // queueKey → *fair.Queue

	usedMu sync.Mutex
	used   map[use]bool

	counts  [2][len(resultNames)]atomic.Int64 // by kind and result
	changes atomic.Int64
}

// New returns the cache. Call [Cache.Run] to keep it up.
func New(r *registry.Registry) *Cache {
	p := r.Policy.Upstream
	c := &Cache{registry: r, policy: p, memory: lru.New[documentKey, *held](int(p.Memory / 2)), used: map[use]bool{}}
	c.pauses = lru.New[string, time.Time](pausesMemory)
	c.lifetime, c.stop = context.WithCancel(context.Background())
	c.transport = &http.Transport{Proxy: http.ProxyFromEnvironment, ForceAttemptHTTP2: true, MaxIdleConnsPerHost: 32, IdleConnTimeout: time.Minute}
	if proxy, err := url.Parse(string(p.Proxy)); err == nil && p.Proxy != "" {
		c.transport.Proxy = http.ProxyURL(proxy)
	}
	r.Hub.Watch(func(commit sequencer.Commit) {
		if from, to := commit.Delta.From, commit.Delta.To; to.Settings().Partial() && from.Commit != "" && from.Head.Settings != to.Head.Settings {
			c.epoch.Add(1)
		}
	})
	return c
}

// Epoch changes when every [Package] given so far may be out of date before its time.
func (c *Cache) Epoch() uint64 { return c.epoch.Load() }

// origin is one upstream of one index.
type origin struct {
	*Cache
	index.Upstream
	x *sequencer.Index
}

// originOf returns the upstream that an index takes a format from, or nil.
func (c *Cache) originOf(x *sequencer.Index, format string) *origin {
	upstreams := x.Settings().Upstreams
	for _, wanted := range []string{format, Granary} {
		if i := slices.IndexFunc(upstreams, func(u index.Upstream) bool { return u.Format == wanted }); i >= 0 {
			return &origin{c, upstreams[i], x}
		}
	}
	return nil
}

// once runs work for all who ask under one key at one time. It goes on if they leave, and
// its requests count against the first of them.
func (c *Cache) once(ctx context.Context, key string, work func(ctx context.Context) (any, error)) <-chan singleflight.Result {
	lasting := fair.OnBehalf(c.lifetime, ctx)
	return c.flights.DoChan(key, func() (any, error) { return work(lasting) })
}

// requestsAtOnce is how many go to one upstream for files, and again for metadata.
const requestsAtOnce = 64

// queueKey keeps large files from holding up metadata, and one upstream from holding up another.
type queueKey struct {
	index, format string
	kind          kind
}

// takeTurn waits until a request may go to the upstream.
func (o *origin) takeTurn(ctx context.Context, k kind) (*fair.Turn, error) {
	queue, _ := o.queues.LoadOrStore(queueKey{o.x.Name, o.Format, k}, fair.NewQueue(requestsAtOnce))
	return queue.(*fair.Queue).Take(ctx)
}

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

	lookupsMetric = prometheus.NewDesc("granary_upstream_lookups_total", "Look-ups in the caches of upstreams, by kind and result.", []string{"kind", "result"}, nil)
	changesMetric = prometheus.NewDesc("granary_upstream_changed_files_total", "Files that an upstream was found to offer with other content than before.", nil, nil)
)

func (c *Cache) count(k kind, r result) { c.counts[k][r].Add(1) }

// CountHit counts a request that was answered from what an earlier [Cache.Package] gave.
func (c *Cache) CountHit() { c.count(metadataKind, hit) }

// Lookups returns how many look-ups since the start needed no upstream's answer, and how many did.
func (c *Cache) Lookups() (hits, misses int64) {
	for k := range c.counts {
		hits, misses = hits+c.counts[k][hit].Load()+c.counts[k][stale].Load(), misses+c.counts[k][miss].Load()+c.counts[k][failed].Load()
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
