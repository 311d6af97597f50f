package indexes

import (
	"crypto/rand"
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/granary/granary/cmd/internal/e2e"
	"github.com/granary/granary/publisher/api"
)

// cpuTime is what a server's threads have used so far.
func cpuTime(b *testing.B, p *e2e.Process) (used time.Duration) {
	threads, _ := filepath.Glob(fmt.Sprintf("/proc/%d/task/*/schedstat", p.Command.Process.Pid))
	if len(threads) == 0 {
		b.Skip("CPU time is read from /proc")
	}
	for _, thread := range threads {
		data, _ := os.ReadFile(thread) // it may have ended
		field, _, _ := strings.Cut(string(data), " ")
		nanoseconds, _ := strconv.ParseInt(field, 10, 64)
		used += time.Duration(nanoseconds)
	}
	return used
}

// BenchmarkWarmNpmCI runs `npm ci` of 320 packages with an empty npm cache, in turn through
// Verdaccio and through a private index over a warm cache of that Verdaccio. Verdaccio serves
// them from its own storage, without a token. Run it with -benchtime 5x.
func BenchmarkWarmNpmCI(b *testing.B) {
	const packages = 320
	verdaccio, r := e2e.Verdaccio(b), start(b, "")
	var dependencies []string
	for i := range packages {
		var code strings.Builder // 2 to 80 KB, which packs to a little over half
		for range 64 + i*i/40 {
			code.WriteString("// " + rand.Text() + "\n")
		}
		toVerdaccio(b, verdaccio, fmt.Sprint("package-", i), "1.0.0", "", code.String())
		dependencies = append(dependencies, fmt.Sprintf(`"package-%d":"^1"`, i))
	}
	r.index(b, "create", "cache", "--upstream", "npm="+verdaccio.URL)
	r.index(b, "create", "team", "--private", "--base", "cache")
	sides := []struct {
		name, url, token, project string
		server                    *e2e.Process
		wall, cpu                 time.Duration
	}{
		{name: "granary", url: r.URL + "/team/npm/", token: r.AccessToken(b, "--index", "team", "--scope", "read"), server: r.Process},
		{name: "verdaccio", url: verdaccio.URL, server: verdaccio.Process},
	}
	for i, side := range sides {
		sides[i].project = e2e.Files(b, map[string]string{"package.json": `{"dependencies":{` + strings.Join(dependencies, ",") + `}}`})
		for _, command := range []string{"install", "ci"} {
			e2e.NodeShell(b, side.url, side.token).In(sides[i].project).Run(b, "npm", command)
		}
	}
	for b.Loop() {
		for i, side := range sides {
			e2e.Must(b, os.RemoveAll(filepath.Join(side.project, "node_modules")))
			shell := e2e.NodeShell(b, side.url, side.token).In(side.project)
			began, before := time.Now(), cpuTime(b, side.server)
			mentions(b, shell.Run(b, "npm", "ci"), fmt.Sprint("added ", packages, " packages"))
			sides[i].wall, sides[i].cpu = side.wall+time.Since(began), side.cpu+cpuTime(b, side.server)-before
		}
	}
	for _, side := range sides {
		b.ReportMetric(side.wall.Seconds()*1000/float64(b.N), side.name+"-ms")
		b.ReportMetric(side.cpu.Seconds()*1000/float64(b.N), side.name+"-cpu-ms")
	}
	b.ReportMetric(0, "ns/op")
}

// BenchmarkSearchUpstreamNames searches an upstream's 800,000 names over HTTP, through an
// index with a deny list.
func BenchmarkSearchUpstreamNames(b *testing.B) {
	const names = 800_000
	words := strings.Fields("django flask json http async test data py lib core utils client api cloud parser tools auth log config net")
	var page strings.Builder
	for i := range names {
		fmt.Fprintf(&page, "<a href=\"%s-%s%x/\">.</a>\n", words[i%len(words)], words[i/len(words)%len(words)], i)
	}
	r, upstream := start(b, ""), newHost(b)
	upstream.put("/simple/", page.String())
	r.index(b, "create", "cache", "--upstream", "pypi="+upstream.URL+"/simple/")
	r.index(b, "edit", "main", "--base", "cache", "--deny", "net-*")
	refreshed := r.API(b, r.Token, http.MethodPost, "/indexes/cache/cache/refresh", `{"names":true}`)
	equal(b, "names", e2e.JSON[api.CacheRefreshed](b, refreshed).Names, names)
	search := func(b *testing.B, text string) int {
		return e2e.JSON[api.SearchResults](b, r.API(b, "", http.MethodGet, "/search?index=main&q="+text, "")).Total
	}
	began := time.Now()
	equal(b, "names that the list passes", search(b, ""), names-names/len(words))
	b.Logf("the first search, which reads the names, took %s", time.Since(began))
	for _, text := range []string{"a", "json", "django-flask14", "absent"} {
		b.Run(text, func(b *testing.B) {
			for b.Loop() {
				equal(b, "any match", search(b, text) > 0, text != "absent")
			}
		})
	}
}
