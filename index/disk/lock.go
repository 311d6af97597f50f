package disk

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"time"

	"github.com/gofrs/flock"
)

// ErrLocked means that another process is using a folder.
var ErrLocked = errors.New("in use by another granary; stop that one, or use another folder")

const (
	// lockPatience outlasts those who hold a lock in passing: a call of Locked, and the
	// child that a killed holder was just starting.
	lockPatience = time.Second
	lockPoll     = 10 * time.Millisecond
)

func lockPath(dir string) string { return filepath.Join(dir, "lock") }

// Lock takes a folder for this process, until the result is closed or the process ends.
func Lock(dir string) (io.Closer, error) {
	lock := flock.New(lockPath(dir), flock.SetFlag(os.O_RDWR|os.O_CREATE))
	deadline := time.Now().Add(lockPatience)
	for {
		taken, err := lock.TryLock()
		switch {
		case err != nil:
			return nil, lockError(dir, err)
		case taken:
			return lock, nil
		case time.Now().After(deadline):
			return nil, lockError(dir, ErrLocked)
		}
		time.Sleep(lockPoll)
	}
}

// Locked reports at once whether someone holds a folder's [Lock].
func Locked(dir string) (bool, error) {
	lock := flock.New(lockPath(dir), flock.SetFlag(os.O_RDONLY))
	free, err := lock.TryRLock()
	if errors.Is(err, fs.ErrNotExist) {
		return false, nil
	}
	if err != nil {
		return false, lockError(dir, err)
	}
	return !free, lock.Close()
}

// lockError names the folder, unless the error already does.
func lockError(dir string, err error) error {
	if _, named := errors.AsType[*fs.PathError](err); named {
		return err
	}
	return fmt.Errorf("%s: %w", dir, err)
}
