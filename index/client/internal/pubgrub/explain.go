package pubgrub

import (
	"fmt"
	"slices"
	"strings"
)

const (
	maxSteps = 40 // of an explanation; beyond that the middle is left out
	maxRuns  = 4  // of versions in one phrase
)

// Conflict is the proof that no choice of versions works.
type Conflict struct{ cause *incompatibility }

// Error gives the proof in numbered sentences.
func (c *Conflict) Error() string {
	if c.cause.causes == nil {
		return c.cause.fact()
	}
	e := explanation{numbers: map[*incompatibility]int{}}
	e.explain(c.cause)
	slices.Sort(e.direct)
	e.direct = slices.Compact(e.direct)
	steps := e.steps
	if len(steps) > maxSteps {
		gap := fmt.Sprintf("  … %d more steps …", len(steps)-maxSteps)
		steps = slices.Concat(steps[:maxSteps/2], []string{gap}, steps[len(steps)-maxSteps/2:])
	}
	return "no versions meet what the project asks of " + list(e.direct, "and") + ":\n" + strings.Join(steps, "\n")
}

type explanation struct {
	steps   []string
	numbers map[*incompatibility]int // the step that concludes each
	direct  []string
}

func (e *explanation) explain(i *incompatibility) {
	if i.direct != "" {
		e.direct = append(e.direct, i.direct)
	}
	if i.causes == nil || e.numbers[i] != 0 {
		return
	}
	for _, cause := range i.causes {
		e.explain(cause)
	}
	opening := "Because"
	var reasons []string
	for _, cause := range i.causes {
		switch number := e.numbers[cause]; number {
		case 0:
			reasons = append(reasons, cause.fact())
		case len(e.steps):
			opening = "And because"
		default:
			reasons = append(reasons, fmt.Sprintf("%s (step %d)", cause.conclusion(), number))
		}
	}
	e.numbers[i] = len(e.steps) + 1
	e.steps = append(e.steps, fmt.Sprintf("  %d. %s %s, %s.", e.numbers[i], opening, strings.Join(reasons, " and "), i.conclusion()))
}

func (i *incompatibility) conclusion() string {
	var used, needed []string
	var only term
	for _, t := range i.terms {
		if t.states.has(t.node.leftOut()) {
			needed = append(needed, term{t.node, t.node.all.minus(t.states)}.object())
		} else {
			used = append(used, t.object())
			only = t
		}
	}
	switch {
	case used == nil && needed == nil:
		return "there is no solution"
	case used == nil:
		return "the project needs " + list(needed, "or")
	case needed != nil && len(used) == 1:
		return only.subject() + " needs " + list(needed, "or")
	case needed != nil:
		return list(used, "and") + " together need " + list(needed, "or")
	case len(used) > 1:
		return used[0] + " cannot be used with " + list(used[1:], "and")
	case only.everyVersion():
		return "no version of " + only.node.name + " can be used"
	}
	return used[0] + " cannot be used"
}

func requirementFact(dependent term, requirement Requirement, target *node, admitted set) string {
	who := "the project"
	if dependent.node != nil {
		who = dependent.subject()
	}
	fact := who + " needs " + strings.TrimSpace(requirement.Name+" "+requirement.Range)
	switch {
	case len(target.Versions) == 0:
		return fact + " (the index has no such package)"
	case admitted.count() == 0:
		return fact + " (no version fits; the index has " + term{target, target.all}.versions() + ")"
	}
	return fact
}

func (t term) everyVersion() bool {
	return len(t.node.Versions) > 1 && t.states.count() == len(t.node.Versions)
}

func (t term) subject() string {
	if t.everyVersion() {
		return "every version of " + t.node.name
	}
	return t.object()
}

func (t term) object() string {
	if t.everyVersion() {
		return t.node.name
	}
	return t.node.name + " " + t.versions()
}

// versions spells the term's versions as runs of neighbours.
func (t term) versions() string {
	all := t.node.Versions
	var runs []string
	for first := 0; first < len(all); first++ {
		if !t.states.has(first) {
			continue
		}
		last := first
		for last+1 < len(all) && t.states.has(last+1) {
			last++
		}
		run := all[first].Name
		if last > first {
			run += " to " + all[last].Name
		}
		runs = append(runs, run)
		first = last
	}
	if len(runs) > maxRuns {
		runs = append(runs[:maxRuns-2], "…", runs[len(runs)-1])
	}
	return list(runs, "or")
}

func list(items []string, conjunction string) string {
	last := len(items) - 1
	if last < 1 {
		return strings.Join(items, "")
	}
	return strings.Join(items[:last], ", ") + " " + conjunction + " " + items[last]
}
