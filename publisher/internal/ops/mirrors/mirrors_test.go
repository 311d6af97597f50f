package mirrors

import (
	"context"
	"fmt"
	"testing"
	"time"

	"github.com/granary/granary/index"
	"github.com/granary/granary/index/mirror"
	"github.com/granary/granary/publisher/api"
	"github.com/granary/granary/publisher/internal/auth/account"
	"github.com/granary/granary/publisher/internal/storage/sequencer"
	"github.com/granary/granary/publisher/internal/storage/storagetest"
)

func TestTheTableOfMirrorsJudgesForgetsAndIsBounded(t *testing.T) {
	s := storagetest.Open(t)
	refresh := sequencer.Write{Ops: []index.Op{{Kind: index.Refresh, By: index.System}}}
	for range 2 {
		if _, err := s.Hub.Get(index.Main).Submit(t.Context(), refresh); err != nil {
			t.Fatal(err)
		}
	}
	now := s.Hub.Get(index.Main).Tip().Head.Time
	caller := &account.Caller{User: "ada"}
	table := New(s.DB, s.Hub, func(ctx context.Context, _ *account.Caller, name string) (*sequencer.Index, error) {
		return s.Hub.Find(ctx, name)
	})
	table.now = func() time.Time { return now }
	report := func(name string, serial int64) []api.Mirror {
		t.Helper()
		applied := []mirror.Applied{{Index: index.Main, Serial: serial}}
		offer, err := table.Report(t.Context(), caller, mirror.Report{Name: name, URL: "javascript:alert(1)", Indexes: applied})
		list, errList := table.List(t.Context(), caller)
		if err != nil || errList != nil || offer.Heads[index.Main] == "" || list.Mirrors[0].URL != "" {
			t.Fatal(err, errList, offer, list)
		}
		return list.Mirrors
	}
	for _, step := range []struct {
		wait   time.Duration
		serial int64
		want   api.MirrorState
	}{
		{0, 1, api.MirrorLagging}, {31 * time.Second, 1, api.MirrorStuck},
		{0, 2, api.MirrorLagging}, {31 * time.Second, 2, api.MirrorStuck},
		{0, 3, api.MirrorInSync}, {time.Minute, 3, api.MirrorInSync},
	} {
		now = now.Add(step.wait)
		if got := report("a", step.serial)[0]; got.State != step.want || got.SilentSeconds > 0 {
			t.Errorf("after %+v it is %+v", step, got)
		}
	}
	for i := range 256 {
		if got := len(report(fmt.Sprint("b", i), 3)); got != min(i+2, 256) {
			t.Fatalf("%d mirrors give %d rows", i+2, got)
		}
	}
	now = now.Add(10 * time.Minute)
	if listed := report("c", 3); len(listed) != 1 {
		t.Error("silent mirrors were not forgotten")
	}
}
