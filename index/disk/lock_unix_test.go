//go:build unix

package disk

import (
	"testing"

	"golang.org/x/sys/unix"
)

func TestAClosedLockIsFreeThoughAStartingChildHasItsFile(t *testing.T) {
	dir := t.TempDir()
	lock := mustLock(t, dir)
	inherited, err := unix.Dup(int(lock.(heldLock).file.Fd()))
	if err != nil {
		t.Fatal(err)
	}
	defer func() { _ = unix.Close(inherited) }()
	if err := lock.Close(); err != nil {
		t.Fatal(err)
	}
	wantLocked(t, dir, false)
}
