package browse

import (
	"context"
	"fmt"
	"slices"
	"sync"
	"time"
)

// chart is thirty bars in a box of 300 by 60.
type chart struct {
	Title, Figure, Period, From, To string
	Bars                            []bar
}

type bar struct {
	X, Y, Height int
	Empty        bool
	Label        string
}

// add appends a bar of a height between 0 and 1.
func (c *chart) add(share float64, label string) {
	height := max(int(share*60), 2)
	c.Bars = append(c.Bars, bar{10*len(c.Bars) + 1, 60 - height, height, share == 0, label})
}

const samples, samplePeriod = 30, 2 * time.Minute

// Cache follows the hit rate of one of this instance's caches through the last hour.
type Cache struct {
	Title    string
	Counts   func() (hits, misses int64) // since the start
	Optional bool                        // not shown until it is used

	mu    sync.Mutex
	marks [samples]lookups // the counts at the start of each period, oldest first
}

type lookups struct{ hits, misses int64 }

func (c *Cache) read() (now lookups) {
	now.hits, now.misses = c.Counts()
	return now
}

// Follow samples the counts until the context ends.
func (c *Cache) Follow(ctx context.Context) {
	ticker := time.NewTicker(samplePeriod)
	defer ticker.Stop()
	for {
		select {
		case <-ctx.Done():
			return
		case <-ticker.C:
			c.mark()
		}
	}
}

func (c *Cache) mark() {
	c.mu.Lock()
	defer c.mu.Unlock()
	copy(c.marks[:], c.marks[1:])
	c.marks[samples-1] = c.read()
}

func hitRate(from, to lookups) (float64, string) {
	hits, misses := to.hits-from.hits, to.misses-from.misses
	if hits+misses == 0 {
		return 0, "no reads"
	}
	rate := float64(hits) / float64(hits+misses)
	return rate, fmt.Sprintf("%.0f%%", 100*rate)
}

func (c *Cache) chart() (_ chart, used bool) {
	c.mu.Lock()
	marks := append(slices.Clone(c.marks[:]), c.read())
	c.mu.Unlock()
	result := chart{Title: c.Title, Period: "in the last hour", From: "an hour ago", To: "now"}
	_, result.Figure = hitRate(marks[0], marks[samples])
	for i := range samples {
		result.add(hitRate(marks[i], marks[i+1]))
	}
	return result, marks[samples] != lookups{}
}
