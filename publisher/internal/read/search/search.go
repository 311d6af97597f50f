// Package search ranks packages by their names and summaries, in memory.
//
// A [List] keeps its names end to end in one string, shortest first, so one pass meets the
// matches in the order in which they rank. A word of 64 bits beside each text says which
// pairs of letters it has, and spares the pass reading most of them.
package search

import (
	"cmp"
	"slices"
	"strings"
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

// column is texts, end to end.
type column struct {
	text   string
	starts []uint32 // of each text, and of the end
	pairs  []uint64 // nil in a column that is not searched
}

func newColumn(count int, at func(int) string) column {
	size := 0
	for i := range count {
		size += len(at(i))
	}
	var text strings.Builder
	text.Grow(size)
	starts := make([]uint32, count+1)
	for i := range count {
		text.WriteString(at(i))
		starts[i+1] = uint32(text.Len())
	}
	return column{text: text.String(), starts: starts}
}

func (c *column) at(i int) string { return c.text[c.starts[i]:c.starts[i+1]] }

func (c column) searchable() column {
	c.pairs = make([]uint64, len(c.starts)-1)
	for i := range c.pairs {
		c.pairs[i] = pairsOf(c.at(i))
	}
	return c
}

// pairsOf hashes each two neighbouring bytes to a bit. A text has the bits of all that it holds.
func pairsOf(text string) (bits uint64) {
	for i := 1; i < len(text); i++ {
		bits |= 1 << ((uint32(text[i-1])<<8 | uint32(text[i])) * 0x9e3779b1 >> 26)
	}
	return bits
}

// scan visits, in order, the texts that are not taken and hold a needle, with its position.
func (c *column) scan(needle string, taken Set, visit func(i, position int)) {
	needed := pairsOf(needle)
	for i, pairs := range c.pairs {
		if pairs&needed == needed && !taken.has(i) {
			if position := strings.Index(c.at(i), needle); position >= 0 {
				visit(i, position)
			}
		}
	}
}

// Set is positions in a [List].
type Set []uint64

func newSet(size int) Set { return make(Set, (size+63)/64) }

func (s Set) has(i int) bool { return s[uint(i)/64]&(1<<(uint(i)%64)) != 0 }

func (s Set) add(i int) { s[uint(i)/64] |= 1 << (uint(i) % 64) }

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
		entries[i].Summary = normalText(entry.Summary)
		described = described || entry.Summary != ""
	}
	l.names = newColumn(len(entries), func(i int) string { return normal(entries[i].Key) })
	if l.names.text == l.keys.text {
		l.names = l.keys
	}
	l.names = l.names.searchable()
	if described {
		l.summaries = newColumn(len(entries), func(i int) string { return entries[i].Summary }).searchable()
	}
	return l
}

// Len is the number of entries.
func (l *List) Len() int { return len(l.keys.starts) - 1 }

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
	name := normal(strings.TrimSpace(text))
	words := normalText(text)
	for n, source := range sources {
		best, count := source.find(name, words, limit)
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
	taken := slices.Clone(l.gone)
	for i, bits := range s.Hidden {
		taken[i] |= bits
	}
	for _, other := range s.Shadowed {
		l.hideShared(other, taken)
	}
	take := func(i, rank int) {
		taken.add(i)
		if total++; len(best[rank]) < limit {
			best[rank] = append(best[rank], i)
		}
	}
	l.names.scan(name, taken, func(i, position int) {
		switch {
		case position > 0:
			take(i, substring)
		case len(l.names.at(i)) == len(name):
			take(i, exact)
		default:
			take(i, prefix)
		}
	})
	l.summaries.scan(words, taken, func(i, _ int) { take(i, summary) })
	return best, total
}
