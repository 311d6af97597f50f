// Package lru is a map of bounded weight that forgets the least recently used first.
//
// It adds weights and a lock to groupcache's list. Callers count on a Get after a Put, as for an
// upstream's pause, which rules out admitting by frequency: a full otter cache at once dropped
// nearly 9 in 10 new items of 2 MiB.
package lru

import (
	"sync"

	"github.com/golang/groupcache/lru"
)

// Cache is safe for concurrent use.
type Cache[K comparable, V any] struct {
	mu          sync.Mutex
	limit, used int
	items       lru.Cache
}

type item[V any] struct {
	value  V
	weight int
}

// New returns a cache whose items weigh limit at most.
func New[K comparable, V any](limit int) *Cache[K, V] {
	c := &Cache[K, V]{limit: limit}
	c.items.OnEvicted = func(_ lru.Key, gone any) { c.used -= gone.(item[V]).weight }
	return c
}

// Get returns the value kept under key, or the zero value.
func (c *Cache[K, V]) Get(key K) V {
	c.mu.Lock()
	defer c.mu.Unlock()
	found, _ := c.items.Get(key)
	kept, _ := found.(item[V])
	return kept.value
}

// Put replaces the value under key. One that alone would fill the cache is not kept.
func (c *Cache[K, V]) Put(key K, value V, weight int) {
	const overhead = 512
	c.mu.Lock()
	defer c.mu.Unlock()
	c.items.Remove(key)
	weight += overhead
	if weight > c.limit {
		return
	}
	c.items.Add(key, item[V]{value, weight})
	c.used += weight
	for c.used > c.limit {
		c.items.RemoveOldest()
	}
}
