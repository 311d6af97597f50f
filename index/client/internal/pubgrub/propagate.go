package pubgrub

import (
	"context"
	"slices"
)

// assignment is a decision, or a term derived from earlier assignments.
type assignment struct {
	term
	cause    *incompatibility // nil for a decision
	possible set              // this and all earlier assignments to the package
	level    int
	position int // in the trail
}

func (s *solver) assign(t term, cause *incompatibility) {
	a := &assignment{term: t, cause: cause, possible: t.node.possible().intersect(t.states), level: s.level, position: len(s.trail)}
	s.trail = append(s.trail, a)
	t.node.assignments = append(t.node.assignments, a)
}

// open returns the one term that does not yet hold, or nil if all do. If the
// incompatibility implies nothing now, useful is false.
func (i *incompatibility) open() (open *term, useful bool) {
	for at := range i.terms {
		t := &i.terms[at]
		switch possible := t.node.possible(); {
		case possible.within(t.states):
		case open != nil || !possible.meets(t.states):
			return nil, false
		default:
			open = t
		}
	}
	return open, true
}

// propagate derives all that follows from changes to some packages.
func (s *solver) propagate(ctx context.Context, changed []*node) error {
	for len(changed) > 0 {
		if err := ctx.Err(); err != nil {
			return err
		}
		n := changed[0]
		changed = changed[1:]
		for _, i := range slices.Backward(n.incompatibilities) { // the newest are the most general
			open, useful := i.open()
			if !useful {
				continue
			}
			conflict := open == nil
			if conflict {
				i = s.resolve(i)
				if len(i.terms) == 0 {
					return &Conflict{i}
				}
				open, _ = i.open()
				changed = nil
			}
			s.assign(term{open.node, open.node.all.minus(open.states)}, i)
			if !slices.Contains(changed, open.node) {
				changed = append(changed, open.node)
			}
			if conflict {
				break
			}
		}
	}
	return nil
}

// resolve finds the root cause of a conflict and backtracks until exactly one of
// its terms is open. A cause without terms means that there is no solution.
func (s *solver) resolve(conflict *incompatibility) *incompatibility {
	i := conflict
	for len(i.terms) > 0 {
		last, t, previousLevel := i.satisfier()
		if last.cause == nil || previousLevel < last.level {
			if i != conflict {
				add(i)
			}
			s.backtrack(previousLevel)
			break
		}
		learned := &incompatibility{causes: []*incompatibility{i, last.cause}}
		for _, other := range slices.Concat(i.terms, last.cause.terms) {
			if other.node != t.node {
				learned.and(other)
			}
		}
		learned.and(term{t.node, t.states.union(t.node.all.minus(last.states))})
		i = learned
	}
	return i
}

// satisfier returns the assignment by which all terms came to hold, its term, and
// the level at which everything else that this took was in place.
func (i *incompatibility) satisfier() (last *assignment, lastTerm term, previousLevel int) {
	earliest := func(t term, given set) *assignment {
		return t.node.assignments[slices.IndexFunc(t.node.assignments, func(a *assignment) bool {
			return a.possible.intersect(given).within(t.states)
		})]
	}
	for _, t := range i.terms {
		a := earliest(t, t.node.all)
		if last == nil || a.position > last.position {
			a, last, lastTerm = last, a, t
		}
		if a != nil {
			previousLevel = max(previousLevel, a.level)
		}
	}
	if !last.states.within(lastTerm.states) {
		previousLevel = max(previousLevel, earliest(lastTerm, last.states).level)
	}
	return last, lastTerm, previousLevel
}

func (s *solver) backtrack(level int) {
	for len(s.trail) > 0 && s.trail[len(s.trail)-1].level > level {
		n := s.trail[len(s.trail)-1].node
		s.trail = s.trail[:len(s.trail)-1]
		n.assignments = n.assignments[:len(n.assignments)-1]
	}
	s.level = level
}
