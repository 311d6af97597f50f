package lru

import "testing"

func TestTheLeastRecentlyUsedGoesFirst(t *testing.T) {
	c := New[string, int](25_000)
	c.Put("a", 1, 10_000)
	c.Put("b", 2, 10_000)
	c.Put("b", 3, 10_000) // weighs once
	c.Get("a")
	c.Put("c", 4, 10_000)
	c.Put("huge", 5, 30_000)
	for key, want := range map[string]int{"a": 1, "b": 0, "c": 4, "huge": 0} {
		if got := c.Get(key); got != want {
			t.Errorf("%s is %d, want %d", key, got, want)
		}
	}
}

func TestANewItemIsKeptAmongPopularOnes(t *testing.T) {
	c := New[int, bool](1 << 20)
	for key := range 100 {
		c.Put(key, true, 100_000)
		for range 100 - key {
			if !c.Get(key) {
				t.Fatalf("item %d was not kept", key)
			}
		}
	}
}
