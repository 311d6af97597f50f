package disk

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"time"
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
	file, err := os.OpenFile(lockPath(dir), os.O_RDWR|os.O_CREATE, 0o600)
	if err != nil {
		return nil, err
	}
	for deadline := time.Now().Add(lockPatience); ; time.Sleep(lockPoll) {
		if err = tryLock(file, exclusive); err == nil {
			return heldLock{file}, nil
		} else if !errors.Is(err, ErrLocked) || time.Now().After(deadline) {
			return nil, errors.Join(fmt.Errorf("%s: %w", dir, err), file.Close())
		}
	}
}

// Locked reports at once whether someone holds a folder's [Lock].
func Locked(dir string) (bool, error) {
	file, err := os.Open(lockPath(dir))
	if errors.Is(err, fs.ErrNotExist) {
		return false, nil
	} else if err != nil {
		return false, err
	}
	if err = tryLock(file, shared); err == nil {
		return false, heldLock{file}.Close()
	} else if errors.Is(err, ErrLocked) {
		return true, file.Close()
	}
	return false, errors.Join(fmt.Errorf("%s: %w", dir, err), file.Close())
}

type heldLock struct{ file *os.File }

// Close unlocks first: a lock lasts while any copy of its file is open, and a child
// process has a copy from its fork until its exec.
func (l heldLock) Close() error { return errors.Join(unlock(l.file), l.file.Close()) }
