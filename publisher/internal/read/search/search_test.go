package search

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
	"testing"

	"pgregory.net/rapid"
)

// Find must agree with looking at each entry in turn.
func TestFindAgreesWithAPlainSearch(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		entry := rapid.Custom(func(t *rapid.T) Entry {
			return Entry{
				rapid.StringMatching(`[abB._-]{1,4}`).Draw(t, "key"), rapid.StringMatching(`[abÄä \n]{0,6}`).Draw(t, "summary"),
				rapid.IntRange(0, 5).Draw(t, "gone") == 0,
			}
		})
		text, limit := rapid.StringMatching(`[abAä_ \n]{0,2}`).Draw(t, "text"), rapid.IntRange(1, 30).Draw(t, "limit")
		name, words := normal(strings.TrimSpace(text)), normalText(text)
		var sources []Source
		var earlier []*List
		var want []Match
		seen := map[string]bool{}
		for n := range 3 {
			entries := rapid.SliceOfNDistinct(entry, 0, 150, func(e Entry) string { return e.Key }).Draw(t, "entries")
			refused := func(key string) bool { return strings.HasSuffix(key, "bb") }
			for _, e := range entries {
				rank := slices.Index([]bool{
					normal(e.Key) == name, strings.HasPrefix(normal(e.Key), name), strings.Contains(normal(e.Key), name),
					strings.Contains(normalText(e.Summary), words),
				}, true)
				if rank >= 0 && !seen[e.Key] && !e.Gone && !refused(e.Key) {
					want = append(want, Match{n, e.Key, rank})
				}
				seen[e.Key] = true
			}
			list := NewList(entries)
			sources, earlier = append(sources, Source{list, list.Where(refused), slices.Clone(earlier)}), append(earlier, list)
		}
		slices.SortFunc(want, func(a, b Match) int {
			return cmp.Or(a.rank-b.rank, len(a.Key)-len(b.Key), strings.Compare(a.Key, b.Key))
		})
		if got, total := Find(sources, text, limit); total != len(want) || !slices.Equal(got, want[:min(limit, len(want))]) {
			t.Fatalf("got %v of %d, want %v", got, total, want)
		}
	})
}

// BenchmarkFind searches 800,000 generated packages, each with a summary.
func BenchmarkFind(b *testing.B) {
	words := strings.Fields("react vue json http async test data node lib core utils client api cloud parser tools auth log config")
	word := func(i int) string { return words[i%len(words)] }
	entries := make([]Entry, 800_000)
	for i := range entries {
		entries[i] = Entry{
			Key:     fmt.Sprintf("%s-%s%x", word(i), word(i/19), i),
			Summary: fmt.Sprintf("A small and fast %s library for %s with %s support", word(i/7), word(i/3), word(i/11)),
		}
	}
	sources := []Source{{List: NewList(entries)}}
	for _, text := range []string{"a", "json", "react-vue13", "small and slow", "absent"} {
		b.Run(text, func(b *testing.B) {
			for b.Loop() {
				Find(sources, text, 20)
			}
		})
	}
}
