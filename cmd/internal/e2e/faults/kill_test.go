package faults

import (
	"bytes"
	"errors"
	"flag"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/granary/granary/cmd/internal/e2e"
	"github.com/granary/granary/index"
	"github.com/granary/granary/index/disk"
	"github.com/granary/granary/publisher"
	"github.com/granary/granary/signer"
)

var kills = flag.Int("kills", 6, "how often to kill the service")

// Abandoned transactions pile up, since the load never returns to one.
const policy = "[transactions]\nopen_per_user = 100000\n"

func TestKills(t *testing.T) {
	const perRegistry = 50 // each check reads all history
	random := dice(t)
	for done := 0; done < *kills; done += perRegistry {
		t.Run(fmt.Sprint("from-", done), func(t *testing.T) { killOften(t, random, min(perRegistry, *kills-done)) })
	}
}

func killOften(t *testing.T, random *rand.Rand, rounds int) {
	s := e2e.Start(t, e2e.Options{Alone: true, Policy: policy})
	mirrorData := t.TempDir()
	mirrorArgs := []string{"mirror", s.URL, "--data", mirrorData, "--trust", s.Trust, "--base-url", s.URL}
	s.As("").Run(t, "granary", append(mirrorArgs, "--once")...)
	follow := func() *e2e.Process {
		return e2e.Background(t, s.As("").Command(t, "granary", append(mirrorArgs, "--interval", "200ms")...), "")
	}
	mirror := follow()
	stopReader, stopMirrorReader := watch(t, filepath.Join(s.Data, "site"), s.Trust), watch(t, filepath.Join(mirrorData, "site"), s.Trust)
	l := startLoad(t, s)
	defer l.end()
	for round := range rounds {
		l.during(func() {
			l.awaitAnswers(1 + random.IntN(40))
			time.Sleep(time.Duration(random.IntN(10_000)) * time.Microsecond)
			s.Kill()
		})
		if round%4 == 1 {
			mirror.Kill()
			mirror = follow()
			// Again while it repairs itself.
			serve := s.Shell.Command(t, "granary", "serve", "--data", s.Data, "--policy", s.PolicyFile, "--listen", s.Address)
			starting := e2e.Background(t, serve, "")
			time.Sleep(time.Duration(random.IntN(100)) * time.Millisecond)
			starting.Kill()
		}
		s.Serve(t)
		l.checkPromises()
		checkRegistry(t, s)
	}
	e2e.Eventually(t, "the mirror", func() error {
		theirs, _ := os.ReadFile(filepath.Join(mirrorData, "site", index.Main, index.HeadPath))
		if ours, err := os.ReadFile(filepath.Join(s.Data, "site", index.Main, index.HeadPath)); err != nil || !bytes.Equal(ours, theirs) {
			return errors.New("it lags")
		}
		return nil
	})
	e2e.Must(t, errors.Join(mirror.Stop(), s.Stop()))
	t.Logf("%d kills, %d requests acknowledged, %d not, %d releases, %d + %d reads",
		rounds, l.answered.Load(), l.unanswered.Load(), len(l.promises), stopReader(), stopMirrorReader())
	e2e.SameTree(t, filepath.Join(mirrorData, "site"), fresh(t, s))
}

func fresh(t *testing.T, s *e2e.Service) string {
	out := t.TempDir()
	s.Generate(t, s.URL, out)
	return out
}

// A last commit from two days ahead is what the service finds once its clock is set back.
func TestAClockSetBack(t *testing.T) {
	t.Parallel()
	s := e2e.Init(t, e2e.Options{Alone: true, Policy: policy})
	r, tip := openMain(t, s.Data)
	keys, err := signer.Open(t.Context(), disk.Vault(filepath.Join(s.Data, "keys")))
	e2e.Must(t, err)
	live, err := publisher.Data(s.Data).Site(tip.Settings())
	e2e.Must(t, err)
	change := tip.NewChange(keys.Chain().Last(), time.Now().Add(48*time.Hour))
	_, err = change.Apply(index.Op{Kind: index.Refresh, By: index.System})
	e2e.Must(t, err)
	draft, err := tip.Draft(change, keys, live.Nodes(t.Context()))
	e2e.Must(t, err)
	e2e.Must(t, errors.Join(r.Store(draft.Pack), r.Swap(tip.Commit, draft.Delta.To.Commit), r.Close()))

	s.Serve(t)
	watch(t, filepath.Join(s.Data, "site"), s.Trust)
	l := startLoad(t, s)
	defer l.end()
	l.during(func() { l.awaitAnswers(30) })
	l.checkPromises()
	checkRegistry(t, s)
	r, tip = openMain(t, s.Data)
	defer r.Close()
	if l.unanswered.Load() > 0 || tip.Head.Time.Before(change.Time()) {
		t.Errorf("%d writes failed, and the head's time is %s", l.unanswered.Load(), tip.Head.Time)
	}
}
