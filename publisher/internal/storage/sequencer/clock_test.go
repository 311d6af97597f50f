package sequencer_test

import (
	"errors"
	"testing"
	"time"

	"github.com/granary/granary/index"
	"github.com/granary/granary/signer"
)

const day = 24 * time.Hour

func TestAClockSetBackDatesNothingEarlier(t *testing.T) {
	t.Parallel()
	r := newRegistry(t)
	must(t, r.publish("1.0.0"))
	before := r.main().Tip().Head
	r.shift.Store(int64(-400 * day))
	must(t, r.publish("1.1.0"))
	_, err := signer.RotateVault(t.Context(), r.folder.Keys(), signer.Rotation{Commit: true}, r.now())
	must(t, err)
	must(t, r.AdoptKeys(t.Context()))
	if after := r.main().Tip().Head; after.Time.Before(before.Time) || after.Expires.Before(before.Expires) || after.Root != 2 {
		t.Errorf("the head went from %+v to %+v", before, after)
	}
	must(t, r.check())
}

func TestHeadsAreSignedAgainDaily(t *testing.T) {
	t.Parallel()
	r := newRegistry(t)
	must(t, r.publish("1.0.0"))
	for _, step := range []struct {
		at      time.Duration
		commits int64
	}{{23 * time.Hour, 0}, {25 * time.Hour, 1}, {26 * time.Hour, 0}, {30 * day, 1}} {
		before := r.main().Tip().Head.Serial
		r.shift.Store(int64(step.at))
		must(t, r.RefreshHeads(t.Context()))
		if head := r.main().Tip().Head; head.Serial-before != step.commits || head.Expires.Sub(r.now()) < 6*day {
			t.Errorf("after %s: %d commits, and the head expires %s", step.at, head.Serial-before, head.Expires)
		}
	}
	must(t, r.check())
}

func TestTheRootIsRenewedInGoodTimeOrWarnedOf(t *testing.T) {
	t.Parallel()
	r, ctx := newRegistry(t), t.Context()
	must(t, r.publish("1.0.0"))
	for _, step := range []struct {
		at   time.Duration
		root int
	}{{300 * day, 1}, {310 * day, 2}, {311 * day, 2}, {1000 * day, 3}} { // the last after a long stop
		r.shift.Store(int64(step.at))
		must(t, r.RenewRoot(ctx))
		must(t, r.AdoptKeys(ctx))
		if got := r.main().Tip().Head.Root; got != step.root || len(r.audited("trust.renew")) != step.root-1 {
			t.Errorf("after %s: root %d, with the audit rows %v", step.at, got, r.audited("trust.renew"))
		}
	}

	must(t, r.folder.Keys().Remove(signer.KeyFile(r.Keys().Chain().Last().RootKeys[0])))
	r.shift.Store(int64(1310 * day))
	if err := r.RenewRoot(ctx); !errors.Is(err, signer.ErrRootKeysOffline) {
		t.Errorf("renewing without the root key gives %v", err)
	}
	must(t, r.publish("1.1.0"))
	r.shift.Store(int64(1370 * day))
	if err := r.publish("1.2.0"); index.CodeOf(err) != index.Unavailable {
		t.Errorf("a publish under an expired root gives %v", err)
	}
	must(t, r.check())
}
