package cache

import "testing"

func TestNewAndUsedItemsStayWithinTheLimit(t *testing.T) {
	const limit, weight, items = 1 << 20, 100_000, 100
	c := New[int, int](limit)
	for key := range items {
		c.Put(key, key, weight)
		for _, wanted := range []int{key, 0} {
			if value, found := c.Get(wanted); !found || value != wanted {
				t.Fatalf("after item %d, item %d is %d (%v)", key, wanted, value, found)
			}
		}
		if kept := len(c.young) + len(c.old); kept*weight > limit {
			t.Fatalf("it holds %d items", kept)
		}
	}
}

func TestWhatIsDeletedOrTooHeavyIsNotFound(t *testing.T) {
	c := New[string, int](1000)
	c.Put("old", 1, 300)
	c.Put("young", 2, 300)
	c.Put("heavy", 3, 1001)
	c.Delete("old")
	c.Delete("young")
	for _, key := range []string{"old", "young", "heavy"} {
		if _, found := c.Get(key); found {
			t.Errorf("%s is kept", key)
		}
	}
}
