//go:build !linux

package site

import (
	"errors"
	"os"
)

func createFile(path string, data []byte) error { return os.WriteFile(path, data, 0o644) }

func rename(from, to string) error { return os.Rename(from, to) }

func replace(temp, path string) error {
	err := os.Rename(temp, path)
	_ = os.Remove(temp) // it stays if both were links to one file
	return err
}

// SyncDisk makes all that was written on a folder's disk durable, on Linux. Here it
// returns errors.ErrUnsupported, so a tree is checked at every start.
func SyncDisk(string) error { return errors.ErrUnsupported }
