package sequencer_test

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"sync"
	"testing"

	"github.com/granary/granary/index"
	"github.com/granary/granary/publisher/internal/storage/sequencer"
)

func TestEveryStepOfAWriteMayFail(t *testing.T) {
	for name, mode := range map[string]struct{ stored, restart bool }{
		"lost, going on": {false, false}, "stored but reported lost, going on": {true, false},
		"lost, restarting": {false, true}, "stored but reported lost, restarting": {true, true},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			r, failed := newRegistry(t), map[string]bool{}
			must(t, r.publish("1.0.0"))
			for at := 1; ; at++ {
				// One write that both adds and removes files passes every kind of step.
				old, version := fmt.Sprintf("1.%d.0", at-1), fmt.Sprintf("1.%d.0", at)
				r.failNextWrite(at, mode.stored, mode.restart)
				answer := r.publish(version, old)
				step := r.faults.failedStep()
				if step == "" {
					r.faults.arm(0, false, false)
					must(t, answer)
					break
				}
				failed[step] = true
				if mode.restart {
					_ = r.Close(t.Context()) // every step of it fails
					r.faults.arm(0, false, false)
					r.start()
				}
				r.faults.arm(0, false, false)
				states := r.states()
				landed := states[version] == index.Live
				if answer == nil && !landed || answer != nil && index.CodeOf(answer) != index.Unavailable || landed != (states[old] == index.Revoked) {
					t.Fatalf("step %d (%s): the answer was %v, and the releases are %v", at, step, answer, states)
				}
				if err := r.check(); err != nil {
					t.Fatalf("step %d (%s): %v", at, step, err)
				}
				must(t, r.publish(version, old)) // sending it again is safe
			}
			for _, step := range []string{"blobs", "pack", "swap", "catalog", "file", "file removal", "head", "blob removal"} {
				if !failed[step] {
					t.Errorf("the step %q never failed", step)
				}
			}
			must(t, r.check())
		})
	}
}

func TestEveryStepOfARecoveryMayFail(t *testing.T) {
	t.Parallel()
	r := newRegistry(t)
	must(t, r.publish("1.0.0"))
	const swap = 3
	r.failNextWrite(swap, true, true)
	if err := r.publish("1.1.0", "1.0.0"); err == nil || r.faults.failedStep() != "swap" {
		t.Fatalf("%q failed, and the answer was %v", r.faults.failedStep(), err)
	}
	_ = r.Close(t.Context())
	starts := 0
	for r.Hub = nil; r.Hub == nil; starts++ {
		r.faults.arm(1+starts%2, starts%4 < 2, true) // each start gets a step further at most
		r.Hub, _ = r.open()
	}
	r.faults.arm(0, false, false)
	must(t, r.check())
	if starts < 4 || r.states()["1.1.0"] != index.Live {
		t.Errorf("after %d starts: %v", starts, r.states())
	}
}

func TestGCDropsACommitThatNeverLanded(t *testing.T) {
	t.Parallel()
	r := newRegistry(t)
	must(t, r.publish("1.0.0"))
	r.failNextWrite(3, false, false)
	if err := r.publish("2.0.0"); err == nil {
		t.Fatal("the swap did not fail")
	}
	unreachable := func() int {
		output, err := r.main().Repo().Git(t.Context(), "fsck", "--unreachable", "--no-progress").Output()
		must(t, err)
		return len(output)
	}
	before := unreachable()
	count, err := r.Collect(t.Context(), false)
	must(t, err)
	if before == 0 || unreachable() > 0 || count.Blobs != 1 {
		t.Errorf("removed %+v; git lists %d bytes of unreachable objects, and %d before", count, unreachable(), before)
	}
	must(t, r.publish("2.0.0"))
	must(t, r.check())
}

func TestWritesThatWaitTogetherShareACommit(t *testing.T) {
	t.Parallel()
	r := newRegistry(t)
	var serials []int64
	r.Watch(func(commit sequencer.Commit) {
		serials = append(serials, commit.Delta.From.Head.Serial, commit.Delta.To.Head.Serial)
	})
	var writers sync.WaitGroup
	const writes = 40
	for i := range writes {
		writers.Go(func() {
			if err := r.publish(fmt.Sprintf("1.%d.0", i)); err != nil {
				t.Error(err)
			}
		})
	}
	writers.Wait()
	commits := int(r.main().Tip().Head.Serial - 1)
	if len(r.states()) != writes || commits >= writes || len(serials) != 2*commits || !slices.IsSorted(serials) {
		t.Errorf("%d releases in %d commits; the watcher heard %v", len(r.states()), commits, serials)
	}
	must(t, r.check())
}

func TestATreeLostWhileServingIsMadeAgain(t *testing.T) {
	t.Parallel()
	r := newRegistry(t)
	must(t, r.publish("1.0.0"))
	must(t, os.RemoveAll(r.folder.Path("site")))
	must(t, r.ReplaceLostTrees(t.Context()))
	must(t, r.main().AwaitWake(t.Context()))
	if _, err := os.Stat(filepath.Join(r.folder.Path("site", index.Main), index.HeadPath)); err != nil {
		t.Fatal(err)
	}
	must(t, r.check())
}
