package site

import (
	"errors"
	"io/fs"
	"os"

	"golang.org/x/sys/unix"
)

// createFile is os.WriteFile less the five system calls that set a file up for polling.
func createFile(path string, data []byte) error {
	fd, err := unix.Open(path, unix.O_WRONLY|unix.O_CREAT|unix.O_EXCL|unix.O_CLOEXEC, 0o644)
	if err != nil {
		return &fs.PathError{Op: "create", Path: path, Err: err}
	}
	for len(data) > 0 && err == nil {
		var n int
		n, err = unix.Write(fd, data)
		data = data[max(n, 0):]
	}
	return errors.Join(os.NewSyscallError("write", err), unix.Close(fd))
}

func rename(from, to string) error { return os.NewSyscallError("rename", unix.Rename(from, to)) }

// replace swaps the two files and deletes the old. A plain rename over a file makes
// ext4 write the new one out at once, which costs ten times as much.
func replace(temp, path string) error {
	if unix.Renameat2(unix.AT_FDCWD, temp, unix.AT_FDCWD, path, unix.RENAME_EXCHANGE) != nil {
		if err := rename(temp, path); err != nil {
			return err
		}
	}
	_ = unix.Unlink(temp) // a leftover goes at the next rebuild
	return nil
}

// SyncDisk makes all that was written on a folder's disk durable.
func SyncDisk(dir string) error {
	folder, err := os.Open(dir)
	if err != nil {
		return err
	}
	err = unix.Syncfs(int(folder.Fd()))
	return errors.Join(err, folder.Close())
}
