package pubgrub

import "math/bits"

// set is some of a package's states, as bits: one for each version, and after
// them one for being left out. Sets are never changed once built.
type set []uint64

func setOf(states int, has func(state int) bool) set {
	s := make(set, (states+63)/64)
	for state := range states {
		if has(state) {
			s[state/64] |= 1 << (state % 64)
		}
	}
	return s
}

func (s set) has(state int) bool { return s[state/64]&(1<<(state%64)) != 0 }

func (s set) combine(other set, operation func(a, b uint64) uint64) set {
	result := make(set, len(s))
	for i := range s {
		result[i] = operation(s[i], other[i])
	}
	return result
}

func (s set) intersect(other set) set {
	return s.combine(other, func(a, b uint64) uint64 { return a & b })
}
func (s set) union(other set) set { return s.combine(other, func(a, b uint64) uint64 { return a | b }) }
func (s set) minus(other set) set {
	return s.combine(other, func(a, b uint64) uint64 { return a &^ b })
}

func (s set) within(other set) bool {
	for i := range s {
		if s[i]&^other[i] != 0 {
			return false
		}
	}
	return true
}

func (s set) meets(other set) bool {
	for i := range s {
		if s[i]&other[i] != 0 {
			return true
		}
	}
	return false
}

func (s set) count() int {
	total := 0
	for _, word := range s {
		total += bits.OnesCount64(word)
	}
	return total
}
