package pubgrub

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"
	"testing"

	"pgregory.net/rapid"
)

// universe is packages whose versions are digits. A range lists the digits that it admits.
type universe map[string][]Version

func admits(versionRange string, position int) bool {
	return strings.Contains(versionRange, strconv.Itoa(position))
}

func (u universe) source(_ context.Context, names []string) ([]Package, error) {
	var packages []Package
	for _, name := range names {
		pkg := Package{Versions: u[name], Admits: func(r string) func(int) bool { return func(i int) bool { return admits(r, i) } }}
		for i := range slices.Backward(pkg.Versions) {
			pkg.Preference = append(pkg.Preference, i)
		}
		packages = append(packages, pkg)
	}
	return packages, nil
}

// reach returns the packages that chosen makes necessary, or nil if it breaks a requirement.
func (u universe) reach(requirements []Requirement, chosen map[string]int) map[string]bool {
	reached := map[string]bool{}
	for pending := slices.Clone(requirements); len(pending) > 0; pending = pending[1:] {
		r := pending[0]
		position, present := chosen[r.Name]
		if !present || !admits(r.Range, position) || u[r.Name][position].Excluded != "" {
			return nil
		}
		if !reached[r.Name] {
			reached[r.Name], pending = true, append(pending, u[r.Name][position].Requires...)
		}
	}
	return reached
}

func (u universe) bruteForce(requirements []Requirement, names []string, chosen map[string]int) bool {
	if len(names) == 0 {
		return u.reach(requirements, chosen) != nil
	}
	for position := range u[names[0]] {
		if chosen[names[0]] = position; u.bruteForce(requirements, names[1:], chosen) {
			return true
		}
	}
	return false
}

func TestAgreesWithBruteForce(t *testing.T) {
	requirement := rapid.Custom(func(t *rapid.T) Requirement {
		return Requirement{
			Name:  rapid.SampledFrom(strings.Split("abcdefabcdefabcdef?", "")).Draw(t, "name"),
			Range: rapid.SampledFrom([]string{"0123", "012", "123", "01", "12", "23", "02", "13", "0", "1", "2"}).Draw(t, "range"),
		}
	})
	verdicts := map[bool]int{}
	property := func(t *rapid.T) {
		u := universe{}
		for _, name := range strings.Split("abcdef", "") {
			for i := range rapid.IntRange(2, 4).Draw(t, "versions") {
				version := Version{Name: strconv.Itoa(i), Requires: rapid.SliceOfN(requirement, 0, 3).Draw(t, "requires")}
				if rapid.IntRange(0, 11).Draw(t, "yanked") == 7 {
					version.Excluded = "is yanked"
				}
				u[name] = append(u[name], version)
			}
		}
		requirements := rapid.SliceOfN(requirement, 1, 3).Draw(t, "project")
		chosen, err := Solve(context.Background(), u.source, requirements)
		verdicts[err == nil]++
		if conflict, refused := errors.AsType[*Conflict](err); refused {
			if u.bruteForce(requirements, slices.Collect(maps.Keys(u)), map[string]int{}) || !strings.Contains(conflict.Error(), "the project") {
				t.Fatalf("wrongly refused, or badly explained: %v", err)
			}
		} else if reached := u.reach(requirements, chosen); reached == nil || len(reached) != len(chosen) {
			t.Fatalf("%v, %v breaks a requirement or holds too much", chosen, err)
		}
	}
	for range 20 {
		rapid.Check(t, property)
	}
	if verdicts[true] == 0 || verdicts[false] == 0 {
		t.Errorf("one-sided problems: %v", verdicts)
	}
}

func TestExplanation(t *testing.T) {
	u := universe{
		"menu":     {{Name: "1.0", Requires: []Requirement{{"dropdown", "0"}}}, {Name: "1.1", Requires: []Requirement{{"dropdown", "1"}}}},
		"dropdown": {{Name: "1.0", Excluded: "is yanked"}, {Name: "2.0", Requires: []Requirement{{"icons", "1"}}}},
		"icons":    {{Name: "1.0"}, {Name: "2.0"}},
	}
	_, err := Solve(t.Context(), u.source, []Requirement{{"menu", "01"}, {"icons", "0"}})
	want := `no versions meet what the project asks of icons and menu:
  1. Because menu 1.0 needs dropdown 0 and dropdown 1.0 is yanked, menu 1.0 cannot be used.
  2. And because menu 1.1 needs dropdown 1, every version of menu needs dropdown 2.0.
  3. And because dropdown 2.0 needs icons 1, every version of menu needs icons 2.0.
  4. And because the project needs icons 0, no version of menu can be used.
  5. And because the project needs menu 01, there is no solution.`
	if fmt.Sprint(err) != want {
		t.Errorf("got\n%v\nwant\n%s", err, want)
	}
}

func TestManyVersions(t *testing.T) {
	const count = 5000 // only the oldest has a dependency that exists
	u := universe{"base": {{Name: "0"}}}
	for i := range count {
		u["big"] = append(u["big"], Version{Name: strconv.Itoa(i), Requires: []Requirement{{"base", strings.Repeat("1", i/100)}}})
	}
	u["big"][0].Requires = []Requirement{{"base", "0"}}
	chosen, err := Solve(t.Context(), u.source, []Requirement{{"big", "0 4999 2500 70"}})
	if err != nil || !maps.Equal(chosen, map[string]int{"big": 0, "base": 0}) {
		t.Fatal(chosen, err)
	}
}
