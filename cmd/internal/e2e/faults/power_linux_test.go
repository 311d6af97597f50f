package faults

import (
	"bufio"
	"errors"
	"flag"
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"testing"

	"github.com/granary/granary/cmd/internal/e2e"
)

var outages = flag.Int("outages", 4, "at how many moments to cut the power")

var (
	acknowledgedCommit = regexp.MustCompile(`"commit":"([0-9a-f]{40})"`)
	acknowledgedToken  = regexp.MustCompile(`"token":"(granary_\w+)"`)
)

// One run of the service is traced. The trace then says, for any moment, what had been
// synced and what had been acknowledged.
func TestPowerLoss(t *testing.T) {
	t.Parallel()
	random, s := dice(t), e2e.Init(t, e2e.Options{Alone: true, Policy: policy})
	e2e.Must(t, os.RemoveAll(filepath.Join(s.Data, "tmp")))
	disk := newModel(t, s.Data)
	lines := traceLoad(t, s)
	var commits, tokens []string
	disk.sent = func(data string) {
		for pattern, list := range map[*regexp.Regexp]*[]string{acknowledgedCommit: &commits, acknowledgedToken: &tokens} {
			if found := pattern.FindStringSubmatch(data); found != nil {
				*list = append(*list, found[1])
			}
		}
	}
	// Half of the moments come right after an answer, when it has had the least time to last.
	moments := random.Perm(len(lines))[:*outages]
	slices.Sort(moments)
	done, answers := 0, 0
	for i, line := range lines {
		disk.step(line)
		answered := len(commits)+len(tokens) > answers
		answers = len(commits) + len(tokens)
		if done < len(moments) && i >= moments[done] && (done%2 == 1 || answered) {
			t.Run(fmt.Sprint("line-", i), func(t *testing.T) {
				after := *s
				after.Data = filepath.Join(t.TempDir(), "data")
				disk.root.crash(t, after.Data, random, []float64{0, 0, 0.5, 0.9}[done%4])
				checkAfterOutage(t, &after, commits, tokens)
			})
			done++
		}
	}
	t.Logf("%d outages in %d system calls, with %d commits and %d tokens acknowledged", done, len(lines), len(commits), len(tokens))
	if done == 0 || len(commits) == 0 || len(tokens) == 0 {
		t.Error("the trace shows no acknowledged write")
	}
}

func traceLoad(t *testing.T, s *e2e.Service) []string {
	trace := filepath.Join(t.TempDir(), "trace")
	// strace ignores signals while it writes a trace, so the shell leaves the service's id.
	traced := s.Shell.Command(t, "strace", "-f", "--seccomp-bpf", "-qq", "-y", "-xx", "-s", "16000000",
		"-e", "signal=none", "-e", "trace="+tracedCalls, "-o", trace,
		"sh", "-c", `echo $$ >"$0.pid"; exec "$@"`, trace,
		e2e.Binary(t), "serve", "--data", s.Data, "--policy", s.PolicyFile, "--listen", s.Address)
	s.Process = e2e.Background(t, traced, s.Address)
	written, err := os.ReadFile(trace + ".pid")
	e2e.Must(t, err)
	id, err := strconv.Atoi(strings.TrimSpace(string(written)))
	e2e.Must(t, err)
	func() {
		defer func() { e2e.Must(t, syscall.Kill(id, syscall.SIGKILL)) }()
		l := startLoad(t, s)
		defer l.end()
		for range 2 + *outages/6 {
			l.during(func() {
				l.awaitAnswers(40)
				s.AccessToken(t, "--scope", "read")
			})
		}
		packs := filepath.Join(s.Data, "indexes", "main.git", "objects", "pack", "*.idx")
		if *outages > 20 { // long enough to be repacked when idle
			e2e.Eventually(t, "repacking", func() error {
				if left, _ := filepath.Glob(packs); len(left) > 24 {
					return errors.New("the packs are still many")
				}
				return nil
			})
			l.during(func() { l.awaitAnswers(40) })
		}
	}()
	_ = s.Stop() // strace ends as its program did
	file, err := os.Open(trace)
	e2e.Must(t, err)
	defer file.Close()
	var lines []string
	scanner := bufio.NewScanner(file)
	for scanner.Buffer(nil, 1<<28); scanner.Scan(); {
		lines = append(lines, scanner.Text())
	}
	e2e.Must(t, scanner.Err())
	return lines
}

func checkAfterOutage(t *testing.T, s *e2e.Service, commits, tokens []string) {
	s.Serve(t)
	checkRegistry(t, s)
	repository := filepath.Join(s.Data, "indexes", "main.git")
	history := s.Run(t, "git", "--git-dir", repository, "rev-list", "main")
	for _, commit := range commits {
		if !strings.Contains(history, commit) {
			t.Errorf("the acknowledged commit %s is lost", commit)
		}
	}
	for _, token := range tokens {
		if reply := e2e.HTTP(t, "GET", s.URL+"/api/v1/indexes/main/latest?package=absent", token, ""); reply.Status != 404 {
			t.Errorf("an acknowledged token gets %s", reply)
		}
	}
	s.Granary(t, "publish", e2e.Project(t, "acme/after", "1.0.0", ""))
	e2e.Must(t, s.Stop()) // fsck cannot bear packs being merged under it
	s.Run(t, "git", "--git-dir", repository, "fsck", "--no-dangling")
}
