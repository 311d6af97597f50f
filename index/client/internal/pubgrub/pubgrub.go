// Package pubgrub chooses one version of each package that a project needs, or
// says in sentences why there is no such choice.
//
// It is the PubGrub algorithm: unit propagation over incompatibilities, which learns
// a new one from each conflict. A record lists all versions of its package, so a term
// is a set of bits rather than a union of ranges, and the solver never parses a version.
package pubgrub

import (
	"context"
	"slices"
)

// Requirement asks for a package in a range, which only a [Package] interprets.
type Requirement struct{ Name, Range string }

// Version is one version of a [Package].
type Version struct {
	Name     string
	Requires []Requirement
	// Excluded, if not empty, says why it may not be chosen, such as "is yanked".
	Excluded string
}

// Package is everything that the solver knows of a name.
type Package struct {
	Versions   []Version // in ascending order; none if the package does not exist
	Preference []int     // every position in Versions, the most wanted first
	Urgent     bool      // its preference counts before those of other packages
	// Admits returns whether the version at each position lies in a range.
	Admits func(versionRange string) func(position int) bool
}

// Source returns the packages of some names, in order. It is asked for each name once.
type Source func(ctx context.Context, names []string) ([]Package, error)

// Solve returns the position of the version chosen for each package needed. If
// there is no solution, the error is a [*Conflict].
func Solve(ctx context.Context, source Source, requirements []Requirement) (map[string]int, error) {
	s := &solver{source: source, byName: map[string]*node{}}
	if err := s.load(ctx, requirements); err != nil {
		return nil, err
	}
	var changed []*node
	for _, requirement := range requirements {
		needed := s.require(nil, nil, requirement)
		if len(needed.terms) == 0 {
			return nil, &Conflict{needed}
		}
		changed = append(changed, s.byName[requirement.Name])
	}
	for {
		if err := s.propagate(ctx, changed); err != nil {
			return nil, err
		}
		next := s.undecided()
		if next == nil {
			return s.solution(), nil
		}
		if err := s.try(ctx, next); err != nil {
			return nil, err
		}
		changed = []*node{next}
	}
}

// node is a package, with the solver's knowledge of it.
type node struct {
	Package
	name              string
	all               set
	incompatibilities []*incompatibility
	expanded          map[Requirement]bool // requirements of its versions that have an incompatibility
	assignments       []*assignment        // oldest first
}

func (n *node) leftOut() int { return len(n.Versions) }

func (n *node) versions(has func(position int) bool) set {
	return setOf(n.leftOut()+1, func(state int) bool { return state != n.leftOut() && has(state) })
}

// possible is the states that the assignments leave.
func (n *node) possible() set {
	if len(n.assignments) == 0 {
		return n.all
	}
	return n.assignments[len(n.assignments)-1].possible
}

func (n *node) decided() bool {
	return len(n.assignments) > 0 && n.assignments[len(n.assignments)-1].cause == nil
}

func (n *node) best() int {
	return n.Preference[slices.IndexFunc(n.Preference, n.possible().has)]
}

// term says that a package is in one of some states.
type term struct {
	node   *node
	states set
}

// incompatibility is terms that cannot all hold.
type incompatibility struct {
	terms  []term
	causes []*incompatibility // two if it was learned, else none
	fact   func() string      // states it, if it was not learned
	direct string             // the package, if it is a requirement of the project
}

type solver struct {
	source Source
	byName map[string]*node
	nodes  []*node       // in the order met, which keeps results repeatable
	trail  []*assignment // oldest first
	level  int           // decisions in the trail
}

func (s *solver) load(ctx context.Context, requirements []Requirement) error {
	var names []string
	for _, requirement := range requirements {
		if s.byName[requirement.Name] == nil && !slices.Contains(names, requirement.Name) {
			names = append(names, requirement.Name)
		}
	}
	if names == nil {
		return nil
	}
	packages, err := s.source(ctx, names)
	if err != nil {
		return err
	}
	for i, name := range names {
		n := &node{Package: packages[i], name: name, expanded: map[Requirement]bool{}}
		n.all = setOf(n.leftOut()+1, func(int) bool { return true })
		s.byName[name] = n
		s.nodes = append(s.nodes, n)
		exclude(n)
	}
	return nil
}

// exclude adds an incompatibility for each reason for which versions are excluded.
func exclude(n *node) {
	seen := map[string]bool{"": true}
	for _, version := range n.Versions {
		if reason := version.Excluded; !seen[reason] {
			seen[reason] = true
			excluded := term{n, n.versions(func(i int) bool { return n.Versions[i].Excluded == reason })}
			add(&incompatibility{terms: []term{excluded}, fact: func() string { return excluded.subject() + " " + reason }})
		}
	}
}

func add(i *incompatibility) {
	for _, t := range i.terms {
		t.node.incompatibilities = append(t.node.incompatibilities, i)
	}
}

// require adds that some versions of dependent, or the project if that is nil, have a requirement.
func (s *solver) require(dependent *node, versions set, requirement Requirement) *incompatibility {
	target := s.byName[requirement.Name]
	admitted := target.versions(func(int) bool { return false })
	if len(target.Versions) > 0 {
		admitted = target.versions(target.Admits(requirement.Range))
	}
	i := &incompatibility{fact: func() string { return requirementFact(term{dependent, versions}, requirement, target, admitted) }}
	if dependent == nil {
		i.direct = requirement.Name
	} else {
		i.and(term{dependent, versions})
	}
	i.and(term{target, target.all.minus(admitted)})
	add(i)
	return i
}

// and adds a term, unless it always holds.
func (i *incompatibility) and(t term) {
	for at, present := range i.terms {
		if present.node == t.node {
			i.terms[at].states = present.states.intersect(t.states)
			return
		}
	}
	if !t.node.all.within(t.states) {
		i.terms = append(i.terms, t)
	}
}

// undecided picks a package that is needed and has no version yet: the one with
// fewest choices, since it shows a conflict soonest.
func (s *solver) undecided() *node {
	var pick *node
	for _, n := range s.nodes {
		if n.decided() || n.possible().has(n.leftOut()) {
			continue
		}
		if pick == nil || n.Urgent && !pick.Urgent || n.Urgent == pick.Urgent && n.possible().count() < pick.possible().count() {
			pick = n
		}
	}
	return pick
}

// try decides on a package's best version, or first learns what that requires.
func (s *solver) try(ctx context.Context, n *node) error {
	best := n.best()
	if err := s.load(ctx, n.Versions[best].Requires); err != nil {
		return err
	}
	learned := false
	for _, requirement := range n.Versions[best].Requires {
		if !n.expanded[requirement] {
			n.expanded[requirement] = true
			learned = true
			s.require(n, n.versions(func(i int) bool { return slices.Contains(n.Versions[i].Requires, requirement) }), requirement)
		}
	}
	if !learned {
		s.level++
		s.assign(term{n, n.versions(func(i int) bool { return i == best })}, nil)
	}
	return nil
}

func (s *solver) solution() map[string]int {
	chosen := map[string]int{}
	for _, n := range s.nodes {
		if n.decided() {
			chosen[n.name] = n.best()
		}
	}
	return chosen
}
