// Package cache is a map of bounded weight that forgets what was not used lately.
package cache

import "sync"

// Cache keeps two generations: when the young one is full, the old one is
// dropped. That costs a hit one map look-up and no bookkeeping.
type Cache[K comparable, V any] struct {
	mu         sync.Mutex
	half, used int
	young, old map[K]item[V]
}

type item[V any] struct {
	value  V
	weight int
}

// New returns a cache whose items weigh about limit at most.
func New[K comparable, V any](limit int) *Cache[K, V] {
	return &Cache[K, V]{half: limit / 2, young: map[K]item[V]{}}
}

// Get returns the value kept under key.
func (c *Cache[K, V]) Get(key K) (V, bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	it, found := c.young[key]
	if !found {
		if it, found = c.old[key]; found {
			c.put(key, it)
		}
	}
	return it.value, found
}

// Put keeps a value, unless it alone would fill the cache.
func (c *Cache[K, V]) Put(key K, value V, weight int) {
	const overhead = 128
	c.mu.Lock()
	defer c.mu.Unlock()
	if weight <= 2*c.half {
		c.put(key, item[V]{value, weight + overhead})
	}
}

func (c *Cache[K, V]) put(key K, it item[V]) {
	delete(c.old, key)
	if c.used += it.weight; c.used > c.half {
		c.young, c.old, c.used = map[K]item[V]{}, c.young, it.weight
		delete(c.old, key)
	}
	c.young[key] = it
}

// Delete forgets a key.
func (c *Cache[K, V]) Delete(key K) {
	c.mu.Lock()
	defer c.mu.Unlock()
	delete(c.young, key)
	delete(c.old, key)
}
