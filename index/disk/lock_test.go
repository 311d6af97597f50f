package disk

import (
	"errors"
	"io"
	"testing"
	"testing/synctest"
	"time"

	"github.com/gofrs/flock"
)

func mustLock(t *testing.T, dir string) io.Closer {
	t.Helper()
	lock, err := Lock(dir)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = lock.Close() })
	return lock
}

func wantLocked(t *testing.T, dir string, want bool) {
	t.Helper()
	if got, err := Locked(dir); got != want || err != nil {
		t.Errorf("Locked is %v (%v), want %v", got, err, want)
	}
}

func TestAFolderHasOneHolder(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		dir := t.TempDir()
		wantLocked(t, dir, false)
		first := mustLock(t, dir)
		wantLocked(t, dir, true)
		if _, err := Lock(dir); !errors.Is(err, ErrLocked) {
			t.Errorf("a second holder got %v", err)
		}
		if err := first.Close(); err != nil {
			t.Fatal(err)
		}
		wantLocked(t, dir, false)
	})
}

func TestOneWhoOnlyLooksStopsNobody(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		dir := t.TempDir()
		looking := flock.New(lockPath(dir))
		if err := looking.RLock(); err != nil {
			t.Fatal(err)
		}
		wantLocked(t, dir, false)
		time.AfterFunc(lockPatience/2, func() { _ = looking.Close() })
		mustLock(t, dir)
	})
}
