// Package search ranks packages by their names and summaries, in memory.
//
// A [List] keeps its names end to end in one string, shortest first. A search is then one
// pass of strings.Index, which meets the matches in the order in which they rank.
package search

import (
	"cmp"
	"slices"
	"strings"
	"sync"
)

// Entry is a package.
type Entry struct {
	Key     string // its name in the format's normal form, in ASCII
	Summary string
	Gone    bool // it is never found, but it hides the name in later lists
}

// List is the packages of one format in one place. It never changes.
type List struct {
	keys, names, summaries column
	gone                   Set
}

// column is texts, each followed by a newline.
type column struct {
	text string
	ends []uint32 // of each newline
}

func newColumn(count int, at func(int) string) column {
	size := count
	for i := range count {
		size += len(at(i))
	}
	var text strings.Builder
	text.Grow(size)
	ends := make([]uint32, count)
	for i := range count {
		text.WriteString(at(i))
		ends[i] = uint32(text.Len())
		text.WriteByte('\n')
	}
	return column{text.String(), ends}
}

func (c column) start(i int) int {
	if i == 0 {
		return 0
	}
	return int(c.ends[i-1]) + 1
}

func (c column) at(i int) string { return c.text[c.start(i):c.ends[i]] }

// scan visits, in order, those of a span of texts that hold a needle, and says whether they start with it.
func (c column) scan(first, end int, needle string, visit func(i int, prefix bool)) {
	text := c.text[:c.start(end)]
	for i, from := first, c.start(first); i < end; i++ {
		found := strings.Index(text[from:], needle)
		if found < 0 {
			return
		}
		for found += from; int(c.ends[i]) < found; {
			i++
		}
		visit(i, found == c.start(i))
		from = int(c.ends[i]) + 1
	}
}

// Set is positions in a [List]. The nil set is empty.
type Set []uint64

func newSet(size int) Set { return make(Set, (size+63)/64) }

func (s Set) has(i int) bool { return s != nil && s[i/64]&(1<<(i%64)) != 0 }

func (s Set) add(i int) { s[i/64] |= 1 << (i % 64) }

// normal is how names are compared: without regard to case, or to how words are parted.
func normal(name string) string {
	return strings.Map(func(r rune) rune {
		switch {
		case r == '_' || r == '.' || r <= ' ':
			return '-'
		case 'A' <= r && r <= 'Z':
			return r + 'a' - 'A'
		}
		return r
	}, name)
}

func normalText(text string) string { return strings.ToLower(strings.Join(strings.Fields(text), " ")) }

func byLength(a, b string) int { return cmp.Or(cmp.Compare(len(a), len(b)), strings.Compare(a, b)) }

// NewList makes a list of entries, which it sorts.
func NewList(entries []Entry) *List {
	slices.SortFunc(entries, func(a, b Entry) int { return byLength(a.Key, b.Key) })
	entries = slices.CompactFunc(entries, func(a, b Entry) bool { return a.Key == b.Key })
	l := &List{gone: newSet(len(entries)), keys: newColumn(len(entries), func(i int) string { return entries[i].Key })}
	described := false
	for i, entry := range entries {
		if entry.Gone {
			l.gone.add(i)
		}
		entries[i].Summary, described = normalText(entry.Summary), described || entry.Summary != ""
	}
	if l.names = newColumn(len(entries), func(i int) string { return normal(entries[i].Key) }); l.names.text == l.keys.text {
		l.names = l.keys
	}
	if described {
		l.summaries = newColumn(len(entries), func(i int) string { return entries[i].Summary })
	}
	return l
}

// Len is the number of entries.
func (l *List) Len() int { return len(l.keys.ends) }

func (l *List) position(key string) (int, bool) {
	low, high := 0, l.Len()
	for low < high {
		if middle := (low + high) / 2; byLength(l.keys.at(middle), key) < 0 {
			low = middle + 1
		} else {
			high = middle
		}
	}
	return low, low < l.Len() && l.keys.at(low) == key
}

// Where returns the entries whose keys match.
func (l *List) Where(matches func(key string) bool) Set {
	set := newSet(l.Len())
	for i := range l.Len() {
		if matches(l.keys.at(i)) {
			set.add(i)
		}
	}
	return set
}

// hideShared adds the entries that other has too, at the cost of the shorter list.
func (l *List) hideShared(other *List, hidden Set) {
	if other.Len() > l.Len() {
		for i := range l.Len() {
			if _, shared := other.position(l.keys.at(i)); shared {
				hidden.add(i)
			}
		}
		return
	}
	for j := range other.Len() {
		if i, shared := l.position(other.keys.at(j)); shared {
			hidden.add(i)
		}
	}
}

// Source is a list as one search sees it.
type Source struct {
	List     *List
	Hidden   Set     // entries to leave out
	Shadowed []*List // lists whose names hide those of this one
}

// The ranks of matches, best first.
const (
	exact = iota
	prefix
	substring
	summary
	ranks
)

// Match is a package that was found.
type Match struct {
	Source int // its position among the sources
	Key    string
	rank   int
}

// Find returns the best matches for a text, up to a limit, and how many there are in all.
// An empty text matches everything.
func Find(sources []Source, text string, limit int) (matches []Match, total int) {
	for n, source := range sources {
		best, count := source.find(normal(strings.TrimSpace(text)), normalText(text), limit)
		for rank, positions := range best {
			for _, i := range positions {
				matches = append(matches, Match{n, source.List.keys.at(i), rank})
			}
		}
		total += count
	}
	slices.SortStableFunc(matches, func(a, b Match) int { return cmp.Or(cmp.Compare(a.rank, b.rank), byLength(a.Key, b.Key)) })
	return matches[:min(limit, len(matches))], total
}

func (s Source) find(name, words string, limit int) (best [ranks][]int, total int) {
	l := s.List
	var described []Set
	var both sync.WaitGroup
	if words != "" && l.summaries.ends != nil {
		described = l.scanSummaries(&both, words)
	}
	taken := slices.Clone(l.gone)
	for i, bits := range s.Hidden {
		taken[i] |= bits
	}
	for _, other := range s.Shadowed {
		l.hideShared(other, taken)
	}
	take := func(i, rank int) {
		if !taken.has(i) {
			taken.add(i)
			if total++; len(best[rank]) < limit {
				best[rank] = append(best[rank], i)
			}
		}
	}
	l.names.scan(0, l.Len(), name, func(i int, starts bool) {
		switch {
		case !starts:
			take(i, substring)
		case len(l.names.at(i)) == len(name):
			take(i, exact)
		default:
			take(i, prefix)
		}
	})
	both.Wait()
	for half, set := range described {
		from := half * (l.Len() / 2)
		for i := range min(64*len(set), l.Len()-from) {
			if set.has(i) {
				take(from+i, summary)
			}
		}
	}
	return best, total
}

// scanSummaries starts on the two halves of the summaries, which are the longer texts by far.
func (l *List) scanSummaries(running *sync.WaitGroup, words string) []Set {
	middle := l.Len() / 2
	halves := []Set{newSet(middle), newSet(l.Len() - middle)}
	for half, span := range [2][2]int{{0, middle}, {middle, l.Len()}} {
		running.Go(func() {
			l.summaries.scan(span[0], span[1], words, func(i int, _ bool) { halves[half].add(i - span[0]) })
		})
	}
	return halves
}
