// Package upstream makes an index a cache of other registries.
//
// What an upstream says of a package is a document: kept in SQL, and in memory while in
// use, and asked for again once it is old. A file is fetched when first wanted, checked,
// and committed to the index like any publish. From then on its digest binds, whatever
// the upstream says. Who may ask is not decided here.
package upstream

import (
	"context"
	"iter"
	"log/slog"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/sync/singleflight"

	"github.com/granary/granary/index"
	"github.com/granary/granary/index/blob"
	"github.com/granary/granary/index/fair"
	"github.com/granary/granary/index/format"
	"github.com/granary/granary/publisher/internal/lru"
	"github.com/granary/granary/publisher/internal/policy"
	"github.com/granary/granary/publisher/internal/storage/db"
	"github.com/granary/granary/publisher/internal/storage/secrets"
	"github.com/granary/granary/publisher/internal/storage/sequencer"
)

// Granary is the format of an upstream that is another granary, which has every format.
const Granary = "granary"

// Indexes is the registry's indexes, as a cache needs them.
type Indexes interface {
	All() []*sequencer.Index
	Each() iter.Seq[*sequencer.Index]
	Watch(watcher func(sequencer.Commit))
}

// Options is what a [Cache] is built from.
type Options struct {
	Protocols []Protocol
	Policy    policy.Upstream
	Archives  format.Limits
	// ReservedFor returns the identity for which a name is reserved, or "".
	ReservedFor func(rules index.Rules, name string) string
	// Writable refuses while the registry is read-only.
	Writable func(ctx context.Context) error

	DB      *db.DB
	Indexes Indexes
	Blobs   blob.Source
	Secrets secrets.Sealer
	TempDir string
	// Shared is set if other instances use the database too.
	Shared bool
	Log    *slog.Logger
}

// Cache serves all of a registry's upstream indexes. It is safe for concurrent use.
type Cache struct {
	protocols   []Protocol
	policy      policy.Upstream
	archives    format.Limits
	reservedFor func(rules index.Rules, name string) string
	writable    func(ctx context.Context) error
	db          *db.DB
	indexes     Indexes
	blobs       blob.Source
	secrets     secrets.Sealer
	tempDir     string
	shared      bool
	log         *slog.Logger

	byFormat  map[string]Protocol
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
func New(o Options) *Cache {
	c := &Cache{
		protocols:   o.Protocols,
		policy:      o.Policy,
		archives:    o.Archives,
		reservedFor: o.ReservedFor,
		writable:    o.Writable,
		db:          o.DB,
		indexes:     o.Indexes,
		blobs:       o.Blobs,
		secrets:     o.Secrets,
		tempDir:     o.TempDir,
		shared:      o.Shared,
		log:         o.Log,
	}
	c.memory = lru.New[documentKey, *held](int(o.Policy.Memory / 2))
	c.used = map[use]bool{}
	c.byFormat = map[string]Protocol{}
	for _, protocol := range o.Protocols {
		c.byFormat[protocol.Traits().Format] = protocol
	}
	c.pauses = lru.New[string, time.Time](pausesMemory)
	c.lifetime, c.stop = context.WithCancel(context.Background())
	c.transport = &http.Transport{
		Proxy: http.ProxyFromEnvironment, ForceAttemptHTTP2: true, MaxIdleConnsPerHost: 32, IdleConnTimeout: time.Minute,
	}
	if proxy, err := url.Parse(string(o.Policy.Proxy)); err == nil && o.Policy.Proxy != "" {
		c.transport.Proxy = http.ProxyURL(proxy)
	}
	o.Indexes.Watch(func(commit sequencer.Commit) {
		if from, to := commit.Delta.From, commit.Delta.To; to.Settings().Partial() && from.Commit != "" &&
			from.Head.Settings != to.Head.Settings {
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
	x        *sequencer.Index
	protocol Protocol // nil for another granary
}

func (o *origin) BaseURL() string { return o.URL }

func (o *origin) NeedsTimes() bool { return o.x.Settings().Cooldown != nil }

func (o *origin) probes() bool {
	_, probes := o.protocol.(Prober)
	return probes
}

// Formats is what an upstream can be.
func (c *Cache) Formats() (names []string) {
	for _, protocol := range c.protocols {
		names = append(names, protocol.Traits().Format)
	}
	return append(names, Granary)
}

// Protocol returns that of a format, or nil.
func (c *Cache) Protocol(format string) Protocol { return c.byFormat[format] }

// Traits returns those of a format's protocol. Without one, they are empty.
func (c *Cache) Traits(format string) Traits {
	if protocol := c.byFormat[format]; protocol != nil {
		return protocol.Traits()
	}
	return Traits{}
}

// PlainURL drops what any ecosystem's clients write before a registry's URL.
func (c *Cache) PlainURL(address string) string {
	for _, protocol := range c.protocols {
		address = strings.TrimPrefix(address, protocol.Traits().URLPrefix)
	}
	return address
}

// OriginAt is a host besides the upstreams of x, reached on its behalf.
func (c *Cache) OriginAt(x *sequencer.Index, format, baseURL string) Origin {
	return &origin{Cache: c, Upstream: index.Upstream{Format: format, URL: baseURL}, x: x}
}

// originOf returns the upstream that an index takes a format from, or nil.
func (c *Cache) originOf(x *sequencer.Index, format string) *origin {
	upstreams := x.Settings().Upstreams
	for _, wanted := range []string{format, Granary} {
		if wanted != Granary && c.Protocol(wanted) == nil {
			continue
		}
		if i := slices.IndexFunc(upstreams, func(u index.Upstream) bool { return u.Format == wanted }); i >= 0 {
			return &origin{c, upstreams[i], x, c.Protocol(wanted)}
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
