//go:build unix

package disk

import (
	"errors"
	"os"

	"golang.org/x/sys/unix"
)

// plainOpen means nothing to a file on disk, and spares Go four system calls that set one up for polling.
const plainOpen = unix.O_NONBLOCK

const (
	exclusive = unix.LOCK_EX
	shared    = unix.LOCK_SH
)

func unlock(file *os.File) error { return unix.Flock(int(file.Fd()), unix.LOCK_UN) }

func tryLock(file *os.File, kind int) error {
	err := unix.Flock(int(file.Fd()), kind|unix.LOCK_NB)
	if errors.Is(err, unix.EWOULDBLOCK) {
		return ErrLocked
	}
	return err
}
