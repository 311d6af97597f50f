package core

import (
	"fmt"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"testing"
	"time"

	"golang.org/x/mod/semver"

	"github.com/granary/granary/cmd/internal/e2e"
	"github.com/granary/granary/index"
	"github.com/granary/granary/index/client"
)

// graphLine is a release of the PureScript graph, or a problem on it.
type graphLine struct {
	Name, Version string
	Dependencies  map[string]string
	Solvable      bool
}

func (l graphLine) table() string {
	table := "[dependencies]\n"
	for name, versions := range l.Dependencies {
		table += fmt.Sprintf("\"ps/%s\" = %q\n", name, versions)
	}
	return table
}

func publishGraph(t testing.TB, releases []graphLine) *e2e.Service {
	files := map[string]string{}
	args := []string{"publish", "--jobs", "256"}
	for i, release := range releases {
		files[strconv.Itoa(i)+"/granary.toml"] = fmt.Sprintf("name = \"ps/%s\"\nversion = %q\n%s", release.Name, release.Version, release.table())
		args = append(args, strconv.Itoa(i))
	}
	s := e2e.Start(t, e2e.Options{Identities: []string{"ps"}, Policy: strictPolicy})
	equal(t, strings.Count(s.In(e2e.Files(t, files)).Run(t, "granary", args...), "Published"), len(releases))
	return s
}

// resolver returns a function that resolves a problem as a new process would.
func resolver(t testing.TB, s *e2e.Service) func(graphLine) (*client.Resolution, error) {
	home, dir := t.TempDir(), t.TempDir()
	return func(problem graphLine) (*client.Resolution, error) {
		e2e.Must(t, os.WriteFile(filepath.Join(dir, "granary.toml"), []byte(problem.table()), 0o644))
		reader, err := client.Open(client.Options{Registry: s.URL, Home: home})
		e2e.Must(t, err)
		return reader.Resolve(t.Context(), client.Project{Dir: dir})
	}
}

func TestPureScriptGraph(t *testing.T) {
	releases, problems := sharedData[graphLine](t, "purescript-graph.jsonl"), sharedData[graphLine](t, "resolver-problems.jsonl")
	equal(t, [2]int{len(releases), len(problems)}, [2]int{5494, 200})
	published := map[string]graphLine{}
	for _, release := range releases {
		published["ps/"+release.Name+" "+release.Version] = release
	}
	resolve := resolver(t, publishGraph(t, releases))
	for i, problem := range problems {
		resolution, err := resolve(problem)
		if problem.Solvable != (err == nil) || err != nil && index.CodeOf(err) != index.Conflict {
			t.Fatalf("problem %d, solvable %v: %v", i+1, problem.Solvable, err)
		}
		if err != nil {
			continue
		}
		// The ranges come from the data, and another library compares the versions.
		chosen, dependents := map[string]string{}, []graphLine{problem}
		for _, pkg := range resolution.Packages {
			release, exists := published[pkg.Name+" "+pkg.Version]
			equal(t, exists && chosen[release.Name] == "", true)
			chosen[release.Name], dependents = "v"+pkg.Version, append(dependents, release)
		}
		for _, dependent := range dependents {
			for name, versions := range dependent.Dependencies {
				low, high, _ := strings.Cut(strings.TrimPrefix(versions, ">="), " <")
				if semver.Compare(chosen[name], "v"+low) < 0 || semver.Compare(chosen[name], "v"+high) >= 0 {
					t.Errorf("problem %d: %s %s needs %s %s, and got %q", i+1, dependent.Name, dependent.Version, name, versions, chosen[name])
				}
			}
		}
	}
}

// BenchmarkResolverProblems resolves all 200 problems in each round, with their records cached.
func BenchmarkResolverProblems(b *testing.B) {
	problems := sharedData[graphLine](b, "resolver-problems.jsonl")
	resolve := resolver(b, publishGraph(b, sharedData[graphLine](b, "purescript-graph.jsonl")))
	round := func() (slowest time.Duration) {
		for _, problem := range problems {
			start := time.Now()
			_, err := resolve(problem)
			slowest = max(slowest, time.Since(start))
			equal(b, err == nil, problem.Solvable)
		}
		return slowest
	}
	round()
	var slowest time.Duration
	for b.Loop() {
		slowest = max(slowest, round())
	}
	b.ReportMetric(slowest.Seconds()*1000, "slowest-ms")
}
