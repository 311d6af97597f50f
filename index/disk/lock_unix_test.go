//go:build unix

package disk

import (
	"testing"

	"golang.org/x/sys/unix"
)

// descriptorOf finds the descriptor under which this process has a file open.
func descriptorOf(t *testing.T, path string) int {
	t.Helper()
	var wanted unix.Stat_t
	if err := unix.Stat(path, &wanted); err != nil {
		t.Fatal(err)
	}
	for descriptor := range 1024 {
		var open unix.Stat_t
		err := unix.Fstat(descriptor, &open)
		if err == nil && open.Dev == wanted.Dev && open.Ino == wanted.Ino {
			return descriptor
		}
	}
	t.Fatalf("%s is not open", path)
	return -1
}

func TestAClosedLockIsFreeThoughAStartingChildHasItsFile(t *testing.T) {
	dir := t.TempDir()
	lock := mustLock(t, dir)
	inherited, err := unix.Dup(descriptorOf(t, lockPath(dir)))
	if err != nil {
		t.Fatal(err)
	}
	defer func() { _ = unix.Close(inherited) }()
	if err := lock.Close(); err != nil {
		t.Fatal(err)
	}
	wantLocked(t, dir, false)
}
