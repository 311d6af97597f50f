package peers

import (
	"flag"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"text/tabwriter"
	"time"

	"github.com/granary/granary/cmd/internal/e2e"
)

var (
	rounds  = flag.Int("rounds", 5, "rounds of each kind of work")
	scale   = flag.Float64("scale", 1, "multiplies the number of publishes in a round")
	reading = flag.Duration("reading", 3*time.Second, "how long a round of reading lasts")
)

// contest is one kind of work, done by granary and by a peer.
type contest struct {
	work, peer string
	goal       float64 // for granary's rate over the peer's
	run        [2]func(round int) outcome
	outcomes   [2][]outcome // granary's and the peer's, by round
}

// BenchmarkPeers prints granary's rates as multiples of its peers'. granary runs with its
// defaults, so it signs and syncs each commit.
func BenchmarkPeers(b *testing.B) {
	if b.N > 1 {
		b.Skip("run it with -benchtime 1x")
	}
	e2e.Need(b, "wrk")
	service, verdaccio, devpi := e2e.Start(b, e2e.Options{}), e2e.Verdaccio(b), e2e.Devpi(b)
	nginx := e2e.Nginx(b, filepath.Join(service.Data, "site"))
	top, bearer := service.URL+"/main/", "Bearer "+service.Token
	npm := [2]target{{false, top + "npm/", top + "npm/", bearer}, {false, verdaccio.UploadURL, verdaccio.URL, verdaccio.Authorization}}
	python := [2]target{{true, top + "pypi/legacy/", top + "pypi/simple/", bearer}, {true, devpi.UploadURL, devpi.URL, devpi.Authorization}}

	// This warms every server up, and makes the package that is read.
	for _, to := range slices.Concat(npm[:], python[:]) {
		if result := (load{"read", 20, 1, true}).on(b, to)(0); result.cause != nil {
			b.Fatal(result.cause)
		}
	}
	publishing := func(work, peer string, goal float64, targets [2]target, l load) *contest {
		l.count = max(1, int(*scale*float64(l.count)))
		work = strings.Replace(work, "N", fmt.Sprint(l.count), 1)
		return &contest{work: work, peer: peer, goal: goal, run: [2]func(int) outcome{l.on(b, targets[0]), l.on(b, targets[1])}}
	}
	reads := func(peer string, goal float64, location string) *contest {
		from := func(registry string) func(int) outcome {
			return func(int) outcome { return read(b, registry+"read-0", *reading) }
		}
		return &contest{
			work: "read a packument of 20 versions, 32 connections",
			peer: peer,
			goal: goal,
			run:  [2]func(int) outcome{from(npm[0].reads), from(location)},
		}
	}
	alone, spread := load{"alone", 100, 1, false}, load{"spread", 300, manyClients, false}
	contests := []*contest{
		publishing("publish, 1 client, N packages", "Verdaccio", 1, npm, alone),
		publishing("publish, 1 client, N packages", "devpi", 3, python, alone),
		publishing("publish, 32 clients, N packages", "Verdaccio", 2, npm, spread),
		publishing("publish, 32 clients, N packages", "devpi", 10, python, spread),
		publishing("publish, 32 clients, N versions of one package", "Verdaccio", 10, npm, load{"one", 200, manyClients, true}),
		reads("Verdaccio", 15, verdaccio.URL),
		reads("nginx", 0.8, nginx+"/main/npm/"),
	}
	for round := range *rounds {
		for _, c := range contests {
			for turn := range 2 {
				side := (round + turn) % 2 // who goes first alternates
				c.outcomes[side] = append(c.outcomes[side], c.run[side](round))
			}
			if cause := c.outcomes[0][round].cause; cause != nil {
				b.Errorf("%s: granary failed: %v", c.work, cause)
			}
		}
	}
	report(os.Stdout, contests)
}

// load is the publishes of one round.
type load struct {
	prefix         string
	count, clients int
	onePackage     bool
}

func (l load) on(b *testing.B, to target) func(round int) outcome {
	return func(round int) outcome {
		uploads := make([]*upload, l.count)
		for i := range uploads {
			name, version := fmt.Sprintf("%s-%d-%d", l.prefix, round, i), "1.0.0"
			if l.onePackage {
				name, version = fmt.Sprintf("%s-%d", l.prefix, round), fmt.Sprint("1.0.", i)
			}
			uploads[i] = to.prepare(b, name, version)
		}
		return to.publish(uploads, l.clients)
	}
}

// report gives medians over the rounds. A ratio is taken within a round.
func report(w io.Writer, contests []*contest) {
	table := tabwriter.NewWriter(w, 0, 0, 2, ' ', 0)
	fmt.Fprintln(table, "\nwork\tpeer\tgranary/s\tpeer/s\tratio\trange\tgoal\tmet\trefused, lost: granary\tpeer")
	for _, c := range contests {
		var rates [2][]float64
		var refused, lost [2]int
		var ratios []float64
		for round := range c.outcomes[0] {
			for side, outcomes := range c.outcomes {
				rates[side] = append(rates[side], outcomes[round].rate)
				refused[side], lost[side] = refused[side]+outcomes[round].refused, lost[side]+outcomes[round].lost
			}
			ratios = append(ratios, rates[0][round]/rates[1][round])
		}
		met := map[bool]string{true: "yes", false: "NO"}[median(ratios) >= c.goal && refused[0]+lost[0] == 0]
		fmt.Fprintf(table, "%s\t%s\t%.0f\t%.0f\t%.2f\t%.2f-%.2f\t%g\t%s\t%d, %d\t%d, %d\n", c.work, c.peer, median(rates[0]), median(rates[1]),
			median(ratios), slices.Min(ratios), slices.Max(ratios), c.goal, met, refused[0], lost[0], refused[1], lost[1])
	}
	_ = table.Flush() // to a terminal
}

func median(values []float64) float64 {
	sorted := slices.Sorted(slices.Values(values))
	return (sorted[(len(sorted)-1)/2] + sorted[len(sorted)/2]) / 2
}
